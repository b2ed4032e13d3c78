import math

import pytest
from pytest import approx

from bessd.analysis.reader import read_recording
from tests.services.harness import ServiceLoop, site_with, sold
from tests.support import pause, real_data


def in_alert(status):
    return status.mode == "alert"


@pytest.mark.parametrize(
    ("frequency_hz", "after_s", "period_ms"),
    [(50.05, 900, 1000), (49.90001, 900, 700), (49.9, 300, 1000), (50.1, 300, 100), (49.8, 0, 10)],
)
@pytest.mark.slow
def test_the_alert_begins_when_a_level_has_lasted_its_time(frequency_hz, after_s, period_ms):
    loop = ServiceLoop(sold("fcr_ce", 200), period_ms=period_ms)
    assert after_s - 1e-6 <= loop.until(frequency_hz, in_alert) < after_s + period_ms / 1000


@pytest.mark.slow
def test_each_timer_resets_below_its_level_and_the_alert_ends_when_none_has_run_out():
    loop = ServiceLoop(sold("fcr_ce", 200))
    loop.hold(49.9, 290)
    loop.hold(49.91)
    assert loop.until(49.9, in_alert) == 300
    # 50 mHz has been passed for 290 + 1 + 301 s so far, and its timer runs on.
    assert loop.until(49.95, in_alert) == 900 - 592
    assert loop.hold(49.951).plan.services[0].mode == "normal"
    assert loop.until(49.95, in_alert) == 900


def test_a_spike_leaves_no_alert_behind():
    loop = ServiceLoop(sold("fcr_ce"), soc_pct=30)
    assert in_alert(loop.hold(49.8).plan.services[0])
    assert loop.hold(49.92, 40).plan.baseline.p_kw == -150


@pytest.mark.parametrize(("soc_pct", "sign"), [(34, -1), (66, 1)])
def test_charge_is_restored_from_25_to_30_minutes_with_a_quarter_of_the_capacity(soc_pct, sign):
    loop = ServiceLoop(sold("fcr_ce"), soc_pct=soc_pct)
    assert loop.hold(50, 40).plan.baseline.p_kw == sign * 150
    decision = loop.hold(49.95)
    assert decision.request.p_kw == approx(150 + sign * 150, abs=1e-6)
    assert decision.plan.services[0].response.p_kw == approx(150)
    loop.until(50, lambda status: status.mode == "normal")
    assert min(loop.hold(50).plan.endurance) / 60 == approx(30, abs=0.2)


def test_charge_is_not_restored_in_the_alert_state():
    loop = ServiceLoop(sold("fcr_ce"), soc_pct=30)
    assert loop.hold(50, 40).plan.baseline.p_kw == -150
    assert {decision.request.p_kw for decision in loop.trace(49.8, 60)} == {600}
    assert loop.hold(50, 40).plan.baseline.p_kw == -150


@pytest.mark.long
@pytest.mark.parametrize("sign", [1, -1])
def test_reserve_mode_follows_only_the_departure_from_the_mean_until_the_charge_recovers(sign):
    loop, far_hz = ServiceLoop(sold("fcr_ce"), soc_pct=50 - sign * 25), 50 - sign * 0.2
    # 15 minutes are left, so 5 are after 10.
    assert loop.until(far_hz, lambda status: status.mode == "reserve") == approx(600, abs=3)
    assert loop.hold(far_hz, 150).request.p_kw == approx(sign * 300, abs=4)
    assert loop.hold(far_hz, 150).request.p_kw == 0
    assert loop.hold(far_hz + sign * 0.05).request.p_kw == approx(-sign * 150, abs=1)

    took_s = loop.until(50, lambda status: status.mode != "reserve")
    assert min(loop.hold(50).plan.endurance) / 60 == approx(15, abs=0.1)
    loop.hold(50, 300)
    assert loop.hold(far_hz).plan.services[0].response.p_kw == approx(sign * 600)
    assert took_s + 300 < 7200 and loop.zeroed_cycles == 0


def test_an_alert_that_fills_an_empty_store_is_served_in_full():
    decision = ServiceLoop(sold("fcr_ce"), soc_pct=11).hold(50.2, 100)
    assert (decision.plan.services[0].mode, decision.request.p_kw) == ("alert", -600)


@pytest.mark.slow
def test_a_store_too_small_for_both_directions_is_balanced_and_then_left_alone():
    small = {"battery.soc_pct": {"min": 10, "max": 30}}
    loop = ServiceLoop(sold("fcr_ce"), soc_pct=12, changes=small)
    assert loop.hold(49.8, 10).plan.services[0].mode == "reserve"
    assert loop.hold(50, 2400).soc_pct == approx(20, abs=0.2)
    assert {(d.request, d.plan.services[0].mode) for d in loop.trace(50, 600)} == {
        ((0, 0), "normal")
    }


@pytest.mark.slow
def test_a_current_limit_does_not_make_recovery_spend_the_other_direction():
    # Discharging 300 kW takes 309 / 0.7 A, and charging it 291 / 0.7.
    limited = {"converter.efficiency": 0.97, "battery.max_current_a": 430}
    decision = ServiceLoop(sold("fcr_ce", 300), soc_pct=76, changes=limited).hold(50, 1800)
    assert decision.plan.endurance.discharge_s == 0
    assert decision.request == (0, 0) and decision.plan.endurance.charge_s / 60 > 24.5


@pytest.mark.parametrize("event", ["lost source", "pause", "reload", "new capacity", "restart"])
def test_an_alert_timer_is_not_forgotten(event):
    loop = ServiceLoop(sold("fcr_ce", 200))
    loop.hold(49.9, 200)
    if event == "lost source":
        assert loop.hold(math.nan, 20).state == "faulted"
    elif event == "pause":
        loop.submit(pause(50))
    elif event == "restart":
        loop.restart(loop.controller.snapshot(retained_only=True), 20)
    else:
        site = site_with({"kind": "volt_var"}, sold("fcr_ce", 200 if event == "reload" else 100))
        loop.reload(site)
    assert not in_alert(loop.hold(49.9, 96).plan.services[-1])
    assert in_alert(loop.hold(49.9, 6).plan.services[-1])


@pytest.mark.slow
@pytest.mark.long
def test_four_real_hours_are_served_in_full_on_the_reference_plant():
    path = real_data("frequency/ce-2025-04-28.csv")
    loop = ServiceLoop(sold("fcr_ce", 300), soc_pct=68, plant={})
    for cycle in loop.play(
        read_recording([path], 50, notify=lambda _: None).window("09:00", "13:00")
    ):
        decision = cycle.decision
        off_mhz = round(1000 * (decision.grid.frequency_hz - 50), 6)
        due_kw = -1.5 * off_mhz * (abs(off_mhz) > 10)
        assert abs(decision.set_point.p_kw - decision.plan.baseline.p_kw - due_kw) < 0.01
        assert not min(decision.plan.endurance) < 15 * 60
    assert loop.now_s > 14_000 and loop.zeroed_cycles == 0
