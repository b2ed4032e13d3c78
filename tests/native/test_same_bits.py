"""The compiled cycle against the checkout's plain Python."""

import os
import subprocess
import sys

import pytest

from bessd.compiled import is_compiled
from tests.native.trace import CYCLES, trace
from tests.support import REFERENCE, ROOT

SITES = [REFERENCE, *sorted((ROOT / "config" / "sites").glob("*.yaml"))]


@pytest.mark.compiled
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("path", SITES, ids=lambda path: path.stem)
def test_every_decision_is_the_same_to_the_last_bit(path, seed):
    assert is_compiled(), "the wheel was built without a compiler"
    plain = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'simulator'}"}
    command = [sys.executable, "-m", "tests.native.trace", str(path), str(seed)]
    how, *expected = subprocess.check_output(command, env=plain, text=True).splitlines()
    assert how == "interpreted"
    assert sum(line.startswith("serving") for line in expected) > CYCLES / 4
    assert list(trace(path, seed)) == expected
