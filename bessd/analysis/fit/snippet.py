"""A part of a site file, with what is known of its quality as comments above it."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bessd.text import printable

Value = str | float | Sequence[float]


@dataclass(frozen=True)
class Snippet:
    lines: list[str]
    indent: int  # of its key in a site file
    remarks: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        comments = [
            line
            for text in (*self.remarks, *(f"Warning: {warning}." for warning in self.warnings))
            for line in textwrap.wrap(
                printable(text), 96, initial_indent="# ", subsequent_indent="#   "
            )
        ]
        return textwrap.indent("\n".join(comments + self.lines), " " * self.indent)


def entry(values: Mapping[str, Value]) -> str:
    """One item of a list, on one line."""
    return f"  - {{{', '.join(f'{key}: {_text(value)}' for key, value in values.items())}}}"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0  # never -0


def _text(value: Value) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_text, value))}]"
    text = f"{value:.10g}"
    return text if "." in text else text.replace("e", ".0e")  # YAML takes 1e-05 for a word
