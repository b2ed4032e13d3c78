import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli.options import (
    SOC_FORM,
    Faults,
    Recordings,
    ScenarioPath,
    Start,
    finite,
    socs_for,
)

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints

RECORDING_S = 120.0


@with_hints
def demo(
    hints: "Hints",
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="N", min=0.1, max=1e6, callback=finite, help="30 s, or 120 s of a recording."
        ),
    ] = None,
    recordings: Recordings = None,
    start: Start = None,
    soc: Annotated[
        str | None,
        typer.Option("--soc", metavar=SOC_FORM, help="At the start: one value, or one a unit."),
    ] = None,
    faults: Faults = None,
    scenario_path: ScenarioPath = None,
    own_path: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="SITE", help="Simulate this site instead."),
    ] = None,
    pair: Annotated[
        bool, typer.Option("--pair", help="Run a standby pair: switch over, and then kill a node.")
    ] = False,
) -> None:
    """Watch a real bessd process control a simulated plant of four units, one of which trips."""
    from bessd.analysis.reader import read_recording
    from bessd.cli.app import notify
    from bessd.config.site import load_site
    from bessd_sim.demo.event import DEMO_ORDERS, DEMO_S, DEMO_SOC_PCT, DEMO_TRIP, demo_event
    from bessd_sim.demo.run import Demo, plant_path
    from bessd_sim.demo.view import view_for_stdout
    from bessd_sim.faults.scenario import scenario_from

    site_path = own_path or plant_path()
    site, scripted = load_site(site_path), not (own_path or recordings)
    if scripted and not (faults or scenario_path or pair):
        faults = [DEMO_TRIP]
    scenario = scenario_from(faults or (), scenario_path).on(site)
    soc_pct = socs_for(site, (DEMO_SOC_PCT if scripted else "50") if soc is None else soc)
    nominal_hz, nominal_v = site.grid.nominal_frequency_hz, site.grid.nominal_voltage_v
    if recordings:
        required_hz = nominal_hz if own_path else None  # the example plant follows the recording
        whole = read_recording(recordings, required_hz, hints, notify, site_voltage_v=nominal_v)
        rest = whole.window(start)
        recording = rest.window(None, seconds=min(seconds or RECORDING_S, rest.duration_s))
        label = f"recording {', '.join(Path(path).name for path in recordings)}"
        label += f" from {start}" if start else ""
    elif start:
        raise InputError("--start needs --recording")
    else:
        recording = demo_event(nominal_hz, seconds or DEMO_S)
        label = "a synthetic event, not a recording"
    finished = asyncio.run(
        Demo(site_path, recording, label, scenario, soc_pct).run(
            view_for_stdout(), DEMO_ORDERS if scripted else (), pair=pair
        )
    )
    raise typer.Exit(0 if finished else 130)
