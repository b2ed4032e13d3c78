"""The DC voltage between the reports of a slow BMS, on a battery known by its data sheet."""

import math

import pytest
from pytest import approx

import bessd
from bessd.control.unit.drift import VoltageDrift

RS_OHM = 0.05
STEADY_RS = {"rs_ohm": RS_OHM, "rs_was_ohm": RS_OHM}


def test_a_steady_drift_is_learned_and_outlasts_a_pause():
    drift = VoltageDrift(small_a=1, window_v=400)
    drift.update(step_v=-8, step_a=0, i_a=800, **STEADY_RS)
    assert drift.likely_ohm == approx(8 / 800, rel=1e-4)
    assert drift.most_ohm == approx((2 * 8 - 0.4) / 800, rel=1e-4)
    drift.update(step_v=40 + 5, step_a=-800, i_a=0, **STEADY_RS)
    drift.update(step_v=5, step_a=0, i_a=0, **STEADY_RS)
    assert drift.likely_ohm == approx(8 / 800, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_drift_shows_while_less_current_holds_the_voltage_still(sign):
    drift = VoltageDrift(small_a=1, window_v=400)
    drift.update(step_v=0, step_a=-20 * sign, i_a=800 * sign, **STEADY_RS)
    assert drift.likely_ohm == approx(20 * RS_OHM / 800, rel=1e-3)


def test_a_voltage_that_recovers_may_fall_again_and_only_halves_the_drift():
    drift = VoltageDrift(small_a=1, window_v=400)
    drift.update(step_v=-8, step_a=0, i_a=800, **STEADY_RS)
    drift.update(step_v=30, step_a=0, i_a=800, **STEADY_RS)
    assert drift.likely_ohm == approx(4 / 800, rel=1e-4)
    assert drift.most_ohm == approx((2 * 4 + 30 - 0.4) / 800, rel=1e-4)


def test_a_lower_resistance_counts_one_report_later():
    drift = VoltageDrift(small_a=1, window_v=400)
    drift.update(step_v=0.05 * 800, step_a=-800, i_a=0, rs_ohm=0.05, rs_was_ohm=0.12)
    assert drift.most_ohm == approx(0.12 - 0.05)
    drift.update(step_v=0.1, step_a=0, i_a=0, **STEADY_RS)
    assert drift.most_ohm == 0


def test_a_last_digit_is_no_drift():
    drift = VoltageDrift(small_a=1, window_v=400)
    drift.update(step_v=-0.1, step_a=0, i_a=800, **STEADY_RS)
    assert drift.most_ohm == 0


def drive(chemistry, sign, report_s, ohm, towards_bound_v, seconds):
    """Full power is asked for. Returns the voltage's distance from the bound, in each cycle.

    `towards_bound_v` gives the same of the open-circuit voltage, from the ampere-seconds so far.
    """
    converter = {"rating_kva": 1000, "nominal_voltage_v": 690, "efficiency": 1}
    converter |= {"dc_voltage_v": {"min": 1000, "max": 1400}, "modbus": {"host": "10.0.0.1"}}
    battery = {"energy_kwh": 1000, "nominal_voltage_v": 1200, "chemistry": chemistry}
    site = {
        "converter": converter,
        "battery": battery | {"modbus": {"host": "10.0.0.2"}},
        "services": [{"kind": "frequency_droop", "kw_per_hz": 5000}],
    }
    controller, bound_v = bessd.Controller(bessd.load_site(site)), 1200 - 200 * sign
    p_kw, amp_seconds, gaps_v = 0.0, 0.0, []
    for cycle in range(10 * seconds):
        e_v = bound_v + sign * towards_bound_v(amp_seconds)
        i_a = (e_v - math.sqrt(e_v**2 - 4000 * ohm * p_kw)) / (2 * ohm)
        amp_seconds += abs(i_a) / 10
        gaps_v.append(sign * (e_v - ohm * i_a - bound_v))
        if cycle % (10 * report_s) == 0:
            soc_pct = 50 - sign * amp_seconds / 30_000
            bms = {"v_dc_v": e_v - ohm * i_a, "i_dc_a": i_a, "soc_pct": soc_pct}
        unit = bessd.UnitInputs(p_kw=p_kw, q_kvar=0, v_ac_v=690, **bms)
        hz = 50 - 0.2 * sign
        inputs = bessd.Inputs(time_s=cycle / 10, frequency_hz=hz, voltage_v=690, units=[unit])
        p_kw = controller.step(inputs).p_kw
    return gaps_v


@pytest.mark.parametrize("report_s", [1, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_voltage_stays_in_the_window_through_a_knee(sign, report_s):
    """The open-circuit voltage would reach the bound in about 30 s, at more than 10 V a second."""
    gaps_v = drive("lfp", sign, report_s, RS_OHM, lambda q: 200 - 10 * math.exp(q / 9000), 70)
    assert min(gaps_v) > 0
    assert gaps_v[-1] < 20  # a twentieth of the window


@pytest.mark.parametrize("report_s", [1, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_step_allows_for_five_times_the_typical_resistance(sign, report_s):
    typical_ohm = 0.00065 * (1200 / 3.68) / (1000 / 1.2 / 94)
    gaps_v = drive("nmc", sign, report_s, 5 * typical_ohm, lambda q: 50 - q / 10_000, 70)
    assert min(gaps_v) > 0
    assert gaps_v[-1] < 12
