"""Which columns give a row's time, which end of its interval that is, and in which zone."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from bessd.analysis.reader.cells import Cells, as_cells, runs
from bessd.analysis.reader.columns import given_columns, sample_values, says, words
from bessd.analysis.reader.hints import SECONDS_IN, Hints, is_zone, quoted
from bessd.analysis.reader.layout import key
from bessd.analysis.reader.numbers import numbers
from bessd.analysis.reader.stamps import (
    DAY_S,
    MINUTES_ALONE,
    NO_OFFSET,
    PERIOD,
    ZONE_NAME,
    Stamps,
    parse_stamps,
    stamp_kind,
)
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

START = r"start\w*|from|begin\w*|von|ab|debut"
END = (
    r"(hour|interval|period)?end(s|ed|ing|time|date)?|to|until|till|he|fin|"
    r"bis|(intervall|perioden|stunden|liefer|zeit\w*)?ende|endzeit\w*|rechtsbundig"
)
DATED = ("date and time", "epoch", "spreadsheet date")
_TIME = r"t|ts|dtm|date|datum|\w*(time|zeit)(stamp)?|elapsed|epoch|unix|temps"
_ZONES = r"utc|gmt|ces?t|mes?z"
_ZONE_COLUMN = r"(time|zeit)?zone|tz"
_UNITS = {
    "ns": r"ns|nanos(econds)?",
    "us": r"us|μs|micros(econds)?",
    "ms": r"ms|msec|millis(econds)?",
    "s": r"s|secs?|seconds?|sekunden?",
    "min": r"min|minute[sn]?",
    "h": r"h|hr|he|hour(s|ending)?|stunden?",
    "d": r"days?",
}
_MIDNIGHT = re.compile(rb"[ T]0?0:00(:00)?$")
_EPOCH_FROM_S = 3e8  # 1979: no recording counts this many seconds from its own start
_MAX_SECONDS = 1e10  # three centuries: a larger count is no time
_SPREADSHEET_1970 = 25569


@dataclass(frozen=True)
class TimeColumns:
    """A time is written, or counted in a unit, or a written date with counted hours."""

    kind: str  # one of DATED, "time of day", "minutes and seconds", "elapsed" or "none"
    date: tuple[int, ...] = ()  # if it is apart from the time: one column, or day, month and year
    written: tuple[int, ...] = ()  # and then the zone's column, if there is one
    counted: tuple[tuple[int, str], ...] = ()  # each with its unit
    period: tuple[str, int] | None = None  # what splits 00:00 - 00:15, and which part to take
    marks_end: bool = False  # of the row's interval
    zone: str | None = None  # of the times that have no offset
    zone_in_cells: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return (*self.date, *self.written, *(column for column, _ in self.counted))

    def describe(self, table: Table) -> str:
        if not self.columns:
            return "time from --sample-period"
        facts = [
            self.kind + (f" {self.counted[0][1]}" if self.kind in ("epoch", "elapsed") else "")
        ]
        facts += [self.zone] if self.zone else []
        facts += ["the end of each interval; see --time-marks"] * self.marks_end
        return f"time from {' and '.join(map(table.label, self.columns))} ({', '.join(facts)})"

    def read(self, cells: Mapping[int, Cells], count: int, decimal: str) -> Stamps:
        seconds = np.zeros(count)
        for column, unit in self.counted:
            counts = numbers(cells[column], decimal, unit)
            counts[abs(counts) > _MAX_SECONDS / SECONDS_IN[unit]] = np.nan
            seconds += counts * SECONDS_IN[unit]
        if self.date or self.written:
            stamps = parse_stamps(self.texts(cells), dated=self.kind in DATED)
            return stamps.later(seconds) if self.counted else stamps
        if self.kind == "spreadsheet date":
            seconds = (seconds - _SPREADSHEET_1970 * DAY_S).round(3)
        offset_min = np.full(count, 0 if self.kind == "epoch" else NO_OFFSET, np.int16)
        return Stamps(seconds, seconds, offset_min)

    def texts(self, cells: Mapping[int, Cells]) -> Cells:
        parts = [cells[column] for column in self.written or self.columns[:1]]
        if self.period and len(parts[0]):
            parts[0] = np.char.partition(parts[0], self.period[0].encode())[:, self.period[1]]
        if self.date and len(parts[0]):
            dates = _bare_dates(_joined([cells[column] for column in self.date], b"."))
            # A date with no time beside it is a broken row, not midnight.
            clocks = [np.where(parts[0] == b"", b"?", parts[0]), *parts[1:]]
            parts = [dates, *clocks] if self.written else [dates]
        texts = _joined(parts, b" ")
        in_cells = self.zone_in_cells and len(texts)
        return np.char.replace(texts, str(self.zone).encode(), b"") if in_cells else texts


def _joined(parts: list[Cells], glue: bytes) -> Cells:
    return reduce(lambda left, right: np.char.add(np.char.add(left, glue), right), parts)


def _bare_dates(dates: Cells) -> Cells:
    """Without the 00:00 that a spreadsheet adds, and with its count of days spelled out."""

    def bare(date: bytes) -> bytes:
        if len(date) == 5 and date.isdigit():
            return str(np.datetime64(int(date) - _SPREADSHEET_1970, "D")).encode()
        return _MIDNIGHT.sub(b"", date)

    firsts, lengths = runs(dates[1:] != dates[:-1])
    return np.array([bare(date.strip()) for date in dates[firsts]]).repeat(lengths)


def find_time(table: Table, hints: Hints, longest_step_d: float = 9e-4) -> TimeColumns:
    """Spreadsheet dates are told from seconds by their small steps, of at most `longest_step_d`."""
    among = list(range(table.width))
    if given := hints.time_column:
        among = given_columns(table, given, "--time-column")
    starts = [column for column in among if not _says_end(table, column)]
    found = _written(table, starts) or _find(
        table, [*dict.fromkeys(starts + among)], hints, longest_step_d
    )
    if not found and (given or (not hints.sample_period_s and table.width > 1)):
        found = _unnamed(table, among, hints, longest_step_d)
    if found:
        hours = [sample_values(table, c) for c, unit in found.counted if unit == "h" and found.date]
        ending = any(_says_end(table, column) for column in found.columns) and not found.period
        ending |= any(each.min() > 0 and each.max() >= 24 for each in hours)  # from 1 to 24
        ending = hints.time_marks == "end" if hints.time_marks else ending
        return _with_zone(table, replace(found, marks_end=ending), hints)
    for column in among if given else [c for c in among if words(table, c) in (["start"], ["von"])]:
        cause = f"{table.label(column)} holds no times that can be read"
        first = f"{quoted(_first(table, column))} is not a date and time"
        raise InputError(f"{table.name}: {cause}, as {first}; see --time-column")
    if not hints.sample_period_s:
        raise table.lacks("time", ", or give --sample-period if there is none")
    return TimeColumns("none")


def find_end(table: Table, start: TimeColumns, hints: Hints) -> TimeColumns | None:
    """The end of each row's interval, where a table gives that beside its start."""
    if start.period:
        kind = stamp_kind(_first(table, start.written[0]).partition(start.period[0])[2])
        part = replace(start, period=(start.period[0], 2), date=())
        return replace(part, kind="time of day" if kind == "clock" else "date and time")
    others = table.besides(start.columns)
    found = _find(table, [column for column in others if _says_end(table, column)], hints, np.inf)
    if not (found or hints.time_column):
        found = _written(table, [c for c in others if stamp_kind(_first(table, c))])
    return found and _with_zone(table, found, hints)


