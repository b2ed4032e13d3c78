"""A file's rows as columns of cells, a block at a time."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import Cells, as_cells, cut_cells
from bessd.analysis.reader.hints import Notify, quoted
from bessd.analysis.reader.layout import SPACES, find_layout, key
from bessd.analysis.reader.source import Source, open_sources
from bessd.errors import InputError

HEAD_LINES = 300  # the header must lie within these
MARK_LINES = 6  # and the mark of bessd's own records within these
# A spreadsheet quotes the mark, or splits it at its comma, and pads it with separators.
_RECORDS_MARK = re.compile(r"\W*bessd records\W+format (\w*(?:\.\d+)?)")


@dataclass(frozen=True)
class Block:
    """Some rows of a table. Only empty rows are left out."""

    lines: NDArray[np.int64]  # each row's line in the file, from 1
    cells: list[Cells]  # by column, in the order asked for
    ragged: dict[int, list[str]]  # by index, each whole row that has too few or too many cells


class Table:
    most_rows, too_long = math.inf, ""  # reading ends past this limit, with this message

    def __init__(self, source: Source, expected: Sequence[str] = ()) -> None:
        self.name = source.name
        text = b""
        while len(text.split(b"\n", HEAD_LINES)) <= HEAD_LINES:
            if not (more := next(source.blocks, None)):
                break
            text += more
        head = [line.decode() for line in text.split(b"\n", HEAD_LINES)[:-1]]
        self.is_empty = not text.strip()
        mark = next(filter(None, map(_RECORDS_MARK.match, head[:MARK_LINES])), None)
        self.is_records = mark is not None
        if mark:
            if mark[1] != "1":
                raise InputError(
                    f"{self.name}: these records have format {quoted(mark[1])}, and this bessd "
                    "reads format 1; use the version that wrote them"
                )
            # Their layout is known, and a month of them is many files to study.
            head = ["" if line == mark.string else line for line in head[: 2 * MARK_LINES]]
            expected = expected or ("time", "frequency_hz")
        self.layout = find_layout(head, expected)
        self.width = len(self.layout.names)
        self._body = chain(text.split(b"\n", self.layout.lines_above)[-1:], source.blocks)

    def heading(self, column: int) -> str:
        return f"{self.layout.names[column]} {self.layout.units[column]}"

    def label(self, column: int) -> str:
        name = self.layout.names[column]
        return quoted(name) if name else f"column {column + 1}"

    def labels(self) -> str:
        return ", ".join(map(self.label, range(min(self.width, 20)))) + ", ..." * (self.width > 20)

    def lacks(self, quantity: str, otherwise: str = "") -> InputError:
        found = f"found no {quantity} among {self.labels()}"
        return InputError(f"{self.name}: {found}; name it with --{quantity}-column{otherwise}")

    def only(self, quantity: str, columns: Sequence[int]) -> int:
        """The one column of these that may hold the quantity."""
        if not columns:
            raise self.lacks(quantity)
        if columns[1:]:
            found = f"the {quantity} could be {' or '.join(map(self.label, columns[:5]))}"
            raise InputError(f"{self.name}: {found}; name it with --{quantity}-column")
        return columns[0]

    def besides(self, taken: Sequence[int]) -> list[int]:
        return [column for column in range(self.width) if column not in taken]

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.layout.sample]

    def named(self, name: str) -> list[int]:
        return [i for i, own in enumerate(self.layout.names) if own and key(own) == key(name)]

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """The cells of these columns. A table can be read only once."""
        line, count = self.layout.lines_above + 1, 0
        unfinished = b""
        for block in filter(None, self._body):
            text = unfinished + block
            if rows := self._regular(text, line, columns):
                used, unfinished = len(rows.lines), b""
            else:
                rows, used = self._irregular(text.decode().split("\n")[:-1], line, columns)
                unfinished = text.split(b"\n", used)[-1]
            line, count = line + used, count + len(rows.lines)
            if count > self.most_rows:
                raise InputError(f"{self.name}: {self.too_long}")
            yield rows
        if unfinished:
            raise self._open_quote(line)

    def _open_quote(self, line: int) -> InputError:
        return InputError(f"{self.name}, line {line}: a quotation mark is never closed")

    def _regular(self, text: bytes, line: int, columns: Sequence[int]) -> Block | None:
        """The quick way, for full rows in which every separator separates."""
        if self.layout.separator == SPACES or b"\0" in text:
            return None
        chars = np.frombuffer(text, np.uint8)
        newlines = chars == ord("\n")
        count = int(np.count_nonzero(newlines))
        ends = np.flatnonzero(newlines | (chars == ord(self.layout.separator)))
        width, uneven = divmod(len(ends), count)
        if uneven or width < self.width or not newlines[ends[width - 1 :: width]].all():
            return None
        starts = np.zeros_like(ends)
        np.add(ends[:-1], 1, out=starts[1:])
        if b'"' in text:
            wrapped = (chars[starts] == ord('"')) & (chars[ends - 1] == ord('"'))
            wrapped &= ends - starts > 1
            if 2 * np.count_nonzero(wrapped) != np.count_nonzero(chars == ord('"')):
                return None
            starts, ends = starts + wrapped, ends - wrapped
        if any((ends[c::width] > starts[c::width]).any() for c in range(self.width, width)):
            return None
        lead = chars[starts[columns[0] :: width]]
        if ((lead <= ord('"')) | (lead == ord(self.layout.separator))).any():
            return None  # a row may be empty
        cut = [cut_cells(text, starts[c::width], ends[c::width]) for c in columns]
        cells = [column for column in cut if column is not None]
        return Block(np.arange(line, line + count), cells, {}) if len(cells) == len(cut) else None

    def _irregular(self, lines: list[str], line: int, columns: Sequence[int]) -> tuple[Block, int]:
        """Any rows, and how many lines they used: a quoted cell may run on into the next block."""
        separator = self.layout.separator
        # The added line comes back as a row of its own, unless an open quote swallows it.
        ended = [f"{text.strip() if separator == SPACES else text}\n" for text in (*lines, "")]
        reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
        used, numbers, ragged = 0, list[int](), {}
        cells: list[list[str]] = [[] for _ in columns]
        try:
            for row in reader:
                if reader.line_num > len(lines):
                    break
                if "".join(row).strip():
                    if len(row) < self.width or "".join(row[self.width :]).strip():
                        ragged[len(numbers)] = row
                        row = row + [""] * (self.width - len(row))
                    numbers.append(line + used)
                    for kept, column in zip(cells, columns, strict=True):
                        kept.append(row[column])
                used = reader.line_num
        except csv.Error:
            raise self._open_quote(line + used) from None
        return Block(np.array(numbers, np.int64), list(map(as_cells, cells)), ragged), used


def refuse_a_plants(table: Table) -> None:
    """Where one unit's readings are needed, a plant's sums and means would pass for them."""
    if table.named("units_serving"):
        raise InputError(
            f"{table.name}: these records are a whole plant's; give their folder and --unit NAME"
        )


def open_tables(paths: Sequence[Path], notify: Notify) -> Iterator[Table]:
    """Every table that has rows, in these files, archives and folders."""
    empty, found = [], False
    for path in paths:
        for source in open_sources(path, notify):
            table = Table(source)
            if table.layout.sample:
                found = True
                yield table
            else:
                why = "the file is empty" if table.is_empty else "found no rows of data"
                empty.append(f"{table.name}: {why}")
    if not found:
        raise InputError(empty[0] if empty else "no file was given")
    for notice in empty:
        notify(f"{notice}; it is left out")
