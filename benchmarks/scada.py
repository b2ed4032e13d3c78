"""From a master's command to the converter, by TLS too, through one bessd and two, in a crowd."""

import asyncio
import math
import random
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, suppress
from itertools import count

import numpy as np
import yaml

from benchmarks.result import Result
from benchmarks.wire import on_set_point, scratch_station
from bessd.config.site import Site, load_site
from bessd_sim.servers.site import SimulatedSite
from tests.certificates import write_certificate
from tests.processes import Station, wait_for
from tests.scada import frames
from tests.scada.control_centre import client_certificate, client_tls
from tests.support import free_port

COMMANDS, POLLERS, POLLS_PER_S, PERIOD_S = 300, 10, 10, 0.1
HANDSHAKES_PER_S = 100

Send = Callable[[float], Awaitable[object]]


class TimedSite(SimulatedSite):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._awaited_kw, self._arrived = math.nan, asyncio.Event()
        on_set_point(self, self._note)

    def _note(self, axis: str, value: float) -> None:
        if axis == "p_kw" and abs(value - self._awaited_kw) < 0.5:
            self._arrived.set()

    async def delays(self, send: Send) -> np.ndarray:
        """In periods. The commands meet the cycle in every phase."""
        draw, delays_s = random.Random(0), []
        for number in range(COMMANDS):
            await asyncio.sleep(draw.uniform(0, PERIOD_S))
            self._awaited_kw = 20 + 2 * (number % 10)
            self._arrived.clear()
            sent_s = time.monotonic()
            await asyncio.gather(self._timed(sent_s, delays_s), send(self._awaited_kw))
        return np.array(delays_s) / PERIOD_S

    async def _timed(self, sent_s: float, delays_s: list[float]) -> None:
        await asyncio.wait_for(self._arrived.wait(), 10)
        delays_s.append(time.monotonic() - sent_s)


async def _poll(ports: dict[str, int], number: int) -> None:
    """Half read three models, and half interrogate the station."""
    if number % 2:
        modbus = await frames.Modbus.connect(ports["modbus"])
    else:
        station = await frames.Iec104.connect(port=ports["iec104"])
    while True:
        due = asyncio.create_task(asyncio.sleep(1 / POLLS_PER_S))
        if number % 2:
            for address, size in ((frames.M701, 125), (frames.M704, 67), (frames.M802, 64)):
                await modbus.read(address, f"{size}H")
        else:
            await station.ask(100, 0, bytes([20]))
        await due


def _fronts() -> tuple[dict[str, int], dict[str, object]]:
    ports = {"modbus": free_port(), "iec104": free_port()}
    scada = {key: {"listen": f"127.0.0.1:{port}", "control": True} for key, port in ports.items()}
    return ports, {"scada": scada, "services": []}


def _above(upper: Station, lower: Station, port: int) -> None:
    link, own = {"modbus": {"host": "127.0.0.1", "port": port}}, upper.changes
    voltages = {"nominal_voltage_v": 20_000, "dc_voltage_v": {"min": 400, "max": 1000}}
    site = {
        "grid": yaml.safe_load(lower.path.read_text())["grid"],
        "converter": link | voltages | {"rating_kva": 720},
        "battery": link | {"energy_kwh": 490, "nominal_voltage_v": 650, "chemistry": "nmc"},
        "control": {
            "period_ms": 1000 * PERIOD_S * 1.003
        },  # so that the two drift through each phase
        "http": {"listen": own["http.listen"]},
        "scada": own["scada"],
        "services": [],
    }
    upper.path.write_text(yaml.safe_dump(site))


