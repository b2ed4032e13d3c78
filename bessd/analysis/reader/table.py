"""A file's rows as columns of cells, a block at a time."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.hints import quoted
from bessd.analysis.reader.layout import SPACES, find_layout, key
from bessd.analysis.reader.source import Source
from bessd.errors import InputError

HEAD_LINES = 300  # the header must lie within these
_RECORDS_MARK = "# bessd records, format "


@dataclass(frozen=True)
class Block:
    """Some rows of a table. Only empty rows are left out."""

    lines: NDArray[np.int64]  # each row's line in the file, from 1
    cells: list[list[str]]  # by column, in the order asked for
    ragged: dict[int, list[str]]  # by index, each whole row that has too few or too many cells


class Table:
    def __init__(self, source: Source, expected: Sequence[str] = ()) -> None:
        self.name = source.name
        head: list[str] = []
        while len(head) < HEAD_LINES and (lines := next(source.blocks, None)):
            head += lines
        if not any(map(str.strip, head)) and len(head) < HEAD_LINES:
            raise InputError(f"{self.name}: the file is empty")
        self.is_records = head[0].startswith(_RECORDS_MARK)
        if self.is_records and (version := head[0][len(_RECORDS_MARK) :].strip(", ")) != "1":
            raise InputError(
                f"{self.name}: these records have format {quoted(version)}; this bessd reads 1"
            )
        self.layout = find_layout(head[:HEAD_LINES], expected)
        self.width = len(self.layout.names)
        self._body = chain([head[self.layout.lines_above :]], source.blocks)

    def label(self, column: int) -> str:
        name = self.layout.names[column]
        return quoted(name) if name else f"column {column + 1}"

    def labels(self) -> str:
        return ", ".join(map(self.label, range(min(self.width, 20)))) + ", ..." * (self.width > 20)

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.layout.sample]

    def named(self, name: str) -> list[int]:
        return [i for i, own in enumerate(self.layout.names) if own and key(own) == key(name)]

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """The cells of these columns. A table can be read only once."""
        line = self.layout.lines_above + 1
        unfinished: list[str] = []
        for block in filter(None, self._body):
            lines = unfinished + block
            rows = self._regular(lines, line, columns)
            rows, used = (rows, len(lines)) if rows else self._irregular(lines, line, columns)
            line, unfinished = line + used, lines[used:]
            yield rows
        if unfinished:
            raise self._open_quote(line)

    def _open_quote(self, line: int) -> InputError:
        return InputError(f"{self.name}, line {line}: a quotation mark is never closed")

    def _regular(self, lines: list[str], line: int, columns: Sequence[int]) -> Block | None:
        """The quick way, for rows that are all full and have no quotes."""
        separator, text = self.layout.separator, "\n".join(lines)
        if (
            separator == SPACES
            or '"' in text
            or "\0" in text
            or set(map(str.count, lines, repeat(separator))) != {self.width - 1}
            or not all(map(str.strip, lines, repeat(f"{separator} \t")))
        ):
            return None
        import pandas as pd  # slow to load, and a command may need only a Recording or Hints

        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            usecols=sorted(set(columns)),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
        )
        cells = [frame[column].tolist() for column in columns]
        return Block(np.arange(line, line + len(lines)), cells, {})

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
                if reader.line_num > used + 1:
                    row = [cell.replace("\n", " ") for cell in row]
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
        return Block(np.array(numbers, np.int64), cells, ragged), used
