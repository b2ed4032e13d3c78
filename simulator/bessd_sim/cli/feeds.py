"""The options for what is played beside the grid: other load and generation, and an aFRR signal."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from bessd.cli.app import notify
from bessd.cli.groups import option_group
from bessd.errors import InputError
from bessd_sim.cli.options import finite

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.analysis.reader.power import Kind
    from bessd.config.site import Site
    from bessd_sim.replay.feeds import AfrrFeed, PowerFeed


def _option(metavar: str, text: str, panel: str = "Behind the meter", **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, **more)


_Column = Annotated[str | None, _option("COLUMN", "Its name or number in that file.")]
_FULL = "The set-point in that file that calls for all that is sold."


class OtherPower(NamedTuple):
    load: Annotated[str | None, _option("KW|FILE", "Other load: steady, or over time.")]
    load_column: _Column
    generation: Annotated[str | None, _option("KW|FILE", "Other generation: steady, or over time.")]
    generation_column: _Column

    def read(self, site: "Site", grid: "Recording | None", hints: "Hints") -> "list[PowerFeed]":
        others = []
        kinds: tuple[Kind, Kind] = "load", "generation"
        for kind in kinds:
            given, column = getattr(self, kind), getattr(self, f"{kind}_column")
            if given is None:
                if column:
                    raise InputError(f"--{kind}-column needs --{kind} FILE")
            elif not site.connection.meter:
                raise InputError(f"--{kind}: the site has no connection.meter for it to be behind")
            else:
                others.append(_other(kind, given, column, grid, hints))
        return others


class AfrrSignal(NamedTuple):
    afrr: Annotated[Path | None, _option("FILE", "The operator's set-points over time.", "aFRR")]
    afrr_column: Annotated[str | None, _option("COLUMN", "Their name or number.", "aFRR")]
    afrr_full_kw: Annotated[float | None, _option("KW", _FULL, "aFRR", min=0.001, callback=finite)]

    def read(self, site: "Site", grid: "Recording | None", hints: "Hints") -> "AfrrFeed | None":
        path, column, full_kw = self
        if path is None:
            if column or full_kw:
                raise InputError("--afrr-column and --afrr-full-kw need --afrr FILE")
            return None
        if not site.sells_afrr:
            raise InputError("--afrr: the site has no afrr service")
        from bessd.analysis.reader.power import read_power
        from bessd_sim.replay.feeds import AfrrFeed

        log = read_power(path, "afrr", column, _file_hints(hints), notify)
        peak_kw = float(abs(log.kw).max())
        if not full_kw and peak_kw > site.rating_kva:
            full_kw = peak_kw
            notify(
                f"{log.name}: it reaches {peak_kw:.0f} kW, more than the plant's rating, so that "
                "stands for all that is sold; see --afrr-full-kw"
            )
        log = log.beside(grid, notify)
        return AfrrFeed(log.t_s, log.kw, full_kw)


with_other_power = option_group("other_power", OtherPower.__annotations__, OtherPower)
with_afrr_signal = option_group("afrr_signal", AfrrSignal.__annotations__, AfrrSignal)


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
    shared = _file_hints(hints) if recording else hints
    log = read_power(Path(given), kind, column, shared, notify).beside(recording, notify)
    return PowerFeed(log.t_s, sign * log.kw)


def _file_hints(hints: "Hints") -> "Hints":
    """For a file beside the recording, whose columns the other hints describe."""
    return type(hints)(date_order=hints.date_order, timezone=hints.timezone)
