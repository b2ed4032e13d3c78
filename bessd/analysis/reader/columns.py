"""Which column holds what, judged by headings and by the first rows."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from bessd.analysis.reader.cells import Cells, as_texts
from bessd.analysis.reader.hints import quoted
from bessd.analysis.reader.layout import key
from bessd.analysis.reader.numbers import Floats, numbers
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

Words = str | re.Pattern[str]  # a pattern for one whole word of a heading


class Selection(NamedTuple):
    """Where a quantity is. Several columns, such as three phases, are averaged."""

    columns: tuple[int, ...]
    unit: str = ""  # may be typed after each number
    meaning: Callable[[str], float] | None = None  # of each cell, in a column of words
    blank_is_zero: bool = False

    def read(self, cells: Mapping[int, Cells], decimal: str) -> Floats:
        """A cell that cannot be read becomes NaN."""
        first = cells[self.columns[0]]
        if self.meaning:
            kinds, which = np.unique(first, return_inverse=True)
            return np.array([self.meaning(key(text)) for text in as_texts(kinds)])[which]
        each = [numbers(cells[column], decimal, self.unit) for column in self.columns]
        values: Floats = np.mean(each, axis=0) if each[1:] else each[0]
        return np.where(np.char.strip(first) == b"", 0.0, values) if self.blank_is_zero else values


def plain_heading(table: Table, column: int) -> str:
    """In lower case, without accents, and with a space between the words of BusFreq."""
    name = unicodedata.normalize("NFKD", table.heading(column).replace("%", " pct "))
    name = "".join(c for c in name if not unicodedata.combining(c))
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("p.u", "pu")


def words(table: Table, column: int) -> list[str]:
    """The words of a column's name and unit: BusFreq_mHz has bus, freq and mhz."""
    return re.findall(r"[^\W\d_]+", plain_heading(table, column))


def says(table: Table, column: int, pattern: Words) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(table, column))


def named_like(table: Table, pattern: Words, unless: Words, among: Collection[int]) -> list[int]:
    return [c for c in among if says(table, c, pattern) and not says(table, c, unless)]


def narrowed(columns: list[int], *preferences: Callable[[int], object]) -> list[int]:
    """Each preference in turn keeps the columns that meet it, unless none does."""
    for is_preferred in preferences:
        columns = list(filter(is_preferred, columns)) or columns
    return columns


def sample_values(table: Table, column: int, unit: str = "") -> Floats:
    values = numbers(table.sample(column), table.layout.decimal, unit)
    return values[~np.isnan(values)]


def columns_of_words(table: Table, meaning: Callable[[str], float]) -> list[int]:
    """Those in which most cells have this kind of meaning."""

    def share(column: int) -> float:
        return float(np.mean([not math.isnan(meaning(key(c))) for c in table.sample(column)]))

    return [column for column in range(table.width) if share(column) > 0.5]


def given_column(table: Table, given: str, flag: str) -> int:
    """The column that a flag names."""
    exact = [i for i, name in enumerate(table.layout.names) if name == given]
    found = exact or table.named(given)
    if len(found) == 1:
        return found[0]
    if given.isdecimal() and 1 <= int(given) <= table.width:
        return int(given) - 1
    fault = "fits several columns, so give its number" if found else "is not a column"
    raise InputError(f"{table.name}: {flag} {quoted(given)} {fault}; there are {table.labels()}")


def given_columns(table: Table, given: str, flag: str) -> list[int]:
    """One column, or several as in DATE+TIME."""
    parts = [given] if table.named(given) else given.split("+")
    return [given_column(table, part, flag) for part in parts]
