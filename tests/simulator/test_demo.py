import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bessd.config.site import load_site
from bessd_sim.cli.options import socs_for
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.demo.event import DEMO_SOC_PCT, demo_event
from bessd_sim.demo.run import plant_path
from tests.processes import PATIENCE_S, command, wait_for
from tests.support import real_data


def figure(label, output):
    return float(re.search(rf"^{re.escape(label)}\s+([\d.]+)", output, re.M)[1])


def test_the_synthetic_event_saturates_both_ways_and_meets_the_sagging_curve():
    site = load_site(plant_path())
    loop = ClosedLoop(site, socs_for(site, DEMO_SOC_PCT))
    cycles = list(loop.play(demo_event(50)))
    limits = {unit.solution.limit for cycle in cycles for unit in cycle.decision.units}
    assert {"p_min", "q_upper"} <= limits
    assert limits & {"p_max", "dc_voltage"}
    assert loop.plant.zeroed == 0


@pytest.mark.long
def test_the_demo_runs_from_any_directory_and_says_that_its_event_is_synthetic(tmp_path):
    done = command("bessd_sim", "demo", "--seconds", 6, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "synthetic" in done.stdout
    assert "block-3 is faulted: converter_stopped" in done.stdout
    assert "\x1b" not in done.stdout
    assert figure("Discharged (TDE)", done.stdout) > 0.2
    assert figure("Zeroed set-points", done.stdout) == 0


@pytest.mark.parametrize(
    ("name", "start"), [("gb-2019-08-09.csv", "15:52:50"), ("ce-2025-04-28.csv", "12:33:27")]
)
@pytest.mark.long
def test_a_real_event_drives_the_converter_to_its_limit(name, start):
    path = real_data(f"frequency/{name}")
    done = command("bessd_sim", "demo", "--recording", path, "--start", start, "--seconds", 3)
    assert done.returncode == 0, done.stderr
    assert figure("Sustained (TSE)", done.stdout) > 0.2
    assert figure("Zeroed set-points", done.stdout) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="looks for the daemon in /proc")
@pytest.mark.long
def test_ctrl_c_leaves_no_process_behind():
    line = [sys.executable, "-m", "bessd_sim", "demo"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, start_new_session=True) as demo:
        demo.stdout.readline()
        (daemon,) = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        os.killpg(demo.pid, signal.SIGINT)  # as a terminal does
        assert demo.wait(PATIENCE_S) == 130
    wait_for(lambda: not Path(f"/proc/{daemon}").exists())
