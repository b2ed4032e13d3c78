"""The restart file on a full disk, after damage, and with a clock that has gone back."""

import errno
import json
import math
import os
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from bessd.control.faults import Fault
from bessd.control.plant.commands import Quantity, Step, dispatch, order
from bessd.control.services.awards import Award
from bessd.daemon import restart_file
from bessd.daemon.restart_file import RestartFile, stamped
from bessd.daemon.retained_state import RetainedState
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site, pause, reset, units

DSO = {"name": "dso", "hosts": ["10.0.1.7"], "may": ["limit", "dispatch"]}
PARTIES = {"parties": [DSO], "scada.modbus": {"control": True}}
CANCEL = dispatch([])


def for_s(duration_s, p_kw=300):
    return dispatch([Step(duration_s, p_kw, None)])


def limit(kw, duration_s=math.inf):
    return order(Quantity.EXPORT_LIMIT, kw, duration_s, "modbus", "10.0.1.7")


class Life:
    def __init__(self, folder, changes):
        site = make_site({"units": units(2), "control.method": "optimizer"} | (changes or {}))
        self.loop, self.warnings = ClosedLoop(site), {}
        self.retained = RetainedState(folder, self.loop, warnings=self.warnings)

    def cycle(self, *commands):
        """Returns what the sender of each command is told."""
        for command in commands:
            self.loop.submit(command)
        self.retained.observe(cycle := self.loop.cycle(50))
        self.now = cycle.decision
        waits = map(self.retained.confirm, self.now.commands)
        return [future and future.result(30) for future in waits]

    @property
    def orders(self):
        return {(str(o.quantity), o.unit): o.value for o in self.now.ordered.orders}


@contextmanager
def life(folder, changes=None):
    it = Life(folder, changes)
    with it.retained:
        it.cycle()
        yield it


