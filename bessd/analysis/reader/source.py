"""From paths to lines of text: folders, archives, encodings and the limits on size."""

import codecs
import gzip
import io
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, cast

import numpy as np

from bessd.analysis.reader.hints import Notify
from bessd.errors import InputError
from bessd.text import encoding_of, printable

MAX_LINE_BYTES = 100_000
MAX_UNPACKED_BYTES = 1_000_000_000
BLOCK_BYTES = 1 << 21  # only this much of a file is ever held as text

_GZIP, _XZ, _ZIP = b"\x1f\x8b", b"\xfd7zXZ\x00", b"PK\x03\x04"


@dataclass(frozen=True)
class Source:
    name: str
    blocks: Iterator[bytes]  # of whole lines in UTF-8, each ending in a newline


def open_sources(path: Path, notify: Notify) -> Iterator[Source]:
    """Each text file at a path. Read one to its end before asking for the next."""
    name = "standard input" if str(path) == "-" else printable(str(path))
    with _explained(name), ExitStack() as stack:
        if str(path) != "-" and path.is_dir():
            inside = [entry.name for entry in path.iterdir() if entry.is_file()]
            for entry in _tables_among(inside, name, notify):
                yield from open_sources(path / entry, notify)
            return
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if not file.seekable():
            file = _spooled(file, stack.enter_context(tempfile.TemporaryFile()), name)
        _check_size(file.seek(0, io.SEEK_END), name)
        members = _members(file, name, notify)
        if any(_begins(file, magic) for magic in (_GZIP, _XZ, _ZIP)):
            # Sizes in an archive may lie. Unpacking is far quicker than parsing, so measure first.
            size = 0
            for opener in members.values():
                stream = _unpacked(opener())
                while chunk := stream.read(1 << 20):
                    size += len(chunk)
                    _check_size(size, name)
        for member, opener in members.items():
            yield Source(member, _blocks(_unpacked(opener()), member))


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"{name}: the archive is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


def _check_size(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name}: larger than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB unpacked; "
            "split it into several files"
        )


def _spooled(pipe: IO[bytes], copy: IO[bytes], name: str) -> IO[bytes]:
    while chunk := pipe.read(1 << 20):
        copy.write(chunk)
        _check_size(copy.tell(), name)
    return copy


def _head(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def _begins(file: IO[bytes], magic: bytes) -> bool:
    return _head(file, len(magic)) == magic


def _unpacked(file: IO[bytes]) -> IO[bytes]:
    if _begins(file, _XZ):
        return cast(IO[bytes], lzma.LZMAFile(file))
    return cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")) if _begins(file, _GZIP) else file


def _members(file: IO[bytes], name: str, notify: Notify) -> dict[str, Callable[[], IO[bytes]]]:
    if not _begins(file, _ZIP):
        return {name: lambda: file}
    archive = zipfile.ZipFile(file)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise InputError(f"{name}: this is a workbook; save the sheet as CSV")
    inside = [entry for entry in archive.namelist() if not entry.endswith("/")]
    chosen = inside if len(inside) == 1 else _tables_among(inside, name, notify)
    entries = [archive.getinfo(entry) for entry in chosen]
    _check_size(sum(entry.file_size for entry in entries), name)
    for entry in entries:
        encrypted = entry.flag_bits & 1
        if encrypted or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name}: the archive has a password or a rare format; unpack it")
    return {f"{name}/{printable(e.filename)}": partial(archive.open, e) for e in entries}


def _tables_among(entries: list[str], name: str, notify: Notify) -> list[str]:
    visible = sorted(entry for entry in entries if not PurePath(entry).name.startswith("."))
    # A crash while compressing leaves both forms of a file, and only the plain one is whole.
    compressed = {entry + packed for entry in visible for packed in (".gz", ".xz")}
    visible = [entry for entry in visible if entry not in compressed]
    for suffixes in ((".csv", ".tsv", ".zip"), (".txt", ".dat")):
        endings = tuple(suffix + packed for suffix in suffixes for packed in ("", ".gz", ".xz"))
        if chosen := [entry for entry in visible if entry.lower().endswith(endings)]:
            if others := sorted(set(visible) - set(chosen)):
                notify(f"{name}: left out {len(others)} other file(s), like {printable(others[0])}")
            return chosen
    raise InputError(f"{name}: holds no .csv, .tsv, .txt or .dat file")


def _blocks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    with _explained(name):
        decoder = codecs.getincrementaldecoder(encoding_of(_head(stream, 1 << 16)))("replace")
        newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
        lines_before, rest, more = 0, b"", True
        while more:
            more = bool(data := stream.read(BLOCK_BYTES))
            text = rest + newlines.decode(data, final=not more).encode()
            if not lines_before and b"\0" in text[:1000].partition(b"\n")[0]:
                raise InputError(f"{name}: this is not a text file; export it as CSV")
            _check_lines(text, name, lines_before)
            whole = text.rfind(b"\n") + 1
            text, rest = text[:whole], text[whole:]
            lines_before += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
            if text:
                yield text
        if rest:
            yield rest + b"\n"


def _check_lines(text: bytes, name: str, lines_before: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        if (end := text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            line = lines_before + text.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name}, line {line}: longer than the limit of {MAX_LINE_BYTES / 1e3:g} kB"
            )
        start = end + 1
