"""Common expressions that mypyc leaves to the interpreter, each in an equal form that it compiles.

max(a, b, c)               max(max(a, b), c), and the same for min
math.isfinite(x)           is_finite(x)
zip(a, b, strict=True)     zip(a, as_long(a, b)), where a loop goes through named collections
State.SERVING              a constant of the module
"""

import ast
from collections.abc import Iterator

from native.edits import Edit, end, insert, replace, start

FUNCTIONS = ast.FunctionDef, ast.AsyncFunctionDef


def quicker(module: ast.Module) -> tuple[list[Edit], str]:
    """The edits inside the functions, and the definitions that they need at the module's end."""
    functions = [node for node in ast.walk(module) if isinstance(node, FUNCTIONS)]
    statements = (statement for function in functions for statement in function.body)
    nodes = dict.fromkeys(node for statement in statements for node in ast.walk(statement))
    edits: list[Edit] = []
    members: dict[str, str] = {}
    for node in nodes:
        match node:
            case ast.Call(ast.Name("min" | "max" as name), [_, *inner, _] as values, []) if inner:
                if not any(isinstance(value, ast.Starred) for value in values):
                    edits.append(insert(start(node), f"{name}(" * len(inner)))
                    edits += [insert(end(value), ")") for value in inner]
            case ast.Call(ast.Attribute(ast.Name("math"), "isfinite") as function):
                edits.append(replace(function, "is_finite"))
            case ast.For(iter=ast.Call() as call) | ast.comprehension(iter=ast.Call() as call):
                edits += _strict_zip(call)
            case ast.Attribute(ast.Name(kind), member, ast.Load()) if _is_member(kind, member):
                members[constant := f"_{kind}_{member}"] = f"{kind}.{member}"
                edits.append(replace(node, constant))
    return edits, "".join(f"{name}: Final = {member}\n" for name, member in members.items())


def _strict_zip(call: ast.Call) -> Iterator[Edit]:
    match call:
        case ast.Call(
            ast.Name("zip"), values, [ast.keyword("strict", ast.Constant(True)) as strict]
        ):
            if all(isinstance(value, ast.Name | ast.Attribute) for value in values):
                for value in values[1:]:
                    yield insert(start(value), f"as_long({ast.unparse(values[0])}, ")
                    yield insert(end(value), ")")
                yield Edit(end(values[-1]), end(strict), "")


def _is_member(kind: str, name: str) -> bool:
    return kind.lstrip("_")[:1].isupper() and not kind.isupper() and name.isupper()
