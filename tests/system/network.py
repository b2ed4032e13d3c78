"""Two computers and a plant, each in a network namespace of its own, with real processes.

    node a ── 10.0.0.2 ─┐                     node a ── 10.0.9.1 ─┐
                        ├─ plant, 10.0.0.1                        ├─ a switch
    node b ── 10.0.0.3 ─┘                     node b ── 10.0.9.2 ─┘

A link is cut at the switch, so that its packets vanish and neither end is told.
"""

import csv
import ctypes
import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise

from bessd_sim.servers.writers import SetPointWrite, Writers
from tests.processes import wait_for
from tests.support import program, require_root, write_site

PLANT, TOKEN = "10.0.0.1", "t" * 32
_NEW_NETWORK = 0x40000000
_LIBC = ctypes.CDLL(None, use_errno=True)
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _call(function, *arguments):
    if function(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


class Namespace:
    """It has no name, and ends with its descriptor and its last process."""

    def __init__(self):
        with _returning():
            _call(_LIBC.unshare, _NEW_NETWORK)
            self.fd = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"
        self.ip("link set lo up")

    @contextmanager
    def entered(self):
        """By this thread, and by the processes that it starts."""
        with _returning():
            _call(_LIBC.setns, self.fd, _NEW_NETWORK)
            yield

    def ip(self, *lines):
        with self.entered():
            return subprocess.check_output(
                [program("ip"), "-batch", "-"], input="\n".join(lines), text=True
            )


@contextmanager
def _returning():
    with open("/proc/thread-self/ns/net") as home:  # noqa: PTH123
        try:
            yield
        finally:
            _call(_LIBC.setns, home.fileno(), _NEW_NETWORK)


class Computer:
    def __init__(self, lab, name, number):
        self._lab, self.name, self.address = lab, name, f"10.0.0.{number + 1}"
        self.namespace, self.folder = lab.namespace(), lab.folder / name
        self.folder.mkdir()
        (self.folder / "token").write_text(TOKEN)
        (self.folder / "pair.key").write_text("k" * 32)
        self.own = {
            "http.token_file": "token",
            "standby.listen": f"10.0.9.{number}:9200",
            "standby.peer": f"10.0.9.{3 - number}:9200",
            "standby.key_file": "pair.key",
            "standby.preferred": number == 1,
        }
        for link, address in (("devices", self.address), ("pair", f"10.0.9.{number}")):
            lab.plant.ip(
                f"link add name {link}-{name} type veth peer {link} netns {self.namespace.path}",
                f"link set {link}-{name} master {link} up",
            )
            self.namespace.ip(f"address add {address}/24 dev {link}", f"link set {link} up")
        self.write_site()

    def write_site(self, changes=None):
        self.path = write_site(self.folder, self._lab.changes | self.own | (changes or {}))

    def start(self, *flags, **environment):
        environment["STATE_DIRECTORY"] = str(self.folder / "state")
        line = [sys.executable, "-m", "bessd", "run", "-c", self.path, *flags]
        self.process = self._lab.spawn(self.namespace, line, self.name, environment)
        return self.process

    def cut(self, *links):
        self._lab.plant.ip(*(f"link set {link}-{self.name} nomaster" for link in links))

    def mend(self, *links):
        self._lab.plant.ip(*(f"link set {link}-{self.name} master {link}" for link in links))

    def ask(self, route, body=None):
        """The HTTP status and the answer. 0 while nothing answers."""
        data = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {TOKEN}"}
        request = urllib.request.Request(f"http://127.0.0.1:9108{route}", data, headers)
        try:
            with self.namespace.entered(), _DIRECT.open(request, timeout=10) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return 0, "{}"

    @property
    def status(self):
        return json.loads(self.ask("/status")[1])

    def wait_for_role(self, role):
        wait_for(lambda: self.status.get("role") == role)

    def wait_for_warning(self, text):
        wait_for(lambda: any(text in each for each in self.status.get("warnings", ())))


class Lab:
    def __init__(self, stack, folder, changes):
        self._stack, self.folder, self._started = stack, folder, 0
        hosts = ("grid.source.host", "converter.modbus.host", "battery.modbus.host")
        self.changes = dict.fromkeys(hosts, PLANT) | changes
        self.plant = self.namespace()
        for switch in ("devices", "pair"):
            self.plant.ip(f"link add name {switch} type bridge", f"link set {switch} up")
        self.plant.ip(f"address add {PLANT}/24 dev devices")
        self.a, self.b = Computer(self, "a", 1), Computer(self, "b", 2)

    def namespace(self):
        self._stack.callback(os.close, (made := Namespace()).fd)
        return made

    def spawn(self, namespace, line, name, environment=None):
        self._started += 1
        log = self.folder / f"{self._started}-{name}.log"
        with log.open("w") as output, namespace.entered():
            process = subprocess.Popen(
                line,
                stdout=output,
                stderr=output,
                env=os.environ | (environment or {}),
                start_new_session=True,
            )
        process.log = log
        self._stack.callback(_end, process)
        return process

    def simulate(self, *flags, changes=None):
        path = write_site(self.folder, self.changes | (changes or {}))
        line = [sys.executable, "-m", "bessd_sim", "serve", "-c", path, "--bind", PLANT]
        line += ["--writes", self.folder / "writes.csv", *flags]
        process = self.spawn(self.plant, line, "plant")
        wait_for(lambda: "Ctrl-C" in process.log.read_text())

    def settled(self):
        """The active node and the standby, once that is ready to take over."""

        def found():
            for nodes in ((self.a, self.b), (self.b, self.a)):
                shown = [
                    (s.get("state"), (s.get("pair") or {}).get("protected"))
                    for s in (n.status for n in nodes)
                ]
                if shown == [("serving", True), ("standby", True)]:
                    return nodes
            return None

        return wait_for(found)

    def writes(self, since_s=0.0):
        return read_writes(self.folder / "writes.csv", since_s)

    def writers(self, since_s=0.0):
        """By computer, whichever of its connections wrote."""
        writers = Writers()
        for write in self.writes(since_s):
            writers.note(write._replace(client=write.client.partition(":")[0]))
        return writers

    def wait_for_writes(self, node, since_s, count=20):
        wait_for(
            lambda: sum(w.client.startswith(node.address) for w in self.writes(since_s)) >= count
        )


def read_writes(path, since_s=0.0):
    rows = csv.reader(path.read_text().split("\n")[1:-1])
    writes = (SetPointWrite(float(t), u, c, float(s), float(p)) for t, u, c, s, p in rows)
    return [write for write in writes if write.monotonic_s >= since_s]


def longest_gap_s(writes):
    return max(b.monotonic_s - a.monotonic_s for a, b in pairwise(writes))


def _end(process):
    """With the successors that it has started, which are in its process group."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def lab(folder, changes=None):
    require_root()
    with ExitStack() as stack:
        yield Lab(stack, folder, changes or {})
