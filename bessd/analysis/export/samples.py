"""The records at a steady rate. Nothing is made up: a time with no record gets no sample."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bessd.analysis.reader.hints import Notify
from bessd.analysis.stored import (
    UNKNOWN_PERIOD_S,
    RecordRow,
    check_exist,
    journal_lines,
    record_files,
    rows_of,
)
from bessd.errors import InputError
from bessd.records.ledger_format import BRIDGED_S


class ExportSource(NamedTuple):
    paths: list[Path]
    start_s: float
    end_s: float
    notify: Notify

    @classmethod
    def of(
        cls, folders: Sequence[Path], start_s: float, end_s: float, notify: Notify
    ) -> "ExportSource":
        check_exist(folders)
        if not (paths := record_files(folders, start_s - UNKNOWN_PERIOD_S, end_s)):
            cause = "no records in this period" if record_files(folders) else "no records of bessd"
            raise InputError(f"{folders[0]}: holds {cause}")
        return cls(paths, start_s, end_s, notify)

    def samples(self, period_ms: int | None) -> Iterator[tuple[int, RecordRow, dict[str, str]]]:
        """Each time, in ms since the epoch, with the row that stood then and its cells."""
        found = 0
        start_ms, end_ms = (round(1000 * min(max(s, 0), 1e12)) for s in (self.start_s, self.end_s))
        for row, from_ms, until_ms in self._standing():
            times_ms = range(from_ms, from_ms + (start_ms <= from_ms < end_ms))
            if period_ms:
                first_ms = math.ceil(max(from_ms, start_ms) / period_ms) * period_ms
                times_ms = range(first_ms, min(until_ms, end_ms), period_ms)
            if times_ms and (cells := row.cells()):
                found += 1
                yield from ((time_ms, row, cells) for time_ms in times_ms)
        if not found:
            raise InputError("the records have no sample in this period")

    def _standing(self) -> Iterator[tuple[RecordRow, int, int]]:
        """Each row, and from when until when it stood. Time that comes twice is given once."""
        last, last_ms, holds_ms, gaps, repeated = None, 0, 0, 0, 0
        for path in self.paths:
            period_s = next(journal_lines(path, self.notify), {}).get("period_s", UNKNOWN_PERIOD_S)
            for row in self._rows(path):
                now_ms = round(1000 * row.time_s)
                if last and now_ms <= last_ms:
                    repeated += 1
                    continue
                if last:
                    unbroken = now_ms - last_ms <= holds_ms + 1000 * BRIDGED_S
                    gaps += not unbroken and self.start_s < row.time_s and last.time_s < self.end_s
                    yield last, last_ms, now_ms if unbroken else last_ms + holds_ms
                last, last_ms, holds_ms = row, now_ms, round(1000 * period_s)
        if last:
            yield last, last_ms, last_ms + holds_ms
        if gaps:
            self.notify(f"the records have {gaps} gap(s), and so has the export")
        if repeated:
            self.notify(f"left out {repeated} row(s) for times that were already covered")

    def _rows(self, path: Path) -> Iterator[RecordRow]:
        rows = rows_of(path, self.notify)
        if (first := next(rows, None)) and first.cells().get("dry_run") == "1":
            self.notify(f"{path}: is of a dry run; it is left out")
        elif first:
            yield first
            yield from rows
