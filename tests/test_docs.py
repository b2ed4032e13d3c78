"""The README's commands run, and the manual's links and tables keep up with the code."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from bessd.control.faults import Fault
from bessd.control.solver.feasible import Limit
from bessd.records.columns import (
    AFRR_COLUMNS,
    COLUMNS,
    CONNECTION_COLUMNS,
    NORDIC_COLUMNS,
    P_SERVICE_COLUMNS,
    PLANT_COLUMNS,
    Q_SERVICE_COLUMNS,
    SOLD_COLUMNS,
    STATE_COLUMNS,
)
from bessd_sim.faults import KINDS
from tests.support import ROOT, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    (path,) = (ROOT / "docs").rglob(name)
    return path.read_text()


def shell_blocks():
    return re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)


@pytest.mark.long
def test_the_readmes_commands_run(tmp_path):
    (script,) = (block for block in shell_blocks() if not block.startswith("make"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
    done = subprocess.run(["sh", "-e", "-c", script], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    assert {"curves.png", "replay.html"} <= {file.name for file in tmp_path.iterdir()}
    assert "plain droop" in done.stdout


def test_the_readmes_make_targets_lead_to_the_demo_and_these_tests():
    """Running them here would run this test again, so make only says what it would do."""
    (block,) = (block for block in shell_blocks() if block.startswith("make"))
    lines = [shlex.split(line, comments=True) for line in block.splitlines()]
    for (_, target), expected in zip(lines, ("bessd-sim demo", "not slow", "pytest"), strict=True):
        assert expected in subprocess.check_output(
            [program("make"), "-n", target], cwd=ROOT, text=True
        )


@pytest.mark.parametrize("path", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    assert all(f"({path.relative_to(ROOT)})" in PAGES[0].read_text() for path in PAGES[1:])


def test_the_table_of_faults_has_each_with_its_effect():
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \|", page("faults.md"), re.M)
    assert rows == [(str(fault), fault.effect) for fault in Fault]


def test_the_traps_name_faults_that_can_be_injected():
    traps = page("faults.md").partition("## Traps")[2]
    names = set(re.findall(r"`((?:bms|converter)_\w+)`", traps))
    assert names and names <= KINDS.keys()


def test_every_limit_and_every_column_of_the_records_is_explained():
    assert all(f"`{limit}`" in page("control.md") for limit in Limit)
    columns = COLUMNS + CONNECTION_COLUMNS + PLANT_COLUMNS + AFRR_COLUMNS
    columns += STATE_COLUMNS + P_SERVICE_COLUMNS + Q_SERVICE_COLUMNS + SOLD_COLUMNS + NORDIC_COLUMNS
    assert all(f"`{column}`" in page("records.md") for column in columns)


def test_the_readmes_python_example_runs(tmp_path):
    readme = (ROOT / "README.md").read_text()
    law, script = re.findall(r"```python\n(.*?)```", readme, re.S)
    site = re.search(r"<<EOF\n(.*?)EOF", readme, re.S)[1]
    entry = re.search(r"Add `(.*?)`", readme)[1]
    (tmp_path / "my_laws.py").write_text(law)
    (tmp_path / "site.yaml").write_text(site.replace("services:  [", f"services: [{entry}, "))
    (tmp_path / "grid.csv").write_text("seconds,hz\n0,50\n10,49.85\n20,49.85\n")
    (tmp_path / "run.py").write_text(f"{script}print(rows['python.response_kw'][50])")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONSAFEPATH": ""}, "text": True}
    done = subprocess.run([sys.executable, "run.py"], capture_output=True, **options)
    assert done.stdout.split()[-1:] == [str(500 * 0.15 / 10)], done.stderr
