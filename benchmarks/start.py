"""How long from starting the process to the first set-point, beside an earlier release?

The two take turns on one simulated plant. Both run as plain Python, as a checkout does.
"""

import asyncio
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.plant import plant_of
from benchmarks.result import Result
from bessd.config.site import load_site
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite, allow_many_sockets
from tests.processes import PATIENCE_S, Station
from tests.support import ROOT

RELEASE = "6de2326"
STARTS = int(os.environ.get("BESSD_BENCH_STARTS", "7"))


class Start(NamedTuple):
    first_s: float
    processor_s: float  # of the daemon, up to then
    all_s: float


def checkout(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "bessd"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def processor_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


async def one_start(site: Station, simulated: SimulatedSite, source: Path) -> Start:
    units = simulated.simulation.plant.units

    async def until(enough: int) -> float:
        while sum(bool(unit.set_point["p_kw"]) for unit in units) < enough:
            if time.monotonic() - began_s > PATIENCE_S:
                raise RuntimeError(f"the daemon in {source} sent no set-point")
            await asyncio.sleep(0.005)
        return time.monotonic() - began_s

    state = site.folder / f"{source.name} state"
    began_s = time.monotonic()
    daemon = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "bessd", "run", "-c", site.path),
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source), "STATE_DIRECTORY": str(state)},
        stderr=subprocess.DEVNULL,
    )
    try:
        return Start(await until(1), processor_s(daemon.pid), await until(len(units)))
    finally:
        daemon.terminate()
        await daemon.wait()


async def side_by_side(site: Station) -> list[Start]:
    """The medians of the release, and of this checkout. A first start writes the bytecode."""
    sources = checkout(RELEASE, site.folder / "release"), ROOT
    simulated = SimulatedSite(load_site(site.path))
    simulated.simulation.play(scenario=scenario_from(["grid_frequency=49.95"]))
    async with simulated:
        turns = [[await one_start(site, simulated, s) for s in sources] for _ in range(STARTS + 1)]
    each = zip(*turns[1:], strict=True)
    return [Start(*map(statistics.median, zip(*own, strict=True))) for own in each]


def run() -> Iterator[Result]:
    allow_many_sockets()
    for count in (1, 50):
        with plant_of(count, 100) as site:
            then, now = asyncio.run(side_by_side(site))
        plant = f"{count} units" if count > 1 else "1 unit"
        yield Result(f"{plant}: to the first set-point, release {RELEASE}", then.first_s, "s")
        yield Result(f"{plant}: to the first set-point", now.first_s, "s")
        yield Result(f"{plant}: their ratio", now.first_s / then.first_s, "", at_most=2 / 3)
        yield Result(
            f"{plant}: that of their processor times", now.processor_s / then.processor_s, ""
        )
        if count > 1:
            yield Result(f"{plant}: that until every unit has one", now.all_s / then.all_s, "")
