"""A real `bessd run` process, with the simulated plant in a thread of this one."""

import asyncio
import http.client
import json
import threading
from contextlib import closing, contextmanager
from typing import NamedTuple

from bessd.config.site import load_site
from bessd.monitoring.logs import silence_pymodbus
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite
from tests.processes import Station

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


class Live(Station):
    def __init__(self, folder, changes, soc_pct):
        (folder / "token").write_text(TOKEN + "\n")
        super().__init__(folder, {"http.token_file": "token"} | changes)
        site = load_site(self.path)
        self.port, self.url = site.http.listen.port, f"http://{site.http.listen}"
        self.simulated, self.plant_loop = SimulatedSite(site, soc_pct, rate_fps=20), None

    def play(self, *faults, recording=None):
        self.plant_loop.call_soon_threadsafe(
            self.simulated.simulation.play, recording, scenario_from(faults)
        )


@contextmanager
def event_loop_in_a_thread():
    event_loop = asyncio.new_event_loop()
    thread = threading.Thread(target=event_loop.run_forever, daemon=True)
    thread.start()
    try:
        yield event_loop
    finally:
        event_loop.call_soon_threadsafe(event_loop.stop)
        thread.join()
        event_loop.close()


@contextmanager
def live_site(folder, changes=None, soc_pct=50):
    """Unlike a simulator in a process, this plant takes new faults while it runs."""
    silence_pymodbus()
    live = Live(folder, changes or {}, soc_pct)
    with event_loop_in_a_thread() as live.plant_loop:
        asyncio.run_coroutine_threadsafe(live.simulated.__aenter__(), live.plant_loop).result()
        try:
            live.process = live.daemon()
            live.wait_until("state:serving")
            yield live
        finally:
            live.close()
            asyncio.run_coroutine_threadsafe(live.simulated.__aexit__(), live.plant_loop).result()
