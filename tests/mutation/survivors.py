"""Compare the mutants that survived `mutmut run` with survivors.yaml, which explains each.

A mutant is known by its function and its changed line, as in `if a «< → <=» b:`. So the list
outlasts renumbering, new formatting, and edits to other lines.
"""

import ast
import re
import sys
from collections import Counter
from functools import cache
from itertools import takewhile
from pathlib import Path

import yaml

MUTANTS = Path("mutants")
_RESULT = re.compile(r"(\S+)\.(x\S+__mutmut_\d+): (.+)")
_TOKEN = re.compile(r"\d+\.?\d*(?:e-?\d+)?|\w+|[<>=!]=|.", re.DOTALL)


def _alike(old, new):
    """The length of their common start."""
    return sum(takewhile(bool, map(str.__eq__, old, new)))


def change(before, after):
    """The lines in which two texts differ, with «what was removed → what was added»."""
    old, new = _TOKEN.findall(before), _TOKEN.findall(after)
    head = _alike(old, new)
    tail = _alike(old[head:][::-1], new[head:][::-1])
    removed, added = ("".join(tokens[head : len(tokens) - tail]) for tokens in (old, new))
    start = "".join(old[:head]).rpartition("\n")[2]
    end = "".join(old[len(old) - tail :]).partition("\n")[0]
    return " ".join(f"{start}«{removed} → {added}»{end}".split())


@cache
def _functions(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}


def identify(folder, module, mutant):
    """The function and the change, from the copies of the function that mutmut has written."""
    path = folder / module.replace(".", "/")
    functions = _functions(path / "__init__.py" if path.is_dir() else path.with_suffix(".py"))
    stem = mutant.rpartition("__mutmut_")[0]
    names = f"{stem}__mutmut_orig", mutant
    before, after = (ast.unparse(functions[name]).replace(name, "_", 1) for name in names)
    function = stem[2:].replace("\u01c1", ".")  # mutmut joins a class and its method with this
    return f"{module.rpartition('.')[2]}.{function}", change(before, after)


def problems(results, listed, folder=MUTANTS):
    """`results` is what `mutmut results --all true` prints."""
    unused = Counter(
        (function, line)
        for function, reasons in listed.items()
        for lines in reasons.values()
        for line in lines
    )
    found = []
    for module, mutant, status in _RESULT.findall(results):
        if status not in ("killed", "timeout"):
            key = identify(folder, module, mutant)
            explained = unused[key] > 0
            unused[key] -= explained
            if status != "survived" or not explained:
                found.append(f"{key[0]}: {status}: {key[1]}")
    return found + [f"{name}: listed, but no survivor: {line}" for name, line in unused.elements()]


def main():
    results = sys.stdin.read()
    found = problems(results, yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes()))
    counts = Counter(status for *_, status in _RESULT.findall(results))
    print(*found, ", ".join(f"{count} {status}" for status, count in counts.items()), sep="\n")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
