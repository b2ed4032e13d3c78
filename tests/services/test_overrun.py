"""A window that closes in the middle of an event."""

import json

import pytest
from pytest import approx

from tests.services.harness import ServiceLoop, site_with, sold

MORNING = [{"start": "08:00", "end": "12:00", "time_zone": "UTC"}]
AFTERNOON = [{"start": "12:00", "end": "16:00", "time_zone": "UTC"}]


def closing_in_3_s(kind, *others, **more):
    return ServiceLoop(sold(kind, 200, windows=MORNING, **more), *others, at="2026-01-14T11:59:57Z")


def powers_kw(trace):
    return [decision.request.p_kw for decision in trace]


@pytest.mark.parametrize(
    ("kind", "hz", "kw"), [("fcr_d_up", 49.7, 100), ("fcr_d_down", 50.3, -100)]
)
def test_fcr_d_goes_on_until_the_frequency_is_back_and_does_not_start_again(kind, hz, kw):
    loop = closing_in_3_s(kind)
    assert powers_kw(trace := loop.trace(hz, 60)) == approx([kw] * 60)
    assert trace[-1].plan.services[0].mode == "overrun"
    assert powers_kw(loop.trace(50, 1) + loop.trace(hz, 5)) == [0] * 6
    assert not loop.hold(hz).plan.services[0].active


def test_fcr_d_ramps_down_over_five_minutes_after_fifteen():
    late_kw = powers_kw(closing_in_3_s("fcr_d_up").trace(49.7, 1210))[3:]
    assert [late_kw[s] for s in (900, 1050, 1170, 1200, 1205)] == approx([100, 50, 10, 0, 0])


@pytest.mark.parametrize(
    ("kind", "before_hz"), [("fcr_d_up", 49.9), ("ffr", 49.7), ("fcr_n", 49.5)]
)
def test_nothing_else_outlasts_its_window(kind, before_hz):
    loop = closing_in_3_s(kind)
    loop.hold(before_hz, 3)
    assert powers_kw(loop.trace(49.5, 3)) == [0] * 3


def test_a_burst_runs_to_its_end_and_is_not_repeated():
    loop, always = closing_in_3_s("ffr"), ServiceLoop(sold("ffr", 200))
    burst_kw = powers_kw(always.trace(49.5, 1) + always.trace(50, 40))
    assert burst_kw[6] == 204
    assert powers_kw(loop.trace(49.5, 1) + loop.trace(50, 40)) == burst_kw
    assert loop.hold(49.5).request.p_kw == 0


@pytest.mark.parametrize(
    ("kind", "before_s", "away_s", "p_kw"),
    [
        ("fcr_d_up", 2, 10, 200),
        ("fcr_d_up", 2, 1051, 100),  # 1050 s after the close
        ("fcr_d_up", 53, 1000, 100),
        ("fcr_d_up", 2, 1300, 0),
        ("ffr", 2, 3, 204),
        ("ffr", 2, 30, 0),
    ],
)
def test_a_restart_takes_it_up_where_it_would_have_been(kind, before_s, away_s, p_kw):
    loop = closing_in_3_s(kind)
    loop.hold(49.5, before_s)
    loop.restart(json.loads(json.dumps(loop.controller.snapshot(retained_only=True))), away_s)
    assert loop.hold(49.5).request.p_kw == approx(p_kw)


def test_a_reload_that_brings_the_next_windows_does_not_end_it():
    loop = closing_in_3_s("fcr_d_up")
    loop.hold(49.7, 10)
    site = site_with(sold("fcr_d_up", 200, windows=[MORNING[0] | {"days": ["fri"]}]))
    loop.reload(site)
    assert powers_kw(loop.trace(49.7, 3) + loop.trace(50, 1)) == approx([100, 100, 100, 0])


@pytest.mark.parametrize(
    ("windows", "other_kw", "p_kw"), [(AFTERNOON, 80, 200), (AFTERNOON, 300, 300), (None, 80, 280)]
)
def test_it_adds_to_an_entry_that_ran_beside_it_but_not_to_its_successor(windows, other_kw, p_kw):
    loop = closing_in_3_s("fcr_d_up", sold("fcr_d_up", other_kw, windows=windows))
    assert powers_kw(loop.trace(49.5, 10))[3:] == approx([p_kw] * 7)
