"""The audit trail on the disk: `audit.jsonl`, and its closed parts in the folder `audit`."""

import fcntl
import gzip
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bessd.records.audit.lines import stamp

FILE_NAME, PARTS_FOLDER = "audit.jsonl", "audit"
PART_BYTES = 4_000_000
KEPT_S = (5 * 365 + 2) * 86400.0

TIME_OF_LINE = re.compile(rb'\{"time":"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z)"')
_PART_NAME = re.compile(r"(\d{8}T\d{6})Z-(\d{8}T\d{6})Z(-\d+)?\.jsonl(\.gz)?")


class ClosedPart(NamedTuple):
    """Its name gives its earliest and latest times, whatever steps the clock has made."""

    first: str
    last: str
    path: Path


def short_stamp(text: str) -> str:
    """To the second, as in the name of a part."""
    return re.sub("[-:]", "", text[:19])


def parts(folder: Path) -> list[ClosedPart]:
    """The oldest first. A part whose compression was interrupted is listed once."""
    paths = {p.name.removesuffix(".gz"): p for p in sorted((folder / PARTS_FOLDER).glob("*"))}
    named = [(_PART_NAME.fullmatch(name), path) for name, path in paths.items()]
    return sorted(ClosedPart(found[1], found[2], path) for found, path in named if found)


def append(folder: Path, data: bytes, wall_s: float) -> None:
    """Return once the lines are on the disk, or raise `OSError` with none of them there."""
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder) as directory:
        with suppress(OSError):  # a longer file is better than a lost line
            if (folder / FILE_NAME).stat().st_size >= PART_BYTES:
                _close_part(folder, wall_s)
        with (folder / FILE_NAME).open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            if size and os.pread(file.fileno(), 1, size - 1) != b"\n":
                data = b"\n" + data  # a power loss has cut the last line short
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
                if not size:
                    os.fsync(directory)
            except OSError:
                file.truncate(size)
                raise


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    """Two daemons write during an upgrade."""
    directory = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(directory, fcntl.LOCK_EX)
        yield directory
    finally:
        os.close(directory)


def _close_part(folder: Path, wall_s: float) -> None:
    with (folder / FILE_NAME).open("rb") as file:
        times = [found[1].decode() for line in file if (found := TIME_OF_LINE.match(line))]
    first, last = (short_stamp(end(times, default=stamp(wall_s))) for end in (min, max))
    same = sum((part.first, part.last) == (first, last) for part in parts(folder))
    name = f"{first}Z-{last}Z{f'-{same}' if same else ''}.jsonl"
    (folder / PARTS_FOLDER).mkdir(exist_ok=True)
    (folder / FILE_NAME).rename(folder / PARTS_FOLDER / name)
    # Only two at a time, so that a clock that is years ahead cannot delete the trail.
    for part in parts(folder)[:2]:
        if part.last < short_stamp(stamp(max(wall_s - KEPT_S, 0.0))):
            part.path.unlink()
    for path in sorted((folder / PARTS_FOLDER).glob("*Z*.jsonl")):
        _compress(path)


def _compress(path: Path) -> None:
    unfinished = path.with_name("compressing")
    with path.open("rb") as source, unfinished.open("wb") as target:
        with gzip.GzipFile(path.name, "wb", compresslevel=6, fileobj=target) as packed:
            shutil.copyfileobj(source, packed)
        target.flush()
        os.fsync(target.fileno())
    unfinished.rename(f"{path}.gz")
    path.unlink()
