"""A schedule of power: steps one after another, or by the clock as a trader saves them."""

import math
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from bessd.analysis.reader.cells import as_texts
from bessd.analysis.reader.columns import Selection, narrowed, sample_values, says
from bessd.analysis.reader.hints import SECONDS_IN, Hints, Notify, advice_for, quoted
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.plain import Rows, find_column, only_table, read_rows
from bessd.analysis.reader.power_columns import PowerColumns, find_power, unit_of
from bessd.analysis.reader.stamps import DAY_S, NO_OFFSET, stamp_kind
from bessd.analysis.reader.table import Table
from bessd.analysis.reader.time_columns import (
    DATED,
    END,
    START,
    TimeColumns,
    find_end,
    find_time,
    time_unit_of,
)
from bessd.analysis.reader.wall_clock import sure_zone
from bessd.errors import InputError

_KVAR_IN = {"var": 1e-3, "kvar": 1.0, "mvar": 1e3}
_OTHER_Q_SIGN = r"ind|indu[ck]t\w*|absor\w*|consum\w*|import|\w*bezug|under\w*|untererregt|lag\w*"
_NO_ROWS = "it has no rows below its header"
_EPOCH = datetime(1970, 1, 1)


class ScheduleRow(NamedTuple):
    line: int
    start_s: float | None  # since 1970; None if it follows the row above
    duration_s: float
    p_kw: float
    q_kvar: float | None


class WrittenTime(NamedTuple):
    line: int
    text: str
    wall_s: float
    zone: tzinfo

    @property
    def instants_s(self) -> tuple[float, float]:
        """Two in rising order where the clock shows it twice, and falling where it never does."""
        wall = _EPOCH + timedelta(seconds=self.wall_s)
        first, second = (wall.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1))
        return first.timestamp(), second.timestamp()

    @property
    def exists(self) -> bool:
        return self.instants_s[0] <= self.instants_s[1]


class Timing(NamedTuple):
    """The columns that say when each row starts, and how long it lasts."""

    duration: Selection | None
    start: TimeColumns | None
    end: TimeColumns | None
    hints: Hints

    @classmethod
    def of(cls, table: Table, hints: Hints) -> "Timing":
        if not table.layout.sample:
            raise InputError(f"{table.name}: {_NO_ROWS}")
        duration = _find_duration(table)
        return cls(duration, *_find_times(table, duration, hints), hints)

    @property
    def columns(self) -> list[int]:
        found = self.start, self.end, self.duration
        return [column for each in found if each for column in each.columns]

    def rows_with(
        self, table: Table, columns: list[int], meanings: list[str], most_rows: int, notify: Notify
    ) -> Rows:
        """The time's columns and these. The user is told how all of them are understood."""
        rows = read_rows(table, [*self.columns, *columns], notify, most_rows)
        if not rows.lines:
            raise InputError(f"{table.name}: {_NO_ROWS}")
        start = self.start
        said = [start.describe(table) if start else "the steps follow each other from now"]
        if self.end and self.end.period is None:
            said.append(f"the end from {table.label(self.end.columns[0])}")
        notify(f"{table.name}: {', '.join(said + meanings)}")
        return rows

    def read(
        self, rows: Rows, now_s: float, power_columns: list[int], any_order: bool = False
    ) -> tuple[Rows, list[datetime], Floats]:
        """The rows that count, their starts if the table gives any, and their durations."""
        duration, start, end, hints = self
        if not start:
            return rows, [], self._durations_s(rows)
        starts = _read_times(rows, start, hints, now_s)
        # Rows that share a time may be those of the hour that comes twice, which their order tells.
        if any_order and len(firsts_s := {own.instants_s[0] for own in starts}) == len(starts):
            order = sorted(range(len(firsts_s)), key=lambda row: starts[row].instants_s[0])
            rows, starts = rows.only(order), [starts[row] for row in order]
        if start.marks_end:
            starts = _starts_of(starts, self._durations_s(rows), rows)
        rows, starts = _without_missing_hour(rows, starts, power_columns)
        at_s, lasts_s = _in_order(starts, rows), self._durations_s(rows)
        if not duration:
            ends = end and _read_times(rows, end, hints, now_s, starts)
            lasts_s = np.array(_until(starts, at_s, ends) if ends else _steps_s(at_s, start, rows))
            for row in np.flatnonzero(np.isnan(lasts_s))[:1] if ends else ():
                raise rows.error(rows.lines[row], "its end is not after its start")
        zones = (own.zone for own in starts)
        return rows, list(map(datetime.fromtimestamp, at_s, zones)), lasts_s

    def _durations_s(self, rows: Rows) -> Floats:
        if not self.duration:
            return np.full(len(rows.lines), math.nan if self.start else self.hints.sample_period_s)
        return rows.numbers({"d": self.duration})["d"] * SECONDS_IN[self.duration.unit]


