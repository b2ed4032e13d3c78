"""The check that `make mutate` ends with."""

import pytest

from tests.mutation.survivors import change, problems

MUTATED = """
def x_low__mutmut_orig(a, b):
    a += 1
    return a if a < b else b

def x_low__mutmut_{0}(a, b):
    a += 1
    return (
        a if a <= b else b  # formatted otherwise
    )

def x_low__mutmut_{1}(a, b):
    a += 2
    return a if a < b else b
"""
EQUAL = "return a if a «< → <=» b else b"


def check(folder, statuses, lines, numbers=(1, 2)):
    (folder / "sums.py").write_text(MUTATED.format(*numbers))
    named = zip(numbers, statuses, strict=True)
    results = "".join(f"    sums.x_low__mutmut_{n}: {status}\n" for n, status in named)
    return problems(results, {"sums.low": {"Why": lines}}, folder)


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ("x = 1\ny = f(a, 1.5)\nz = 2", "y = f(a, «0.5 → 1.5»)"),
        ("x = 1\ny = f(a)\nz = 2", "y = f(a«, 0.5 → »)"),
        ("x = 1\ny = -f(a, 0.5)\nz = 2", "y = « → -»f(a, 0.5)"),
    ],
)
def test_a_change_is_marked_in_its_line(after, expected):
    assert change("x = 1\ny = f(a, 0.5)\nz = 2", after) == expected


@pytest.mark.parametrize("numbers", [(1, 2), (7, 1)])
def test_an_explanation_does_not_depend_on_the_number(tmp_path, numbers):
    assert check(tmp_path, ("survived", "killed"), [EQUAL], numbers) == []


@pytest.mark.parametrize(
    ("statuses", "lines", "problem"),
    [
        (("survived", "survived"), [EQUAL], "survived: a += «1 → 2»"),
        (("survived", "no tests"), [EQUAL], "no tests: a += «1 → 2»"),
        (("not checked", "killed"), [EQUAL], f"not checked: {EQUAL}"),
        (("killed", "timeout"), [EQUAL], f"listed, but no survivor: {EQUAL}"),
        (("survived", "killed"), [EQUAL, EQUAL], f"listed, but no survivor: {EQUAL}"),
    ],
)
def test_any_difference_from_the_list_is_a_problem(tmp_path, statuses, lines, problem):
    assert check(tmp_path, statuses, lines) == [f"sums.low: {problem}"]
