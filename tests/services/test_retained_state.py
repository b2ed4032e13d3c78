import copy
import json
import math
import os
import threading
import time

import pytest
from structlog.testing import capture_logs

from bessd.control.faults import Fault
from bessd.daemon.retained_state import RetainedState
from bessd_sim.faults.scenario import scenario_from
from tests.services.harness import ServiceLoop, sold
from tests.support import pause, reset

# With this alert, 49.94 Hz keeps up one that has begun, and is too brief to begin one.
ALL = [
    sold("fcr_ce", 100, alerts=[[0.05, 40], [0.2, 0]]),
    *(sold(k, 100) for k in ("fcr_n", "ffr", "gb_dc")),
]


def new_loop(**more):
    loop = ServiceLoop(*ALL, **more)
    loop.epoch_s = time.time()
    return loop


def run(loop, retained, frequency_hz, cycles):
    for _ in range(cycles):
        retained.observe(cycle := loop.cycle(frequency_hz))
    return cycle.decision


def latch(loop, retained):
    """Wire the converter backwards until the controller notices."""
    run(loop, retained, 49.94, 43)
    loop.inject(scenario_from(["converter_reversed"]))
    while run(loop, retained, 49.8, 1).state != "latched":
        assert loop.now_s < 100


def saved_in(folder):
    return json.loads((folder / "memory.json").read_text())


def latched_in(folder):
    return saved_in(folder)["units"]["1"]["supervisor"]["latched"]


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def warnings_in(logs):
    return [line for line in logs if line["log_level"] != "info"]


def test_an_alert_and_a_pause_survive_a_restart(tmp_path):
    loop = new_loop()
    with RetainedState(tmp_path / "new", loop) as retained:
        run(loop, retained, 49.94, 43)
        loop.submit(pause(500))
        run(loop, retained, 49.94, 1)
    loop = new_loop()
    with RetainedState(tmp_path / "new", loop) as retained:
        decision = run(loop, retained, 49.94, 1)
        assert (decision.state, decision.plan.services[0].mode) == ("paused", "alert")
        assert run(loop, retained, 50, 505).state == "serving"


def test_a_pause_runs_on_while_the_daemon_is_away():
    loop = new_loop()
    loop.submit(pause(100))
    loop.hold(50)
    loop.restart(loop.controller.snapshot(retained_only=True), 97)
    assert [d.state for d in loop.trace(50, 4)] == ["paused"] * 3 + ["serving"]


@pytest.mark.parametrize("age_s", [0, 40 * 86400, -86400])
def test_a_latch_is_saved_at_once_and_only_a_reset_releases_it(tmp_path, age_s):
    loop = new_loop()
    with RetainedState(tmp_path, loop) as retained:
        latch(loop, retained)
        assert loop.now_s < 50  # before any snapshot but the first is due
        wait_for(lambda: (tmp_path / "memory.json").exists() and latched_in(tmp_path))
    text = json.dumps(saved_in(tmp_path) | {"saved_at_s": time.time() - age_s})
    (tmp_path / "memory.json").write_text(text)

    loop = new_loop()
    with capture_logs() as logs, RetainedState(tmp_path, loop) as retained:
        decision = run(loop, retained, 49.94, 5)
        assert decision.state == "latched" and Fault.POWER_REVERSED in decision.faults
        assert (decision.plan.services[0].mode == "alert") == (age_s <= 0)
        assert len(warnings_in(logs)) == (age_s > 0)
        loop.submit(reset())
        assert run(loop, retained, 50, 3).state == "serving"
    assert latched_in(tmp_path) == []


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: "",
        lambda text: text[: len(text) // 2],
        lambda text: "[" * 100_000,
        lambda text: "\udcff\0\0",
        lambda text: "[]",
        lambda text: text.replace('"format": 2', '"format": 3'),
        lambda text: text.replace('"reference"', '"another"'),
        lambda text: text.replace('"saved_at_s"', '"when"'),
    ],
)
def test_a_file_that_cannot_be_used_is_set_aside_with_one_line(tmp_path, spoil):
    loop, path = new_loop(), tmp_path / "memory.json"
    with RetainedState(tmp_path, loop) as retained:
        run(loop, retained, 49.94, 43)
    path.write_bytes(spoilt := spoil(path.read_text()).encode(errors="surrogateescape"))

    loop = new_loop()
    with capture_logs() as logs, RetainedState(tmp_path, loop) as retained:
        decision = run(loop, retained, 49.94, 3)
    assert (decision.state, decision.plan.services[0].mode) == ("serving", "normal")
    assert [line["event"] for line in logs] == ["restart file not used"]
    assert decision.faults == {Fault.RESTART_FILE_LOST}
    assert (tmp_path / "memory.old").read_bytes() == spoilt and saved_in(tmp_path)["format"] == 2


