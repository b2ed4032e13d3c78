import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli.options import Faults, Recordings, ScenarioPath, Start, finite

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
    soc_pct: Annotated[
        float | None,
        typer.Option("--soc", metavar="PCT", min=0, max=100, callback=finite, help="At the start."),
    ] = None,
    faults: Faults = None,
    scenario_path: ScenarioPath = None,
) -> None:
    """Watch a real bessd process control the simulated plant over real sockets."""
    from bessd.analysis.reader import read_recording
    from bessd.cli.app import tell
    from bessd_sim.demo.run import GRID_VOLTAGE_V, Demo
    from bessd_sim.demo.view import view_for_stdout
    from bessd_sim.events import DEMO_S, DEMO_SOC_PCT, demo_event
    from bessd_sim.scenario import scenario_from

    scenario = scenario_from(faults or (), scenario_path)
    if recordings:
        whole = read_recording(recordings, None, hints, tell, site_voltage_v=GRID_VOLTAGE_V)
        rest = whole.window(start)
        recording = rest.window(None, seconds=min(seconds or RECORDING_S, rest.duration_s))
        label = f"recording {', '.join(Path(path).name for path in recordings)}"
        label += f" from {start}" if start else ""
    elif start:
        raise InputError("--start needs --recording")
    else:
        recording, label = demo_event(50, seconds or DEMO_S), "a synthetic event, not a recording"
    if soc_pct is None:
        soc_pct = 50 if recordings else DEMO_SOC_PCT
    finished = asyncio.run(Demo(recording, label, scenario, soc_pct).run(view_for_stdout()))
    raise typer.Exit(0 if finished else 130)
