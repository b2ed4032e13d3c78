"""Files that are named by their first time, grow by whole lines, and are compressed once closed."""

import fcntl
import gzip
import itertools
import math
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

# Only files named like ours are ever compressed or deleted.
_NAME = re.compile(r"\d{8}T\d{6}Z(?:_\d+)?(\.csv|\.jsonl|\.inputs)(?:\.gz)?")


class GrowingFile:
    """It is locked while it is open, so that no bessd compresses or deletes it."""

    def __init__(self, path: Path, mode: int = os.O_TRUNC) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self.size = path, 0
        self._fd, self._draft_size = os.open(path, os.O_WRONLY | os.O_CREAT | mode, 0o644), 0
        fcntl.flock(self._fd, fcntl.LOCK_EX)

    @classmethod
    def begun_at(cls, wall_s: float, folder: Path, suffix: str) -> Self:
        """Always a new file, so that a restart or a clock stepping back overwrites nothing."""
        folder.mkdir(parents=True, exist_ok=True)
        stem = stem_at(wall_s)
        for repeat in itertools.count():
            name = f"{stem}{f'_{repeat}' if repeat else ''}{suffix}"
            if not (folder / f"{name}.gz").exists():
                with suppress(FileExistsError):
                    return cls(folder / name, os.O_EXCL)
        raise AssertionError

    @property
    def deleted(self) -> bool:
        return not os.fstat(self._fd).st_nlink

    def append(self, lines: bytes, draft: bytes = b"") -> None:
        """The next call replaces the draft. After an OSError, no part of either is left."""
        data, done = lines + draft, 0
        try:
            while done < len(data):
                done += os.pwrite(self._fd, data[done:], self.size + done)
        except OSError:
            os.ftruncate(self._fd, self.size)
            raise
        if len(data) < self._draft_size:
            os.ftruncate(self._fd, self.size + len(data))
        self.size, self._draft_size = self.size + len(lines), len(draft)

    def sync(self) -> None:
        os.fsync(self._fd)

    def close(self) -> None:
        os.close(self._fd)


def stored_files(folder: Path, suffix: str, first: str = "", last: str = "9") -> list[Path]:
    """The oldest first, of those whose names begin from `first` to `last`.

    A crash while compressing may leave both forms of a file.
    """
    try:
        names = os.listdir(folder)  # noqa: PTH208 - there may be tens of thousands
    except (FileNotFoundError, NotADirectoryError):
        return []
    names = sorted([name for name in names if first <= name[:16] <= last])
    return [folder / n for n in names if (found := _NAME.fullmatch(n)) and found[1] == suffix]


def stem_at(wall_s: float) -> str:
    return datetime.fromtimestamp(wall_s, UTC).strftime("%Y%m%dT%H%M%SZ")


def begins_s(path: Path) -> float:
    """To the second, by its name. NaN if it has been renamed."""
    try:
        return datetime.strptime(path.name[:16], "%Y%m%dT%H%M%S%z").timestamp()
    except ValueError:
        return math.nan


def compress_closed(folder: Path, suffix: str) -> None:
    """Including what a crash has left."""
    for path in stored_files(folder, suffix):
        if path.suffix == suffix:
            with suppress(BlockingIOError, FileNotFoundError):  # open here, or in another bessd
                _compress(path)


def delete_if_closed(path: Path) -> bool:
    with suppress(BlockingIOError, FileNotFoundError), path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.unlink()
        return True
    return False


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
                partial.rename(f"{path}.gz")
            finally:
                partial.unlink(missing_ok=True)
        path.unlink()
