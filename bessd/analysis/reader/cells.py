"""A column of cells as one array of bytes. A Python string for each would be ten times slower."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.bytes_]  # UTF-8, padded with zeros
Chars = NDArray[np.uint8]  # by position, then by row

MAX_CELL_CHARS = 80  # no number or time is longer


def as_cells(texts: Sequence[str] | Cells) -> Cells:
    if isinstance(texts, np.ndarray):
        return texts
    clean = (text.strip().replace("\0", "?") for text in texts)
    short = (t if len(t) <= MAX_CELL_CHARS else t[:MAX_CELL_CHARS] + "..." for t in clean)
    return np.array([text.encode(errors="replace") for text in short], np.bytes_)


def as_texts(cells: Cells) -> list[str]:
    return [cell.decode() for cell in cells.tolist()]


def as_chars(cells: Cells) -> Chars:
    by_row = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)
    return np.ascontiguousarray(by_row.T)


def cut_cells(text: bytes, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Cells | None:
    """The cells between these positions, unless one is too long."""
    lengths = ends - starts
    width = max(1, int(lengths.max()))
    if width > MAX_CELL_CHARS:
        return None
    if starts[-1] + width > len(text):
        text += bytes(width)
    windows: Cells = np.ndarray(len(text) - width + 1, f"S{width}", text, strides=(1,))
    cells = windows[starts]
    chars = cells.view(np.uint8).reshape(len(cells), width)
    for position in range(lengths.min(), width):
        chars[:, position] *= lengths > position
    return cells


def runs(changed: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row and length of each run, given whether each row differs from the one before."""
    firsts = np.append(0, np.flatnonzero(changed) + 1)
    return firsts, np.diff(firsts, append=len(changed) + 1)
