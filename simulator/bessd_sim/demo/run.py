"""Start both sides on free ports, play an event, and leave nothing behind."""

import asyncio
import os
import signal
import socket
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from importlib.resources import files
from pathlib import Path

import aiohttp
import pandas as pd
import yaml
from prometheus_client.parser import text_string_to_metric_families

from bessd.analysis.reader import Recording
from bessd.config.site import load_site
from bessd.errors import BessdError
from bessd.telemetry.logs import silence_pymodbus
from bessd_sim.demo.view import Frame, Summary, View
from bessd_sim.rig import Rig
from bessd_sim.scenario import Scenario

GRID_VOLTAGE_V = 20000.0
FRAME_EVERY_S = 0.2
START_WITHIN_S = 60.0
STOP_WITHIN_S = 5.0

Scrape = dict[str, float]  # by name, with the label's value after a colon


def write_site(folder: Path, nominal_frequency_hz: float) -> Path:
    """The reference site, on ports that are free just now."""
    data = yaml.safe_load(files("bessd.config").joinpath("reference.yaml").read_text("utf-8"))
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(4)]
        pmu, converter, bms, http = (listener.getsockname()[1] for listener in listeners)
    data["grid"] |= {
        "nominal_frequency_hz": nominal_frequency_hz,
        "nominal_voltage_v": GRID_VOLTAGE_V,
    }
    data["grid"]["source"]["port"] = pmu
    data["converter"]["modbus"]["port"] = converter
    data["battery"]["modbus"]["port"] = bms
    data["http"]["listen"] = f"127.0.0.1:{http}"
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump(data, sort_keys=False), encoding="utf-8")
    return path


class Demo:
    def __init__(
        self, recording: Recording, label: str, scenario: Scenario, soc_pct: float
    ) -> None:
        self._recording, self._label = recording, label
        self._scenario, self._soc_pct = scenario, soc_pct
        self._interrupted = False

    async def run(self, view: View) -> bool:
        """False if it was interrupted."""
        silence_pymodbus()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(
                number, setattr, self, "_interrupted", True
            )
        with tempfile.TemporaryDirectory(prefix="bessd-demo-") as name:
            folder = Path(name)
            site_path = write_site(folder, self._recording.nominal_frequency_hz)
            site = load_site(site_path)
            url = f"http://{site.http.listen}"
            async with (
                Rig(site, self._soc_pct) as rig,
                _daemon(site_path) as daemon,
                aiohttp.ClientSession(url, timeout=aiohttp.ClientTimeout(2)) as session,
            ):
                await self._until_serving(session, daemon)
                rig.world.play(self._recording, self._scenario)
                with view.showing(site, self._label, self._recording.duration_s, url):
                    await self._play(rig, session, daemon, view)
            if daemon.returncode and not self._interrupted:
                raise BessdError(f"bessd run failed: {_last_words(folder)}")
            if summary := _summary(folder, rig):
                view.summarise(summary)
        return not self._interrupted

    async def _until_serving(
        self, session: aiohttp.ClientSession, daemon: asyncio.subprocess.Process
    ) -> None:
        give_up_s = asyncio.get_running_loop().time() + START_WITHIN_S
        while not self._interrupted and daemon.returncode is None:
            if (await _scrape(session)).get("state:serving"):
                return
            if asyncio.get_running_loop().time() > give_up_s:
                raise BessdError(f"bessd run was not serving within {START_WITHIN_S:g} s")
            await asyncio.sleep(0.1)

    async def _play(
        self,
        rig: Rig,
        session: aiohttp.ClientSession,
        daemon: asyncio.subprocess.Process,
        view: View,
    ) -> None:
        world, duration_s = rig.world, self._recording.duration_s
        while not self._interrupted and daemon.returncode is None and world.played_s < duration_s:
            if scrape := await _scrape(session):
                view.show(Frame.of(world.played_s, scrape, world.plant.zeroed))
            await asyncio.sleep(min(FRAME_EVERY_S, max(duration_s - world.played_s, 0.01)))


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


async def _scrape(session: aiohttp.ClientSession) -> Scrape:
    """The view shows only what the daemon itself exports."""
    try:
        async with session.get("/metrics") as response:
            text = await response.text()
    except (aiohttp.ClientError, TimeoutError):
        return {}
    return {
        ":".join(
            [
                sample.name.removeprefix("bessd_"),
                *(v for k, v in sample.labels.items() if k != "site"),
            ]
        ): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def _last_words(folder: Path) -> str:
    return "".join((folder / "log").read_text(errors="replace").splitlines()[-1:])


def _summary(folder: Path, rig: Rig) -> Summary | None:
    if not (paths := sorted(folder.glob("*.csv*"))):
        return None
    rows = pd.concat(pd.read_csv(path, comment="#") for path in paths)
    rows = rows[rows.state != "waiting"]
    if rows.empty:
        return None
    dt_s = rows.monotonic_s.diff().shift(-1).fillna(0)
    limited = rows.limit != "none"
    plant, period_s = rig.world.plant, rig.world.site.control.period_s
    return Summary(
        tde_kwh=plant.discharged_kwh,
        tce_kwh=plant.charged_kwh,
        tse_kwh=float((rows.p_kw.shift(-1).abs() * dt_s)[limited].sum() / 3600),
        zeroed=plant.zeroed,
        limited_s={
            str(k): float(v) for k, v in dt_s[limited].groupby(rows.limit[limited]).sum().items()
        },
        cycles=len(rows),
        missed=max(0, round(dt_s.sum() / period_s) + 1 - len(rows)),
        cycle_ms=tuple(rows.cycle_ms.quantile([0.5, 0.99, 1])),
    )