def read_schedule(
    path: Path, most_rows: int, column: str | None, hints: Hints, now_s: float, notify: Notify
) -> tuple[str, list[ScheduleRow]]:
    """With the file's name, for messages."""
    with (
        advice_for("schedule", notify) as notify,
        only_table(path, ("duration_s", "p_kw"), notify) as table,
    ):
        timing = Timing.of(table, hints)
        free = table.besides(timing.columns)
        power, q = _find_p(table, free, column, hints), _find_q(table, free)
        others = ("d", timing.duration), ("q", q)
        selections = power.selections | {name: each for name, each in others if each}
        wanted = [selection.columns[0] for selection in selections.values()]
        said = [power.describe()]
        said += [f"Q from {table.label(q.columns[0])} (positive raises the voltage)"] if q else []
        rows = timing.rows_with(table, wanted, said, most_rows, notify)
        rows, starts, lasts_s = timing.read(rows, now_s, [*power.signs, *(q or [()])[0]])
        if starts:
            first = starts[0].isoformat(" ", "seconds")
            notify(
                f"{table.name}: the first row starts at {first}; the last lasts {lasts_s[-1]:g} s"
            )
        values = rows.numbers(selections)
        p_kw = power.combined(values)
        if power.is_energy:
            p_kw *= 3600 / np.where(lasts_s > 0, lasts_s, math.inf)
        q_kvar = (values["q"] * _KVAR_IN[q.unit]).tolist() if q else [None] * len(p_kw)
    starts_s = [start.timestamp() for start in starts] if starts else [None] * len(rows.lines)
    numbers = lasts_s.tolist(), p_kw.tolist(), q_kvar
    return table.name, list(map(ScheduleRow, rows.lines, starts_s, *numbers))


def _find_duration(table: Table) -> Selection | None:
    if table.named("duration_s"):
        return Selection((find_column(table, "duration_s"),), "s")
    for column in range(table.width):
        if says(table, column, "duration|dauer"):
            if not (unit := time_unit_of(table, column)):
                cause = f"{table.label(column)} names no unit; call it duration_s, in seconds"
                raise InputError(f"{table.name}: {cause}")
            return Selection((column,), unit)
    return None


def _find_times(
    table: Table, duration: Selection | None, hints: Hints
) -> tuple[TimeColumns | None, TimeColumns | None]:
    """Beside a duration, a time is only a note, unless it is called the start or the end."""
    named = [
        column
        for column in range(table.width)
        if (says(table, column, START) and not unit_of(table, column))
        or (says(table, column, END) and stamp_kind(table.sample(column)[0]))
    ]
    if duration and not (named or hints.time_column or hints.time_marks):
        return None, None
    start = find_time(table, hints, math.inf)
    if start.kind == "none":
        return None, None
    if start.kind not in DATED:
        cause = f"{table.label(start.columns[0])} has no date"
        raise InputError(f"{table.name}: {cause}; add dates, or give duration_s and no times")
    return start, None if duration or start.marks_end else find_end(table, start, hints)


def _find_p(table: Table, free: list[int], given: str | None, hints: Hints) -> PowerColumns:
    """A real plant follows it, so its unit is never assumed."""
    if table.named("p_kw") and not (given or hints.power_unit):
        find_column(table, "p_kw")
    power = find_power(table, "schedule", free, given, hints)
    if not all(power.units.values()):
        raise InputError(
            f"{table.name}: there is no column p_kw, and none of {table.labels()} says kW or MW; "
            "give --unit kw or --unit mw"
        )
    return power


def _find_q(table: Table, free: list[int]) -> Selection | None:
    if table.named("q_kvar"):
        return Selection((find_column(table, "q_kvar"),), "kvar")
    found = [column for column in free if unit_of(table, column) in _KVAR_IN]
    found = narrowed(found, lambda c: len(sample_values(table, c, unit_of(table, c))))
    if found[1:] or any(says(table, column, _OTHER_Q_SIGN) for column in found):
        raise InputError(
            f"{table.name}: the reactive power in {' or '.join(map(table.label, found[:5]))} is "
            "unclear; give it in one column called q_kvar, in which positive raises the voltage"
        )
    return Selection((found[0],), unit_of(table, found[0])) if found else None


