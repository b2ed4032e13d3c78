"""The options for what is played beside the grid: other load and generation, and an aFRR signal."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from bessd.cli.app import notify
from bessd.cli.groups import option_group, panel_option
from bessd.cli.reading import file_options
from bessd.errors import InputError
from bessd_sim.cli.options import finite

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.analysis.reader.power_columns import Kind
    from bessd.config.site import Site
    from bessd_sim.replays.feeds import AfrrFeed, PowerFeed

_BEHIND = "Behind the meter"
_option, _afrr_option = partial(panel_option, _BEHIND), partial(panel_option, "aFRR")
_Column = Annotated[str | None, _option("COLUMN", "Its name or number in that file.")]
_FULL = "The set-point in that file that calls for all that is sold."


class OtherPowerOptions(NamedTuple):
    load: Annotated[str | None, _option("KW|FILE", "Other load: steady, or over time.")]
    load_column: _Column
    load_option: Annotated[list[str] | None, file_options("--load-option", _BEHIND)]
    generation: Annotated[str | None, _option("KW|FILE", "Other generation: steady, or over time.")]
    generation_column: _Column
    generation_option: Annotated[list[str] | None, file_options("--generation-option", _BEHIND)]

    def read(self, site: "Site", grid: "Recording | None", hints: "Hints") -> "list[PowerFeed]":
        others = []
        kinds: tuple[Kind, Kind] = "load", "generation"
        for kind in kinds:
            given, column, options = (
                getattr(self, kind + end) for end in ("", "_column", "_option")
            )
            if given is None:
                if column or options:
                    raise InputError(
                        f"--{kind}-{'column' if column else 'option'} needs --{kind} FILE"
                    )
            elif not site.connection.meter:
                raise InputError(f"--{kind}: the site has no connection.meter for it to be behind")
            else:
                own = (file_hints(hints) if grid else hints).with_options(kind, options or ())
                others.append(_other(kind, given, column, grid, own))
        return others


class AfrrSignal(NamedTuple):
    afrr: Annotated[Path | None, _afrr_option("FILE", "The operator's set-points over time.")]
    afrr_column: Annotated[str | None, _afrr_option("COLUMN", "Their name or number.")]
    afrr_option: Annotated[list[str] | None, file_options("--afrr-option", "aFRR")]
    afrr_full_kw: Annotated[float | None, _afrr_option("KW", _FULL, min=0.001, callback=finite)]

    def read(self, site: "Site", grid: "Recording | None", hints: "Hints") -> "AfrrFeed | None":
        path, column, options, full_kw = self
        if path is None:
            if column or options or full_kw:
                raise InputError("--afrr-column, --afrr-option and --afrr-full-kw need --afrr FILE")
            return None
        if not site.sells_afrr:
            raise InputError("--afrr: the site has no afrr service")
        from bessd.analysis.reader.power import read_power
        from bessd_sim.replays.feeds import AfrrFeed

        own = file_hints(hints).with_options("afrr", options or ())
        log = read_power(path, "afrr", column, own, notify)
        peak_kw = float(abs(log.kw).max())
        if not full_kw and peak_kw > site.rating_kva:
            full_kw = peak_kw
            notify(
                f"{log.name}: it reaches {peak_kw:.0f} kW, more than the plant's rating, so that "
                "stands for all that is sold; see --afrr-full-kw"
            )
        log = log.beside(grid, notify)
        return AfrrFeed(log.t_s, log.kw, full_kw)


with_other_power = option_group("other_power", OtherPowerOptions.__annotations__, OtherPowerOptions)
with_afrr_signal = option_group("afrr_signal", AfrrSignal.__annotations__, AfrrSignal)


def _other(
    kind: "Kind", given: str, column: str | None, recording: "Recording | None", hints: "Hints"
) -> "PowerFeed":
    import numpy as np

    from bessd.analysis.reader.power import MOST_KW, read_power
    from bessd_sim.replays.feeds import PowerFeed

    sign = -1 if kind == "load" else 1
    try:
        steady_kw = math.nan if Path(given).is_file() else float(given)
    except (ValueError, OSError):
        steady_kw = math.nan
    if not math.isnan(steady_kw):
        if not 0 <= steady_kw < MOST_KW:
            raise InputError(f"--{kind} takes a file, or kW from 0 to {MOST_KW:g}, not {given}")
        return PowerFeed(np.zeros(1), np.array([sign * steady_kw]))
    log = read_power(Path(given), kind, column, hints, notify).beside(recording, notify)
    return PowerFeed(log.t_s, sign * log.kw)


def file_hints(hints: "Hints") -> "Hints":
    """For a file beside the recording, whose columns the other hints describe."""
    return type(hints)(date_order=hints.date_order, timezone=hints.timezone)