async def _measure(stack: ExitStack) -> list[Result]:
    (ports, changes), (upper_ports, upper_changes) = _fronts(), _fronts()
    lower, upper = (stack.enter_context(scratch_station(c)) for c in (changes, upper_changes))
    async with TimedSite(load_site(lower.path)) as served:
        await _serving(lower)
        crowd = [asyncio.create_task(_poll(ports, number)) for number in range(POLLERS)]
        before = await asyncio.to_thread(lower.metrics)
        station = await frames.Iec104.connect(port=ports["iec104"])
        modbus = await frames.Modbus.connect(ports["modbus"])
        delays = {"IEC 104": await served.delays(lambda p_kw: station.set(2001, p_kw))}
        delays["Modbus"] = await served.delays(modbus.dispatch)
        after = await asyncio.to_thread(lower.metrics)
        if not all(task.cancel() for task in crowd):
            raise RuntimeError("a master was dropped")

        _above(upper, lower, ports["modbus"])
        await _serving(upper)
        two = await served.delays((await frames.Modbus.connect(upper_ports["modbus"])).dispatch)
    cycles, missed = (after[key] - before[key] for key in ("cycles_total", "missed_cycles_total"))
    return [
        *(
            Result(
                f"A command by {name} to the converter, p99", np.percentile(own, 99), "periods", 2
            )
            for name, own in delays.items()
        ),
        Result(f"Of {cycles:.0f} cycles with {POLLERS} masters polling, missed", missed, "", 0),
        Result("A second level adds, on average", two.mean() - delays["Modbus"].mean(), "periods"),
        Result("Through both, p99", np.percentile(two, 99), "periods"),
    ]


def _keep_shaking_hands(port: int, tls: ssl.SSLContext, done: threading.Event) -> int:
    """From 50 addresses, since the rate of each is limited. Every other handshake stalls.

    Returns how many were finished.
    """
    finished = 0
    stalled: deque[socket.socket] = deque()
    for number in count():
        source = f"127.0.9.{1 + number % 50}", 0
        with suppress(OSError):
            plain = socket.create_connection(("127.0.0.1", port), 5, source)
            if number % 2:
                tls.wrap_socket(plain, server_hostname="127.0.0.1").close()
                finished += 1
            else:
                stalled.append(plain)
        while stalled and (len(stalled) > 100 or done.is_set()):
            stalled.popleft().close()
        if done.wait(1 / HANDSHAKES_PER_S) and not stalled:
            break
    return finished


async def _measure_tls(stack: ExitStack) -> list[Result]:
    port, files = free_port(), {"cert_file": "server.pem", "key_file": "server.key"}
    server = {"listen": f"127.0.0.1:{port}", "control": True, "tls": files | {"ca_file": "ca.pem"}}
    parties = [{"name": "dso", "certificate": "dso", "may": ["dispatch"]}]
    plant = stack.enter_context(
        scratch_station({"scada.iec104": server, "parties": parties, "services": []})
    )
    write_certificate(plant.folder)
    own, other = (client_tls(client_certificate(plant.folder, name)) for name in ("dso", "other"))
    done = threading.Event()
    async with TimedSite(load_site(plant.path)) as served:
        await _serving(plant)
        station = await frames.Iec104.connect(port=port, tls=own)
        before = await asyncio.to_thread(plant.metrics)
        flood = asyncio.create_task(asyncio.to_thread(_keep_shaking_hands, port, other, done))
        try:
            delays = await served.delays(lambda p_kw: station.set(2001, p_kw))
        finally:
            done.set()
        finished = await flood
        after = await asyncio.to_thread(plant.metrics)
    cycles, missed = (after[key] - before[key] for key in ("cycles_total", "missed_cycles_total"))
    return [
        Result("A command by TLS, amid handshakes, p99", np.percentile(delays, 99), "periods", 2),
        Result(f"Of {cycles:.0f} cycles amid {finished} handshakes, missed", missed, "", 0),
    ]


async def _serving(plant: Station) -> None:
    log = plant.daemon().log
    await asyncio.to_thread(plant.wait_until, "state:serving")
    await asyncio.to_thread(wait_for, lambda: "serving IEC 104" in log.read_text())


def run() -> Iterator[Result]:
    with ExitStack() as stack:
        yield from asyncio.run(_measure(stack))
    with ExitStack() as stack:
        yield from asyncio.run(_measure_tls(stack))
