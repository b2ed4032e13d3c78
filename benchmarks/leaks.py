"""Memory, sockets and tasks over a long life with faults."""

import asyncio
import gc
import itertools
import logging
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import structlog

from benchmarks.result import Result
from benchmarks.wire import SATURATED, scratch_station
from bessd.config.site import Site
from bessd.daemon.loop import Loop
from bessd.devices.drivers import device
from bessd.devices.pmu import client
from bessd.monitoring.logs import silence_pymodbus
from bessd_sim.servers.site import SimulatedSite
from tests.processes import on_free_ports
from tests.support import make_site

EARLY_CYCLES, CYCLES = 10_000, 200_000
FAULTS = "grid_offline", "bms_offline", "converter_garbled", "converter_silent", "bms_alarm"
RECONNECTIONS, WARM_UP = 1000, 100


def long_life() -> list[Result]:
    faults = [f"{name}@{8 + 4 * n}+1.5" for n, name in zip(range(500), itertools.cycle(FAULTS))]
    reversals = [f"grid_frequency=50.15@{20 * n}+10" for n in range(100)]
    resident_mb = []
    with scratch_station({}) as site:
        site.simulator(*SATURATED, *reversals, *faults)
        site.start("benchmarks.hurried")
        site.wait_until("state:serving")
        for cycles in (EARLY_CYCLES, CYCLES):
            while (metrics := site.metrics())["cycles_total"] < cycles:
                time.sleep(1)
            resident_mb.append(metrics["process_resident_memory_bytes"] / 1e6)
    early_mb, late_mb = resident_mb
    faults_seen = sum(value for name, value in metrics.items() if name.startswith("faults_total"))
    return [
        Result(
            f"memory after {CYCLES} cycles, {faults_seen:.0f} faults", late_mb, "MB", at_most=150
        ),
        Result(
            f"growth since cycle {EARLY_CYCLES}", 100 * (late_mb / early_mb - 1), "%", at_most=2
        ),
    ]


def _open_files() -> int:
    return len(list(Path("/dev/fd").iterdir()))


async def reconnections(site: Site) -> list[Result]:
    """Every server is restarted over and over. They share this process: their leaks count."""
    loop, counts = Loop(site, []), []
    equipment = loop.equipment

    async def until_all_are_back() -> None:
        since_s = device.now_s()
        for source in (
            equipment.units[0].converter,
            equipment.units[0].bms,
            equipment.sources["grid"],
        ):
            while not source.reading or source.reading.at_s <= since_s:
                for each in equipment.modbus_devices:
                    each.retry_at_s = 0.0
                await asyncio.sleep(0.005)

    async with SimulatedSite(site, rate_fps=200) as served:
        running = asyncio.create_task(loop.run())
        for restart in range(WARM_UP + RECONNECTIONS + 1):
            for port in served.ports:
                await port.server.stop()
                await port.server.start()
            await until_all_are_back()
            if restart in (WARM_UP, WARM_UP + RECONNECTIONS):
                await asyncio.sleep(3.005)  # for pending timeouts, and to fall between two cycles
                served.simulation.writers.turns.clear()  # the simulator lists every writer
                gc.collect()
                sockets = _open_files()
                tasks = min(
                    [await asyncio.sleep(0.003, len(asyncio.all_tasks())) for _ in range(20)]
                )
                counts.append((sockets, tasks, tracemalloc.get_traced_memory()[0] / 1000))
        loop.stop()
        await running
    sockets, tasks, kb = (late - early for early, late in zip(*counts, strict=True))
    made = equipment.units[0].converter.link.connections
    return [
        Result(
            "reconnections of the converter, as of the others", made, "", at_least=RECONNECTIONS
        ),
        Result("sockets left behind", sockets, "", at_most=0),
        Result("tasks left behind", tasks, "", at_most=0),
        Result("Python memory left behind", kb, "kB", at_most=100),
    ]


def run() -> list[Result]:
    silence_pymodbus()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    site = make_site(on_free_ports() | {"control.period_ms": 10})
    tracemalloc.start()
    with (
        mock.patch.object(client, "RETRY_S", 0.01),
        # The simulated PMU keeps its last frames. That buffer must be full after the warm-up.
        mock.patch("bessd_sim.servers.pmu._BEHIND_S", 1),
    ):
        results = asyncio.run(reconnections(site))
    tracemalloc.stop()
    return results + long_life()
