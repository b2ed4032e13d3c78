"""Cells to numbers, with either decimal mark and with or without grouped thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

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
    for cell in cells:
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


def numbers(cells: Sequence[str], decimal: str = ".", unit: str = "") -> Floats:
    """`number` for a whole column, and far quicker where the column is clean."""
    text = "\n".join(cells)
    if cells and _OTHER_MARK[decimal] not in text and "_" not in text:
        plain = cells if decimal == "." else text.replace(",", ".").split("\n")
        try:
            values = np.array([cell or "nan" for cell in plain], dtype=np.float64)
        except ValueError:
            pass
        else:
            return np.where(np.isfinite(values), values, np.nan)
    known = {cell: number(cell, decimal, unit) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], dtype=np.float64)
