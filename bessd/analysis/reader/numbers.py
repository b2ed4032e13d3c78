"""Cells to numbers, with either decimal mark and with or without grouped thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import Cells, as_cells, as_chars, as_texts

Floats = NDArray[np.float64]

_MAX_DIGITS = 19  # what 64 bits hold
_POWERS_OF_TEN = np.array([float(10**n) for n in range(_MAX_DIGITS + 1)])
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+)([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def reads_either_way(cell: str) -> bool:
    """Whether a cell is like 1,234: a little over one, or a little over a thousand."""
    return bool(_EITHER_WAY.fullmatch(cell.strip()))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove one."""
    votes = dict.fromkeys(_WRITTEN_WITH, 0)
    for cell in set(cells):
        for mark, pattern in _WRITTEN_WITH.items():
            votes[mark] += bool(pattern.fullmatch(cell.strip().lower()))
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def number(cell: str, decimal: str = ".", unit: str = "") -> float:
    """A cell's value, or NaN. The column's own unit may follow the digits."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lower()
    text = text.removesuffix(unit).rstrip()
    for mark in (decimal, _OTHER_MARK[decimal]):
        if _WRITTEN_WITH[mark].fullmatch(text):
            try:
                value = float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", "."))
            except ValueError:
                break
            return value if math.isfinite(value) else math.nan
    return math.nan


def numbers(texts: Sequence[str] | Cells, decimal: str = ".", unit: str = "") -> Floats:
    """`number` for a whole column. Cells like -12.5 are read together, a position at a time."""
    cells = as_cells(texts)
    chars = as_chars(cells)
    negative = chars[0] == ord("-")
    whole = np.zeros(len(cells), np.result_type("u4" if len(chars) < 10 else "u8"))
    digits, decimals, marks, blanks = np.zeros((4, len(cells)), np.uint8)
    for position in chars:
        digit = position - np.uint8(ord("0"))
        is_digit = digit < 10
        whole *= is_digit * np.uint8(9) + np.uint8(1)
        whole += digit * is_digit
        digits += is_digit
        decimals += is_digit & (marks > 0)
        marks += position == ord(decimal)
        blanks += position == 0
    simple = (digits + marks + blanks + negative == len(chars)) & (marks <= 1)
    simple &= (digits > 0) & (digits <= _MAX_DIGITS)
    values: Floats = whole / _POWERS_OF_TEN.take(decimals, mode="clip")
    values[negative] *= -1
    if not simple.all():
        others = as_texts(cells[~simple])
        known = {cell: number(cell, decimal, unit) for cell in set(others)}
        values[~simple] = [known[cell] for cell in others]
    return values
