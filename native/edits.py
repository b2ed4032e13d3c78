"""Changes to a source text, by the places of its syntax tree."""

import ast
from collections.abc import Iterable
from typing import NamedTuple

Place = tuple[int, int]  # the line, from 1, and the byte in it


class Edit(NamedTuple):
    start: Place
    end: Place
    text: str


def start(node: ast.stmt | ast.expr) -> Place:
    return node.lineno, node.col_offset


def end(node: ast.stmt | ast.expr | ast.keyword) -> Place:
    assert node.end_lineno is not None and node.end_col_offset is not None
    return node.end_lineno, node.end_col_offset


def insert(place: Place, text: str) -> Edit:
    return Edit(place, place, text)


def replace(node: ast.expr, text: str) -> Edit:
    return Edit(start(node), end(node), text)


def edited(source: str, edits: Iterable[Edit]) -> list[bytes]:
    """An item for each line of the source, however many lines it has become."""
    lines = source.encode().splitlines(keepends=True)
    for (first, left), (last, right), text in sorted(edits, reverse=True):
        whole = lines[first - 1][:left] + text.encode() + lines[last - 1][right:]
        lines[first - 1 : last] = [whole] + [b"\n"] * (last - first)
    return lines
