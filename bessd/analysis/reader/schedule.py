"""A schedule of power: steps one after another, or by the clock as a trader saves them."""

import math
import re
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bessd.analysis.reader.columns import sample_values, words
from bessd.analysis.reader.hints import Hints, Notify, quoted
from bessd.analysis.reader.numbers import number
from bessd.analysis.reader.plain import as_numbers, find_column, only_table, read_cells
from bessd.analysis.reader.power import KW_IN, unit_of
from bessd.analysis.reader.stamps import stamp_kind
from bessd.analysis.reader.table import Table
from bessd.analysis.reader.timetable import (
    SPREADSHEET_DAYS,
    ZONE_NAME,
    Timetable,
    WrittenTime,
    as_stamp,
    end_s,
)
from bessd.errors import InputError

_KVAR_IN = {"var": 1e-3, "kvar": 1.0, "mvar": 1e3}
_START = {"start", "from", "begin", "von", "beginn", "debut"}
_END = {"end", "ending", "to", "until", "bis", "ende", "fin"}
_TIME = _START | _END | {"time", "date", "datum", "zeit", "timestamp"}
_ZONE = {"zone", "timezone", "tz", "zeitzone"}
_RANGE = re.compile(r"\s+(?:-|to|bis)\s+|\s*\u2013\s*|(?<=^\d\d:\d\d)-")


class ScheduleRow(NamedTuple):
    line: int
    start_s: float | None  # since 1970; None if it follows the row above
    duration_s: float
    p_kw: float
    q_kvar: float


def read_schedule(
    path: Path, most_rows: int, hints: Hints, now_s: float, notify: Notify
) -> tuple[str, list[ScheduleRow]]:
    """With the file's name, for messages."""
    with only_table(path, ("duration_s", "p_kw"), notify) as table:
        if not table.layout.sample:
            raise InputError(f"{table.name}: a schedule needs 1 to {most_rows} rows, not 0")
        timed = _time_columns(table)
        scales = _number_columns(table, timed)
        wanted = [*timed, *(column for column, _ in scales.values())]
        cells, lines = read_cells(table, wanted, notify)
    if not 1 <= len(lines) <= most_rows:
        raise InputError(f"{table.name}: a schedule needs 1 to {most_rows} rows, not {len(lines)}")
    data, kept = dict(zip(scales, cells[len(timed) :], strict=True)), list(range(len(lines)))
    if timed:
        heading = " ".join(word for column in timed for word in words(table, column))
        timetable = Timetable(table.name, heading, hints, now_s)
        starts, ends = _times(table, dict(zip(timed, cells, strict=False)), lines, timetable)
        kept = [n for n in kept if starts[n].exists or not _is_blank(data, n)]
        if odd := [n for n in kept if not starts[n].exists]:
            cause = f"{quoted(starts[odd[0]].text)} does not exist, as the clocks go forward"
            raise timetable.error(lines[odd[0]], cause)
        lines, starts = [lines[n] for n in kept], [starts[n] for n in kept]
        ends = ends and [ends[n] for n in kept]
    written = as_numbers(table, {key: [own[n] for n in kept] for key, own in data.items()}, lines)
    values = {key[0]: (written[key] * scale).tolist() for key, (_, scale) in scales.items()}
    starts_s: list[float | None] = [None] * len(lines)
    if timed:
        starts_s = [*(at_s := timetable.starts_s(starts, lines))]
        if "d" not in values:
            values["d"] = _durations_s(timetable, starts, at_s, ends, lines, notify)
    power = (values.get(axis, [0.0] * len(lines)) for axis in "pq")
    return table.name, list(map(ScheduleRow, lines, starts_s, values["d"], *power))


def _time_columns(table: Table) -> list[int]:
    """With the zone's. Beside `duration_s`, times count only if one is called the start."""
    found, says_start = [], False
    for column in range(table.width):
        own, cells = set(words(table, column)), list(filter(None, table.sample(column)))
        first = _RANGE.split(ZONE_NAME.sub("", cells[0]))[0] if cells else ""
        serial = own & _TIME and SPREADSHEET_DAYS[0] < number(first) < SPREADSHEET_DAYS[1]
        if serial or own & _ZONE or stamp_kind(re.sub(r"\(\w+\)", "", first)):
            found.append(column)
            says_start |= bool(own & _START)
        elif own & _START:
            cause = f"{quoted(first)} in {table.label(column)} is not a date and time"
            raise InputError(f"{table.name}: {cause}")
    return found if says_start or not table.named("duration_s") else []


