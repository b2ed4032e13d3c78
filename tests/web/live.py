"""A real `bessd run` process, with the simulated plant in a thread of this one."""

import asyncio
import http.client
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from bessd.config.site import load_site
from bessd.telemetry.logs import silence_pymodbus
from bessd_sim.rig import Rig
from bessd_sim.scenario import scenario_from
from tests.support import free_port, write_site

TOKEN = "0123456789abcdef-for-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def ask(port, route, body=None, headers=None, method=None):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        method = method or ("GET" if body is None else "POST")
        connection.request(method, route, body, headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


def until(condition, within_s=60):
    """The condition's first true value. A server that is not up yet counts as false."""
    give_up_s = time.monotonic() + within_s
    while True:
        with suppress(ConnectionError):
            if value := condition():
                return value
        assert time.monotonic() < give_up_s, "the condition never came true"
        time.sleep(0.1)


class Live:
    def __init__(self, folder, changes):
        ports = set()
        while len(ports) < 4:
            ports.add(free_port())
        self.port, pmu, converter, bms = ports
        self.url, self.log = f"http://127.0.0.1:{self.port}", folder / "log"
        (folder / "token").write_text(TOKEN + "\n")
        addresses = {
            "http.listen": f"127.0.0.1:{self.port}",
            "http.token_file": "token",
            "grid.source.port": pmu,
            "converter.modbus.port": converter,
            "battery.modbus.port": bms,
        }
        self.site_path = write_site(folder, addresses | changes)
        self.event_loop, self.rig, self.daemon = asyncio.new_event_loop(), None, None

    def start(self, *flags):
        environment = {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"}
        with self.log.open("a") as log:
            self.daemon = subprocess.Popen(
                [sys.executable, "-m", "bessd", "run", "-c", self.site_path, *flags],
                env=environment | {"STATE_DIRECTORY": str(self.site_path.parent / "state")},
                stderr=log,
            )
        until(lambda: self.daemon.poll() is not None or self.status()["state"] == "serving")
        assert self.daemon.poll() is None, self.log.read_text()

    def stop(self):
        self.daemon.send_signal(signal.SIGCONT)
        self.daemon.terminate()
        return self.daemon.wait(30)

    def status(self):
        return ask(self.port, "/status").json

    def play(self, *faults, recording=None):
        self.event_loop.call_soon_threadsafe(self.rig.world.play, recording, scenario_from(faults))

    def in_plant(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.event_loop).result(30)


@contextmanager
def live_site(folder, changes=None, soc_pct=50, flags=()):
    silence_pymodbus()
    live = Live(folder, changes or {})
    live.rig = Rig(load_site(live.site_path), soc_pct, rate_fps=20)
    thread = threading.Thread(target=live.event_loop.run_forever, daemon=True)
    thread.start()
    live.in_plant(live.rig.__aenter__())
    try:
        live.start(*flags)
        yield live
    finally:
        live.stop()
        live.in_plant(live.rig.__aexit__())
        live.event_loop.call_soon_threadsafe(live.event_loop.stop)
        thread.join()
        live.event_loop.close()
