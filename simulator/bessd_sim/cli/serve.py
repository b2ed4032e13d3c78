import asyncio
import signal
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import SitePath, tell
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli.options import Faults, Recordings, ScenarioPath, Soc, Start, read_for

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints


@with_hints
def serve(
    site_path: SitePath,
    hints: "Hints",
    recordings: Recordings = None,
    start: Start = None,
    soc_pct: Soc = 50,
    faults: Faults = None,
    scenario_path: ScenarioPath = None,
    bind: Annotated[
        str | None, typer.Option(metavar="HOST", help="Listen here rather than on loopback.")
    ] = None,
    pmu_fps: Annotated[int, typer.Option(min=1, max=240, help="The PMU's frames a second.")] = 50,
) -> None:
    """Serve a converter, a BMS and the grid sources at the site's addresses."""
    from bessd.config.site import load_site
    from bessd.telemetry.logs import silence_pymodbus
    from bessd_sim.rig import Rig
    from bessd_sim.scenario import scenario_from

    if start and not recordings:
        raise InputError("--start needs --recording")
    site, scenario = load_site(site_path), scenario_from(faults or (), scenario_path)
    recording = read_for(site, recordings, hints, start) if recordings else None
    rig = Rig(site, soc_pct, bind=bind, rate_fps=pmu_fps)

    async def until_stopped() -> None:
        rig.world.play(recording, scenario)
        async with rig:
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, rig.running.cancel)
            for port in rig.ports:
                tell(f"{' and '.join(port.devices)} on {port.address}")
            length = (
                f"plays the recording for {recording.duration_s:g} s, then " if recording else ""
            )
            tell(f"the grid {length}stays at nominal; Ctrl-C stops")
            await asyncio.wait([rig.running])

    silence_pymodbus()
    asyncio.run(until_stopped())
    plant = rig.world.plant
    print(f"discharged {plant.discharged_kwh:.3f} kWh, charged {plant.charged_kwh:.3f} kWh")
    print(f"zeroed set-points: {plant.zeroed}")
