"""The real commands, as processes of their own, on free loopback ports."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from tests.support import free_port, write_site

PATIENCE_S = 60  # only a failure ever waits this long
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def on_free_ports():
    """Changes to the reference site."""
    ports = set()
    while len(ports) < 4:
        ports.add(free_port())
    return {
        "grid.source.port": ports.pop(),
        "converter.modbus.port": ports.pop(),
        "battery.modbus.port": ports.pop(),
        "http.listen": f"127.0.0.1:{ports.pop()}",
    }


def command(package, *arguments, **options):
    line = [sys.executable, "-m", package, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, **options)


def wait_for(condition):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < give_up_s, "it never happened"
        time.sleep(0.05)
    return result


def metrics_in(scrape):
    """By name, with any label's value after a colon."""
    return {
        ":".join(
            [s.name.removeprefix("bessd_"), *(v for k, v in s.labels.items() if k != "site")]
        ): s.value
        for family in text_string_to_metric_families(scrape)
        for s in family.samples
    }


class Station:
    """A site file in a folder, and the processes started for it."""

    def __init__(self, folder, changes=None):
        self.folder, self.changes = folder, on_free_ports() | (changes or {})
        self.path = write_site(folder, self.changes)
        self._processes = []

    def simulator(self, *faults, options=()):
        flags = [flag for fault in faults for flag in ("--fault", fault)]
        process = self.start("bessd_sim", "serve", *flags, *options)
        wait_for(lambda: "Ctrl-C" in process.log.read_text())
        return process

    def daemon(self, *flags, **environment):
        return self.start("bessd", "run", *flags, **environment)

    def scrape(self):
        """Empty while nothing answers."""
        try:
            with _DIRECT.open(f"http://{self.changes['http.listen']}/metrics", timeout=5) as reply:
                return reply.read().decode()
        except OSError:
            return ""

    def metrics(self):
        return metrics_in(self.scrape())

    def wait_until(self, metric, value=1, within=0):
        wait_for(lambda: abs(self.metrics().get(metric, float("nan")) - value) <= within)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def start(self, package, *arguments, **environment):
        log = self.folder / f"{package}-{len(self._processes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", package, *arguments, "-c", self.path],
                stdout=output,
                stderr=output,
                env=os.environ | {"STATE_DIRECTORY": str(self.folder / "state")} | environment,
            )
        process.log = log
        self._processes.append(process)
        return process


@contextmanager
def station(folder, changes=None):
    made = Station(folder, changes)
    try:
        yield made
    finally:
        made.close()


def events(daemon):
    """The complete lines of its log so far."""
    return [json.loads(line) for line in daemon.log.read_text().split("\n")[:-1]]
