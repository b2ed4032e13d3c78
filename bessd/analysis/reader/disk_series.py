"""A recording that stays on disk, so that its length costs no memory."""

import hashlib
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from typing import IO, NamedTuple

import numpy as np

from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.recording import Recording
from bessd.analysis.reader.wall_clock import ClockOffset, WallClock

SCAN_ROWS = 1 << 18
_SAME_TIME_S = 1e-6
_ROW = np.dtype([("t_s", "f8"), ("frequency_hz", "f8"), ("voltage_pu", "f8"), ("read", "?")])


class Excerpt(NamedTuple):
    """Part of a recording, which still answers by the times of the whole."""

    recording: Recording
    from_s: float = 0.0

    def at(self, t_s: Floats) -> tuple[Floats, Floats]:
        return self.recording.at(t_s - self.from_s)


class RowFile:
    """The rows in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count, self.end_s = file, 0, 0.0
        self.settings: list[ClockOffset] = []

    def append(self, piece: Recording, shared_rows: int) -> None:
        """The first rows of a later piece repeat the last of the one before, to align the two."""
        read = ~np.isin(piece.t_s, piece.added_s)
        first = int(np.flatnonzero(read)[shared_rows - 1]) + 1 if shared_rows else 0
        shared_s = piece.t_s[first - 1] if first else 0.0
        shift_s = self.end_s - float(shared_s)
        rows = np.empty(len(piece.t_s) - first, _ROW)
        rows["t_s"] = (piece.t_s[first:] + shift_s).round(6)
        rows["frequency_hz"], rows["read"] = piece.frequency_hz[first:], read[first:]
        rows["voltage_pu"] = 1.0 if piece.voltage_pu is None else piece.voltage_pu[first:]
        self._file.seek(self.count * _ROW.itemsize)
        self._file.write(rows.data)
        self.count, self.end_s = self.count + len(rows), piece.duration_s + shift_s
        for setting in piece.clock.settings if piece.clock else ():
            if not first or setting.t_s > shared_s:
                self.settings.append(replace(setting, t_s=setting.t_s + shift_s))

    def rows(self, first: int, end: int) -> np.ndarray:
        first, end = max(first, 0), min(end, self.count)
        self._file.seek(first * _ROW.itemsize)
        return np.frombuffer(self._file.read((end - first) * _ROW.itemsize), _ROW)

    def between(self, from_s: float, to_s: float) -> tuple[int, int]:
        def time_s(row: int) -> float:
            return float(self.rows(row, row + 1)["t_s"][0])

        every = range(self.count)
        first = bisect_left(every, from_s - _SAME_TIME_S, key=time_s)
        return first, bisect_right(every, to_s + _SAME_TIME_S, key=time_s)

    def excerpt(self, from_s: float, to_s: float) -> Excerpt:
        first, end = self.between(from_s, to_s)
        rows = self.rows(first - 1, end + 1)
        first_s = float(rows["t_s"][0])
        recording = Recording(rows["t_s"] - first_s, rows["frequency_hz"], rows["voltage_pu"])
        return Excerpt(recording, first_s)


@dataclass(frozen=True)
class DiskSeries:
    """The part of a file that is to be played, with its own time from 0."""

    row_file: RowFile
    from_s: float
    outline: Recording  # with its duration, clock, count of samples and range, but not its rows
    digest: str  # of all that a replay depends on

    @classmethod
    def of(cls, row_file: RowFile, dated: bool, start: str | None, end: str | None) -> "DiskSeries":
        clock = WallClock(tuple(row_file.settings), dated) if row_file.settings else None
        ends_s = np.union1d([0.0], row_file.rows(row_file.count - 2, row_file.count)["t_s"])
        from_s, to_s = Recording(ends_s, ends_s * np.nan, clock=clock).bounds_s(start, end)
        clock = clock.since(from_s) if clock else None

        digest = hashlib.sha256(repr((from_s, to_s, clock)).encode())
        edges_hz = [row_file.excerpt(t_s, t_s).at(np.array([t_s]))[0][0] for t_s in (from_s, to_s)]
        low_hz, high_hz, samples = np.fmin(*edges_hz), np.fmax(*edges_hz), 0
        digest.update(repr(edges_hz).encode())
        first, last = row_file.between(from_s, to_s)
        for row in range(first, last, SCAN_ROWS):
            rows = row_file.rows(row, min(row + SCAN_ROWS, last))
            digest.update(rows.data)
            samples += int(rows["read"].sum())
            low_hz = np.fmin.reduce(rows["frequency_hz"], initial=low_hz)
            high_hz = np.fmax.reduce(rows["frequency_hz"], initial=high_hz)
        t_s = np.array([0, round(to_s - from_s, 9)])
        range_hz = np.array([low_hz, high_hz])
        outline = Recording(t_s, range_hz, samples=samples, clock=clock, added_s=t_s)
        return cls(row_file, from_s, outline, digest.hexdigest())

    def excerpt(self, from_s: float, to_s: float) -> Excerpt:
        recording, first_s = self.row_file.excerpt(self.from_s + from_s, self.from_s + to_s)
        return Excerpt(recording, first_s - self.from_s)
