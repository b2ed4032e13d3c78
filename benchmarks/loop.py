"""Does the loop hold its period, and what does a cycle cost beyond its Modbus requests?"""

import asyncio
import signal
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.result import Result
from benchmarks.wire import SATURATED, measure, saturated_run, scratch_station
from bessd.config.site import Site, load_site
from bessd.devices.equipment import Equipment
from bessd.devices.modbus.registers import encode
from tests.processes import metrics_in

FAST_MS = 10
ROUNDS, ROUND_S = 3, 5
RELOADS = 10


async def bare_cycles_ms(site: Site, seconds: float) -> list[float]:
    """The reads and writes of an ordinary cycle, at the same pace, with nothing done to them."""
    equipment = Equipment(site, read_only=True)
    requests: list[Callable[[], Awaitable[object]]] = []
    clients = []
    for device in (equipment.units[0].bms, equipment.units[0].converter):
        await device.poll()
        client = AsyncModbusTcpClient(device.link.address.host, port=device.link.address.port)
        await client.connect()
        clients.append(client)
        for block in device.blocks_of_every_cycle:
            requests.append(
                partial(client.read_holding_registers, block.address, count=block.length)
            )
        for _, point in device.map.set_points or ():
            words = encode(point, 3e5 / 10)  # 300 kW or kvar in the simulator's steps of 10 W
            requests.append(partial(client.write_registers, point.address, words))
    equipment.close()
    taken_ms, start_s = [], time.monotonic()
    for tick in range(round(seconds / site.control.period_s)):
        await asyncio.sleep(start_s + tick * site.control.period_s - time.monotonic())
        woke_s = time.monotonic()
        for request in requests:
            await request()
        taken_ms.append(1000 * (time.monotonic() - woke_s))
    for client in clients:
        client.close()
    return taken_ms


def against_bare_loop() -> Iterator[Result]:
    ours_ms: list[float] = []
    bare_ms: list[float] = []
    with scratch_station({"control.period_ms": FAST_MS}) as site:
        site.simulator(*SATURATED)
        for _ in range(ROUNDS):  # in turns, so that both meet the same machine
            daemon = site.daemon()
            site.wait_until("state:serving")
            ours_ms += measure(site, ROUND_S).cycle_ms.tolist()
            daemon.terminate()
            daemon.wait()
            bare_ms += asyncio.run(bare_cycles_ms(load_site(site.path), ROUND_S))
    # The bare loop's p99 shows how much of the tail is the machine's own.
    for name, percentile, at_most in (("median", 50, 1.5), ("p99", 99, None)):
        ours, bare = np.percentile(ours_ms, percentile), np.percentile(bare_ms, percentile)
        what = f"{name} cycle, {ours:.2f} ms, against a bare pymodbus loop, {bare:.2f} ms"
        yield Result(what, ours / bare, "x", at_most=at_most)


def with_a_dead_device(period_ms: float, seconds: float) -> Result:
    with scratch_station({"control.period_ms": period_ms}) as site:
        site.simulator(*SATURATED, "bms_silent")
        site.daemon()
        site.wait_until("link_up:converter")
        completed_pct = measure(site, seconds).completed_pct
    what = f"cycles completed at {period_ms:g} ms with a silent BMS"
    return Result(what, completed_pct, "%", at_least=99.9)


def through_reloads() -> Result:
    with scratch_station({"control.period_ms": FAST_MS}) as site:
        site.simulator(*SATURATED)
        daemon = site.daemon()
        site.wait_until("state:serving")
        time.sleep(1)
        first = site.scrape()
        for _ in range(RELOADS):
            daemon.send_signal(signal.SIGHUP)
            time.sleep(0.5)
        after, before = site.metrics(), metrics_in(first)
    if after["reloads_total:applied"] != RELOADS:
        raise RuntimeError("a reload was not applied")
    missed = after["missed_cycles_total"] - before["missed_cycles_total"]
    return Result(f"cycles missed at {FAST_MS} ms in {RELOADS} reloads", missed, "", at_most=0)


def run() -> list[Result]:
    usual, fast = saturated_run(100, 60), saturated_run(FAST_MS, 60)
    return [
        Result("a cycle at 100 ms, p99", np.percentile(usual.cycle_ms, 99), "ms", at_most=10),
        Result("cycles completed at 10 ms, saturated", fast.completed_pct, "%", at_least=99.9),
        Result("a cycle at 10 ms, p99", np.percentile(fast.cycle_ms, 99), "ms"),
        Result("resident memory", max(usual.resident_mb, fast.resident_mb), "MB", at_most=150),
        *against_bare_loop(),
        through_reloads(),
        with_a_dead_device(100, 30),
        with_a_dead_device(FAST_MS, 30),
    ]