def _number_columns(table: Table, timed: list[int]) -> dict[str, tuple[int, float]]:
    """By a name that ends in its unit: the column, and what turns it into s, kW or kvar."""
    found = {}
    if table.named("duration_s") or not timed:
        found["duration_s"] = find_column(table, "duration_s"), 1.0
    free = table.besides(timed)
    for exact, scales in (("p_kw", KW_IN), ("q_kvar", _KVAR_IN)):
        if table.named(exact):
            found[exact] = find_column(table, exact), 1.0
            continue
        units = {c: unit for c in free if (unit := _unit(table, c)) in scales}
        columns = [c for c in units if len(sample_values(table, c, units[c]))] or [*units]
        if columns[1:]:
            options = " or ".join(map(table.label, columns[:5]))
            raise InputError(f"{table.name}: {exact} could be {options}; give one that name")
        if columns:
            found[f"{exact[0]}_{units[columns[0]]}"] = columns[0], scales[units[columns[0]]]
        elif exact == "p_kw":
            for column in free:
                unit_of(table, column)  # which refuses an energy
            cause = f"none of {table.labels()} says kW or MW"
            raise InputError(f"{table.name}: there is no column p_kw, and {cause}")
    return found


def _unit(table: Table, column: int) -> str:
    """A price for each MW is no power."""
    name = f"{table.layout.names[column]} {table.layout.units[column]}".lower()
    units = re.findall(r"(?<![a-z/])[kmg]?(?:w|var)(?![a-z])", name)
    return units[-1] if units else ""


def _times(
    table: Table, cells: dict[int, list[str]], lines: list[int], timetable: Timetable
) -> tuple[list[WrittenTime], list[WrittenTime] | None]:
    blank = [""] * len(lines)
    dates, zones, times, ending = blank, blank, list[list[str]](), list[bool]()
    for column, written in cells.items():
        own = list(map(as_stamp, written))
        said, parts = set(words(table, column)), [_RANGE.split(cell) for cell in own]
        if said & _ZONE and not stamp_kind(own[0]):
            zones = own
        elif len(parts[0]) == 2:
            times += [[each[0] for each in parts], [each[-1] for each in parts]]
            ending += [False, True]
        elif dates is blank and cells.keys() - {column} and _only_dates(own) and not said & _END:
            dates = own
        else:
            times.append(own)
            ending.append(bool(said & _END))
    if ending[:1] == [True]:
        times, ending = times[::-1], ending[::-1]
    if not 1 <= len(times) <= 2 or ending[0]:
        raise InputError(
            f"{table.name}: a schedule needs one start for each row, and may give an end"
        )
    read = []
    for own in times:
        undated = [stamp_kind(cell) == "clock" for cell in own]
        whole = [
            f"{date * lacks} {cell} {zone}".strip()
            for date, lacks, cell, zone in zip(dates, undated, own, zones, strict=True)
        ]
        read.append(timetable.read(whole, lines))
        if read[1:]:  # an end at midnight, or past it, is on the next day
            read[1] = [
                end._replace(wall=end.wall + timedelta(days=1))
                if lacks and max(end.instants_s) <= min(start.instants_s) and start.exists
                else end
                for start, end, lacks in zip(*read, undated, strict=True)
            ]
    return read[0], read[1] if read[1:] else None


def _only_dates(cells: list[str]) -> bool:
    return all(stamp_kind(cell) == "date" for cell in cells if cell)


def _is_blank(data: dict[str, list[str]], row: int) -> bool:
    power = (own[row] for name, own in data.items() if name != "duration_s")
    return not any(re.search("[1-9]", cell) for cell in power)


def _durations_s(
    timetable: Timetable,
    starts: list[WrittenTime],
    starts_s: list[float],
    ends: list[WrittenTime] | None,
    lines: list[int],
    notify: Notify,
) -> list[float]:
    if not ends:
        if not (steps_s := [after - before for before, after in pairwise(starts_s)]):
            raise timetable.error(lines[0], "a lone row needs an end, or a duration_s")
        notify(f"no ends are given, so the last row lasts {steps_s[-1]:g} s, like the one above")
        return [*steps_s, steps_s[-1]]
    durations_s = []
    for start, start_s, end, next_s, line in zip(
        starts, starts_s, ends, [*starts_s[1:], math.inf], lines, strict=True
    ):
        if math.isnan(duration_s := end_s(start, start_s, end, next_s) - start_s):
            raise timetable.error(line, f"its end, {quoted(end.text)}, is not after its start")
        durations_s.append(duration_s)
    return durations_s
