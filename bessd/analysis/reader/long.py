"""A recording of any length, read onto a tape with only a few of its rows in memory at a time.

Each part goes to disk as it is read, and a thin sample of it stays, from which units and the order
of dates are judged for the whole. The parts then come back in order of time, and are joined in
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

from bessd.analysis.reader.chunks import Part
from bessd.analysis.reader.disk_series import DiskSeries, Reel
from bessd.analysis.reader.grid import Alike, convert, read_groups, recording_of
from bessd.analysis.reader.hints import NO_HINTS, Hints, Notify, to_stderr
from bessd.analysis.reader.series import are_dated, date_order, first_instant_s, tidy

BATCH_ROWS = 1_000_000
TIE_ROWS = 8  # shared by two batches: enough to show the usual step
THINNED_TO = 257  # one row in so many; odd, in case rows alternate


class _Stored(NamedTuple):
    table: int
    at_byte: int


class _Spool:
    """Parts stay whole in memory too, until there are more rows than one batch."""

    def __init__(self, file: IO[bytes], batch_rows: int) -> None:
        self._file, self._room = file, batch_rows
        self.stored: list[_Stored] = []

    @property
    def overflowed(self) -> bool:
        return self._room < 0

    def keep(self, parts: Iterable[Part]) -> Iterator[Part]:
        table = len(self.stored)
        for part in parts:
            self.stored.append(_Stored(table, self._file.tell()))
            pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)
            self._room -= len(part.lines)
            yield _thinned(part) if self.overflowed else part

    def load(self, stored: _Stored) -> Part:
        self._file.seek(stored.at_byte)
        part: Part = pickle.load(self._file)
        return part


def _thinned(part: Part) -> Part:
    """With the first valid value of each quantity, however few there are."""
    firsts = [int(np.argmin(np.isnan(values))) for values in part.values.values()]
    last = len(part.lines) - 1
    return part.copy(np.union1d(np.arange(0, last, THINNED_TO), [*firsts, last]))


@contextmanager
def open_tape(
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
    with tempfile.TemporaryFile() as rows, tempfile.TemporaryFile() as parts:
        reel, spool = Reel(rows), _Spool(parts, batch_rows)
        groups = read_groups(paths, hints, notify, part_rows=batch_rows, kept=spool.keep)
        convert(groups, nominal_frequency_hz, site_voltage_v, hints, notify)
        kept = [part for group in groups for part in group.parts]
        dated = are_dated(kept)
        if spool.overflowed:
            notify = cache(notify)  # a part is looked at more than once
            ordered = _in_order(spool, groups, date_order(kept, hints, notify), dated, notify)
            for batch, shared_rows in _batches(ordered, dated, batch_rows):
                reel.append(recording_of(batch, hints, notify), shared_rows)
        else:
            reel.append(recording_of(kept, hints, notify), 0)
        del groups, kept
        parts.close()
        yield DiskSeries.of(reel, dated, *window)


def _in_order(
    spool: _Spool, groups: list[Alike], order: str | None, dated: bool, notify: Notify
) -> Iterator[Part]:
    """By their dates, or else as they were given."""
    owners = [group for group in groups for _ in group.parts]
    places: list[tuple[float, int]] = []
    for index, stored in enumerate(spool.stored):
        turned = tidy(part := spool.load(stored), order, notify)
        places.append(
            (first_instant_s(part) if dated else stored.table, -index if turned else index)
        )
    for _, index in sorted(places):
        tidy(part := spool.load(spool.stored[abs(index)]), order, notify)
        for conversion in owners[abs(index)].conversions:
            conversion(part)
        yield part


def _batches(parts: Iterable[Part], dated: bool, rows: int) -> Iterator[tuple[list[Part], int]]:
    """Each, with how many of its rows were in the last. Joining it may shift its parts' times."""
    batch: list[Part] = []
    shared_rows = 0
    for part in parts:
        if sum(len(each.lines) for each in batch) >= rows and _may_end(batch, part, dated):
            last = batch[-1]
            yield batch, shared_rows
            batch, shared_rows = [last.copy(np.arange(-TIE_ROWS, 0))], TIE_ROWS
        batch.append(part)
    yield batch, shared_rows


def _may_end(batch: list[Part], following: Part, dated: bool) -> bool:
    """Not where parts overlap, an hour repeats or rows share a time."""
    tie_s = batch[-1].wall_s[-TIE_ROWS:]
    if len(tie_s) < TIE_ROWS or not (np.diff(tie_s) > 0).all():
        return False
    latest_s = max(part.wall_s.max() for part in batch)
    return not dated or bool(latest_s <= tie_s[-1] <= following.wall_s[0])
