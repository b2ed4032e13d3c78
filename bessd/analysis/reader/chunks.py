"""One file's rows as times and numbers, before they are put on a common time axis."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.columns import Selection
from bessd.analysis.reader.hints import Hints, quoted
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.table import Block, Table
from bessd.analysis.reader.time_columns import TimeColumns
from bessd.errors import InputError

MONOTONIC = "monotonic_s"


@dataclass
class Chunk:
    name: str
    time: TimeColumns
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
        stamps = time.read(cells, len(block.lines), decimal)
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
            values[name].frombytes(selection.read(cells, decimal).tobytes())

    return Chunk(
        table.name,
        time,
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
