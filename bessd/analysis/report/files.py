"""Files of records as blocks of rows. Columns are found by name, so more may be added."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bessd.analysis.reader.cells import Cells, as_texts
from bessd.analysis.reader.hints import Notify
from bessd.analysis.reader.numbers import numbers
from bessd.analysis.reader.source import open_sources
from bessd.analysis.reader.stamps import NO_OFFSET, parse_stamps
from bessd.analysis.reader.table import Table, refuse_a_plants
from bessd.analysis.report.rows import COLUMNS, LISTS, NAMES, NUMBERS, Rows
from bessd.analysis.stored import files_in, record_files
from bessd.errors import InputError
from bessd.records.columns import CONNECTION_COLUMNS

LARGEST = 1e12  # no reading is beyond this, and sums of such values stay finite
_IN_EVERY_ROW = ("time", "monotonic_s", "p0_kw", "q0_kvar", "p_set_kw", "q_set_kvar")


def read_records(
    paths: Sequence[Path],
    notify: Notify,
    *,
    one_unit: bool = False,
    start_s: float = -math.inf,
    end_s: float = math.inf,
) -> Iterator[Rows]:
    """Files are taken in the order of their names, which is the order of their first rows."""
    if (start_s, end_s) == (-math.inf, math.inf):
        yield from _all_rows(paths, notify, one_unit)
        return
    # A file that bessd has named need not be opened to know that it lies outside the period.
    named = [path for path in paths if files_in(path, ".csv")]
    paths = [*record_files(named, start_s, end_s), *(path for path in paths if path not in named)]
    found = False
    for rows in _all_rows(paths, notify, one_unit) if paths else ():
        if (within := (start_s <= rows["time"]) & (rows["time"] < end_s)).any():
            found = True
            yield {name: column[within] for name, column in rows.items()}
    if not found:
        raise InputError("found no rows of records in this period")


def _all_rows(paths: Sequence[Path], notify: Notify, one_unit: bool) -> Iterator[Rows]:
    read: dict[tuple[float, float], str] = {}
    for path in sorted(paths, key=lambda path: path.name):
        for source in open_sources(path, notify):
            table = Table(source, ("time", "monotonic_s"))
            if one_unit:
                refuse_a_plants(table)
            blocks = _blocks(table, notify)
            if not (first := next(blocks, None)):
                notify(f"{source.name}: holds no rows; it is left out")
            elif (begins := (first["time"][0], first["monotonic_s"][0])) in read:
                notify(f"{source.name}: begins with the same row as {read[begins]}; it is left out")
            else:
                read[begins] = source.name
                yield first
                yield from blocks
    if not read:
        raise InputError("found no rows of records")


def _blocks(table: Table, notify: Notify) -> Iterator[Rows]:
    if table.is_empty or (table.is_records and not table.layout.sample):
        return
    names = [name for name in COLUMNS if name not in CONNECTION_COLUMNS or table.named(name)]
    columns = [_find(table, name) for name in names]
    first_bad_line, bad = 0, 0
    for block in table.blocks(columns):
        if not len(block.lines):
            continue
        rows = _values(table, dict(zip(names, block.cells, strict=True)))
        whole = np.isfinite(np.sum([rows[name] for name in _IN_EVERY_ROW], axis=0))
        for name in ("p_kw", "q_kvar"):  # empty while the converter is silent
            whole &= np.isfinite(rows[name]) | (block.cells[names.index(name)] == b"")
        for index, cells in block.ragged.items():
            # A crash may cut a row within a number. A cell is whole only if another follows it.
            whole[index] &= max(columns) + 1 < len(cells) < table.width
        if not whole.all():
            first_bad_line = first_bad_line or int(block.lines[whole.argmin()])
            bad += int(np.count_nonzero(~whole))
        if whole.any():
            yield {name: column[whole] for name, column in rows.items()}
    if bad:
        notify(f"{table.name}, line {first_bad_line}: left out {bad} cut or unreadable row(s)")


def _find(table: Table, name: str) -> int:
    found = table.named(name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{table.name}: {len(found)} columns are called {name}")
    if table.is_records or table.named("monotonic_s"):
        raise InputError(f"{table.name}: these records have lost their column {name}")
    raise InputError(
        f"{table.name}: these are not bessd's records; "
        "for a recording of the grid, use bessd-sim replay --report"
    )


def _values(table: Table, cells: dict[str, Cells]) -> Rows:
    stamps = parse_stamps(cells["time"], dated=True)
    time_s = np.where(np.isnan(stamps.day_first_s), stamps.month_first_s, stamps.day_first_s)
    if (abs(time_s - stamps.month_first_s) > 0).any():
        raise InputError(
            f"{table.name}: dates like {as_texts(cells['time'][:1])[0]} may have the day or the "
            "month first; save them like 2025-04-28 12:00:00"
        )
    rows = {"time": time_s - 60.0 * np.where(stamps.offset_min == NO_OFFSET, 0, stamps.offset_min)}
    rows |= dict.fromkeys(CONNECTION_COLUMNS, np.full(len(time_s), np.nan))
    for name in cells.keys() & NUMBERS:
        values = numbers(cells[name], table.layout.decimal)
        rows[name] = np.where(abs(values) <= LARGEST, values, np.nan)
    for name in NAMES + LISTS:
        kinds, which = np.unique(cells[name], return_inverse=True)
        texts = [text.strip().lower() for text in as_texts(kinds)]
        labels = [frozenset(text.split()) for text in texts] if name in LISTS else texts
        rows[name] = np.fromiter(labels, object)[which]
    return rows
