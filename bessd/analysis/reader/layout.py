"""How a table is laid out, judged from its first lines."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from bessd.analysis.reader.numbers import decimal_mark, number, reads_either_way
from bessd.analysis.reader.stamps import stamp_kind

SPACES = " "  # as a separator: any run of them
ONE_COLUMN = "\x1f"  # a separator that no file has

# A semicolon that splits the rows is never an accident, while a comma may be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",")
_NO_VALUE = re.compile(r"|-+|nan|n/?a|null|none|[-+]?inf(inity)?|#[a-z/0]+[!?]|#n/?[av]", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mkg]?(hz|v|w|var|va|a)h?|[mun]?s|sec|min|h|p\.?u\.?|%|deg|rad|°c?|hz/s|-|"
    r"utc|gmt|(ces?t|mes?z)(/\w+)?|local( time)?|ortszeit|europe/\w+|\S+/[mk]wh?|"
    r"[-ymdhstj:./ ]{5,}|",
    re.I,
)


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    decimal_proved: bool  # whether 1,234 can be read with confidence
    names: tuple[str, ...]  # one for each column; empty text where it has none
    units: tuple[str, ...]  # from a row below the names
    lines_above: int  # title and header
    sample: tuple[list[str], ...]  # the first rows of data


def key(name: str) -> str:
    """A column name without its case, accents, spacing and punctuation."""
    plain = unicodedata.normalize("NFKD", name).casefold().replace("%", "pct")
    return "".join(filter(str.isalnum, plain))


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def split(line: str, separator: str) -> list[str]:
    """A line's cells, less the empty ones at its end."""
    cells = [cell.strip() for cell in _cells(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    if not any(map(str.isdigit, cell)):
        return False
    return not math.isnan(number(re.sub(r"(?i)\s*(m?hz|k?v)$", "", cell))) or bool(stamp_kind(cell))


def is_text(cell: str) -> bool:
    return not is_value(cell) and not _NO_VALUE.fullmatch(cell)


def find_layout(head: Sequence[str], expected: Sequence[str] = ()) -> Layout:
    """Find the layout. If the `expected` column names are there, they mark the header."""
    separator, header = _find_names(head, expected) or (_find_separator(head), None)
    rows = [split(line, separator) for line in head]
    header, above = _find_header(rows) if header is None else (header, header + 1)
    names = [] if header is None else [rows[header][0].lstrip("# "), *rows[header][1:]]
    units: list[str] = []
    below = rows[above] if header is not None and above < len(rows) else []
    if len(below) >= min(2, len(names)) and _is_units(below):
        units, above = below, above + 1
    sample = [row for row in rows[above:] if any(map(is_value, row))]
    widths = Counter(map(len, sample))
    width = len(names) or max(widths, key=lambda w: (widths[w] > len(sample) / 10, w), default=0)
    if header is not None and separator != SPACES and max(widths, default=0) > width:
        width = max(width, _blank_names_reach(head[header], head[above:], separator))
    cells = [cell for row in sample for cell in row[:width] if not stamp_kind(cell)]
    return Layout(
        separator,
        *_find_decimal(cells, separator),
        names=tuple(_padded(names, width)),
        units=tuple(_padded(units, width)),
        lines_above=above,
        sample=tuple(_padded(row, width) for row in sample),
    )


def _blank_names_reach(header: str, lines: Sequence[str], separator: str) -> int:
    """Blank names at a header's end are columns, unless the rows have more cells even so."""
    named = len(_cells(header, separator))
    usual = Counter(len(_cells(line, separator)) for line in lines if line.strip()).most_common(1)
    return named if usual[0][0] <= named else 0


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _find_names(head: Sequence[str], expected: Sequence[str]) -> tuple[str, int] | None:
    wanted = set(map(key, expected))
    for index, line in enumerate(head if wanted else ()):
        for separator in (*_SEPARATORS, SPACES):
            if separator in line.strip() and wanted <= set(map(key, split(line, separator))):
                # A comment may list the columns too, above the true header.
                if line.startswith("#") and (below := _find_names(head[index + 1 :][:9], expected)):
                    return below[0], index + 1 + below[1]
                return separator, index
    return None


def _find_separator(head: Sequence[str]) -> str:
    lines = [line for line in head if line.strip()]

    def rows_of_data(separator: str) -> int:
        rows = (split(line, separator) for line in lines if separator in line)
        return sum(len(row) > 1 and any(map(is_value, row)) for row in rows)

    scores = {separator: rows_of_data(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if rows_of_data(SPACES) > 2 * best:
        return SPACES
    if not best:
        return max((ONE_COLUMN, *_SEPARATORS), key="".join(lines[-1:]).count)
    # 01.05.2025;00:00:00,17 splits at either, but only one of them leaves nothing but values.
    separator = max(
        (s for s in _SEPARATORS if scores[s] > best / 2),
        key=lambda s: sum(all(map(is_value, split(line, s))) for line in lines) > best / 2,
    )
    # 50,01 over 50,02 is one column with a decimal comma: no clock stands still like that.
    wholes = [line.split(",")[0] for line in lines if re.fullmatch(r"\s*-?\d+,\d+\s*", line)]
    if separator == "," and len(wholes) == best and len(set(wholes)) <= best / 2:
        return ONE_COLUMN
    return separator


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header's index if there is one, and the number of lines above the data."""
    patterns = [tuple(i for i, cell in enumerate(row) if is_value(cell)) for row in rows]
    counts = Counter(filter(None, patterns))
    if not counts:
        last = max((i for i, row in enumerate(rows) if row), default=None)
        return last, len(rows)
    # Details above the table, like "Rate,10", hold values too, but fewer.
    usual = max(counts, key=lambda pattern: counts[pattern] * len(pattern) ** 2)
    first = patterns.index(usual)
    for index in reversed(range(first)):
        row = rows[index]
        cells = [row[i] for i in usual if i < len(row)]
        if sum(map(is_text, cells)) <= sum(map(is_value, cells)):
            first = index if any(map(is_value, cells)) else first
        elif len(row) > min(usual[-1], len(usual) / 2):  # a title is narrower
            names_above = index > 0 and len(rows[index - 1]) >= max(2, len(row))
            header = index - 1 if names_above and _is_units(row) else index
            return header, header + 1
    return None, first


def _is_units(row: list[str]) -> bool:
    return any(row) and all(
        _UNIT.fullmatch(cell) and not any(map(str.isdigit, cell)) for cell in row
    )


def _find_decimal(cells: list[str], separator: str) -> tuple[str, bool]:
    if proved := decimal_mark(cells):
        return proved, True
    usual = "," if separator == ";" else "."
    seen = {cell[-4] for cell in cells if reads_either_way(cell)}
    return (seen.pop() if len(seen) == 1 else usual), False
