"""Enough of a run to draw it, in a space that does not grow with its length."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.report.rows import Rows

MAX_BINS = 1400  # about the pixels across a plot
MAX_POINTS = 5000

_MEASURED = ("time", "frequency_hz", "p0_kw", "q0_kvar", "p_kw", "q_kvar", "v_dc_v", "soc_pct")


class Envelope:
    """The lowest and highest of a column in each bin of rows, so that one odd cycle still shows."""

    def __init__(self) -> None:
        self.low, self.high = np.full((2, MAX_BINS), np.nan)
        self._rows, self._rows_in_bin = 0, 1

    def add(self, values: NDArray[np.float64]) -> None:
        first = self._grow(len(values))
        bins = np.arange(first // self._rows_in_bin, len(self))
        starts = np.maximum(bins * self._rows_in_bin - first, 0)
        for ends, pick in ((self.low, np.fmin), (self.high, np.fmax)):
            ends[bins] = pick(ends[bins], pick.reduceat(values, starts))

    def extend(self, later: "Envelope") -> None:
        """A bin of the other's that lies across two of these counts in both."""
        firsts = np.arange(self._grow(later._rows), self._rows, later._rows_in_bin)
        for rows in (firsts, np.minimum(firsts + later._rows_in_bin, self._rows) - 1):
            np.fmin.at(self.low, rows // self._rows_in_bin, later.bounds[0])
            np.fmax.at(self.high, rows // self._rows_in_bin, later.bounds[1])

    def _grow(self, rows: int) -> int:
        """Make space, and return the number of the first new row."""
        first, self._rows = self._rows, self._rows + rows
        while self._rows > MAX_BINS * self._rows_in_bin:
            self._rows_in_bin *= 2
            for ends, pick in ((self.low, np.fmin), (self.high, np.fmax)):
                ends[: MAX_BINS // 2] = pick(ends[::2], ends[1::2])
                ends[MAX_BINS // 2 :] = np.nan
        return first

    def __len__(self) -> int:
        return -(-self._rows // self._rows_in_bin)

    @property
    def bounds(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return self.low[: len(self)], self.high[: len(self)]


class Cloud:
    """Points P + jQ, thinned to one in each cell of a grid, so that a lone outlier stays."""

    def __init__(self) -> None:
        # One buffer for good: arrays of ever-changing size fragment the heap over a long run.
        self._buffer, self._count = np.zeros(2 * MAX_POINTS, np.complex128), 0
        self._cell_kva = 0.01

    @property
    def points(self) -> NDArray[np.complex128]:
        return self._buffer[: self._count]

    def add(self, points: NDArray[np.complex128]) -> None:
        points = points[np.isfinite(points)]
        while len(points) > (free_slots := len(self._buffer) - self._count):
            self._buffer[self._count :], points = points[:free_slots], points[free_slots:]
            self._thin()
        self._buffer[self._count : self._count + len(points)] = points
        self._count += len(points)

    def _thin(self) -> None:
        while True:
            _, kept = np.unique(np.round(self._buffer / self._cell_kva), return_index=True)
            if len(kept) <= MAX_POINTS:
                break
            self._cell_kva *= 1.4
        self._buffer[: len(kept)], self._count = self._buffer[kept], len(kept)


class Traces:
    def __init__(self) -> None:
        self.envelopes = defaultdict[str, Envelope](Envelope)
        self.free, self.held, self.asked = Cloud(), Cloud(), Cloud()

    def extend(self, later: "Traces") -> None:
        for name, envelope in later.envelopes.items():
            self.envelopes[name].extend(envelope)
        self.free.add(later.free.points)
        self.held.add(later.held.points)
        self.asked.add(later.asked.points)

    def add(self, rows: Rows) -> None:
        limited, dry_run = rows["limited"], rows["dry_run"] > 0
        export_kw, import_kw = rows["export_limit_kw"], rows["import_limit_kw"]
        columns = {name: rows[name] for name in (*_MEASURED, "p_meter_kw", "q_meter_kvar")} | {
            "dry_p_kw": np.where(dry_run, rows["p_set_kw"], np.nan),
            "dry_q_kvar": np.where(dry_run, rows["q_set_kvar"], np.nan),
            "export_kw": np.where(np.isinf(export_kw), np.nan, export_kw),
            "import_kw": np.where(np.isinf(import_kw), np.nan, -import_kw),
            "limited": limited,
            "stopped": ~rows["serving"],
            "interrupted": rows["after"] > 0,
        }
        for name, values in columns.items():
            self.envelopes[name].add(values.astype(np.float64))
        delivered = rows["p_out_kw"] + 1j * rows["q_out_kvar"]
        self.free.add(delivered[~limited])
        self.held.add(delivered[limited])
        self.asked.add((rows["p0_kw"] + 1j * rows["q0_kvar"])[limited])
