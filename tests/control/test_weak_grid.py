"""A grid whose voltage the plant's own Q moves, by a reactance that the site file need not give."""

import random

import pytest

from bessd.control.plant.commands import Step, dispatch
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.support import make_site, units

NO_Q = {"kind": "frequency_droop", "kw_per_hz": 8000}


def droop(kvar_per_v):
    return {"kind": "voltage_droop", "kvar_per_v": kvar_per_v}


def loop_on(ratio, service=NO_Q, changes=None, flags=()):
    loop = ClosedLoop(make_site({"services": [service]} | (changes or {})))
    set_ratio(loop, ratio, *flags)
    return loop


def set_ratio(loop, ratio, *flags):
    loop.inject(scenario_from([*flags, *([f"short_circuit_ratio={ratio}"] if ratio else [])]))


def hold(loop, seconds, voltage_pu=1.0, noise=lambda: 0.0, frequency_hz=50):
    cycles = range(round(seconds / loop.period_s))
    return [loop.cycle(frequency_hz, voltage_pu + noise()).decision for _ in cycles]


def swing_kvar(decisions):
    sent = [decision.set_point.q_kvar for decision in decisions]
    return max(sent) - min(sent)


def mode(decisions):
    return decisions[-1].plan.services[0].mode


def q_for(terminals_pu, ratio):
    """By the two-bus load flow with no P, behind the reference converter's reactance of 6 %."""
    low, high = sorted((1.0, terminals_pu))
    for _ in range(40):
        bus_pu = (low + high) / 2
        q_pu = bus_pu * (bus_pu - 1) * ratio
        too_high = bus_pu + 0.06 * q_pu / terminals_pu > terminals_pu
        low, high = (low, bus_pu) if too_high else (bus_pu, high)
    return q_pu


@pytest.mark.parametrize(("count", "voltage_pu"), [(1, 1.01), (1, 1.05), (4, 1.05)])
def test_a_droop_that_hunts_beyond_the_curves_is_damped(count, voltage_pu):
    loop = loop_on(2, droop(1), {"units": units(count)})
    hold(loop, 10, voltage_pu)
    last = hold(loop, 3, voltage_pu)
    assert loop.zeroed_cycles <= 3 and swing_kvar(last) < 1 and mode(last) == "damped"
    gain = 20000 / (2 * 720 * count)
    expected_kvar = -20000 * (voltage_pu - 1) / (1 + gain)
    assert last[-1].set_point.q_kvar == pytest.approx(expected_kvar, rel=0.06)


@pytest.mark.parametrize(("count", "sign", "p_kw"), [(1, -1, 0), (1, 1, 300), (3, -1, -300)])
def test_a_dispatch_beyond_the_curves_voltages_settles_inside_them(count, sign, p_kw):
    loop = loop_on(2, changes={"units": units(count), "control.priority": "active"})
    loop.submit(dispatch([Step(60, p_kw, sign * 600 * count)]))
    hold(loop, 5)
    last = hold(loop, 1)
    assert loop.zeroed_cycles <= 3 and swing_kvar(last) < 1
    assert last[-1].solution.limit == "ac_voltage"
    assert last[-1].set_point.p_kw == pytest.approx(p_kw, abs=0.01)
    for unit in loop.plant.units:
        assert 0.09 < sign * (unit.v_ac_v / 300 - 1) < 0.098


def test_with_the_ratio_in_the_site_file_not_even_the_first_step_is_zeroed():
    loop = loop_on(2, changes={"grid.short_circuit_ratio": 2})
    loop.submit(dispatch([Step(60, 0, -600)]))
    assert hold(loop, 5)[-1].set_point.q_kvar < 0.9 * 720 * q_for(0.9, 2)
    assert loop.zeroed_cycles == 0


def test_a_ratio_that_is_too_low_slows_only_the_first_step():
    loop = loop_on(None, changes={"grid.short_circuit_ratio": 2})
    loop.submit(dispatch([Step(2, 0, -600), Step(2, 0, 600)]))
    assert hold(loop, 2)[10].set_point.q_kvar == -600
    assert hold(loop, 2)[1].set_point.q_kvar == 600


@pytest.mark.parametrize("seed", range(3))
def test_steps_and_noise_in_a_stiff_grids_voltage_are_not_taken_for_its_reactance(seed):
    loop, rng = ClosedLoop(make_site()), random.Random(seed)
    for _ in range(40):
        decisions = hold(loop, 1, rng.uniform(0.94, 1.06), lambda: rng.gauss(0, 0.001))
        assert not any(decision.units[0].seen.conditions.grid_ohm for decision in decisions)


def with_tap_changes(loop, seconds):
    return [each for n in range(seconds // 10) for each in hold(loop, 10, 1 + 0.0125 * (-1) ** n)]


@pytest.mark.parametrize(("ratio", "released"), [(2, False), (None, True)])
def test_the_damping_ends_once_the_grid_is_strong_again_and_not_before(ratio, released):
    loop = loop_on(2, droop(1))
    assert mode(hold(loop, 20, 1.01)) == "damped"
    set_ratio(loop, ratio)
    zeroed, decisions = loop.zeroed_cycles, with_tap_changes(loop, 200)
    modes = [decision.plan.services[0].mode for decision in decisions]
    assert modes == sorted(modes) and (modes[-1] == "normal") == released
    assert loop.zeroed_cycles == zeroed
    if released:
        assert hold(loop, 0.5, 1.02)[-1].set_point.q_kvar == pytest.approx(-400)