def test_a_value_that_is_not_valid_is_named_and_the_rest_is_kept(tmp_path):
    loop, path = new_loop(), tmp_path / "memory.json"
    with RetainedState(tmp_path, loop) as retained:
        latch(loop, retained)
    path.write_text(path.read_text().replace('"weight": 0.0', '"weight": NaN'))

    loop = new_loop()
    with capture_logs() as logs, RetainedState(tmp_path, loop) as retained:
        decision = run(loop, retained, 49.94, 3)
    assert (decision.state, decision.plan.services[0].mode) == ("latched", "alert")
    ((event, cause),) = [(line["event"], line["cause"]) for line in logs]
    assert event == "restart file not used" and cause.endswith("retained.weight is not valid")


def _places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 4)):
            yield from _places(value[key], (*path, key))


@pytest.mark.slow
@pytest.mark.long
def test_no_wrong_value_in_the_file_can_stop_the_controller_or_swell_a_baseline():
    loop = new_loop(soc_pct=11)
    loop.hold(49.55, 7)
    good = json.loads(json.dumps(loop.controller.snapshot(retained_only=True)))
    refused = 0
    for *parents, key in list(_places(good))[1:]:
        for wrong in (None, "x", [], -1, 1e300, math.nan):
            saved = place = copy.deepcopy(good)
            for parent in parents:
                place = place[parent]
            place[key] = wrong
            try:
                loop.restart(saved, 1)
            except ValueError:
                refused += 1
            loop.plant.units[0].battery.soc_pct = 11
            decision = loop.hold(49.95, 11)
            assert abs(decision.plan.baseline.p_kw) < 90 and abs(decision.request.p_kw) < 500
    assert refused > 200


def test_a_dry_run_restores_but_touches_nothing(tmp_path):
    loop = new_loop()
    with RetainedState(tmp_path, loop) as retained:
        run(loop, retained, 49.94, 43)
    for text, mode in (((tmp_path / "memory.json").read_text(), "alert"), ("broken", "normal")):
        (tmp_path / "memory.json").write_text(text)
        loop = new_loop()
        with RetainedState(tmp_path, loop, read_only=True) as retained:
            assert run(loop, retained, 49.94, 30).plan.services[0].mode == mode
        assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"memory.json": text}


def test_a_stalled_disk_holds_up_no_cycle_and_the_newest_snapshot_is_written(tmp_path, monkeypatch):
    stalled, released = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (stalled.set(), released.wait(30)))
    loop = new_loop()
    with RetainedState(tmp_path, loop) as retained:
        run(loop, retained, 50, 1)
        assert stalled.wait(30)
        run(loop, retained, 49.8, 30)
        assert not (tmp_path / "memory.json").exists()
        released.set()
    first, *_ = saved_in(tmp_path)["services"]["scheduler"]["services"].values()
    assert first["retained"]["alert"]


def test_a_folder_that_cannot_be_written_is_reported_once(tmp_path):
    (tmp_path / "file").touch()
    loop = new_loop()
    with (
        capture_logs() as logs,
        RetainedState(tmp_path / "file" / "state", loop) as retained,
    ):
        run(loop, retained, 50, 1)
        wait_for(lambda: logs)
        assert run(loop, retained, 50, 50).state == "serving"
    assert [line["event"] for line in logs] == ["cannot save the restart file"]
