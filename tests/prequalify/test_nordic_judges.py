"""The judges of Nordic FCR and FFR, on ideal plants."""

import cmath
import math
from collections import deque

import numpy as np
import pytest
from pytest import approx

from bessd_sim.prequalify.judges import TESTS
from bessd_sim.prequalify.judges.nordic import clearance
from bessd_sim.prequalify.judges.signals import TraceSample
from tests.prequalify.ideal_plants import C, clip, failed, follower, judged, product

SHARES = {
    "fcr_n": lambda hz: clip((50 - hz) / 0.1),
    "fcr_d_up": lambda hz: clip((49.9 - hz) / 0.4, 0, 1),
    "fcr_d_down": lambda hz: clip((50.1 - hz) / 0.4, -1, 0),
}


@pytest.mark.parametrize(("gain", "passes"), [(0.94, False), (0.95, True), (1.21, False)])
def test_the_step_test_measures_the_gain(gain, passes):
    for criterion in judged(product("fcr_n"), "step", follower(SHARES["fcr_n"], gain), 1).values():
        assert (criterion.measured, criterion.passed) == (approx(100 * gain), passes)


@pytest.mark.parametrize("kind", ["fcr_d_up", "fcr_d_down"])
def test_the_ramp_test_of_an_instant_plant(kind):
    criteria = judged(product(kind), "ramp", follower(SHARES[kind]))
    assert not failed(criteria)
    # The ramp crosses the 0.4 Hz band in 1.67 s.
    assert criteria["Energy in the first 7.5 s"].measured == approx(7.5 - 0.4 / 0.24 / 2, abs=0.01)
    # Half of C too much until 49.5 Hz is passed, and then a triangle down to 49.7 Hz.
    excess_s = 0.5 * (0.5 + 0.05 / 0.09) + 0.5 * 0.5 * 0.2 / 0.09
    assert criteria["Excess energy on deactivation"].measured == approx(excess_s, abs=0.01)


def test_the_ramp_test_of_a_late_plant():
    criteria = judged(product("fcr_d_up"), "ramp", follower(SHARES["fcr_d_up"], late_s=6.5))
    assert criteria["Response after 7.5 s"].measured == approx(100 * 0.24 / 0.4)
    assert criteria["Energy in the first 7.5 s"].measured == approx(0.3, abs=0.01)
    assert len(failed(criteria)) == 3  # and it lets go too late


def test_the_ramp_test_sees_a_response_that_fades():
    def fading(period_s):
        times_s = (cycle * period_s for cycle in range(10**6))
        share = SHARES["fcr_d_up"]
        return lambda hz, pu: TraceSample(
            hz, pu, C * share(hz) * (0.97 if next(times_s) > 720 else 1)
        )

    criteria = judged(product("fcr_d_up"), "ramp", fading)
    assert failed(criteria) == {"Drop from that reading"}
    assert criteria["Drop from that reading"].measured == approx(3)


@pytest.mark.parametrize("kind", SHARES)
def test_the_sine_test_passes_a_prompt_plant(kind):
    assert not failed(judged(product(kind), "sine", follower(SHARES[kind], late_s=0.5), 0.5))


def test_the_sine_test_finds_a_delay_unstable():
    # At the 10 s period, 3 s turns the loop from -86 to -194 degrees, where its gain is 2.
    criteria = judged(product("fcr_n"), "sine", follower(SHARES["fcr_n"], late_s=3), 0.5)
    assert criteria["Stability: distance from -1"].measured < 0


def test_the_sine_test_finds_a_weak_response_wanting():
    criteria = judged(product("fcr_n"), "sine", follower(SHARES["fcr_n"], 0.2), 0.5)
    jw = 1j * math.tau / 300
    grid = 7.143 / (9.048 * jw + 0.5)
    used_pct = 95 * abs(grid / (1 + 0.2 * grid) / (70 * jw + 1))
    assert criteria["Performance: share of the bound"].measured == approx(used_pct)
    assert failed(criteria) == {"Performance: share of the bound"}


def test_the_sine_test_sees_a_response_that_is_no_sine():
    plant = follower(lambda hz: 0.5 * (50 - hz) / 0.1 + 2 * ((50 - hz) / 0.1) ** 2)
    # 2 sin^2 holds a second harmonic of amplitude 1, against a fundamental of 0.5.
    residual = judged(product("fcr_n"), "sine", plant, 0.5)["Residual of the fitted sine"]
    assert residual.measured == approx(200, rel=0.02) and not residual.passed


def test_clearance_is_negative_on_the_left_of_minus_one():
    assert clearance(np.array([-0.5 + 0.5j, -0.5 - 2j])) == approx(0.5, abs=1e-3)
    assert clearance(np.array([-1.5 + 1.5j, -1.5 - 2j])) == approx(-0.5, abs=1e-3)
    assert clearance(np.array([cmath.rect(2, -math.pi / 2)])) == approx(1)


