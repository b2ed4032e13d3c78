"""Tells mypyc what the source leaves unsaid, in a copy. No logic is changed.

Every line of a function keeps its number, so that a traceback points into the real source.
"""

import ast
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bessd.structs import members_of

# mypyc's own sum rounds otherwise than that of Python 3.12, and may take a float for an int.
PRELUDE = """; \
import builtins, typing; from typing import Any, ClassVar, Final; \
_Term = typing.TypeVar("_Term"); \
sum: Final[typing.Callable[[typing.Iterable[_Term]], _Term]] = typing.cast(Any, builtins.sum)
if typing.TYPE_CHECKING: from mypy_extensions import mypyc_attr"""
# No struct refers back to itself, so the garbage collector need not know of them.
STRUCT = "@mypyc_attr(acyclic=True, free_list_len=1)\n"
PICKLED = "@mypyc_attr(serializable=True)\n"  # a replay is handed from worker to worker
OPEN = "@mypyc_attr(allow_interpreted_subclasses=True)\n"
SUBCLASSED_OUTSIDE = {"Solver", "ClosedLoop"}
LEFT_TO_PYTHON = {"Enum", "IntEnum", "StrEnum", "NamedTuple", "Protocol", "Exception"}


class Edit(NamedTuple):
    start: tuple[int, int]  # the line, from 1, and the byte in it
    end: tuple[int, int]
    text: str


def lowered(source: str) -> str:
    module = ast.parse(source)
    edits = [_insert(_end(module.body[0]), PRELUDE), *_constants(module), *_classes(module)]
    lines = source.encode().splitlines(keepends=True)
    for (first, left), (last, right), text in sorted(edits, reverse=True):
        whole = lines[first - 1][:left] + text.encode() + lines[last - 1][right:]
        lines[first - 1 : last] = [whole] + [b"\n"] * (last - first)
    return b"".join(_in_their_places(lines, module)).decode()


def _in_their_places(lines: list[bytes], module: ast.Module) -> Iterator[bytes]:
    """Each line that was added before a function is made up for by an empty one."""
    functions = [node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)]
    inside = {number for node in functions for number in range(node.lineno, _end(node)[0] + 1)}
    owed = 0
    for is_function, numbered in groupby(enumerate(lines, 1), lambda each: each[0] in inside):
        stretch = [line for _, line in numbered]
        owed += b"".join(stretch).count(b"\n") - len(stretch)
        for line in stretch:
            if owed and line == b"\n" and not is_function:
                owed -= 1
            else:
                yield line


def _start(node: ast.stmt | ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _end(node: ast.stmt | ast.expr) -> tuple[int, int]:
    assert node.end_lineno is not None and node.end_col_offset is not None
    return node.end_lineno, node.end_col_offset


def _insert(place: tuple[int, int], text: str) -> Edit:
    return Edit(place, place, text)


def _constants(module: ast.Module) -> Iterator[Edit]:
    """A name in capitals is never bound again, so it need not be looked up."""
    for node in module.body:
        match node:
            case ast.Assign(_, ast.Tuple()):
                pass  # mypyc takes a final tuple of floats for one that was never set
            case ast.Assign([ast.Name(name) as target]) if name.isupper() and len(name) > 1:
                yield _insert(_end(target), ": Final")


def _classes(module: ast.Module) -> Iterator[Edit]:
    for node in module.body:
        if not isinstance(node, ast.ClassDef):
            continue
        bases = set(map(ast.unparse, node.bases))
        if node.name == "Struct":
            yield from _base(node)
        elif "Struct" in bases:
            yield from _struct(node)
        elif not bases & LEFT_TO_PYTHON:
            yield _insert(_start(node), OPEN if node.name in SUBCLASSED_OUTSIDE else PICKLED)


def _base(node: ast.ClassDef) -> Iterator[Edit]:
    """What it would do for each struct as that is imported is done here instead."""
    (transform,) = node.decorator_list
    yield Edit(_start(transform), _end(transform), "mypyc_attr(acyclic=True)")
    for member in node.body:
        if isinstance(member, ast.FunctionDef) and member.name == "__init_subclass__":
            yield Edit(_start(member), _end(member), "pass")


def _struct(node: ast.ClassDef) -> Iterator[Edit]:
    declared = [member for member in node.body if isinstance(member, ast.AnnAssign)]
    fields = dict(ast.unparse(field).split(": ", 1) for field in declared)
    yield _insert(_start(node), STRUCT)
    members = "\n    ".join(members_of(node.name, fields))
    yield Edit(_start(declared[0]), _end(declared[-1]), members)
