"""What does a reload cost a unit that it does not change, and the plant's output?

A real daemon serves half of the plant's rating. Each reload adds one more unit, or removes it.
The simulated plant runs in this process, which notes when each set-point arrives.
"""

import asyncio
import os
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from unittest import mock

import yaml

from benchmarks.plant import plant_of
from benchmarks.result import Result
from bessd.config.site import load_site
from bessd.daemon.reload_signal import ask
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.modbus import ModbusServer
from bessd_sim.servers.site import SimulatedSite, allow_many_sockets
from tests.processes import PATIENCE_S, Station

RELOADS = int(os.environ.get("BESSD_BENCH_RELOADS", "100"))
OFF_HZ = 0.05
RESPONSE_S = 0.25  # so a unit joins or leaves in 2 s
SAMPLE_S = 0.05


def site_files(site: Station, count: int, p_kw: float) -> tuple[str, str]:
    """With the last unit, and without it."""
    data = yaml.safe_load(site.path.read_text())
    data["services"] = [{"kind": "frequency_droop", "kw_per_hz": p_kw / OFF_HZ}]
    for part in (data, *data["units"]):
        if "converter" in part:
            part["converter"]["response_time_s"] = RESPONSE_S
    return yaml.safe_dump(data), yaml.safe_dump(data | {"units": data["units"][:count]})


async def measure(site: Station, count: int) -> tuple[float, float, float]:
    """The longest gap with no reload and with them, and the largest error in per cent."""
    whole = load_site(site.path)
    rating_kva = whole.rating_kva * count / (count + 1)
    texts, handle = site_files(site, count, rating_kva / 2), ModbusServer.handle
    written_s, worst_kw = list[float](), 0.0

    def noting(server: ModbusServer, unit: int, request: bytes) -> object:
        if server is first and request[0] in (6, 16):
            written_s.append(time.monotonic())
        return handle(server, unit, request)

    async def off_kw() -> float:
        await asyncio.sleep(SAMPLE_S)
        simulation.catch_up()
        return abs(sum(unit.p_kw for unit in simulation.plant.units) - rating_kva / 2)

    def longest_gap_s() -> float:
        gap_s = max(b - a for a, b in pairwise(written_s))
        del written_s[:-1]
        return gap_s

    async def reloads(pid: int, path: Path) -> None:
        for number in range(RELOADS):
            await asyncio.to_thread(path.write_text, texts[number % 2])
            await asyncio.to_thread(ask, pid)
            await asyncio.sleep(0.5 if number % 2 else 9 * RESPONSE_S)

    site.path.write_text(texts[1])
    with mock.patch.object(ModbusServer, "handle", noting):
        simulated = SimulatedSite(whole)
        simulation, first = simulated.simulation, simulated.server_of("converter")
        simulation.play(scenario=scenario_from([f"grid_frequency={50 - OFF_HZ}"]))
        async with simulated:
            daemon = site.daemon()
            async with asyncio.timeout(PATIENCE_S):
                while await off_kw() > 0.001 * rating_kva:
                    pass
            await asyncio.sleep(10)  # its start is over
            written_s.clear()
            await asyncio.sleep(10)
            calm_s, task = longest_gap_s(), asyncio.create_task(reloads(daemon.pid, site.path))
            while not task.done():
                worst_kw = max(worst_kw, await off_kw())
            task.result()
            return calm_s, longest_gap_s(), 100 * worst_kw / rating_kva


def run() -> Iterator[Result]:
    allow_many_sockets()
    for count in (1, 50):
        with plant_of(count + 1, 100) as site:
            calm_s, gap_s, off_pct = asyncio.run(measure(site, count))
        plant = f"{count} units" if count > 1 else "1 unit"
        yield Result(f"{plant}: longest gap between set-points, with no reload", calm_s, "s")
        yield Result(f"{plant}: the same in {RELOADS} reloads", gap_s, "s", at_most=0.3)
        yield Result(f"{plant}: output off the request", off_pct, "% of the rating", at_most=2)