def time_unit_of(table: Table, column: int) -> str | None:
    return next((unit for unit, names in _UNITS.items() if says(table, column, names)), None)


def _says_end(table: Table, column: int) -> bool:
    return says(table, column, END) and not says(table, column, START)


def _first(table: Table, column: int) -> str:
    return next(filter(None, table.sample(column)), "")


def _find(table: Table, among: list[int], hints: Hints, step_d: float) -> TimeColumns | None:
    if found := _written(table, among):
        return found
    named = (c for c in among if len(sample_values(table, c)) and _named_time(table, c))
    return next((_counted(table, column, hints, step_d) for column in named), None)


def _unnamed(table: Table, among: list[int], hints: Hints, step_d: float) -> TimeColumns | None:
    for column in among:
        if stamp_kind(_first(table, column)) == "date" and len(set(table.sample(column))) > 1:
            return TimeColumns("date and time", written=(column,))
        if len(sample_values(table, column)) and (hints.time_column or _rises(table, column)):
            return _counted(table, column, hints, step_d)
    return None


def _written(table: Table, among: list[int]) -> TimeColumns | None:
    kinds: dict[str | None, list[int]] = {"both": [], "date": [], "clock": [], None: []}
    for column in among:
        counts = Counter(map(stamp_kind, filter(None, table.sample(column))))
        usual = max(kinds, key=counts.__getitem__) if counts else None
        kinds["both" if usual == "date" and counts["both"] else usual].append(column)

    def moves(column: int) -> bool:
        return len(set(table.sample(column))) > 1

    def only_midnights(column: int) -> bool:
        return all(_MIDNIGHT.search(cell.encode()) for cell in filter(None, table.sample(column)))

    whole = [c for c in kinds["both"] if not kinds["clock"] or (moves(c) and not only_midnights(c))]
    if written := whole or kinds["clock"]:
        first = _first(table, column := max(written, key=moves))
        period = (split[0], 0) if (split := PERIOD.search(first)) else None
        if MINUTES_ALONE.fullmatch(first):
            return TimeColumns("minutes and seconds", written=(column,))
        time = TimeColumns("date and time" if whole else "time of day", (), (column,), (), period)
        return time if whole else _with_date(table, time, among) or time
    units = {time_unit_of(table, c): c for c in reversed(kinds[None]) if _counts(table, c)}
    if "h" not in units or (sample_values(table, units["h"]) % 1).any():
        return None
    counted = tuple((units[unit], unit) for unit in ("h", "min", "s") if unit in units)
    return _with_date(table, TimeColumns("time of day", counted=counted), among)