def managed(kind, nem=1.0, aem_on_min=5, fades=True, reports_zero=True):
    """An ideal battery that follows the rules of energy management, stepped once a second."""
    normal = kind == "fcr_n"
    on_min, off_min, k, size_min = (30, 57.5, 0.34, 130) if normal else (20, 20, 0.2, 60)
    low, high = (-1.34, 1.34) if normal else (-0.2, 1)

    def make(_):
        up_min, way, aem = size_min / 2, 0, False
        ways, shares = deque([0] * 300, 300), deque([0] * 300, 300)

        def respond(hz, pu):
            nonlocal up_min, way, aem
            down_min = size_min - up_min if normal else math.inf
            left_min = min(up_min, down_min)
            if left_min < on_min:
                way = -1 if up_min < down_min else 1
            way *= left_min < off_min
            aem = left_min < (10 if aem else aem_on_min)
            share = SHARES[kind](hz)
            ways.append(way * (49.9 < hz < 50.1))
            shares.append(share * aem * fades)
            baseline = nem * k * sum(ways) / 300
            p = clip(baseline + share - sum(shares) / 300, low, high)
            told = (0, 0) if aem and reports_zero else (up_min, down_min)
            up_min -= p / 60
            return TraceSample(hz, pu, C * p, 0, 50, C * baseline, *told, way, aem)

        return respond

    return make


@pytest.mark.parametrize("kind", ["fcr_n", "fcr_d_up"])
def test_the_energy_test_passes_a_battery_that_follows_the_rules(kind):
    assert not failed(judged(product(kind), "energy", managed(kind), 1))


@pytest.mark.parametrize(
    ("flaw", "what", "measured"),
    [
        ({"nem": 0.5}, "Baseline off NEM's rule", 10),
        ({"aem_on_min": 2}, "Least left with AEM off", 2),
        ({"aem_on_min": 8}, "Left when AEM begins", 8),
        ({"fades": False}, "Power off the rules", 100 * 290 / 300),  # 10 s of delay are allowed
        ({"reports_zero": False}, "Endurance reported in AEM", 10),
    ],
)
def test_the_energy_test_sees_each_rule_broken(flaw, what, measured):
    criterion = judged(product("fcr_d_up"), "energy", managed("fcr_d_up", **flaw), 1)[what]
    assert criterion.measured == approx(measured, rel=0.02) and not criterion.passed


@pytest.mark.parametrize(("lasts_min", "applies"), [(119, True), (120, False)])
def test_the_energy_test_applies_below_two_hours(lasts_min, applies):
    names = [test.name for test in TESTS["fcr_n"](product("fcr_n", lasts_min=lasts_min))]
    assert ("energy" in names) == applies


def reserve(shape, level_hz=49.7, rearms_s=100):
    """Makes plants that follow these (seconds, share) points from each trigger."""

    def make(period_s):
        since_s, armed = math.inf, True

        def respond(hz, pu):
            nonlocal since_s, armed
            since_s += period_s
            armed |= since_s > rearms_s and hz > level_hz
            if armed and hz <= level_hz:
                since_s, armed = 0.0, False
            return TraceSample(hz, pu, C * np.interp(since_s, *zip(*shape, strict=True)))

        return respond

    return make


GOOD = (0, 0), (1, 1.1), (7, 1.1), (14, 0), (30, 0), (31, -0.2), (80, -0.2), (81, 0)


@pytest.mark.parametrize("name", ["step", "ramp"])
def test_ffr_passes_a_reserve_that_follows_the_rules(name):
    assert not failed(judged(product("ffr", support_s=5), name, reserve(GOOD)))


@pytest.mark.parametrize(
    ("plant", "what", "measured"),
    [
        # It fires a period after the step, so it has 1.2 s of the 1.3.
        (reserve([(0, 0), (2, 1.1), *GOOD[2:]]), "Least support", 110 * 1.2 / 2),
        (reserve([(0, 0), (1, 1.25), *GOOD[2:]]), "Peak", 125),
        (reserve([*GOOD[:3], (11, 0)]), "Release in any second", 110 / 4),
        (reserve([*GOOD[:4], (16, -0.1), (90, 0)]), "Dip before recharging is allowed", 10),
        (reserve([*GOOD[:5], (31, -0.3), (81, 0)]), "Recharge", 30),
        (reserve(GOOD, rearms_s=1000), "Least support when called again", 0),
        (reserve(GOOD, level_hz=49.75), "Response just above the level", 110),
    ],
)
def test_ffr_sees_each_rule_broken(plant, what, measured):
    criterion = judged(product("ffr", support_s=5), "step", plant)[what]
    assert criterion.measured == approx(measured, abs=0.01) and not criterion.passed


def test_ffr_finds_the_level_at_which_a_ramp_fires():
    criteria = judged(product("ffr", support_s=5), "ramp", reserve(GOOD, level_hz=49.61))
    # At 20 mHz a cycle, the first sample below 49.61 Hz is 49.6.
    assert criteria["Fires off the level by"].measured == approx(-100)
    assert "Fires off the level by" in failed(criteria)
