"""Power over time: a load's, a generator's, or an operator's aFRR set-point."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bessd.analysis.reader.chunks import read_chunks
from bessd.analysis.reader.hints import NO_HINTS, Hints, Notify, advice_for, quoted, to_stderr
from bessd.analysis.reader.numbers import Floats, reads_either_way
from bessd.analysis.reader.power_columns import Kind, find_power
from bessd.analysis.reader.recording import Recording
from bessd.analysis.reader.series import Series, join, usual_step_s
from bessd.analysis.reader.table import open_tables
from bessd.analysis.reader.time_columns import find_time
from bessd.analysis.reader.wall_clock import WallClock
from bessd.errors import InputError

MOST_KW = 1e7  # more is a register's "not available"
COUNTER_RISES = 8  # an energy that rises so many times for each fall is a meter's reading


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
    with advice_for(kind, notify) as notify:
        chunks, energy_units = [], set()
        for table in open_tables([path], notify):
            time = find_time(table, hints, longest_step_d=0.05)
            power = find_power(table, kind, table.besides(time.columns), column, hints)
            notify(f"{table.name}: {time.describe(table)}, {power.describe()}")
            cells = (cell for column in power.signs for cell in table.sample(column))
            if not table.layout.decimal_proved and (
                cell := next(filter(reads_either_way, cells), "")
            ):
                notify(f"{table.name}: took the mark in {quoted(cell)} for a decimal mark")
            (chunk,) = read_chunks(table, time, power.selections, hints)
            chunk.values = {"power": power.combined(chunk.values)}
            chunks.append(chunk)
            energy_units.add(next(iter(power.units.values())) if power.is_energy else "")
        # Portals leave out the night, or rows in which nothing changed.
        series = join(chunks, hints.without_gaps, notify)
        name, kw = series.files[0], series.values["power"]
        if not (valid := abs(kw) < MOST_KW).any():
            raise InputError(f"{name}: the {kind} holds no numbers; see --power-column")
        series.report_left_out(valid, notify)
        kw = kw[valid]
        if any(energy_units):
            if not all(energy_units):
                raise InputError(f"{name}: some of the files give a power, and others an energy")
            kw = _mean_kw(series, kw, None if hints.power_unit else min(energy_units), notify)
        sign_is_open = not hints.positive and [*power.signs.values()] == [1] and kind != "afrr"
        if sign_is_open and -kw.min() > 20 * max(kw.max(), 0):
            notify(f"{name}: the {kind} is negative throughout; reversed its sign (see --positive)")
            kw = -kw
    return PowerLog(name, series.t_s[valid], kw, series.clock)


def _mean_kw(series: Series, kwh: Floats, guessed_unit: str | None, notify: Notify) -> Floats:
    """From the energy of each interval. A single longer step is taken for missing rows."""
    name, step_s, steps_s = series.files[0], usual_step_s(series.t_s), np.diff(series.t_s)
    unlike = abs(steps_s / step_s - 1) > 0.05
    if (uneven := unlike & ((steps_s < step_s) | np.append(unlike[1:], False))).any():
        cause = "an energy needs evenly spaced rows, and the spacing changes here"
        raise InputError(f"{series.where(int(uneven.argmax()))}: {cause}; give the power")
    rises, falls = (np.count_nonzero(way * np.diff(kwh) > 0) for way in (1, -1))
    if guessed_unit and rises >= COUNTER_RISES * (falls or 1):
        raise InputError(
            f"{name}: the energy keeps rising, like a meter's reading; "
            f"if it is the energy of each row, give --unit {guessed_unit}"
        )
    notify(f"{name}: took each row for the energy of {step_s:g} s")
    return kwh * 3600 / step_s
