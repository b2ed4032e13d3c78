"""What real processes log runs again to the same bits, through a reload and a take-over."""

import json

import pytest

from tests.processes import command, station, wait_for
from tests.support import write_site

pytestmark = pytest.mark.system


def rerun(state):
    done = command("bessd", "rerun", state, "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def test_every_recorded_cycle_runs_again_and_none_differs(tmp_path):
    (tmp_path / "token").write_text("t" * 32)
    with station(tmp_path, {"http.token_file": "token"}) as site:

        def some_cycles():
            site.wait_until("dispatch_watts", 100e3)
            first = wait_for(site.metrics)["cycles_total"]
            wait_for(lambda: site.metrics().get("cycles_total", 0) > first + 15)

        site.simulator("grid_frequency=49.95")
        old = site.daemon()
        site.wait_until("state:serving")
        done = command("bessd", "dispatch", "-c", site.path, "--p-kw", 100, "--seconds", 600)
        assert done.returncode == 0
        some_cycles()
        changes = {"control.period_ms": 50, "control.ramp_kw_per_s": 50, "records.input_log_mb": 9}
        write_site(tmp_path, site.changes | changes)
        assert command("bessd", "reload", old.pid).returncode == 0
        some_cycles()
        new = site.daemon("--take-over")
        assert old.wait(60) == 0
        some_cycles()
        new.terminate()
        assert new.wait(60) == 0

    found = rerun(state := tmp_path / "state")
    assert (found["differing"], found["files"], found["notes"]) == (0, 3, [])
    recorded = command("bessd", "report", state, "-o", tmp_path / "report.html").stdout
    assert recorded.startswith(f"{found['cycles']} cycles")
