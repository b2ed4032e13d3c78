"""What HTTP clients cost the loop of a real daemon: ordinary ones, and then a flood."""

import asyncio
import itertools
import json
import multiprocessing
import os
import socket
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import NamedTuple

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.result import Result
from bessd.scada.commands import MAX_STEPS
from bessd.scada.http.connections import MAX_CLIENTS
from bessd_sim.demo.event import demo_event
from tests.web.live import BEARER, Live, ask, live_site

PAGES = 20
PAGE_POLL_S = 0.25  # as the page does
WARM_UP_S = 10
SECONDS = {100: 100, 10: 30}  # by period in ms: at least a thousand cycles each
FLOOD_S = 15
COMMANDS = 10


class Counts(NamedTuple):
    cycles: float
    missed: float
    resident_mb: float

    def made_pct(self, since: "Counts") -> float:
        cycles = self.cycles - since.cycles
        return 100 * cycles / (cycles + self.missed - since.missed)


def _counts(live: Live) -> Counts:
    text = ask(live.port, "/metrics", headers=BEARER).body.decode()
    values = {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}
    return Counts(
        values["bessd_cycles_total"],
        values["bessd_missed_cycles_total"],
        values["process_resident_memory_bytes"] / 1e6,
    )


async def _poll(url: str, routes: Iterator[str], every_s: float) -> None:
    async with aiohttp.ClientSession(url, raise_for_status=True) as session:
        for route in routes:
            async with session.get(route) as response:
                await response.read()
            await asyncio.sleep(every_s)


async def _never_read(port: int) -> None:
    """It comes back each time that it is dropped."""
    event_loop = asyncio.get_running_loop()
    while True:
        with socket.create_connection(("127.0.0.1", port)) as client, suppress(OSError):
            client.setblocking(False)
            while True:
                await event_loop.sock_sendall(client, b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
                await asyncio.sleep(0.02)


async def _hammer(url: str, method: str, route: str) -> None:
    async with aiohttp.ClientSession(url) as session:
        while True:
            with suppress(aiohttp.ClientError):
                async with session.request(method, route) as response:
                    await response.read()


def _clients(url: str, port: int, flood: bool, started: Event) -> None:
    def page() -> Iterator[str]:
        return itertools.chain(["/", "/page/history"], itertools.repeat("/page/update"))

    async def run() -> None:
        if flood:
            kinds = [("GET", "/metrics"), ("GET", "/page/update"), ("POST", "/dispatch")]
            await asyncio.gather(*(_hammer(url, *kind) for kind in kinds * (MAX_CLIENTS // 2)))
        await asyncio.gather(
            *(_poll(url, page(), PAGE_POLL_S) for _ in range(PAGES)),
            _poll(url, itertools.repeat("/metrics"), 1),
            _never_read(port),
        )

    os.nice(10)  # real clients are on other machines, and take no core from the daemon
    started.set()
    asyncio.run(run())


@contextmanager
def _load(live: Live, *, flood: bool) -> Iterator[None]:
    """In a process of its own, or it would slow the simulated plant's replies."""
    context = multiprocessing.get_context("spawn")
    started = context.Event()
    clients = context.Process(target=_clients, args=(live.url, live.port, flood, started))
    clients.start()
    try:
        assert started.wait(60), "the clients did not start"
        time.sleep(WARM_UP_S)
        yield
        assert clients.is_alive(), "a client was refused or cut off"
    finally:
        clients.terminate()
        clients.join()


def _over(live: Live, seconds: float) -> tuple[float, float]:
    """The share of cycles made, and the growth in memory."""
    before = _counts(live)
    time.sleep(seconds)
    after = _counts(live)
    return after.made_pct(before), after.resident_mb - before.resident_mb


def _command_s(live: Live) -> float:
    body, began_s = json.dumps({"steps": [{"duration_s": 1}] * MAX_STEPS}), time.monotonic()
    assert ask(live.port, "/dispatch", body, BEARER).status == 200
    return time.monotonic() - began_s


def _at(period_ms: int) -> Iterator[Result]:
    seconds, at = SECONDS[period_ms], f"at {period_ms} ms"
    with (
        tempfile.TemporaryDirectory() as folder,
        live_site(Path(folder), {"control.period_ms": period_ms}) as live,
    ):
        live.play(recording=demo_event(50, 600))
        if period_ms == min(SECONDS):  # what the machine itself misses
            yield Result(f"Cycles made {at} with no client", _over(live, seconds)[0], "%")
        with _load(live, flood=False):
            made_pct, grew_mb = _over(live, seconds)
        crowd = f"{PAGES} pages, a scrape a second and a client that never reads"
        yield Result(f"Cycles made {at} with {crowd}", made_pct, "%", at_least=99.9)
        yield Result(f"Growth in memory over those {seconds} s", grew_mb, "MB", at_most=2)
        with _load(live, flood=True):
            before = _counts(live)
            command_s = statistics.median(_command_s(live) for _ in range(COMMANDS))
            time.sleep(FLOOD_S)
            made_pct = _counts(live).made_pct(before)
        yield Result(
            f"Cycles made {at} in a flood past the client limit", made_pct, "%", at_least=99
        )
        yield Result(
            "Sending the longest schedule in that flood, median", command_s, "s", at_most=2
        )


def run() -> list[Result]:
    return [result for period_ms in SECONDS for result in _at(period_ms)]
