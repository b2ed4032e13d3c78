"""Rows of floats in few bits, with no loss.

In each frame, a column that moves is counted in the decimal step that suits it best. It keeps the
differences of those counts, and what that leaves out of each float's bits, both at a fixed width.
A column that drifts, as a clock does, keeps only the departures from its recent mean difference.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

SCALES = np.array([1, 10, 100, 1e3, 1e4, 1e5, 1e6], np.float64)
DRIFT_ROWS = 16
# The rows of the description, which has a byte of each for every column.
FORM, COUNT_BITS, REST_BITS = range(3)  # form 0 is a constant, else 1 + 2 * decimals + drifts
_MAGNITUDE = np.int64(2**63 - 1)


class ColumnPacker:
    """A frame goes on from the one before it. So one packer writes, or reads, all in order."""

    def __init__(self, columns: int) -> None:
        self._last: Floats = np.zeros((DRIFT_ROWS + 1, columns))
        self._description = np.zeros((3, columns), np.uint8)

    def pack(self, rows: Floats) -> tuple[bytes, bytes]:
        """The change of the description, which is mostly zeros, and the bits."""
        moving = np.flatnonzero((rows.view(np.int64) != self._last[-1].view(np.int64)).any(axis=0))
        values = np.vstack((self._last[[0, -1]], rows))[:, moving]
        described = np.zeros((3, len(moving)), np.uint8)
        least_bits = np.full(len(moving), np.inf)
        kept = np.zeros((2, len(rows), len(moving)), np.int64)
        for decimals, scale in enumerate(SCALES):
            counts = _counts(values, scale)
            rests = _zigzag(_ordered(values[2:]) - _ordered(counts[2:] / scale))
            rest_bits = _bits_needed(rests)
            differences = np.diff(counts[1:], axis=0)
            for drifts in (0, 1):
                steps = _zigzag(differences - drifts * _drift(counts))
                count_bits = _bits_needed(steps)
                if (better := count_bits + rest_bits < least_bits).any():
                    least_bits[better] = (count_bits + rest_bits)[better]
                    described[FORM, better] = 1 + 2 * decimals + drifts
                    described[1:, better] = count_bits[better], rest_bits[better]
                    kept[:, :, better] = steps[:, better], rests[:, better]
        description = np.zeros_like(self._description)
        description[:, moving] = described
        change, self._description = description - self._description, description
        self._remember(rows)
        series, pieces = np.hstack(tuple(kept)).T, [np.zeros(0, np.uint8)]
        for width, which in _by_width(described):
            octets = np.ascontiguousarray(series[which], "<i8").view(np.uint8).reshape(-1, 8)
            pieces.append(np.unpackbits(octets, 1, width, "little").ravel())
        return change.tobytes(), np.packbits(np.concatenate(pieces), None, "little").tobytes()

    def unpack(self, change: bytes, packed: bytes, count: int) -> Floats:
        """Raises ValueError or IndexError if the three do not fit together."""
        self._description = self._description + np.frombuffer(change, np.uint8).reshape(3, -1)
        moving = np.flatnonzero(self._description[FORM])
        described = self._description[:, moving]
        bits, at = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little"), 0
        series = np.zeros((2 * len(moving), count), np.int64)
        for width, which in _by_width(described):
            wide = np.zeros((len(which) * count, 64), np.uint8)
            wide[:, :width] = bits[at : (at := at + len(wide) * width)].reshape(-1, width)
            series[which] = np.packbits(wide, 1, "little").view("<i8").reshape(-1, count)
        steps, rests = np.hsplit(_unzigzag(series.T), 2)
        decimals, drifts = np.divmod(described[FORM] - 1, 2)
        before = _counts(self._last[[0, -1]][:, moving], scale := SCALES[decimals])
        counts = before[1] + (steps + drifts * _drift(before)).cumsum(axis=0)
        ordered = _ordered(counts / scale) + rests
        rows = np.tile(self._last[-1], (count, 1))
        rows[:, moving] = _ordered(ordered.view(np.float64)).view(np.float64)
        self._remember(rows)
        return rows

    def _remember(self, rows: Floats) -> None:
        self._last = np.vstack((self._last, rows))[-len(self._last) :]


def _drift(counts: Ints) -> Ints:
    """The mean difference over the `DRIFT_ROWS` between the first two of these rows."""
    drift: Ints = (counts[1] - counts[0] + DRIFT_ROWS // 2) // DRIFT_ROWS
    return drift


def _by_width(described: NDArray[np.uint8]) -> Iterator[tuple[int, Ints]]:
    widths = described[1:].ravel()
    for width in sorted(set(widths.tolist()) - {0}):
        yield width, np.flatnonzero(widths == width)


def _counts(values: Floats, scale: float | Floats) -> Ints:
    """Zero for a value that is too large, or is no number."""
    return np.rint(np.where(np.abs(values) < 1e12, values, 0.0) * scale).astype(np.int64)


def _ordered(values: Floats) -> Ints:
    """The bits, so that neighbouring floats are neighbouring integers. It is its own inverse."""
    bits = values.view(np.int64)
    return bits ^ ((bits >> 63) & _MAGNITUDE)


def _zigzag(values: Ints) -> Ints:
    return (values << 1) ^ (values >> 63)


def _unzigzag(values: Ints) -> Ints:
    return ((values >> 1) & _MAGNITUDE) ^ -(values & 1)


def _bits_needed(values: Ints) -> Ints:
    largest = np.bitwise_or.reduce(values, axis=0).view(np.uint64)
    needed: Ints = np.frexp(largest.astype(np.float64))[1].astype(np.int64)
    return np.minimum(needed, 64)
