"""The judges of the Continental, British and IEEE tests, on ideal plants."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from bessd.analysis.reader import Recording
from bessd_sim.prequalify.judges.criteria import Criterion, Mark, corridor
from bessd_sim.prequalify.judges.signals import Run, SignalStep, TraceSample, Until, play
from tests.prequalify.ideal_plants import C, clip, failed, follower, judged, product, traces


def fcr(frequency_hz):
    return clip((50 - frequency_hz) / 0.2) * (abs(frequency_hz - 50) > 0.0100001)


def dc(frequency_hz):
    size = np.interp(abs(frequency_hz - 50), (0.015, 0.2, 0.5), (0, 0.05, 1))
    return math.copysign(size, 50 - frequency_hz)


@pytest.mark.parametrize("measured", [math.nan, math.inf, 2.01])
def test_what_was_not_measured_or_is_out_of_bounds_fails(measured):
    assert not Criterion("", measured, "s", Mark.PRIMARY, at_most=2).passed


def test_the_margin_is_the_distance_to_the_nearer_bound():
    assert Criterion("", 117, "%", Mark.PRIMARY, at_least=95, at_most=120).margin == 3
    assert Criterion("", 91, "%", Mark.PRIMARY, at_least=95, at_most=120).margin == -4


@pytest.mark.parametrize("late_s", [2, 3])
def test_a_corridor_looks_only_backwards(late_s):
    target = np.random.default_rng(1).normal(size=30)
    padded = [0.0] * late_s + list(target)
    low, high = corridor(target, late_s, 1.0)
    assert list(low) == [min(padded[i : i + late_s + 1]) for i in range(30)]
    assert list(high) == [max(padded[i : i + late_s + 1]) for i in range(30)]


@pytest.mark.parametrize(("below_hz", "end_s"), [(49.5, 5 + 3), (49.9, 4), (0, 20)])
def test_a_stage_is_extended_until_its_condition_is_met(below_hz, end_s):
    until = Until(lambda sample: sample.frequency_hz <= below_hz, then_s=3 * (end_s > 4), most_s=20)
    run = Run("", (SignalStep(50, 0), SignalStep(49, 4, 0.1, until)))
    assert play(run, 50, 1.0, lambda hz, pu: TraceSample(hz, pu, 0)).starts_s[-1] == end_s


@pytest.mark.parametrize(
    ("kind", "power_kw", "lasts_min", "failures"),
    [
        ("fcr_ce", 1.25 * C, 15, set()),
        ("fcr_ce", 1.24 * C, 15, {"Power to discharge", "Power to charge"}),
        ("fcr_n", 1.34 * C, 59, {"Endurance to discharge", "Endurance to charge"}),
        ("fcr_d_up", 0.5 * C, 19, {"Power to discharge", "Endurance to discharge"}),
        ("fcr_d_down", 0.5 * C, 19, {"Power to charge", "Endurance to charge"}),
        ("gb_dr", 1.39 * C, 60, {"Power to discharge", "Power to charge"}),
        ("gb_dm", 1.2 * C, 29, {"Endurance to discharge", "Endurance to charge"}),
    ],
)
def test_the_ratings_hold_what_a_product_sets_aside(kind, power_kw, lasts_min, failures):
    assert failed(judged(product(kind, power_kw, lasts_min), "ratings")) == failures


@pytest.mark.parametrize("name", ["a", "b", "c", "d", "e", "f", "range"])
def test_continental_passes_a_plant_a_second_late(name):
    assert not failed(judged(product("fcr_ce"), name, follower(fcr, late_s=1), period_s=1))


def test_continental_sees_a_late_start():
    # The step comes just after a sample, so it shows a period later still.
    criteria = judged(product("fcr_ce"), "a", follower(fcr, late_s=2), period_s=1)
    assert failed(criteria) == {"Starts to move after"}
    assert criteria["Starts to move after"].measured == 3


def test_continental_sees_a_slow_ramp():
    def ramping(period_s):  # all of C in 40 s
        p_kw = 0.0

        def respond(hz, pu):
            nonlocal p_kw
            p_kw += clip(C * fcr(hz) - p_kw, -C / 40 * period_s, C / 40 * period_s)
            return TraceSample(hz, pu, p_kw)

        return respond

    criteria = judged(product("fcr_ce"), "b", ramping, period_s=1)
    assert criteria["Short of half the change at 15 s"].measured == approx(50 - 100 * 15 / 40)
    assert criteria["Short of the line to all of it at 30 s"].measured == approx(100 - 75)


@pytest.mark.parametrize(
    ("gain", "what"), [(0.9, "Short of the target while held"), (1.1, "Overshoot")]
)
def test_continental_sees_a_wrong_gain(gain, what):
    criteria = judged(product("fcr_ce"), "a", follower(fcr, gain), period_s=1)
    assert criteria[what].measured == approx(10) and what in failed(criteria)


@pytest.mark.parametrize(("late_s", "short_pct"), [(30, 0), (31, 25)])
def test_continental_gives_a_change_of_baseline_30_s(late_s, short_pct):
    test, (trace,) = traces(product("fcr_ce"), "b", follower(fcr), period_s=1)
    declared_kw, followed_kw = (-0.25 * C * (trace.t_s < 500 + s) for s in (0, late_s))
    trace = replace(trace, p_kw=trace.p_kw + followed_kw, baseline_kw=declared_kw)
    measured = {criterion.what: criterion.measured for criterion in test.judge(trace)}
    assert measured["Short of the target while held"] == approx(short_pct)


def test_continental_ramps_may_be_30_s_late_and_no_more():
    # The ramp moves 100 % in 120 s, so 12 s too late is 10 %, and 5 more at the dead-band.
    (late,) = judged(product("fcr_ce"), "f", follower(fcr, late_s=42), period_s=1).values()
    (in_time,) = judged(product("fcr_ce"), "f", follower(fcr, late_s=30), period_s=1).values()
    assert (late.margin, in_time.margin) == (5 - 15, 5)


def in_service(hz=49.9, **changes):
    """Half an hour at a steady frequency, with columns of the trace changed."""
    recording = Recording(np.array([0.0, 1799.0]), np.array([hz, hz]))
    test, (trace,) = traces(product("fcr_ce", recording=recording), "g", follower(fcr), 1.0)
    trace = replace(trace, **{name: change(trace) for name, change in changes.items()})
    return {criterion.what: criterion for criterion in test.judge(trace)}


@pytest.mark.parametrize(("seconds", "passes"), [(44, True), (45, False)])
def test_in_service_allows_under_5_percent_of_each_quarter_hour(seconds, passes):
    criteria = in_service(p_kw=lambda t: t.p_kw * ~((t.t_s >= 1000) & (t.t_s < 1000 + seconds)))
    assert criteria["Under-delivery in the worst 15 min"].measured == approx(100 * seconds / 900)
    assert (not failed(criteria)) == passes


def test_in_service_fits_the_slope_after_taking_off_the_baseline():
    criteria = in_service(p_kw=lambda t: 1.4 * t.p_kw - 30, baseline_kw=lambda t: t.p_kw * 0 - 30)
    assert failed(criteria) == {"Highest slope"}
    assert criteria["Highest slope"].measured == approx(140)


@pytest.mark.parametrize(("hz", "failures"), [(49.9, 0), (49.96, 1)])
def test_reserve_mode_excuses_a_plant_only_in_an_alert(hz, failures):
    criteria = in_service(
        hz, p_kw=lambda t: t.p_kw * (t.t_s < 1000), reserve=lambda t: 1.0 * (t.t_s >= 1000)
    )
    assert (
        len(failed(criteria)) == failures == criteria["Reserve mode begun with no alert"].measured
    )


def test_a_spike_long_past_is_no_alert_to_excuse_reserve_mode():
    criteria = in_service(
        49.92,
        frequency_hz=lambda t: t.frequency_hz - 0.12 * (abs(t.t_s - 100) < 1),
        reserve=lambda t: 1.0 * (t.t_s >= 500),
    )
    assert criteria["Reserve mode begun with no alert"].measured == 1


@pytest.mark.parametrize("test", ["step", "sweep", "duration"])
@pytest.mark.parametrize("side", ["low", "high"])
def test_britain_passes_the_curve_and_fails_a_wrong_gain(test, side):
    assert not failed(judged(product("gb_dc"), f"{test}-{side}", follower(dc, late_s=0.25), 0.25))
    off_curve = next(
        iter(judged(product("gb_dc"), f"{test}-{side}", follower(dc, 0.96), 1).values())
    )
    assert off_curve.measured == approx(4) and not off_curve.passed


def test_britain_sees_a_late_start():
    criteria = judged(product("gb_dc"), "step-low", follower(dc, late_s=0.5))
    assert failed(criteria) == {"Starts to move after"}
    assert criteria["Starts to move after"].measured == approx(0.6)


def lagging(target, to_90_s):
    """Makes plants with a first-order lag, on both P and Q."""

    def make(period_s):
        value = target(60, 1)

        def respond(hz, pu):
            nonlocal value
            value += (target(hz, pu) - value) * (1 - 0.1 ** (period_s / to_90_s))
            return TraceSample(hz, pu, value, value)

        return respond

    return make


def volt_var(_, pu):
    return 0.44 * C * (clip((0.98 - pu) / 0.06, 0) - clip((pu - 1.02) / 0.06, 0))


def droop(hz, _, per_hz=1 / 3):
    return C * (0.2 - per_hz * max(hz - 60.036, 0))


def test_ieee_passes_the_default_curves_at_5_s():
    assert not failed(judged(product("volt_var"), "high", lagging(volt_var, 5)))
    assert not failed(judged(product("volt_var"), "low", lagging(volt_var, 5)))
    assert not failed(
        judged(product("ieee1547_droop", nominal_hz=60), "high+20", lagging(droop, 5))
    )


def test_ieee_sees_a_wrong_gain():
    criteria = judged(product("volt_var"), "low", lagging(lambda *at: volt_var(*at) / 2, 1))
    assert criteria["Settled value off the curve"].measured == approx(22)
    half = lagging(lambda *at: droop(*at, per_hz=1 / 6), 1)
    criteria = judged(product("ieee1547_droop", nominal_hz=60), "high+20", half)
    # At 61.2 Hz, less the 15 mHz by which the frequency may be misread.
    assert criteria["Settled value off the curve"].measured == approx(100 * (1.149 / 3 - 1.164 / 6))


def test_ieee_sees_a_slow_response():
    plant = follower(lambda hz: droop(hz, 1) / C, late_s=6)
    criteria = judged(product("ieee1547_droop", nominal_hz=60), "high+20", plant)
    # Nothing has moved after 5 s, and the largest move is 1.014 Hz.
    assert failed(criteria) == {"Off 90 % of the change after 5 s"}
    assert criteria["Off 90 % of the change after 5 s"].measured == approx(90 * 1.014 / 3)
