"""The gap between set-points at each kind of change-over, and what a partner costs.

BESSD_BENCH_SHARE=0.1 runs a tenth of the change-overs, for a first look.
"""

import asyncio
import gc
import math
import os
import random
import signal
import sys
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from statistics import median

import aiohttp
import yaml

from benchmarks.plant import plant_of
from benchmarks.result import Result
from benchmarks.unit_cost import SETTLES_S
from bessd.config.site import load_site
from bessd_sim.demo.nodes import write_pair
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite, allow_many_sockets
from bessd_sim.servers.writers import SetPointWrite
from tests.support import free_port

SHARE = float(os.environ.get("BESSD_BENCH_SHARE", 1))
# How many, and the limit in seconds. The first two need no new process, so they are the most.
KINDS = {
    "switch-over": (48, 0.5),
    "freeze": (36, 1.0),
    "kill": (6, 1.0),
    "stop": (4, 0.5),
    "take-over": (6, 0.5),
    "reload": (6, 0.3),
}
COST_ROUNDS, COST_S = 2, 6.0
TOKEN = "t" * 32
P_KW = 160  # of each unit, at 49.98 Hz; so little that a long run does not empty the batteries


class BenchNode:
    def __init__(self, path: Path, session: aiohttp.ClientSession) -> None:
        self.path, self._session = path, session
        self._url = f"http://{load_site(path).http.listen}"
        self.started: list[asyncio.subprocess.Process] = []

    async def start(self, *flags: str) -> None:
        with (self.path.parent / "log").open("a") as log:
            self.process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "bessd", "run", "-c", str(self.path), *flags),
                env=os.environ | {"STATE_DIRECTORY": str(self.path.parent / "state")},
                stderr=log,
            )
        self.started.append(self.process)

    async def ask(self, route: str, method: str = "GET") -> tuple[int, str]:
        try:
            async with self._session.request(method, self._url + route) as reply:
                return reply.status, await reply.text()
        except (aiohttp.ClientError, TimeoutError):
            return 0, ""

    async def reload(self, text: str = "") -> None:
        if text:
            self.path.write_text(text)
        line = sys.executable, "-m", "bessd", "reload", str(self.process.pid)
        if await (await asyncio.create_subprocess_exec(*line)).wait():
            raise RuntimeError("a reload was refused")

    def processor_s(self) -> float:
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


class Watch:
    """What the simulated converters get."""

    def __init__(self) -> None:
        self._last_s: dict[str, float] = {}
        self.gap_s = self.off_kw = 0.0

    def __call__(self, write: SetPointWrite) -> None:
        at_s = write.monotonic_s
        self.gap_s = max(self.gap_s, at_s - self._last_s.get(write.unit, at_s))
        self.off_kw = max(self.off_kw, abs(write.p_kw - P_KW))
        self._last_s[write.unit] = at_s


async def until(condition: Callable[[], Awaitable[bool]]) -> None:
    async with asyncio.timeout(120):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.1)


async def settled(nodes: list[BenchNode]) -> list[BenchNode]:
    """The active node first."""

    async def ready() -> bool:
        nodes[:] = nodes if (await nodes[0].ask("/activez"))[0] == 200 else nodes[::-1]
        serving = (await nodes[0].ask("/readyz"))[0] == 200
        return serving and '"protected":true' in (await nodes[1].ask("/status"))[1]

    await until(ready)
    return nodes


async def change_over(kind: str, active: BenchNode, standby: BenchNode) -> None:
    async def has_taken_over() -> bool:
        return (await standby.ask("/readyz"))[0] == 200

    old = active.process
    if kind == "switch-over":
        await active.ask("/switch-over", "POST")
    elif kind == "take-over":
        await active.start("--take-over")
        await old.wait()
    elif kind == "reload":
        await active.reload()
    else:
        numbers = {"freeze": signal.SIGSTOP, "kill": signal.SIGKILL, "stop": signal.SIGTERM}
        old.send_signal(numbers[kind])
    if kind not in ("take-over", "reload"):
        await until(has_taken_over)
    if kind == "freeze":
        old.send_signal(signal.SIGCONT)
    await asyncio.sleep(0.2)


