"""A recording of any length, read into a file with only a few of its rows in memory at a time.

Each chunk goes to disk as it is read, and a thin sample of it stays, from which units and the order
of dates are judged for the whole. The chunks then come back in order of time, and are joined in
batches by the same code that joins a short recording.
"""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from bessd.analysis.reader.chunks import Chunk
from bessd.analysis.reader.disk_series import DiskSeries, RowFile
from bessd.analysis.reader.grid import FileGroup, convert, read_groups, recording_of
from bessd.analysis.reader.hints import NO_HINTS, Hints, Notify, to_stderr
from bessd.analysis.reader.series import are_dated, date_order, first_instant_s, tidy

BATCH_ROWS = 1_000_000
SHARED_ROWS = 8  # shared by two batches: enough to show the usual step
THINNED_TO = 257  # one row in so many; odd, in case rows alternate


class _Stored(NamedTuple):
    table: int
    at_byte: int


class _Spool:
    """Chunks stay whole in memory too, until there are more rows than one batch."""

    def __init__(self, file: IO[bytes], batch_rows: int) -> None:
        self._file, self._rows_left = file, batch_rows
        self.stored: list[_Stored] = []

    @property
    def overflowed(self) -> bool:
        return self._rows_left < 0

    def keep(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        table = len(self.stored)
        for chunk in chunks:
            self.stored.append(_Stored(table, self._file.tell()))
            pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
            self._rows_left -= len(chunk.lines)
            yield _thinned(chunk) if self.overflowed else chunk

    def load(self, stored: _Stored) -> Chunk:
        self._file.seek(stored.at_byte)
        chunk: Chunk = pickle.load(self._file)
        return chunk


def _thinned(chunk: Chunk) -> Chunk:
    """With the first valid value of each quantity, however few there are."""
    firsts = [int(np.argmin(np.isnan(values))) for values in chunk.values.values()]
    last = len(chunk.lines) - 1
    return chunk.copy(np.union1d(np.arange(0, last, THINNED_TO), [*firsts, last]))


@contextmanager
def open_disk_series(
    paths: Sequence[Path],
    nominal_frequency_hz: float | None,
    hints: Hints = NO_HINTS,
    notify: Notify = to_stderr,
    *,
    site_voltage_v: float | None = None,
    window: tuple[str | None, str | None] = (None, None),
    batch_rows: int = BATCH_ROWS,
) -> Iterator[DiskSeries]:
    """What `read_recording` and `Recording.window` give, in a temporary file."""
    with tempfile.TemporaryFile() as rows, tempfile.TemporaryFile() as chunks:
        row_file, spool = RowFile(rows), _Spool(chunks, batch_rows)
        groups = read_groups(paths, hints, notify, chunk_rows=batch_rows, kept=spool.keep)
        convert(groups, nominal_frequency_hz, site_voltage_v, hints, notify)
        kept = [chunk for group in groups for chunk in group.chunks]
        dated = are_dated(kept)
        if spool.overflowed:
            notify = cache(notify)  # a chunk is looked at more than once
            ordered = _in_order(spool, groups, date_order(kept, hints, notify), dated, notify)
            for batch, shared_rows in _batches(ordered, dated, batch_rows):
                row_file.append(recording_of(batch, hints, notify), shared_rows)
        else:
            row_file.append(recording_of(kept, hints, notify), 0)
        del groups, kept
        chunks.close()
        yield DiskSeries.of(row_file, dated, *window)


def _in_order(
    spool: _Spool, groups: list[FileGroup], order: str | None, dated: bool, notify: Notify
) -> Iterator[Chunk]:
    """By their dates, or else as they were given."""
    group_of = [group for group in groups for _ in group.chunks]
    places: list[tuple[float, int]] = []
    for index, stored in enumerate(spool.stored):
        turned = tidy(chunk := spool.load(stored), order, notify)
        places.append(
            (first_instant_s(chunk) if dated else stored.table, -index if turned else index)
        )
    for _, index in sorted(places):
        tidy(chunk := spool.load(spool.stored[abs(index)]), order, notify)
        for conversion in group_of[abs(index)].conversions:
            conversion(chunk)
        yield chunk


def _batches(chunks: Iterable[Chunk], dated: bool, rows: int) -> Iterator[tuple[list[Chunk], int]]:
    """Each, with how many of its rows were in the last. Joining it may shift its chunks' times."""
    batch: list[Chunk] = []
    shared_rows = 0
    for chunk in chunks:
        if sum(len(each.lines) for each in batch) >= rows and _may_end(batch, chunk, dated):
            last = batch[-1]
            yield batch, shared_rows
            batch, shared_rows = [last.copy(np.arange(-SHARED_ROWS, 0))], SHARED_ROWS
        batch.append(chunk)
    yield batch, shared_rows


def _may_end(batch: list[Chunk], following: Chunk, dated: bool) -> bool:
    """Not where chunks overlap, an hour repeats or rows share a time."""
    shared_s = batch[-1].wall_s[-SHARED_ROWS:]
    if len(shared_s) < SHARED_ROWS or not (np.diff(shared_s) > 0).all():
        return False
    latest_s = max(chunk.wall_s.max() for chunk in batch)
    return not dated or bool(latest_s <= shared_s[-1] <= following.wall_s[0])