def _read_times(
    rows: Rows,
    time: TimeColumns,
    hints: Hints,
    now_s: float,
    starts: list[WrittenTime] | None = None,
) -> list[WrittenTime]:
    """Ends take from their `starts` the date and the zone that they lack."""
    stamps = time.read(rows.cells, len(rows.lines), rows.table.layout.decimal)
    readings = {"day-first": stamps.day_first_s, "month-first": stamps.month_first_s}
    # A schedule is for the coming days, which settles 01/02 against 02/01.
    nearest = min(readings, key=lambda o: np.nan_to_num(abs(readings[o] - now_s), nan=1e12).sum())
    walls_s = readings[hints.date_order or nearest].round(0 if time.counted else 3)
    named, found = sure_zone(time.zone, walls_s), []
    for row, (line, text) in enumerate(
        zip(rows.lines, as_texts(time.texts(rows.cells)), strict=True)
    ):
        wall_s, offset_min = float(walls_s[row]), int(stamps.offset_min[row])
        if math.isnan(wall_s):
            lacks = "has no date" if stamp_kind(text) == "clock" else "is not a date and time"
            raise rows.error(line, f"{quoted(text)} {lacks}")
        zone: tzinfo | None = ZoneInfo(named) if named else starts[row].zone if starts else None
        if offset_min != NO_OFFSET:
            zone = timezone(timedelta(minutes=offset_min))
        if zone is None:
            advice = "add an offset such as +01:00, or give --timezone Europe/Berlin"
            raise rows.error(line, f"{quoted(text)} has no time zone; {advice}")
        written = WrittenTime(line, text, wall_s, zone)
        if starts and time.kind not in DATED:  # an end at midnight, or past it, is on the next day
            written = written._replace(wall_s=wall_s + starts[row].wall_s // DAY_S * DAY_S)
            if max(written.instants_s) <= min(starts[row].instants_s):
                written = written._replace(wall_s=written.wall_s + DAY_S)
        found.append(written)
    return found


def _starts_of(ends: list[WrittenTime], durations_s: Floats, rows: Rows) -> list[WrittenTime]:
    """With no durations, every row lasts as long as the shortest step between two."""
    steps_s = np.diff([end.instants_s[0] for end in ends])
    step_s = steps_s[steps_s > 0].min(initial=DAY_S)
    before_s = np.where(np.isnan(durations_s), step_s, durations_s.clip(0, DAY_S))
    return [e._replace(wall_s=e.wall_s - s) for e, s in zip(ends, before_s.tolist(), strict=True)]


def _without_missing_hour(
    rows: Rows, starts: list[WrittenTime], power_columns: list[int]
) -> tuple[Rows, list[WrittenTime]]:
    """Where the clocks go forward, a file may list the missing hour as empty or as zero."""
    for row, start in enumerate(starts):
        asked = b"".join(rows.cells[column][row] for column in power_columns)
        if not start.exists and (set(asked) & set(b"123456789") or len(starts) == 1):
            cause = f"{quoted(start.text)} does not exist, as the clocks go forward"
            raise rows.error(start.line, cause)
    kept = [row for row, start in enumerate(starts) if start.exists] or [0]
    return rows.only(kept), [starts[row] for row in kept]


def _in_order(starts: list[WrittenTime], rows: Rows) -> list[float]:
    """Where the clocks go back, the rows pass through that hour twice."""
    found, unsure, went_back = [-math.inf], None, False
    for start in starts:
        first_s, second_s = start.instants_s
        if second_s <= found[-1]:
            raise rows.error(start.line, f"{quoted(start.text)} is not after the row above")
        if first_s < second_s:
            unsure, went_back = unsure or start, went_back or first_s <= found[-1]
        found.append(first_s if first_s > found[-1] else second_s)
    if unsure and not went_back:
        raise rows.error(
            unsure.line,
            f"{quoted(unsure.text)} comes twice, as the clocks go back, but is listed "
            "once; list that hour twice, or add offsets such as +02:00",
        )
    return found[1:]


def _steps_s(starts_s: list[float], time: TimeColumns, rows: Rows) -> list[float]:
    """Each row lasts until the next, and the last as long as the one above."""
    if not (steps_s := [after - before for before, after in pairwise(starts_s)]):
        raise rows.error(rows.lines[0], "a lone row needs a start and an end, or a duration_s")
    if time.marks_end and max(steps_s) > min(steps_s):
        cause = "the rows give only their ends, and this one is further from the row above"
        raise rows.error(rows.lines[np.argmax(steps_s) + 1], f"{cause}; add a column of starts")
    return [*steps_s, steps_s[-1]]


def _until(
    starts: list[WrittenTime], starts_s: list[float], ends: list[WrittenTime]
) -> list[float]:
    """How long each row lasts. NaN if its end is not after its start."""
    durations_s = []
    for start, start_s, end, next_s in zip(
        starts, starts_s, ends, [*starts_s[1:], math.inf], strict=True
    ):
        instants_s = end.instants_s if end.exists else end.instants_s[:1]
        found_s = next((each_s for each_s in instants_s if each_s > start_s), math.nan)
        # 02:45 to 03:00, just before the clocks go back, is a quarter of an hour.
        by_wall_s = start_s + end.wall_s - start.wall_s
        durations_s.append(
            (by_wall_s if start_s < by_wall_s <= next_s < found_s else found_s) - start_s
        )
    return durations_s