def dry_run_of(path: Path) -> Path:
    data = yaml.safe_load(path.read_text()) | {"standby": None}
    data["http"] = {"listen": f"127.0.0.1:{free_port()}"}
    (copy := path.parent / "dry run" / path.name).parent.mkdir()
    copy.write_text(yaml.safe_dump(data))
    return copy


async def cost_pct(nodes: list[BenchNode], reference: BenchNode) -> float:
    """The same process, with and without `standby` in its site file, in turn.

    A shared host's speed drifts by more than a partner costs. So each time is taken against that
    of a dry run, which reads the same plant meanwhile.
    """

    async def spent(node: BenchNode) -> float:
        await asyncio.sleep(SETTLES_S if len(load_site(node.path).units) > 1 else 2)
        own_s, other_s = node.processor_s(), reference.processor_s()
        await asyncio.sleep(COST_S)
        return (node.processor_s() - own_s) / (reference.processor_s() - other_s)

    await reference.start("--dry-run")
    ratios = []
    for _ in range(math.ceil(COST_ROUNDS * max(SHARE, 0.5))):
        active, standby = await settled(nodes)
        paired, with_partner = active.path.read_text(), await spent(active)
        standby.process.terminate()
        await standby.process.wait()
        await active.reload(yaml.safe_dump(yaml.safe_load(paired) | {"standby": None}))
        ratios.append(with_partner / await spent(active))
        await active.reload(paired)
        await standby.start()
    reference.process.terminate()
    await reference.process.wait()
    return 100 * (median(ratios) - 1)


async def measure(path: Path, plant: str) -> list[Result]:
    simulated, watch, gaps_s = SimulatedSite(load_site(path)), Watch(), defaultdict(list)
    writers, off_kw, phase = simulated.simulation.writers, 0.0, random.Random(1)
    writers.listeners.append(watch)
    simulated.simulation.play(scenario=scenario_from(["grid_frequency=49.98"]))
    headers, timeout = {"Authorization": f"Bearer {TOKEN}"}, aiohttp.ClientTimeout(3)
    async with simulated, aiohttp.ClientSession(headers=headers, timeout=timeout) as session:
        nodes = [BenchNode(each, session) for each in write_pair(path)]
        reference = BenchNode(dry_run_of(path), session)
        try:
            for node in nodes:
                await node.start()
            await settled(nodes)
            gc.freeze()  # or a collection would stall the simulated converters
            added_pct = await cost_pct(nodes, reference)
            for kind, (count, _) in KINDS.items():
                for _ in range(math.ceil(count * SHARE)):
                    active, standby = await settled(nodes)
                    await asyncio.sleep(phase.uniform(0.0, 0.2))
                    watch.gap_s = watch.off_kw = 0.0
                    await change_over(kind, active, standby)
                    gaps_s[kind].append(watch.gap_s)
                    off_kw = max(off_kw, watch.off_kw)
                    if kind in ("kill", "stop"):
                        await active.process.wait()
                        await active.start()
        finally:
            for process in (each for node in (*nodes, reference) for each in node.started):
                if process.returncode is None:
                    process.kill()
                    await process.wait()
    results = []
    for kind, found_s in gaps_s.items():
        what = f"{plant}, {kind}: median {median(found_s):.2f} s; longest of {len(found_s)} gaps"
        results.append(Result(what, max(found_s), "s", at_most=KINDS[kind][1]))
    off_pct = 100 * off_kw / simulated.simulation.site.units[0].converter.rating_kva
    return [
        *results,
        Result(f"{plant}: a unit's output off its request", off_pct, "%", at_most=2),
        Result(f"{plant}: two nodes writing in turn", writers.in_turn, "times", at_most=0),
        Result(f"{plant}: processor time that a partner adds", added_pct, "%", at_most=15),
    ]


def run() -> Iterator[Result]:
    allow_many_sockets()
    for count in (1, 50):
        with plant_of(count, 100) as site:
            (site.folder / "token").write_text(TOKEN)
            data = yaml.safe_load(site.path.read_text())
            data["http"]["token_file"] = "token"
            site.path.write_text(yaml.safe_dump(data))
            yield from asyncio.run(measure(site.path, f"{count} unit{'s' * (count > 1)}"))
