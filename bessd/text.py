"""Text as people save it, and text that is safe to show."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from bessd.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """Name the encoding of a file that begins with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # Latin-1 as Windows writes it
    return "utf-8"


def read_text(path: Path, max_bytes: int, *, guess_code_page: bool = True) -> str:
    """Read a whole file in whichever encoding it has, with its line ends as newlines.

    Without the guess, each byte that is not Unicode becomes U+FFFD.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB")
    encoding = encoding_of(data)
    if encoding == "cp1252" and not guess_code_page:
        encoding = "utf-8"
    text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Escape control characters, so that others' text cannot forge a line or drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_spreadsheet_text(text: str) -> str:
    """For a cell of a CSV file, which a spreadsheet must not take for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def listed(names: Sequence[str], named: int = 3) -> str:
    """Short, however many there are."""
    if len(names) > named + 1:
        return f"{', '.join(names[:named])} and {len(names) - named} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
