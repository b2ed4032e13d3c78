"""Dips and swells of the grid's voltage, and what the simulated converter does in them."""

import math

import pytest

from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.model import ModelErrors, Plant, UnitModel
from tests.simulated_run import simulate
from tests.support import make_site


def discharging(site, **errors):
    """The reference converter has 720 kVA, and curves from 0.9 to 1.1 pu."""
    unit = UnitModel(site.units[0], 70, ModelErrors(**errors))
    unit.command("p_kw", 500)
    unit.advance(1)
    return unit


@pytest.mark.parametrize(
    ("grid_pu", "p_kw", "q_kvar"),
    [
        (0.0, 0, 0),
        (0.3, 0, 0.3 * 720),  # all of its current is reactive
        (0.7, 0.7 * 720 * math.sqrt(1 - 0.4**2), 0.7 * 720 * 0.4),
        (1.25, 500, -1.25 * 720 * 0.3),
    ],
)
def test_a_converter_supports_the_voltage_within_its_current_and_recovers(
    site, grid_pu, p_kw, q_kvar
):
    unit = discharging(site)
    for _ in range(100):
        unit.advance(0.01, grid_pu)
        assert math.hypot(unit.p_kw, unit.q_kvar) <= 720 * grid_pu + 1e-6
    assert (unit.p_kw, unit.q_kvar) == pytest.approx((p_kw, q_kvar), abs=0.1)
    unit.advance(1)
    unit.advance(1)
    assert (unit.p_kw, unit.q_kvar, unit.zeroed) == pytest.approx((500, 0, 0), abs=0.1)


@pytest.mark.parametrize("step_s", [0.02, 1])
def test_its_protection_acts_again_when_the_dip_lasts_too_long(site, step_s):
    unit = discharging(site, rides_through_s=2.99)
    for _ in range(round(3 / step_s)):
        unit.advance(step_s, 0.7)
    assert unit.zeroed == 0
    unit.advance(step_s, 0.7)
    assert (unit.zeroed, unit.set_point["p_kw"]) == (1, 0)


def test_it_rides_through_wherever_the_sites_grid_code_asks_for_that():
    plant = Plant(make_site({"grid_code": {"ride_through": {"above_pu": 1.05}}}))
    plant.advance(1, 1.08)
    assert plant.q_kvar == pytest.approx(-1.08 * 720 * 2 * 0.03)


def test_a_replay_takes_a_dip_as_a_fault(site):
    loop, dip = ClosedLoop(site), scenario_from(["grid_voltage=0.3@1+0.15"])
    seen_pu = []
    for t_s in (0, 1, 1.15):
        loop.inject(dip, t_s)
        loop.cycle(50)
        seen_pu.append(loop.inputs.grid[0].voltage_v / site.grid.nominal_voltage_v)
    assert seen_pu == pytest.approx([1, 0.3, 1])


def test_a_served_converter_rides_through():
    sim = simulate(1.5, "grid_voltage=0.3@1+0.6")
    assert (sim.plant.p_kw, sim.plant.q_kvar) == pytest.approx((0, 0.3 * 720), abs=1)
    assert sim.plant.zeroed == 0


def test_the_daemon_keeps_its_set_points_through_a_served_dip():
    sim = simulate(4, "grid_voltage=0.3@2.03+0.15", changes={"grid_code": {"ride_through": {}}})
    assert [s.p_set_kw for s in sim.between(2)] == pytest.approx([400] * 41, abs=0.1)
    assert min(s.p_kw for s in sim.between(2)) < 100 and sim.delivers(400, 2.6)
    assert not sim.faults
