"""The options for other load and generation behind the meter."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bessd.cli.app import notify
from bessd.errors import InputError

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.analysis.reader.power import Kind
    from bessd.config.site import Site
    from bessd_sim.replay.feeds import PowerFeed


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Behind the meter")


Load = Annotated[str | None, _option("KW|FILE", "Other load: steady, or over time.")]
Generation = Annotated[str | None, _option("KW|FILE", "Other generation: steady, or over time.")]
Column = Annotated[str | None, _option("COLUMN", "Its name or number in that file.")]


def others_for(
    site: "Site",
    recording: "Recording | None",
    hints: "Hints",
    load: tuple[str | None, str | None],
    generation: tuple[str | None, str | None],
) -> "list[PowerFeed]":
    """Each pair is what a flag and its column's flag gave."""
    others = []
    flags: dict[Kind, tuple[str | None, str | None]] = {"load": load, "generation": generation}
    for kind, (given, column) in flags.items():
        if given is None:
            if column:
                raise InputError(f"--{kind}-column needs --{kind} FILE")
        elif not site.connection.meter:
            raise InputError(f"--{kind}: the site has no connection.meter for it to be behind")
        else:
            others.append(_other(kind, given, column, recording, hints))
    return others


def _other(
    kind: "Kind", given: str, column: str | None, recording: "Recording | None", hints: "Hints"
) -> "PowerFeed":
    import numpy as np

    from bessd.analysis.reader.power import MOST_KW, read_power
    from bessd_sim.replay.feeds import PowerFeed

    sign = -1 if kind == "load" else 1
    try:
        steady_kw = math.nan if Path(given).is_file() else float(given)
    except (ValueError, OSError):
        steady_kw = math.nan
    if not math.isnan(steady_kw):
        if not 0 <= steady_kw < MOST_KW:
            raise InputError(f"--{kind} takes a file, or kW from 0 to {MOST_KW:g}, not {given}")
        return PowerFeed(np.zeros(1), np.array([sign * steady_kw]))
    shared = file_hints(hints) if recording else hints
    log = read_power(Path(given), kind, column, shared, notify).beside(recording, notify)
    return PowerFeed(log.t_s, sign * log.kw)


def file_hints(hints: "Hints") -> "Hints":
    """For a file beside the recording, whose columns the other hints describe."""
    return type(hints)(date_order=hints.date_order, timezone=hints.timezone)
