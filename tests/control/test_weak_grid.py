"""A grid whose voltage the plant's own Q moves, by a reactance that the site file need not give."""

import random
from collections import deque

import pytest

from bessd.control.plant.commands import Step, dispatch
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.support import make_site, units

NO_Q = {"kind": "frequency_droop", "kw_per_hz": 8000}
SOURCES = {
    "pmu": {"kind": "pmu", "host": "127.0.0.1"},
    "meter": {"kind": "meter", "modbus": {"host": "127.0.0.1", "port": 5022}, "profile": "sunspec"},
    "converter": {"kind": "converter"},
}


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
@pytest.mark.slow
def test_the_damping_ends_once_the_grid_is_strong_again_and_not_before(ratio, released):
    loop = loop_on(2, droop(1))
    assert mode(hold(loop, 20, 1.01)) == "damped"
    set_ratio(loop, ratio)
    zeroed, decisions = loop.zeroed_cycles, with_tap_changes(loop, 640 if released else 100)
    modes = [decision.plan.services[0].mode for decision in decisions]
    assert modes == sorted(modes) and (modes[-1] == "normal") == released
    assert loop.zeroed_cycles == zeroed
    if released:
        assert hold(loop, 0.5, 1.02)[-1].set_point.q_kvar == pytest.approx(-400)


class LateMeter:
    """Stands in for the controller, and gives it the grid's readings late."""

    def __init__(self, loop, late_s):
        self._step = loop.controller.step
        self._readings = deque(maxlen=1 + round(late_s / loop.period_s))

    def step(self, inputs):
        self._readings.append(inputs.grid[0])
        late = self._readings[0]._replace(at_s=inputs.time_s)
        return self._step(inputs._replace(grid=(late,)))


def random_loop(seed, with_droop):
    """The loop, its short-circuit ratio, and the noise on the grid's voltage."""
    rng = random.Random(seed)
    ratio, count = 1.5 * (20 / 1.5) ** rng.random(), rng.choice([1, 1, 2, 3])
    source, noise_pu = rng.choice(sorted(SOURCES)), rng.choice([0, 0.0001, 0.0003])
    changes = {
        "grid.source": SOURCES[source],
        "control.period_ms": rng.choice([20, 50, 100, 200, 500, 1000]),
        "control.priority": rng.choice(["nearest", "radial", "active", "reactive"]),
        "units": units(count),
    }
    service = droop(count * rng.choice([0.2, 1, 3, 8])) if with_droop else NO_Q
    flags = [f"q_lag_s={rng.choice([0.01, 0.04, 0.15, 0.3])}"]
    flags += rng.choice([[], [], ["converter_hides_zeroing"], ["converter_refresh_s=0.5"]])
    loop = loop_on(ratio, service, changes, flags)
    if source == "meter":
        loop.controller = LateMeter(loop, rng.uniform(0.2, 1))
    return loop, ratio, lambda: rng.gauss(0, noise_pu)


def steady(loop, voltage_pu, noise):
    """Let the loop settle, check that it has, and return the last decision."""
    step_s = max(loop.period_s, 0.1)
    hold(loop, 12 + 40 * step_s, voltage_pu, noise)
    zeroed, last = loop.zeroed_cycles, hold(loop, 1 + 10 * step_s, voltage_pu, noise)
    assert loop.zeroed_cycles == zeroed
    assert swing_kvar(last) < 0.03 * loop.site.rating_kva
    return last[-1]


@pytest.mark.stand_ins
@pytest.mark.parametrize("seed", range(8))
def test_on_random_sites_a_dispatch_settles_near_what_the_grid_allows(seed):
    loop, ratio, noise = random_loop(seed, with_droop=False)
    sign, rating_kva = (-1) ** seed, loop.site.rating_kva
    loop.submit(dispatch([Step(600, 0, sign * 0.8 * rating_kva)]))
    most_kvar = rating_kva * min(abs(q_for(1 + 0.1 * sign, ratio)), 0.8)
    assert 0.85 < sign * steady(loop, 1.0, noise).set_point.q_kvar / most_kvar <= 1


@pytest.mark.stand_ins
@pytest.mark.parametrize("seed", range(8, 16))
@pytest.mark.slow
def test_on_random_sites_a_droop_settles_and_opposes_the_deviation(seed):
    loop, _, noise = random_loop(seed, with_droop=True)
    sign = (-1) ** seed
    assert sign * steady(loop, 1 + 0.03 * sign, noise).set_point.q_kvar < 0


@pytest.mark.parametrize("flags", [[], ["converter_hides_zeroing"]])
def test_a_trip_that_is_over_by_the_next_reading_is_found_too(flags):
    loop = loop_on(2, changes={"control.period_ms": 1000}, flags=flags)
    loop.submit(dispatch([Step(60, 0, -600)]))
    last = hold(loop, 40)
    assert loop.zeroed_cycles <= 12 and last[-1].set_point.q_kvar < 0.9 * 720 * q_for(0.9, 2)
    assert not any(any(decision.units[0].seen.learned.deratings) for decision in last)


def test_a_converter_that_holds_its_q_down_is_not_taken_for_a_weak_grid_for_long():
    loop = loop_on(None, flags=["clamp_kva=100"])
    loop.submit(dispatch([Step(60, 0, 600)]))
    last = hold(loop, 20)[-1]
    assert last.set_point.q_kvar == 600 and list(map(str, last.faults)) == ["under_delivery"]


def test_on_a_grid_that_is_only_less_weak_the_damping_is_cut_and_nothing_hunts():
    loop = loop_on(2, droop(2))
    hold(loop, 10, 1.01)
    damper = loop.controller.snapshot()["services"]["scheduler"]["services"].popitem()[1]["damper"]
    set_ratio(loop, 20)  # the loop gain falls from 28 to 2.8
    zeroed, last = loop.zeroed_cycles, with_tap_changes(loop, 320)[-20:]
    later = loop.controller.snapshot()["services"]["scheduler"]["services"].popitem()[1]["damper"]
    assert later["least_s"] < damper["least_s"] / 3
    assert mode(last) == "damped" and swing_kvar(last) < 1 and loop.zeroed_cycles == zeroed


def test_a_droop_that_answers_tap_changes_does_not_make_the_grid_seem_stronger():
    loop = loop_on(2, droop(2))
    first = hold(loop, 10, 1.01)[-1].units[0].seen.conditions.grid_ohm
    last = with_tap_changes(loop, 100)[-1].units[0].seen.conditions.grid_ohm
    assert last == pytest.approx(first, rel=0.03)
