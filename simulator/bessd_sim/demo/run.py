"""Start both sides on free ports, play an event, and leave nothing behind."""

import asyncio
import os
import secrets
import signal
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import aiohttp

import bessd
from bessd.analysis.reader import Recording
from bessd.errors import BessdError
from bessd_sim.demo.frames import DemoFrame
from bessd_sim.demo.summary import Outages, summary
from bessd_sim.demo.view import View
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import Socs
from bessd_sim.servers.local_copy import local_copy
from bessd_sim.servers.site import SimulatedSite, allow_many_sockets

FRAME_EVERY_S = 0.2
START_WITHIN_S = 60.0
STOP_WITHIN_S = 5.0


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

    async def run(self, view: View, orders: Sequence[tuple[float, str, object]]) -> bool:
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
            changes = {"grid": grid, "records": {"enabled": True}, "http": {"token_file": "token"}}
            (folder / "token").write_text(token := secrets.token_hex())
            site = local_copy(self._site_path, folder / "site.yaml", changes, keep_secrets=False)
            url = f"http://{site.http.listen}"
            headers, timeout = {"Authorization": f"Bearer {token}"}, aiohttp.ClientTimeout(2)
            async with (
                SimulatedSite(site, self._soc_pct) as simulated,
                _daemon(folder / "site.yaml") as daemon,
                aiohttp.ClientSession(url, headers=headers, timeout=timeout) as session,
            ):
                await self._until_serving(session, daemon)
                simulated.simulation.play(self._recording, self._scenario)
                began_s = time.monotonic()
                with view.showing(site, self._label, self._recording.duration_s, url):
                    await self._play(simulated, session, daemon, view)
            if daemon.returncode and not self._interrupted:
                raise BessdError(f"bessd run failed: {_last_log_line(folder)}")
            if text := summary(folder, simulated.simulation, self._outages, began_s):
                print(f"\n{text}")
        return not self._interrupted

    async def _until_serving(
        self, session: aiohttp.ClientSession, daemon: asyncio.subprocess.Process
    ) -> None:
        give_up_s = asyncio.get_running_loop().time() + START_WITHIN_S
        while not self._interrupted and daemon.returncode is None:
            units = (await _ask(session, "/status")).get("units")
            if units and all(unit["state"] == "serving" for unit in units):
                return
            if asyncio.get_running_loop().time() > give_up_s:
                raise BessdError(f"bessd run was not serving within {START_WITHIN_S:g} s")
            await asyncio.sleep(0.1)

    async def _play(
        self,
        simulated: SimulatedSite,
        session: aiohttp.ClientSession,
        daemon: asyncio.subprocess.Process,
        view: View,
    ) -> None:
        simulation, duration_s = simulated.simulation, self._recording.duration_s
        while (
            not self._interrupted and daemon.returncode is None and simulation.played_s < duration_s
        ):
            if self._orders and self._orders[0][0] <= simulation.played_s:
                await _ask(session, *self._orders.pop(0)[1:])
            if status := await _ask(session, "/status"):
                frame = DemoFrame(simulation, status)
                self._outages.follow(frame)
                view.show(frame)
            await asyncio.sleep(min(FRAME_EVERY_S, max(duration_s - simulation.played_s, 0.01)))


@asynccontextmanager
async def _daemon(site_path: Path) -> AsyncIterator[asyncio.subprocess.Process]:
    environment = {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"}
    with (site_path.parent / "log").open("w") as log:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "bessd", "run", "-c", str(site_path)),
            env=environment | {"STATE_DIRECTORY": str(site_path.parent)},
            stdin=asyncio.subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        try:
            await asyncio.wait_for(process.wait(), STOP_WITHIN_S)
        except TimeoutError:
            process.kill()
            await process.wait()


async def _ask(session: aiohttp.ClientSession, route: str, body: object = None) -> dict[str, Any]:
    try:
        async with session.request(
            "POST" if body else "GET", route, json=body, raise_for_status=True
        ) as response:
            return dict(await response.json())
    except (aiohttp.ClientError, TimeoutError):
        return {}


def _last_log_line(folder: Path) -> str:
    return "".join((folder / "log").read_text(errors="replace").splitlines()[-1:])
