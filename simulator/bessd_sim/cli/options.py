"""Options that several commands share."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import notify
from bessd.errors import InputError

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.config.site import Site
    from bessd_sim.model import Socs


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
SOC_FORM = "PCT[,PCT...]"
Soc = Annotated[
    str,
    typer.Option("--soc", metavar=SOC_FORM, help="SoC at the start: one value, or one a unit."),
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault", metavar="[UNIT:]NAME[=VALUE][@START[+SECONDS]]", help="See bessd-sim faults."
    ),
]
ScenarioPath = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="A YAML file of faults.")
]


def socs_for(site: "Site", text: str) -> "Socs":
    """What --soc gives: one value, or one for each unit in the site file's order."""
    try:
        socs_pct = tuple(float(word) for word in text.split(","))
    except ValueError:
        socs_pct = (math.nan,)
    if not all(0 <= soc_pct <= 100 for soc_pct in socs_pct):
        raise InputError(f"--soc is in per cent, from 0 to 100, not {text[:60]!r}")
    if len(socs_pct) == 1:
        return socs_pct[0]
    if len(site.units) == 1:
        raise InputError("--soc takes one value for this site; write decimals with a point")
    if len(socs_pct) != len(site.units):
        wanted = f"give one, or one for each of the {len(site.units)} units"
        raise InputError(f"--soc has {len(socs_pct)} values; {wanted}")
    return socs_pct


def socs_in_words(soc_pct: "Socs") -> str:
    socs_pct = soc_pct if isinstance(soc_pct, Sequence) else [soc_pct]
    if len(socs_pct) > 8:
        return f"{min(socs_pct):g} to {max(socs_pct):g} % SoC"
    return f"{', '.join(f'{each:g}' for each in socs_pct)} % SoC"


def read_for(
    site: "Site", paths: list[Path], hints: "Hints", start: str | None, end: str | None = None
) -> "Recording":
    from bessd.analysis.reader import read_recording

    grid = site.grid
    recording = read_recording(
        paths, grid.nominal_frequency_hz, hints, notify, site_voltage_v=grid.nominal_voltage_v
    )
    return recording.window(start, end)
