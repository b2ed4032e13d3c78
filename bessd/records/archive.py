"""A folder of records: hourly files in UTC, compressed once closed, under a size cap."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from bessd.control.cycle import Cycle
from bessd.records.columns import RecordLayout
from bessd.records.files import GrowingFile, compress_closed, delete_if_closed, stored_files
from bessd.records.journal import JOURNAL, Journal, journal_of

FILES_WITHIN_CAP = 10  # a file closes early rather than take more than its share of the cap
KEPT_SHARE = 1 - 2 / FILES_WITHIN_CAP  # the rest is for the open file, and for compressing one
_PLAIN = RecordLayout()


class Archive:
    """With a journal, each file of rows has a file of that too."""

    def __init__(
        self,
        folder: Path,
        max_bytes: float,
        layout: RecordLayout = _PLAIN,
        journal: Journal | None = None,
    ) -> None:
        self.folder, self._max_bytes = folder, max_bytes
        self._layout, self._journal = layout, journal
        self._rows: GrowingFile | None = None
        self._changes: GrowingFile | None = None
        self._hour = self.files_opened = self.rows_lost = 0

    def append(self, cycles: Sequence[Cycle]) -> None:
        """Raises OSError, and then leaves no part of a row behind."""
        for hour, group in itertools.groupby(cycles, lambda cycle: int(cycle.wall_s // 3600)):
            rows = list(group)
            try:
                file = self._write_rows(hour, rows)
            except OSError:
                self.rows_lost += len(cycles)
                raise
            cycles = cycles[len(rows) :]
            if self._journal:
                self._write_changes(self._journal, file.path, rows)

    def close(self) -> None:
        self._close_files()

    def tidy(self) -> None:
        """Free disk space, then compress what is closed."""
        self._prune()
        compress_closed(self.folder, ".csv")
        compress_closed(self.folder / JOURNAL, ".jsonl")

    def _write_rows(self, hour: int, rows: Sequence[Cycle]) -> GrowingFile:
        files = [file for file in (self._rows, self._changes) if file]
        full = sum(file.size for file in files) > self._max_bytes / FILES_WITHIN_CAP
        if hour != self._hour or full or any(file.deleted for file in files):
            self._close_files()
        if self._rows is None:
            self._rows, self._hour = GrowingFile.begun_at(rows[0].wall_s, self.folder, ".csv"), hour
            self.files_opened += 1
        header = "" if self._rows.size else self._layout.header
        self._rows.append((header + "".join(map(self._layout.row, rows))).encode())
        return self._rows

    def _write_changes(self, journal: Journal, beside: Path, rows: Sequence[Cycle]) -> None:
        self._changes = file = self._changes or GrowingFile(journal_of(beside))
        if not file.size:
            journal.forget()
        try:
            if lines := b"".join(map(journal.line, rows)):
                file.append(lines if file.size else journal.header + lines)
        except OSError:
            journal.forget()
            raise

    def _close_files(self) -> None:
        files, self._rows, self._changes = (self._rows, self._changes), None, None
        for file in filter(None, files):
            file.close()

    def _prune(self) -> None:
        paths = stored_files(self.folder, ".csv") + stored_files(self.folder / JOURNAL, ".jsonl")
        sizes = {path: path.stat().st_size for path in sorted(paths, key=lambda path: path.name)}
        excess = sum(sizes.values()) - self._max_bytes * KEPT_SHARE
        for path, size in sizes.items():
            if excess <= 0:
                break
            excess -= size * delete_if_closed(path)
