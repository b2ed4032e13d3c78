"""A state directory's files, as bessd wrote them: which cover a time, and their lines.

These are read while the daemon writes, compresses and deletes them, and after a crash.
"""

import gzip
import io
import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any, NamedTuple

from bessd.analysis.reader.hints import Notify
from bessd.analysis.times import LATEST_S
from bessd.errors import InputError
from bessd.records import columns, journal
from bessd.records.audit.lines import stamp
from bessd.records.files import begins_s, stem_at, stored_files

HOUR_S = 3600
UNKNOWN_PERIOD_S = 1.0  # of records with no journal: the longest that a site can have
LONGEST_LINE_BYTES = 2_000_000
_MARK = columns.HEADER.partition("\n")[0].encode()


def files_in(
    folder: Path, suffix: str, start_s: float = -math.inf, end_s: float = math.inf
) -> list[Path]:
    """Those that begin in this period, the oldest first. Of two forms, the plain one is whole."""
    first, last = (stem_at(min(max(time_s, 0), LATEST_S)) for time_s in (start_s, end_s))
    named = reversed(stored_files(folder, suffix, first, last))
    paths = {path.name.removesuffix(".gz"): path for path in named}
    return [path for path in reversed(paths.values()) if not math.isnan(begins_s(path))]


def check_exist(paths: Sequence[Path]) -> None:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such folder; give bessd's state directory")


def record_files(
    paths: Sequence[Path], start_s: float = -math.inf, end_s: float = math.inf
) -> list[Path]:
    """The files of rows that may have some in this period. One that was renamed always may."""
    hour_s = max(start_s, 0) // HOUR_S * HOUR_S  # no file goes on into another hour
    found: list[Path] = []
    for path in paths:
        own = files_in(path, ".csv", hour_s, end_s) if path.is_dir() else [path]
        found += own or filter(is_records, sorted(path.glob("[!0-9.]*.csv*")))
    return sorted(found, key=lambda path: path.name)


def is_records(path: Path) -> bool:
    return path.is_file() and next(lines_of(path, lambda _: None), b"").startswith(_MARK[:-1])


def lines_of(path: Path, notify: Notify) -> Iterator[bytes]:
    """Whole lines, as far as they can be read."""
    try:
        with _opened(path) as file:
            while line := file.readline(LONGEST_LINE_BYTES):
                if line.endswith(b"\n"):
                    yield line
    except FileNotFoundError:
        return
    except (EOFError, zlib.error, gzip.BadGzipFile):
        notify(f"{path}: is damaged or cut short; the rest of it is left out")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _opened(path: Path) -> IO[bytes]:
    if path.suffix != ".gz":
        with suppress(FileNotFoundError):
            return path.open("rb")
        path = Path(f"{path}.gz")
    return io.BufferedReader(gzip.GzipFile(path), 1 << 16)


class RecordRow(NamedTuple):
    time_s: float
    line: bytes
    names: list[str]
    path: Path

    def cells(self) -> dict[str, str]:
        """Empty if the row is damaged."""
        cells = self.line.decode(errors="replace").rstrip("\r\n").split(",")
        return dict(zip(self.names, cells, strict=True)) if len(cells) == len(self.names) else {}


def rows_of(path: Path, notify: Notify, seconds: Iterable[int] = ()) -> Iterator[RecordRow]:
    """All, or those of some seconds. Only a row's time is read until its cells are asked for."""
    wanted = tuple(stamp(second)[:19].encode() for second in seconds if second >= 0) or b""
    lines = lines_of(path, notify)
    if (mark := next(lines, _MARK).rstrip()) != _MARK:
        if mark.startswith(_MARK[:-1]) and mark[len(_MARK) - 1 :].isdigit():
            raise InputError(f"{path}: a later release of bessd wrote these records")
        notify(f"{path}: is not a file of records as bessd writes them; it is left out")
        return
    names = next(lines, b"").decode(errors="replace").rstrip().split(",")
    for line in lines:
        if line.startswith(wanted):
            try:
                time_s = datetime.fromisoformat(line[:24].decode()).timestamp()
            except ValueError:
                continue
            yield RecordRow(time_s, line, names, path)


def number(cell: str | None) -> float | None:
    """None for an empty cell."""
    with suppress(ValueError):
        if cell and math.isfinite(value := float(cell)):
            return value + 0.0
    return None


def journal_lines(rows: Path, notify: Notify) -> Iterator[dict[str, Any]]:
    """Of the journal that goes with this file of rows. Earlier releases wrote none."""
    path = journal.journal_of(rows)
    for text in lines_of(path, notify):
        try:
            line = json.loads(text)
        except (ValueError, RecursionError):
            continue
        if isinstance(line, dict):
            if line.get("format", journal.FORMAT) != journal.FORMAT:
                raise InputError(f"{path}: a later release of bessd wrote this journal")
            yield line
