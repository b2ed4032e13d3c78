"""What a state directory holds about one moment."""

import math
import re
import time
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from bessd.analysis.reader.hints import Notify
from bessd.analysis.stored import (
    UNKNOWN_PERIOD_S,
    RecordRow,
    files_in,
    journal_lines,
    number,
    record_files,
    rows_of,
)
from bessd.analysis.times import TimeZone
from bessd.control.unit.supervisor import State
from bessd.records.files import begins_s
from bessd.records.ledger_format import BRIDGED_S
from bessd.records.units import ROW_EVERY_S, UNITS, unit_folder

NEAR_S = 2  # no row that is further off speaks for a moment

Cells = dict[str, str]


class RecordedMoment(NamedTuple):
    time_s: float  # of the cycle
    cells: Cells
    journal: dict[str, Any]  # its first line, and every change up to this cycle
    orders_age_s: float  # since the journal last listed them
    units: dict[str, Cells]  # each one's nearest row. Empty if it has none


def time_meant(text: str, folders: Sequence[Path], zone: TimeZone) -> float:
    """A time of day alone is on the last day of the records, unless that is yet to come."""
    firsts_s = [begins_s(path) for folder in folders for path in files_in(folder, ".csv")[-1:]]
    if not (firsts_s and re.fullmatch(r"\d\d?:[\d:.]+", text.strip())):
        return zone.parse(text, "TIME")
    day = zone.local(max(firsts_s)).date()
    then_s, before_s = (zone.parse(f"{day - timedelta(n)} {text.strip()}", "TIME") for n in (0, 1))
    return before_s if max(firsts_s) < time.time() < then_s else then_s


def moment_at(folders: Sequence[Path], time_s: float, notify: Notify) -> RecordedMoment | None:
    """The cycle whose decision stood then, or else the first within that second."""
    found = []
    for rows in _rows_near(folders, time_s, notify):
        if row := _standing(rows, time_s):
            header = next(journal_lines(row.path, notify), {})
            if time_s - row.time_s <= header.get("period_s", UNKNOWN_PERIOD_S) + BRIDGED_S:
                found.append(row)
    if not found:
        return None
    row = max(found, key=lambda row: _preference(row, time_s))
    journal, age_s = _journal_at(row, notify)
    return RecordedMoment(row.time_s, row.cells(), journal, age_s, _units(row, journal, notify))


def _rows_near(folders: Sequence[Path], time_s: float, notify: Notify) -> list[list[RecordRow]]:
    """For each file."""
    seconds = range(int(time_s) - NEAR_S, int(time_s) + NEAR_S)
    paths = record_files(folders, seconds.start, seconds.stop)
    return [[row for row in rows_of(path, notify, seconds) if row.cells()] for path in paths]


def _standing(rows: list[RecordRow], time_s: float) -> RecordRow | None:
    before = [row for row in rows if row.time_s <= time_s + 1e-4]
    return before[-1] if before else next((r for r in rows if r.time_s < time_s + 1), None)


def _preference(row: RecordRow, time_s: float) -> tuple[bool, bool, bool, float]:
    """Two files may cover it: at the hour, beside a dry run, or from the nodes of a pair."""
    cells, age_s = row.cells(), time_s - row.time_s
    # Of two that both have fresh rows, the one that serves is in control.
    in_control = cells.get("state") == State.SERVING and 0 <= age_s < BRIDGED_S
    return cells.get("dry_run") != "1", age_s >= -1e-4, in_control, -abs(age_s)


def _journal_at(row: RecordRow, notify: Notify) -> tuple[dict[str, Any], float]:
    now_s = number(row.cells().get("monotonic_s")) or 0.0
    journal: dict[str, Any] = {}
    states: dict[str, Any] = {}
    listed_s = now_s
    for line in journal_lines(row.path, notify):
        if "format" in line:
            journal = line
        elif line.get("monotonic_s", math.inf) <= now_s:
            states |= line.pop("units", {})
            journal |= line
            listed_s = line["monotonic_s"] if "orders" in line else listed_s
    return journal | {"unit_states": states}, now_s - listed_s


def _units(row: RecordRow, journal: dict[str, Any], notify: Notify) -> dict[str, Cells]:
    folder, names = row.path.parent, journal.get("units", [])
    if "units_serving" not in row.names:  # the plant is its one unit
        return {(names or ["unit"])[0]: row.cells()}
    folders = {name: unit_folder(folder, name) for name in names}
    folders = folders or {own.name: own for own in sorted((folder / UNITS).glob("*/"))}
    found: dict[str, Cells] = {}
    for name, own in folders.items():
        rows = [each for file in _rows_near([own], row.time_s, notify) for each in file]
        near = _standing([r for r in rows if row.time_s - r.time_s < 1.5 * ROW_EVERY_S], row.time_s)
        found[name] = near.cells() if near else {}
    return found


def rows_around(
    folders: Sequence[Path], time_s: float, notify: Notify
) -> tuple[RecordRow | None, RecordRow | None]:
    """The last row before a moment that has none, and the first after it."""
    before = after = None
    for folder in folders:
        paths = record_files([folder])
        earlier = [path for path in paths if not begins_s(path) > time_s]
        for path in (*earlier[-2:], *paths[len(earlier) :][:1]):
            for row in rows_of(path, notify):
                if row.time_s > time_s:
                    after = row if not after or row.time_s < after.time_s else after
                    break
                before = row if not before or row.time_s > before.time_s else before
    return before, after
