"""Options that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import tell

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.config.site import Site


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a finite number")
    return value


Recordings = Annotated[
    list[Path] | None,
    typer.Option("--recording", metavar="FILE", help="Play this grid recording. May be repeated."),
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Begin here, by the recording's own clock.")
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="End here.")]
Soc = Annotated[
    float,
    typer.Option("--soc", metavar="PCT", min=0, max=100, callback=finite, help="SoC at the start."),
]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="NAME[=VALUE][@START[+SECONDS]]", help="See bessd-sim faults."),
]
ScenarioPath = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="A YAML file of faults.")
]


def read_for(
    site: "Site", paths: list[Path], hints: "Hints", start: str | None, end: str | None = None
) -> "Recording":
    from bessd.analysis.reader import read_recording

    grid = site.grid
    recording = read_recording(
        paths, grid.nominal_frequency_hz, hints, tell, site_voltage_v=grid.nominal_voltage_v
    )
    return recording.window(start, end)