@contextmanager
def full_disk(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", refuse)
        yield


def test_a_command_is_on_the_disk_when_it_is_confirmed(tmp_path):
    def saved():
        return [o["legs"] for o in RestartFile(tmp_path).read().snapshot["arbiter"]["orders"]]

    with life(tmp_path) as it:
        assert it.cycle(limit(100, 600)) == [""]
        assert saved() == [[[pytest.approx(600.1), 100]]]
        assert it.cycle(limit(100)) == [""]  # the same value, now with no timer
        assert saved() == [[["inf", 100]]]
        assert it.cycle(order(Quantity.P, 5, 9, "modbus", "10.0.1.7")) == [None]


def test_on_a_full_disk_the_sender_is_told_and_no_older_order_returns(tmp_path, monkeypatch):
    it = Life(tmp_path, None)
    it.retained.__enter__()
    it.cycle(limit(500), for_s(3600), pause(3600, "block-1"))
    with full_disk(monkeypatch):
        for answer in it.cycle(CANCEL, pause(3600, "block-2")):
            assert "not saved" in answer and "No space left on device" in answer
        assert "cannot be saved" in it.warnings["restart_file"]
        it.retained.__exit__()
    for _ in range(2):
        with life(tmp_path) as it:
            assert it.orders == {("export_limit_kw", None): 500, ("pause", "block-1"): 1}
            assert it.now.faults == {Fault.RESTART_FILE_LOST}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["memory.json"]


@pytest.mark.parametrize(
    ("unsaved", "orders", "state"),
    [
        (limit(100), {("p_set_kw", None): 300}, "latched"),
        (limit(None), {("p_set_kw", None): 300}, "serving"),
        (for_s(10), {("export_limit_kw", None): 500}, "serving"),
        (limit(500), {("export_limit_kw", None): 500, ("p_set_kw", None): 300}, "serving"),
    ],
    ids=["a tighter limit", "a limit lifted", "a shorter dispatch", "a renewal"],
)
def test_with_parties_a_limit_that_was_not_saved_latches_the_plant(
    tmp_path, monkeypatch, unsaved, orders, state
):
    it = Life(tmp_path, PARTIES)
    it.retained.__enter__()
    it.cycle(limit(500), for_s(3600))
    with full_disk(monkeypatch):
        it.cycle(unsaved)
        it.retained.__exit__()
    with life(tmp_path, PARTIES) as it:
        assert (it.orders, it.now.state) == (orders, state)


def test_a_limit_is_missed_even_if_the_disk_was_full_from_the_first_start(tmp_path, monkeypatch):
    with full_disk(monkeypatch), life(tmp_path, PARTIES) as it:
        it.cycle(for_s(60))
        assert not (tmp_path / "memory.json").exists()
        it.cycle(limit(100))
    with life(tmp_path, PARTIES) as it:
        assert Fault.ORDERS_LOST in it.now.faults


def test_the_warning_ends_when_the_disk_has_room_again(tmp_path, monkeypatch):
    with life(tmp_path) as it:
        it.cycle(for_s(3600))
        with full_disk(monkeypatch):
            it.cycle(for_s(3600, -200))
        assert it.cycle(limit(500)) == [""]
        assert not it.warnings
    with life(tmp_path) as it:
        assert (it.orders["p_set_kw", None], it.now.faults) == (-200, frozenset())


def test_a_file_that_cannot_even_be_renamed_is_emptied(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with life(tmp_path) as it:
        it.cycle(for_s(3600))
        monkeypatch.setattr(Path, "rename", refuse)
        monkeypatch.setattr(Path, "replace", refuse)
        assert "not saved" in it.cycle(CANCEL)[0]
    monkeypatch.undo()
    with life(tmp_path) as it:
        assert (it.orders, it.now.faults) == ({}, {Fault.RESTART_FILE_LOST})


def test_an_award_that_was_replaced_does_not_return(tmp_path):
    old = ClosedLoop(make_site()).controller.snapshot(retained_only=True)
    blocks = [Award("fcr", 100.0 * n, 100.0 * n + 100, 50.0)._asdict() for n in range(300)]
    file = RestartFile(tmp_path)
    file.write(stamped(old | {"awards": {"awards": blocks}}))
    file.mark_outdated(old | {"awards": {"awards": blocks[:7] + blocks[9:]}})
    assert file.read().snapshot["awards"]["awards"] == blocks[:7] + blocks[9:]
    file.mark_outdated(old | {"awards": {"awards": blocks[1::2]}})  # too many to list
    assert (file.read().snapshot["awards"]["awards"], file.read().incomplete) == (blocks[-1:], True)


@pytest.mark.parametrize(("changes", "state"), [({}, "serving"), (PARTIES, "latched")])
def test_an_unreadable_file_is_remembered_until_a_reset(tmp_path, changes, state):
    (tmp_path / "memory.json").write_text('{"format": 2, "sav')
    for _ in range(2):
        with life(tmp_path, changes) as it:
            it.cycle(reset("block-1"), for_s(60))
            assert (it.now.state, it.now.set_point.p_kw) == (
                state,
                pytest.approx(300 * (not changes)),
            )
            assert Fault.RESTART_FILE_LOST in it.now.faults
    with life(tmp_path, changes) as it:
        it.cycle(reset())
    with life(tmp_path, changes) as it:
        assert (it.now.state, it.now.faults) == ("serving", frozenset())


@pytest.mark.parametrize(
    ("boot", "uptime_s", "clock_s", "left_s"),
    [
        ("same", 1100, -3500, 500),  # the clock is an hour behind, and 100 s have passed
        ("same", 1700, -2900, None),
        ("next", 30, 100, 500),
        ("next", 30, -3500, None),
        ("next", 300, 100, None),  # it has been up for longer than the clock says it was away
    ],
)
def test_a_clock_that_went_back_revives_no_dispatch(
    tmp_path, monkeypatch, boot, uptime_s, clock_s, left_s
):
    def at(boot, uptime_s, clock_s):
        monkeypatch.setattr(restart_file, "_boot_id", lambda: boot)
        monkeypatch.setattr(restart_file, "_uptime_s", lambda: uptime_s)
        monkeypatch.setattr(time, "time", lambda: 1.8e9 + clock_s)

    at("same", 1000, 0)
    with life(tmp_path) as it:
        it.cycle(for_s(600), limit(800))
    at(boot, uptime_s, clock_s)
    with life(tmp_path) as it:
        standing = it.now.ordered.standing(Quantity.P)
        assert (standing and round(standing.until_s - it.now.time_s)) == left_s
        assert it.orders["export_limit_kw", None] == 800


def test_after_a_gap_the_ramp_starts_from_zero_and_scadas_power_has_ended(tmp_path):
    ramped = {"control.ramp_kw_per_s": 500}
    with life(tmp_path, ramped) as it:
        it.cycle(for_s(600), order(Quantity.P, 400, math.inf, "modbus", "10.0.1.7"))
        for _ in range(10):
            it.cycle()
        assert it.now.set_point.p_kw == pytest.approx(400, abs=0.1)
    with life(tmp_path, ramped) as it:
        assert it.now.set_point.p_kw == pytest.approx(50, abs=0.1)
        assert it.now.stages.orders.output.p_kw == 300


def test_the_file_moves_with_the_sites_name(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with life(tmp_path / "bessd" / "reference") as it:
        it.cycle(for_s(600))
        it.retained.prepare(make_site({"name": "north"}))()
        it.cycle()
    (path,) = tmp_path.glob("*/*/memory.json")
    assert path.parent.name == "north" and json.loads(path.read_text())["arbiter"]["orders"]
