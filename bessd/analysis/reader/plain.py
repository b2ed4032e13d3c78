"""Tables of named numbers, in which every cell must be right."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import Cells, as_cells, as_texts
from bessd.analysis.reader.columns import Selection
from bessd.analysis.reader.hints import Notify, quoted, to_stderr
from bessd.analysis.reader.layout import is_text, is_value, key
from bessd.analysis.reader.numbers import Floats, decimal_mark, reads_either_way
from bessd.analysis.reader.source import open_sources
from bessd.analysis.reader.table import Table
from bessd.errors import InputError
from bessd.text import printable

FOOTER_ROWS = 20
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|min|max|count):?", re.I)


@dataclass(frozen=True)
class Columns:
    source: str  # the file's name, for messages
    values: dict[str, Floats]
    lines: NDArray[np.int64]  # each row's line in the file, from 1

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def require(self, name: str, valid: NDArray[np.bool_], wanted: str) -> None:
        for row in np.flatnonzero(~valid)[:1]:
            where = f"{self.source}, line {self.lines[row]}, column {name}"
            raise InputError(f"{where}: {self[name][row]:g} is not {wanted}")


class Rows(NamedTuple):
    table: Table
    cells: dict[int, Cells]  # by column
    lines: list[int]

    def error(self, line: int, cause: str, column: int | None = None) -> InputError:
        where = (
            ""
            if column is None
            else f", column {printable(self.table.layout.names[column][:60]) or column + 1}"
        )
        return InputError(f"{self.table.name}, line {line}{where}: {cause}")

    def only(self, rows: list[int]) -> "Rows":
        cells = {column: own[rows] for column, own in self.cells.items()}
        return Rows(self.table, cells, [self.lines[row] for row in rows])

    def numbers(self, selections: Mapping[str, Selection]) -> dict[str, Floats]:
        columns = [selection.columns[0] for selection in selections.values()]
        decimal = self._decimal(columns)
        values = {name: each.read(self.cells, decimal) for name, each in selections.items()}
        for row, index in np.argwhere(np.isnan(np.column_stack(list(values.values()))))[:1]:
            cell = self.cells[columns[index]][row].decode()
            raise self.error(self.lines[row], _fault(cell), columns[index])
        return values

    def _decimal(self, columns: list[int]) -> str:
        if self.table.layout.decimal_proved:
            return self.table.layout.decimal
        texts = {column: as_texts(self.cells[column]) for column in columns}
        if proved := decimal_mark({cell for own in texts.values() for cell in own}):
            return proved
        usual = "," if self.table.layout.separator == ";" else "."
        for column, own in texts.items():
            for line, cell in zip(self.lines, own, strict=True):
                if usual not in cell and reads_either_way(cell):
                    cause = f"{quoted(cell)} may have a decimal mark or a thousands mark"
                    advice = f"write decimals with '{usual}' and group no digits"
                    raise self.error(line, f"{cause}; {advice}", column)
        return usual


def read_columns(
    path: Path, names: Sequence[str], notify: Notify = to_stderr, optional: Sequence[str] = ()
) -> Columns:
    """Read the named columns of one table. The path `-` is standard input."""
    with only_table(path, names, notify) as table:
        names = [*names, *filter(table.named, optional)]
        selections = {name: Selection((find_column(table, name),), _unit(name)) for name in names}
        rows = read_rows(table, [each.columns[0] for each in selections.values()], notify)
    return Columns(table.name, rows.numbers(selections), np.array(rows.lines, np.int64))


@contextmanager
def only_table(path: Path, expected: Sequence[str], notify: Notify) -> Iterator[Table]:
    sources = open_sources(path, notify)
    table = Table(next(sources), expected)
    if table.is_empty:
        raise InputError(f"{table.name}: the file is empty")
    yield table
    if other := next(sources, None):
        raise InputError(f"{other.name}: a second table, after {table.name}; give only one")


def read_rows(
    table: Table, wanted: Sequence[int], notify: Notify, most_rows: float = math.inf
) -> Rows:
    """These columns, less any footer."""
    table.most_rows = most_rows + FOOTER_ROWS
    table.too_long = f"more than the limit of {most_rows} rows"
    columns = [0, *wanted]  # the first column may label a footer
    blocks = list(table.blocks(columns))
    lines = [line for block in blocks for line in block.lines.tolist()]
    cells = [
        np.concatenate([as_cells([]), *(b.cells[i] for b in blocks)]) for i in range(len(columns))
    ]
    rows, count = Rows(table, dict(zip(columns, cells, strict=True)), lines), len(lines)
    while count and _is_footer([column[count - 1].decode().strip() for column in cells]):
        count -= 1
    if count > most_rows:
        raise InputError(f"{table.name}: {table.too_long}")
    if count < len(lines):
        notify(f"{table.name}: took line {lines[count]} and any below it for a footer")
    for block in blocks:
        for index, row in block.ragged.items():
            if len(row) > table.width and count and block.lines[index] <= lines[count - 1]:
                cause = f"{len(row)} cells, but the header has {table.width}"
                raise rows.error(block.lines[index], cause)
    return rows.only(list(range(count)))


def find_column(table: Table, name: str) -> int:
    found = table.named(name)
    if len(found) > 1:
        raise InputError(f"{table.name}: {len(found)} columns are called {name}")
    if not found:
        has = f"the header has {table.labels()}" if any(table.layout.names) else "it has no header"
        raise InputError(f"{table.name}: there is no column {name}; {has}")
    unit = table.layout.units[found[0]]
    if key(unit) and _unit(name) and key(unit) != key(_unit(name)):
        raise InputError(f"{table.name}: the unit below {name} is {quoted(unit)}")
    return found[0]


def _unit(name: str) -> str:
    return name.rpartition("_")[2].replace("pct", "%") if "_" in name else ""


def _is_footer(row: list[str]) -> bool:
    label, *wanted = row
    if _SUMMARY.fullmatch(next(filter(None, row), "")):
        return True
    return is_text(label) and not all(wanted) and not any(map(is_value, wanted))


def _fault(cell: str) -> str:
    if not cell.strip():
        return "the cell is empty"
    try:
        finite = math.isfinite(float(cell))
    except ValueError:
        finite = True
    return f"{quoted(cell)} is not a {'' if finite else 'finite '}number"
