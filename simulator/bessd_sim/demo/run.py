"""Start both sides on free ports, play an event, and leave nothing behind."""

import asyncio
import secrets
import signal
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bessd
from bessd.analysis.reader import Recording
from bessd.errors import BessdError
from bessd_sim.demo.frames import DemoFrame
from bessd_sim.demo.nodes import DemoNode, running, write_pair
from bessd_sim.demo.summary import Outages, summary
from bessd_sim.demo.view import View
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import Socs
from bessd_sim.servers.local_copy import local_copy
from bessd_sim.servers.site import SimulatedSite, allow_many_sockets

FRAME_EVERY_S = 0.2
START_WITHIN_S = 60.0
PAIR_EVENTS = (0.2, 0.5)  # a switch-over and a kill, as shares of the demo's length


def plant_path() -> Path:
    """The example plant. A wheel carries a copy; an editable install has the checkout's own."""
    package = Path(bessd.__file__).parent
    root = package / "share" if (package / "share").is_dir() else package.parent
    return root / "config" / "sites" / "plant.yaml"


class Demo:
    def __init__(
        self, site_path: Path, recording: Recording, label: str, scenario: Scenario, soc_pct: Socs
    ) -> None:
        self._site_path, self._recording, self._label = site_path, recording, label
        self._scenario, self._soc_pct = scenario, soc_pct
        self._outages = Outages()
        self._interrupted = False
        self._nodes: list[DemoNode] = []

    async def run(
        self, view: View, orders: Sequence[tuple[float, str, object]], *, pair: bool
    ) -> bool:
        """False if it was interrupted."""
        self._orders = list(orders)
        allow_many_sockets()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(
                number, setattr, self, "_interrupted", True
            )
        with tempfile.TemporaryDirectory(prefix="bessd-demo-") as name:
            folder = Path(name)
            grid = {"nominal_frequency_hz": self._recording.nominal_frequency_hz}
            changes: dict[str, Any] = {
                "grid": grid,
                "records": {"enabled": True},
                "http": {"token_file": "token"},
            }
            changes |= {"standby": None}
            (folder / "token").write_text(token := secrets.token_hex())
            site = local_copy(self._site_path, folder / "site.yaml", changes, keep_secrets=False)
            paths = write_pair(folder / "site.yaml") if pair else [folder / "site.yaml"]
            async with (
                SimulatedSite(site, self._soc_pct) as simulated,
                running(paths, token) as self._nodes,
            ):
                await self._until_serving()
                simulated.simulation.play(self._recording, self._scenario)
                began_s, urls = time.monotonic(), [node.url for node in self._nodes]
                with view.showing(site, self._label, self._recording.duration_s, urls):
                    await self._play(simulated, view, pair)
                writers = str(simulated.simulation.writers) if pair else ""
            for node in self._nodes:
                if node.process.returncode and not self._interrupted:
                    raise BessdError(f"bessd run failed: {node.last_log_line}")
            if text := summary(folder, simulated.simulation, self._outages, began_s, writers):
                print(f"\n{text}")
        return not self._interrupted

    @property
    def _goes_on(self) -> bool:
        return not self._interrupted and all(n.process.returncode is None for n in self._nodes)

    async def _in_control(self) -> tuple[DemoNode, dict[str, Any]] | None:
        for node in self._nodes:
            status = await node.ask("/status")
            if status.get("units") and status["state"] != "standby":
                return node, status
        return None

    async def _until_serving(self) -> None:
        give_up_s = asyncio.get_running_loop().time() + START_WITHIN_S
        while self._goes_on:
            if found := await self._in_control():
                _, status = found
                ready = not status["pair"] or status["pair"]["partner"] == "standby"
                if ready and all(unit["state"] == "serving" for unit in status["units"]):
                    return
            if asyncio.get_running_loop().time() > give_up_s:
                raise BessdError(f"bessd run was not serving within {START_WITHIN_S:g} s")
            await asyncio.sleep(0.1)

    async def _play(self, simulated: SimulatedSite, view: View, pair: bool) -> None:
        simulation, duration_s = simulated.simulation, self._recording.duration_s
        shares = list(PAIR_EVENTS) if pair else []
        while self._goes_on and (played_s := simulation.played_s) < duration_s:
            if found := await self._in_control():
                node, status = found
                frame = DemoFrame(simulation, status, node.name if pair else "")
                self._outages.follow(frame)
                view.show(frame)
                if self._orders and self._orders[0][0] <= played_s:
                    await node.ask(*self._orders.pop(0)[1:])
                elif shares and shares[0] * duration_s <= played_s:
                    await self._disturb(node, view, played_s, kill=shares.pop(0) == PAIR_EVENTS[-1])
            await asyncio.sleep(min(FRAME_EVERY_S, max(duration_s - simulation.played_s, 0.01)))

    async def _disturb(self, node: DemoNode, view: View, at_s: float, *, kill: bool) -> None:
        if kill:
            view.note(at_s, f"node {node.name} is killed")
            self._nodes = [each for each in self._nodes if each is not node]
            node.process.kill()
        else:
            view.note(at_s, f"node {node.name} is told to switch over")
            await node.ask("/switch-over", {})
