"""One file's rows as times and numbers, before they are put on a common time axis."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import Cells
from bessd.analysis.reader.columns import TimeColumns, join_date_and_time
from bessd.analysis.reader.hints import SECONDS_IN, Hints, quoted
from bessd.analysis.reader.numbers import Floats, numbers
from bessd.analysis.reader.stamps import DAY_S, NO_OFFSET, Stamps, parse_stamps
from bessd.analysis.reader.table import Block, Table
from bessd.errors import InputError

MONOTONIC = "monotonic_s"
_SPREADSHEET_DAYS_TO_1970 = 25569
_MAX_SECONDS = 1e10  # three centuries: a larger count is no time


@dataclass(frozen=True)
class Selection:
    """Where a quantity is. Several columns, such as three phases, are averaged."""

    columns: tuple[int, ...]
    unit: str = ""  # may be typed after each number


@dataclass
class Chunk:
    name: str
    kind: str  # of its time, as in TimeColumns
    lines: NDArray[np.uint32]
    wall_s: Floats  # NaN where unreadable
    month_first_s: Floats | None  # the other reading of dates like 01/02/2025
    offset_min: NDArray[np.int16]
    values: dict[str, Floats]

    def sample(self, name: str, stride: int) -> Floats:
        values = self.values[name][::stride]
        untimed = np.isnan(self.wall_s[::stride])  # such as a row of totals
        if self.month_first_s is not None:
            untimed &= np.isnan(self.month_first_s[::stride])
        return np.extract(~(np.isnan(values) | untimed), values)

    def copy(self, rows: NDArray[np.intp]) -> "Chunk":
        (copy := replace(self)).keep(rows)
        return copy

    def keep(self, rows: NDArray[Any] | slice) -> None:
        self.lines, self.wall_s = self.lines[rows], self.wall_s[rows]
        self.month_first_s = None if self.month_first_s is None else self.month_first_s[rows]
        self.offset_min = self.offset_min[rows]
        self.values = {name: values[rows] for name, values in self.values.items()}


def read_chunks(
    table: Table,
    time: TimeColumns,
    selections: Mapping[str, Selection],
    hints: Hints,
    rows: float = math.inf,
) -> Iterator[Chunk]:
    """In chunks of about this many rows, or else in one. A cell that is no number becomes NaN."""
    if table.is_records and (monotonic := table.named(MONOTONIC)):
        selections = {**selections, MONOTONIC: Selection((monotonic[0],))}
    columns = [
        *time.columns,
        *(column for selection in selections.values() for column in selection.columns),
    ]
    blocks, ahead, before = table.blocks(columns), list[Block](), 0

    def some() -> Iterator[Block]:
        """The last block is never left by itself, as it might hold only a footer."""
        count = 0
        while True:
            ahead.extend(islice(blocks, 2 - len(ahead)))
            if not ahead or (count >= rows and len(ahead) == 2):
                return
            count += len(ahead[0].lines)
            yield ahead.pop(0)

    while True:
        chunk = _chunk(table, some(), columns, time, selections)
        if not time.columns and hints.sample_period_s:
            _count_time(chunk, before, hints.sample_period_s)
        before += len(chunk.lines)
        yield chunk
        if not ahead:
            return


def _chunk(
    table: Table,
    blocks: Iterable[Block],
    columns: list[int],
    time: TimeColumns,
    selections: Mapping[str, Selection],
) -> Chunk:
    decimal = table.layout.decimal
    # These grow in place, where joining blocks at the end would need twice the memory.
    lines, offsets, wall, month_first = array("I"), array("h"), array("d"), array("d")
    values = {name: array("d") for name in selections}
    too_long = 0
    for block in blocks:
        cells = dict(zip(columns, block.cells, strict=True))
        stamps = _times(time, [cells[c] for c in time.columns], len(block.lines), decimal)
        for index, row in block.ragged.items():
            too_long += len(row) > table.width
            # Cells may be out of place or cut short, so nothing in such a row can be trusted.
            if len(row) > table.width or table.is_records or len(row) <= max(time.columns or [0]):
                stamps.day_first_s[index] = stamps.month_first_s[index] = np.nan
            if too_long > 1 and too_long > (len(lines) + len(block.lines)) / 2:
                raise InputError(
                    f"{table.name}, line {block.lines[index]}: {len(row)} cells, but the header "
                    f"has {table.width}: {quoted(table.layout.separator.join(row))}"
                )
        if month_first or stamps.read_either_way():
            month_first.extend(wall[len(month_first) :])
            month_first.frombytes(stamps.month_first_s.tobytes())
        wall.frombytes(stamps.day_first_s.tobytes())
        offsets.frombytes(stamps.offset_min.tobytes())
        lines.frombytes(block.lines.astype(np.uint32).tobytes())
        for name, selection in selections.items():
            each = [numbers(cells[column], decimal, selection.unit) for column in selection.columns]
            values[name].frombytes((np.mean(each, axis=0) if each[1:] else each[0]).tobytes())

    return Chunk(
        table.name,
        time.kind,
        _view(lines),
        _view(wall),
        _view(month_first) if month_first else None,
        _view(offsets),
        {name: _view(column) for name, column in values.items()},
    )


def _count_time(chunk: Chunk, rows_before: int, period_s: float) -> None:
    count = len(chunk.lines)
    chunk.wall_s += np.arange(rows_before, rows_before + count) * period_s
    filled = np.flatnonzero(~np.isnan(list(chunk.values.values())).all(axis=0))
    chunk.wall_s[filled[-1] + 1 if len(filled) else count :] = np.nan  # a footer


def _view(grown: "array[Any]") -> NDArray[Any]:
    return np.frombuffer(grown, grown.typecode)


def _times(time: TimeColumns, cells: list[Cells], count: int, decimal: str) -> Stamps:
    if time.kind in ("date and time", "time of day"):
        texts = cells[0] if len(cells) == 1 else join_date_and_time(*cells)
        return parse_stamps(texts, dated=time.kind == "date and time")
    seconds = numbers(cells[0], decimal, time.unit) if cells else np.zeros(count)
    seconds[abs(seconds) > _MAX_SECONDS / SECONDS_IN[time.unit]] = np.nan
    seconds *= SECONDS_IN[time.unit]
    if time.kind == "spreadsheet date":
        seconds = (seconds - _SPREADSHEET_DAYS_TO_1970 * DAY_S).round(3)
    offset_min = np.full(count, 0 if time.kind == "epoch" else NO_OFFSET, np.int16)
    return Stamps(seconds, seconds, offset_min)
