"""A folder of records: hourly files in UTC, compressed once closed, under a size cap."""

import fcntl
import gzip
import itertools
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bessd.control.cycle import Cycle
from bessd.records.columns import RecordLayout

# Only files named like ours are ever compressed or deleted.
_NAME = re.compile(r"\d{8}T\d{6}Z(_\d+)?\.csv(\.gz)?")
FILES_WITHIN_CAP = 10  # a file closes early rather than take more than its share of the cap
_PLAIN = RecordLayout()


class Archive:
    def __init__(self, folder: Path, max_bytes: float, layout: RecordLayout = _PLAIN) -> None:
        self.folder, self._max_bytes, self._layout = folder, max_bytes, layout
        self._fd: int | None = None
        self._hour = self._size = 0
        self.files_opened = self.rows_lost = 0

    def append(self, cycles: Sequence[Cycle]) -> None:
        """Raises OSError, and then leaves no part of a row behind."""
        left = len(cycles)
        try:
            for hour, group in itertools.groupby(cycles, lambda cycle: int(cycle.wall_s // 3600)):
                self._write(hour, rows := list(group))
                left -= len(rows)
        finally:
            self.rows_lost += left

    def close(self) -> None:
        self._close_file()

    def tidy(self) -> None:
        """Free disk space, then compress what is closed, including what a crash left."""
        self._prune()
        for path in self._files():
            if path.suffix == ".csv":
                with suppress(BlockingIOError, FileNotFoundError):  # open here, or in another bessd
                    _compress(path)

    def _write(self, hour: int, rows: Sequence[Cycle]) -> None:
        if hour != self._hour or self._size > self._max_bytes / FILES_WITHIN_CAP:
            self._close_file()
        if self._fd is not None and not os.fstat(self._fd).st_nlink:
            self._close_file()  # someone has deleted it
        if self._fd is None:
            self._fd, self._hour, self._size = self._open(rows[0].wall_s), hour, 0
        text = ("" if self._size else self._layout.header) + "".join(map(self._layout.row, rows))
        data = text.encode()
        try:
            done = 0
            while done < len(data):
                done += os.pwrite(self._fd, data[done:], self._size + done)
        except OSError:
            os.ftruncate(self._fd, self._size)
            raise
        self._size += len(data)

    def _close_file(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)

    def _open(self, wall_s: float) -> int:
        """Always a new file, so that a restart or a clock stepping back overwrites nothing."""
        self.folder.mkdir(parents=True, exist_ok=True)
        stem = datetime.fromtimestamp(wall_s, UTC).strftime("%Y%m%dT%H%M%SZ")
        for repeat in itertools.count():
            path = self.folder / f"{stem}{f'_{repeat}' if repeat else ''}.csv"
            if not path.with_suffix(".csv.gz").exists():
                with suppress(FileExistsError):
                    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
                    break
        fcntl.flock(fd, fcntl.LOCK_EX)
        self.files_opened += 1
        return fd

    def _files(self) -> list[Path]:
        return sorted(path for path in self.folder.glob("*") if _NAME.fullmatch(path.name))

    def _prune(self) -> None:
        sizes = {path: path.stat().st_size for path in self._files()}
        excess = sum(sizes.values()) - self._max_bytes * (1 - 2 / FILES_WITHIN_CAP)
        for path, size in sizes.items():
            if excess <= 0:
                break
            with suppress(BlockingIOError, FileNotFoundError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
                excess -= size


def _compress(path: Path) -> None:
    partial = path.with_name(f".{path.name}.partial")
    with path.open("rb") as plain:
        fcntl.flock(plain, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(plain.fileno()).st_size:
            try:
                with partial.open("wb") as raw:
                    with gzip.GzipFile(path.name, "wb", 6, raw) as packed:
                        rest = b""
                        while chunk := plain.read(1 << 18):
                            whole, newline, rest = (rest + chunk).rpartition(b"\n")
                            packed.write(whole + newline)  # a crash may have cut the last row
                    raw.flush()
                    os.fsync(raw.fileno())
                partial.rename(path.with_suffix(".csv.gz"))
            finally:
                partial.unlink(missing_ok=True)
        path.unlink()
