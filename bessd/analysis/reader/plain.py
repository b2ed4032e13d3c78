"""Tables of named numbers, in which every cell must be right."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import as_texts
from bessd.analysis.reader.hints import Notify, quoted, to_stderr
from bessd.analysis.reader.layout import is_text, is_value, key
from bessd.analysis.reader.numbers import Floats, decimal_mark, numbers, reads_either_way
from bessd.analysis.reader.source import open_sources
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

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


def read_columns(
    path: Path, names: Sequence[str], notify: Notify = to_stderr, optional: Sequence[str] = ()
) -> Columns:
    """Read the named columns of one table. The path `-` is standard input."""
    with only_table(path, names, notify) as table:
        names = [*names, *filter(table.named, optional)]
        cells, lines = read_cells(table, [find_column(table, name) for name in names], notify)
        values = as_numbers(table, dict(zip(names, cells, strict=True)), lines)
    return Columns(table.name, values, np.array(lines, np.int64))


@contextmanager
def only_table(path: Path, expected: Sequence[str], notify: Notify) -> Iterator[Table]:
    sources = open_sources(path, notify)
    table = Table(next(sources), expected)
    if table.is_empty:
        raise InputError(f"{table.name}: the file is empty")
    yield table
    if other := next(sources, None):
        raise InputError(f"{other.name}: a second table, after {table.name}; give only one")


def read_cells(
    table: Table, wanted: Sequence[int], notify: Notify
) -> tuple[list[list[str]], list[int]]:
    """By column, less any footer; and each row's line."""
    lines: list[int] = []
    cells: list[list[str]] = [[] for _ in range(len(wanted) + 1)]
    too_long: dict[int, int] = {}
    for block in table.blocks([0, *wanted]):  # the first column may label a footer
        for index, row in block.ragged.items():
            if len(row) > table.width:
                too_long[len(lines) + index] = len(row)
        lines += block.lines.tolist()
        for column, more in zip(cells, block.cells, strict=True):
            column += as_texts(more)

    count = len(lines)
    while count and _is_footer([column[count - 1].strip() for column in cells]):
        count -= 1
    if count < len(lines):
        notify(f"{table.name}: took line {lines[count]} and any below it for a footer")
    if too_long and (index := min(too_long)) < count:
        raise InputError(
            f"{table.name}, line {lines[index]}: "
            f"{too_long[index]} cells, but the header has {table.width}"
        )
    return [column[:count] for column in cells[1:]], lines[:count]


def as_numbers(table: Table, data: dict[str, list[str]], lines: list[int]) -> dict[str, Floats]:
    """A name's last word is the unit that its cells may repeat."""
    names = list(data)
    decimal = _decimal(table, data, lines)
    values = {name: numbers(data[name], decimal, _unit(name)) for name in names}
    unreadable = np.argwhere(np.isnan(np.column_stack(list(values.values()))))
    if len(unreadable):
        index, name = unreadable[0][0], names[unreadable[0][1]]
        raise InputError(
            f"{table.name}, line {lines[index]}, column {name}: {_fault(data[name][index])}"
        )
    return values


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


def _decimal(table: Table, data: dict[str, list[str]], lines: list[int]) -> str:
    if table.layout.decimal_proved:
        return table.layout.decimal
    if proved := decimal_mark({cell for column in data.values() for cell in column}):
        return proved
    usual = "," if table.layout.separator == ";" else "."
    for name, column in data.items():
        for line, cell in zip(lines, column, strict=False):
            if usual not in cell and reads_either_way(cell):
                raise InputError(
                    f"{table.name}, line {line}, column {name}: {quoted(cell)} may have a decimal "
                    f"mark or a thousands mark; write decimals with '{usual}' and group no digits"
                )
    return usual


def _fault(cell: str) -> str:
    if not cell.strip():
        return "the cell is empty"
    try:
        finite = math.isfinite(float(cell))
    except ValueError:
        finite = True
    return f"{quoted(cell)} is not a {'' if finite else 'finite '}number"
