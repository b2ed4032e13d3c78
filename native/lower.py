"""Tells mypyc what the source leaves unsaid, in a copy. No result is changed.

Every line of a function keeps its number, so that a traceback points into the real source.
"""

import ast
from collections.abc import Iterator
from itertools import groupby

from native.edits import Edit, edited, end, insert, replace, start
from native.expressions import FUNCTIONS, quicker

# mypyc's own sum rounds otherwise than that of Python 3.12, and may take a float for an int.
PRELUDE = """; \
import builtins, typing; from typing import Any, Final; \
from bessd._runtime import KEPT, CompiledTuple, as_long, is_finite; \
_Term = typing.TypeVar("_Term", int, float); \
sum: Final[typing.Callable[[typing.Iterable[_Term]], _Term]] = typing.cast(Any, builtins.sum)
if typing.TYPE_CHECKING: from mypy_extensions import mypyc_attr"""
# No named tuple refers back to itself, so the garbage collector need not know of them.
ACYCLIC = "@mypyc_attr(acyclic=True, free_list_len=1)\n"
PICKLED = "@mypyc_attr(serializable=True)\n"  # a replay is handed from worker to worker
OPEN = "@mypyc_attr(allow_interpreted_subclasses=True)\n"
SUBCLASSED_OUTSIDE = {"Solver", "ClosedLoop", "Link"}
LEFT_TO_PYTHON = {"Enum", "IntEnum", "StrEnum", "Protocol", "Exception"}


def lowered(source: str) -> str:
    module = ast.parse(source)
    edits, definitions = quicker(module)
    edits += [insert(end(module.body[0]), PRELUDE), *_constants(module), *_classes(module)]
    text = b"".join(_in_their_places(edited(source, edits), module)).decode()
    return text + definitions + "".join(_annotations(module))


def _in_their_places(lines: list[bytes], module: ast.Module) -> Iterator[bytes]:
    """Each line that was added before a function is made up for by an empty one."""
    functions = [node for node in ast.walk(module) if isinstance(node, FUNCTIONS)]
    inside = {number for node in functions for number in range(node.lineno, end(node)[0] + 1)}
    owed = 0
    for is_function, numbered in groupby(enumerate(lines, 1), lambda each: each[0] in inside):
        stretch = [line for _, line in numbered]
        owed += b"".join(stretch).count(b"\n") - len(stretch)
        for line in stretch:
            if owed and line == b"\n" and not is_function:
                owed -= 1
            else:
                yield line


def _constants(module: ast.Module) -> Iterator[Edit]:
    """A name in capitals is never bound again, so it need not be looked up."""
    for node in module.body:
        match node:
            case ast.Assign(_, ast.Tuple()):
                pass  # mypyc takes a final tuple of floats for one that was never set
            case ast.Assign([ast.Name(name) as target]) if name.isupper() and len(name) > 1:
                yield insert(end(target), ": Final")


def _classes(module: ast.Module) -> Iterator[Edit]:
    for node in module.body:
        if not isinstance(node, ast.ClassDef):
            continue
        bases = set(map(ast.unparse, node.bases))
        if "NamedTuple" in bases:
            yield from _named_tuple(node)
        elif not bases & LEFT_TO_PYTHON:
            yield insert(start(node), OPEN if node.name in SUBCLASSED_OUTSIDE else PICKLED)


def _declared(node: ast.ClassDef) -> list[ast.AnnAssign]:
    return [member for member in node.body if isinstance(member, ast.AnnAssign)]


def _named_tuple(node: ast.ClassDef) -> Iterator[Edit]:
    """A C struct, with the members that differ from one named tuple to the next."""
    declared = _declared(node)
    names = [ast.unparse(field.target) for field in declared]
    pairs = list(zip(names, declared, strict=True))
    # A real tuple takes `math.nan` to equal itself, since it compares identities first.
    same = " and ".join(
        f"(self.{n} == other.{n} or self.{n} != self.{n} and other.{n} != other.{n})"
        if ast.unparse(field.annotation).startswith("float")
        else f"self.{n} == other.{n}"
        for n, field in pairs
    )
    members = [
        f"def __init__(self, {', '.join(map(ast.unparse, declared))}) -> None: "
        + "; ".join(f"self.{name}: Final = {name}" for name in names),
        f"def _values(self) -> tuple[Any, ...]: return {''.join(f'self.{n}, ' for n in names)}",
        f"def _replace(self, *, {', '.join(f'{n}: Any = KEPT' for n in names)}) -> '{node.name}': "
        f"return {node.name}({', '.join(f'self.{n} if {n} is KEPT else {n}' for n in names)})",
        f"def __eq__(self, other: object) -> bool: return ({same}) "
        f"if isinstance(other, {node.name}) else self._values() == other",
    ]
    yield insert(start(node), ACYCLIC)
    yield replace(node.bases[0], "CompiledTuple")
    yield Edit(start(declared[0]), end(declared[-1]), "\n    ".join(members))


def _annotations(module: ast.Module) -> Iterator[str]:
    """What snapshots go by: a class's annotations, which mypyc drops, and a tuple's fields."""
    for node in module.body:
        if isinstance(node, ast.ClassDef) and (declared := _declared(node)):
            hints = {ast.unparse(each.target): ast.unparse(each.annotation) for each in declared}
            yield f"setattr({node.name}, '__annotations__', {hints!r})\n"
            if "NamedTuple" in map(ast.unparse, node.bases):
                pairs = zip(hints, declared, strict=True)
                defaults = ", ".join(f"{n!r}: {ast.unparse(f.value)}" for n, f in pairs if f.value)
                yield f"setattr({node.name}, '_fields', {tuple(hints)})\n"
                yield f"setattr({node.name}, '_field_defaults', {{{defaults}}})\n"
