"""What the compiler is given, and a build that has none."""

import ast
import math
import re
import runpy
import zipfile
from itertools import product

import pytest
from hatchling.builders.wheel import WheelBuilder
from mypy_extensions import mypyc_attr

from native import hook
from native.edits import edited
from native.expressions import FUNCTIONS, quicker
from native.lower import lowered
from native.modules import COMPILED, INTERPRETED, path_of
from tests.support import ROOT


def _statements(source):
    """By their lines, those of every function in the source."""
    return [
        (statement.lineno, type(statement))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, FUNCTIONS)
        for statement in node.body
        if statement.lineno > node.lineno  # those that are written for a named tuple take one line
    ]


@pytest.mark.long
def test_every_function_keeps_its_statements_on_their_lines():
    for module in COMPILED:
        source = path_of(module).read_text("utf-8")
        assert lowered(source) != source
        assert _statements(lowered(source)) == _statements(source), module


EXPRESSIONS = """'A module.'
import math
from enum import Enum
class _Way(Enum):
    UP = 1
    DOWN = 2
def results(a, b, c, some, others):
    yield max(a, b, min(c, a, b), _Way.DOWN.value), min(a, b, c), max(*some, a, b)
    yield math.isfinite(a)
    yield [_Way.UP if x > y else _Way.DOWN for x, y in zip(some, others, strict=True)]
    for x, y, z in zip(
        some, some, others, strict=True
    ):
        yield x, y, z
"""


@pytest.mark.parametrize("others", [[2, 2], [2], [2, 2, 2]])
def test_a_rewritten_expression_gives_what_python_gives(others):
    edits, definitions = quicker(ast.parse(EXPRESSIONS))
    rewritten = b"".join(edited(EXPRESSIONS, edits)).decode() + definitions
    assert "strict" not in rewritten and "isfinite" not in rewritten and "_Way_UP" in rewritten
    runtime = runpy.run_path(ROOT / "native" / "runtime.py", {"mypyc_attr": mypyc_attr})

    def outcome(source, values):
        names = dict(runtime)
        exec(source, names)
        try:
            return repr(list(names["results"](*values, [1, 3], others)))
        except ValueError:
            return "refused"

    for values in product([0.0, -0.0, 3.0, -math.inf, math.nan], repeat=3):
        assert outcome(rewritten, values) == outcome(EXPRESSIONS, values)


def test_no_compiled_coroutine_waits_while_it_handles_an_exception():
    """mypyc keeps one exception for all tasks, so a later `raise` might raise another task's."""
    for module in COMPILED:
        for node in ast.walk(ast.parse(path_of(module).read_text("utf-8"))):
            parts = [*node.handlers, *node.finalbody] if isinstance(node, ast.Try) else []
            inside = [each for part in parts for each in ast.walk(part)]
            assert not any(isinstance(each, ast.Await) for each in inside), module


def test_every_module_of_the_cycle_is_listed_as_compiled_or_not():
    folders = ROOT / "bessd" / "control", ROOT / "simulator" / "bessd_sim" / "model"
    paths = {path for folder in folders for path in folder.rglob("*.py")}
    with_code = {path for path in paths if re.search("^(def|class) ", path.read_text(), re.M)}
    listed = list(map(path_of, (*COMPILED, *INTERPRETED)))
    assert with_code <= set(listed) and len(set(listed)) == len(listed)


def test_a_wheel_is_compiled_by_the_mypy_that_is_locked():
    (locked,) = re.findall(r"^mypy==\S+", (ROOT / "requirements.lock").read_text(), re.MULTILINE)
    assert locked in hook.TOOLS


def _wheel(folder):
    (path,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    return path


@pytest.mark.parametrize(
    ("variable", "value", "said"),
    [("CC", "no-such-cc", "no C compiler (no-such-cc)"), ("BESSD_COMPILE", "0", "")],
)
def test_with_no_compiler_the_wheel_is_plain_python(
    tmp_path, monkeypatch, capsys, variable, value, said
):
    monkeypatch.delenv("BESSD_COMPILE", raising=False)
    monkeypatch.setenv(variable, value)
    path = _wheel(tmp_path)
    assert path.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(path) as wheel:
        assert "bessd/control/plant/controller.py" in wheel.namelist()
        assert not [name for name in wheel.namelist() if name.endswith(".so")]
    error = capsys.readouterr().err
    assert said in error and bool(error) == bool(said)


@pytest.mark.parametrize(("value", "cause"), [("1", "no C compiler"), ("yes", "set it to 1 or 0")])
def test_a_demand_that_cannot_be_met_ends_the_build(tmp_path, monkeypatch, value, cause):
    monkeypatch.setenv("CC", "no-such-cc")
    monkeypatch.setenv("BESSD_COMPILE", value)
    with pytest.raises((RuntimeError, ValueError), match=cause):
        _wheel(tmp_path)


def test_the_compiler_is_found_with_a_safe_path(tmp_path, monkeypatch):
    (tmp_path / "native").mkdir()
    (tmp_path / "native" / "__init__.py").touch()
    (tmp_path / "native" / "build.py").write_text("raise SystemExit('it was found')")
    monkeypatch.setenv("PYTHONSAFEPATH", "1")
    compiling = hook.Compile(str(tmp_path), {}, None, None, str(tmp_path), "wheel")
    assert "it was found" in compiling._failure_in(tmp_path)
