"""Power over time: a load's, a generator's, or an operator's aFRR set-point."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bessd.analysis.reader.chunks import Selection, read_chunks
from bessd.analysis.reader.columns import (
    TimeColumns,
    find_time,
    given_column,
    named_like,
    sample_values,
    words,
)
from bessd.analysis.reader.hints import NO_HINTS, Hints, Notify, to_stderr
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.recording import Recording
from bessd.analysis.reader.series import join
from bessd.analysis.reader.table import Table, open_tables
from bessd.analysis.reader.wall_clock import WallClock
from bessd.errors import InputError

Kind = Literal["load", "generation", "afrr"]

MOST_KW = 1e7  # more is a register's "not available"
KW_IN = {"w": 1e-3, "watt": 1e-3, "watts": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
_NAMES = {
    "load": re.compile(r"loads?|demand|consum\w*|\w*verbrauch|last|bezug|consommation"),
    "generation": re.compile(r"gen|generat\w*|pv\w*|solar|wind|produ\w*|\w*erzeugung|yield"),
    "afrr": re.compile(r"afrr|a?frr\w*|set|setpoint|\w*sollwert|srl|consigne"),
}
_POWER = re.compile(r"p(ac)?|power|\w*leistung|puissance|potencia|[kmg]?w|watts?")
_ENERGY = re.compile(r"[kmg]?wh|energ(y|ie|ia)")
_SOMETHING_ELSE = re.compile(r"[km]?va(rh?)?|reactive|apparent|factor|irr\w*|speed|temp\w*|pct|hz")


class PowerLog(NamedTuple):
    name: str
    t_s: Floats  # rising
    kw: Floats
    clock: WallClock | None

    def beside(self, recording: Recording | None, notify: Notify = to_stderr) -> "PowerLog":
        """On a recording's time axis: by the clock if both have one, or else from their starts."""
        if not recording:
            return self
        start_s = 0.0
        if self.clock and recording.clock:
            start_s = _when_it_shows(self.clock, recording.clock, self.t_s[-1], self.name, notify)
        if (left_s := self.t_s[-1] - start_s) < recording.duration_s - 1:
            notify(f"{self.name}: it ends {left_s:g} s into the recording; its last value holds")
        return self._replace(t_s=self.t_s - start_s)


def _when_it_shows(
    own: WallClock, other: WallClock, end_s: float, name: str, notify: Notify
) -> float:
    """When `own` shows the moment at which `other` begins, or at least its time of day."""
    moment, first = other.at(0), own.at(0)
    if not (moment.tzinfo and first.tzinfo):
        moment, first = moment.replace(tzinfo=None), first.replace(tzinfo=None)
    start_s = (moment - first).total_seconds()
    if own.dated and other.dated and 0 <= start_s <= end_s:
        return start_s
    if (start_s := start_s % 86400) > end_s:
        notify(f"{name}: it does not cover the recording's start; played it from its first row")
        return 0.0
    if own.dated:
        notify(
            f"{name}: it is of another day than the recording; played it from {own.show(start_s)}"
        )
    return start_s


def read_power(
    path: Path,
    kind: Kind,
    column: str | None = None,
    hints: Hints = NO_HINTS,
    notify: Notify = to_stderr,
) -> PowerLog:
    """A load is positive where it consumes, and the others where they generate."""
    chunks = []
    for table in open_tables([path], notify):
        time = _find_time(table, hints)
        if column:
            found = given_column(table, column, f"--{kind}-column")
        else:
            found = _find(table, kind, table.besides(time.columns))
        unit = unit_of(table, found)
        (chunk,) = read_chunks(table, time, {"kw": Selection((found,), unit or "kw")}, hints)
        chunk.values["kw"] = chunk.values["kw"] * KW_IN[unit or "kw"]
        chunks.append(chunk)
        shown = f"{KW_IN[unit]:g} kW each" if unit else "it names no unit, so kW"
        notify(f"{table.name}: {time.describe(table)}, {kind} from {table.label(found)} ({shown})")
    # Portals leave out the night, or rows in which nothing changed.
    series = join(chunks, hints.without_gaps, notify)
    name, kw = series.files[0], series.values["kw"]
    if not (valid := abs(kw) < MOST_KW).any():
        raise InputError(f"{name}: the {kind} holds no numbers; see --{kind}-column")
    series.report_left_out(valid, notify)
    kw = kw[valid]
    if kind != "afrr" and -kw.min() > 20 * max(kw.max(), 0):
        notify(f"{name}: the {kind} is negative throughout; took that for its sign convention")
        kw = -kw
    return PowerLog(name, series.t_s[valid], kw, series.clock)


def _find_time(table: Table, hints: Hints) -> TimeColumns:
    """A spreadsheet's dates are told from seconds by their small steps, here of up to an hour."""
    time = find_time(table, hints)
    if (time.kind, time.unit, hints.time_unit) == ("elapsed", "s", None):
        days = sample_values(table, time.columns[0])
        if len(days) > 1 and 30_000 < days[0] < 70_000 and np.median(abs(np.diff(days))) < 0.05:
            return TimeColumns(time.columns, "spreadsheet date", "d")
    return time


def _find(table: Table, kind: Kind, free: list[int]) -> int:
    numeric = [c for c in free if len(sample_values(table, c, unit_of(table, c, False) or "kw"))]
    unless = re.compile(f"{_SOMETHING_ELSE.pattern}|{_ENERGY.pattern}")
    named = named_like(table, _NAMES[kind], unless, numeric)
    return table.only(kind, named_like(table, _POWER, unless, named or numeric) or named or numeric)


def unit_of(table: Table, column: int, strict: bool = True) -> str | None:
    own = re.sub(r"\b([kmg]) (?=wh?\b)", r"\1", " ".join(words(table, column))).split()  # "k W"
    unit = next((word for word in reversed(own) if word in KW_IN), None)
    if strict and not unit and any(map(_ENERGY.fullmatch, own)):
        cause = f"{table.label(column)} is an energy; give the power, in W, kW or MW"
        raise InputError(f"{table.name}: {cause}")
    return unit