def _counts(table: Table, column: int) -> bool:
    """Whether it may hold the hours, the minutes or the seconds of a time of day."""
    values, named = sample_values(table, column), "|".join([*_UNITS.values(), START, END, "of"])
    only_a_unit = all(re.fullmatch(f"{named}|{_ZONES}", word) for word in words(table, column))
    return only_a_unit and len(values) > 0 and values.min() >= 0 and values.max() < 61


def _with_date(table: Table, time: TimeColumns, among: list[int]) -> TimeColumns | None:
    others = [column for column in among if column not in time.columns]
    apart = ("day|tag", "month|monat", "year|jahr")
    dates = [tuple(c for name in apart for c in others if says(table, c, name))]
    # Any number of five digits could be a spreadsheet's date, so its heading must say so.
    dates += [(c,) for c in others if len(_first(table, c)) != 5 or says(table, c, _TIME)]
    for date in filter(None, dates):
        dated = replace(time, kind="date and time", date=date)
        cells = {column: as_cells(table.sample(column)) for column in dated.columns}
        stamps = dated.read(cells, len(table.layout.sample), table.layout.decimal)
        if (np.isnan(stamps.day_first_s) & np.isnan(stamps.month_first_s)).mean() <= 0.5:
            return dated
    return None


def _with_zone(table: Table, time: TimeColumns, hints: Hints) -> TimeColumns:
    """From the cells, a column of its own, the user or the heading, in that order."""
    for column in table.besides(time.columns) if time.written else ():
        if re.fullmatch(_ZONE_COLUMN, key(table.heading(column))) and (
            (zone := _first(table, column))
            and stamp_kind(f"{_first(table, time.written[0])} {zone}")
        ):
            time = replace(time, written=(time.written[0], column))
    if named := ZONE_NAME.search(" ".join(_first(table, column) for column in time.written)):
        if not is_zone(named[0]):
            raise InputError(f"{table.name}: {quoted(named[0])} is no time zone")
        return replace(time, zone=named[0], zone_in_cells=True)
    if time.kind not in DATED:
        return time
    heading = " ".join(map(table.heading, time.columns))
    return replace(time, zone=hints.timezone or _zone_in(heading))


def _zone_in(heading: str) -> str | None:
    said = set(re.findall(r"[a-z]+", heading.lower()))
    if (named := ZONE_NAME.search(heading)) and is_zone(named[0]):
        return named[0]
    if ahead := re.search(r"(?i)(?:utc|gmt) ?([-+]\d\d?):?(\d\d)?", heading):
        zone = f"Etc/GMT{-int(ahead[1]):+}"  # these names count westward
        return zone if is_zone(zone) and not int(ahead[2] or 0) else None
    if said & {"utc", "gmt"} and not said & {"bst", "offset"}:
        return "UTC"
    return (
        "Europe/Brussels" if said & {"cest", "mesz"} else "CET" if said & {"cet", "mez"} else None
    )


def _named_time(table: Table, column: int) -> bool:
    own = [word for word in words(table, column) if not re.fullmatch(_ZONES, word)]
    if len(table.layout.sample) > 1 and np.ptp(sample_values(table, column)) == 0:
        return False
    if len(own) == 1 and own != ["min"]:
        return says(table, column, "|".join([*_UNITS.values(), START, END, _TIME]))
    return says(table, column, _TIME)


def _rises(table: Table, column: int) -> bool:
    values = sample_values(table, column)
    steps = np.diff(values)
    if not len(steps) or not (np.median(steps) and abs(np.sign(steps).mean()) > 0.8):
        return False
    if values[0] > _EPOCH_FROM_S:
        return True
    # Under a header, a rising column with no name for time is more likely a row count.
    even = np.median(abs(steps - np.median(steps))) <= 0.2 * abs(np.median(steps))
    like_frequency = values.min() > 45 and values.max() < 66 and abs(np.median(steps)) < 0.02
    return not any(table.layout.names) and bool(even) and not like_frequency


def _counted(table: Table, column: int, hints: Hints, longest_step_d: float) -> TimeColumns:
    values = sample_values(table, column)
    size = float(np.median(values))
    unit = hints.time_unit or time_unit_of(table, column)
    if unit is None:
        step = abs(float(np.median(np.diff(values)))) if len(values) > 1 else 1.0
        epochs = (u for u in ("ns", "us", "ms") if size * SECONDS_IN[u] > _EPOCH_FROM_S)
        unit = "d" if 30_000 < size < 70_000 and step < longest_step_d else next(epochs, "s")
    kind = "spreadsheet date" if unit == "d" else "epoch"
    elapsed = size * SECONDS_IN[unit] < _EPOCH_FROM_S
    return TimeColumns("elapsed" if elapsed else kind, counted=((column, unit),))
