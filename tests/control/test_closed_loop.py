"""The controller against the simulator's own physics and protection."""

import itertools
import math
from dataclasses import asdict

import numpy as np
import pytest

from bessd.config.site import Site
from bessd.control.solver.solver import Solver
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.model import ModelErrors, UnitModel
from tests.oracle import random_site
from tests.support import make_site, sole

DIP_PU, SWELL_PU = 0.99, 1.01  # 1678 kvar either way


def hold(loop, seconds, frequency_hz, voltage_pu=1.0):
    cycles = round(seconds / loop.period_s)
    return [loop.cycle(frequency_hz, voltage_pu).decision for _ in range(cycles)]


def chatter(decisions):
    """How far the set-point travelled beyond its net movement, in kVA."""
    points = np.array([decision.set_point for decision in decisions])
    return (np.abs(np.diff(points, axis=0)).sum(axis=0) - np.abs(points[-1] - points[0])).max()


def test_low_frequency_discharges_and_low_voltage_raises_q(site):
    decision = hold(ClosedLoop(site), 1, 49.95, 0.999)[-1]
    assert decision.request == pytest.approx((8000 * 0.05, 8.39 * 20))
    assert decision.battery.i_dc_a > 0
    assert decision.converter.v_ac_v > 0.999 * 300


@pytest.mark.parametrize(
    ("frequency_hz", "voltage_v", "request_"),
    [(49.99, 20001, (0, 0)), (50.01, 19999, (0, 0)), (50.011, 20001.5, (-88, -12.585))],
)
def test_the_request_steps_at_the_edge_of_the_dead_band(site, frequency_hz, voltage_v, request_):
    decision = ClosedLoop(site).cycle(frequency_hz, voltage_v / 20000).decision
    assert decision.request == pytest.approx(request_)


def test_plain_droop_is_zeroed_where_bessd_is_not(site):
    plant = UnitModel(site.units[0])
    plant.command("p_kw", 8000 * 0.1)
    plant.advance(1)
    assert (plant.zeroed, plant.p_kw) == (1, 0)
    loop = ClosedLoop(site)
    hold(loop, 1, 49.9)
    assert (loop.plant.zeroed, loop.plant.p_kw) == (0, pytest.approx(673.2, abs=0.01))


def test_a_point_that_fits_only_the_measured_voltage_is_zeroed_by_its_own_sag(site):
    plant = UnitModel(site.units[0], soc_pct=20)  # 608.6 V, where q_upper is 665 kvar at 300 kW
    plant.command("p_kw", 200)
    plant.command("q_kvar", 660)
    assert plant.zeroed == 0
    plant.advance(1)
    assert plant.zeroed == 1


def test_the_methods_agree_on_a_running_plant_whose_curve_moves_with_the_sag(site):
    """A steady plant sits where the predicted DC voltage crosses the measured one."""
    loop, optimizer = (
        ClosedLoop(site, 20),
        Solver(*sole(make_site({"control.method": "optimizer"}))),
    )
    for step in range(400):
        table = loop.cycle(50 + 0.035 * math.sin(step / 40), 0.993).decision
        point, _, fallbacks = optimizer.solve(table.request, table.units[0].seen.conditions)
        assert not fallbacks
        gap_kva = math.dist(point, table.request) - math.dist(table.set_point, table.request)
        assert abs(gap_kva) < 0.0001 * 720


@pytest.mark.parametrize("priority", ["nearest", "radial", "active", "reactive"])
@pytest.mark.parametrize(
    ("method", "soc_pct"), [("table", 16), ("table", 25), ("table", 88), ("optimizer", 25)]
)
@pytest.mark.slow
def test_large_requests_are_held_with_nothing_zeroed_and_no_chatter(priority, method, soc_pct):
    site = make_site({"control.method": method, "control.priority": priority})
    loop = ClosedLoop(site, soc_pct)
    for frequency_hz, voltage_pu in itertools.product((49.85, 50.15), (DIP_PU, SWELL_PU)):
        decisions = hold(loop, 8 if method == "table" else 5, frequency_hz, voltage_pu)
        assert chatter(decisions[25:]) < 0.01 * 720
        assert not any(decision.solution.fallbacks for decision in decisions)
    assert loop.plant.zeroed == 0


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_generated_plants_ride_random_steps_with_nothing_zeroed(seed):
    rng = np.random.default_rng(100 + seed)
    data = random_site(rng)
    rating_kva = data["converter"]["rating_kva"]
    data["services"] = [
        {"kind": "frequency_droop", "kw_per_hz": 10 * rating_kva},
        {"kind": "voltage_droop", "kvar_per_v": 3 * rating_kva},
    ]
    data["control"] |= {"margin_pct": 1, "priority": ("nearest", "radial", "active")[seed % 3]}
    loop = ClosedLoop(Site.model_validate(data), rng.choice([12.0, 50.0, 88.0]))
    for _ in range(40):
        hold(loop, rng.uniform(0.1, 2), rng.uniform(49.8, 50.2), 1 + rng.uniform(-1, 1) / 20000)
    assert loop.plant.zeroed == 0
    assert loop.plant.discharged_kwh + loop.plant.charged_kwh > 0.1 * rating_kva * 40 / 3600


@pytest.mark.parametrize("shows_zeroing", [True, False])
@pytest.mark.parametrize(
    "model_errors",
    [
        ModelErrors(rs_factor=0.5),
        ModelErrors(rs_factor=2),
        ModelErrors(curve_factor=0.9),
        ModelErrors(dc_window_narrower_v=10),
        ModelErrors(p_lag_s=0.02, q_lag_s=0.2),
        ModelErrors(p_lag_s=0.2, q_lag_s=0.02),
        ModelErrors(bms_refresh_s=1),
        ModelErrors(rs_factor=2, curve_factor=0.9, p_lag_s=0.15, bms_refresh_s=1),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_a_plant_unlike_its_site_file_is_steady_after_a_few_trips(
    site, model_errors, shows_zeroing
):
    loop = ClosedLoop(site, 33)
    loop.wires[0].inject(
        asdict(model_errors) | ({} if shows_zeroing else {"converter_hides_zeroing": 0})
    )
    pattern = (49.85, DIP_PU), (49.85, 1), (50.15, DIP_PU), (50.15, SWELL_PU), (50, DIP_PU)
    zeroed = []
    for _ in range(3):
        for grid in pattern:
            decisions = hold(loop, 8, *grid)
            assert {decision.state for decision in decisions} == {"serving"}
        zeroed.append(loop.plant.zeroed)
    assert decisions[-1].refusals <= 5
    assert zeroed[-1] == zeroed[-2]
    assert loop.plant.q_kvar > 0.7 * 720


def test_a_step_in_the_grids_voltage_is_not_attributed_to_the_site_file(site):
    loop = ClosedLoop(site)
    hold(loop, 2, 50, 1.06)
    decision = hold(loop, 3, 50, 1.02)[-1]
    assert loop.plant.zeroed == 1  # Q was at a curve that then shrank
    assert not any(decision.deratings)


def test_a_gap_in_the_recording_holds_the_plants_voltage(site):
    loop = ClosedLoop(site)
    hold(loop, 2, 50, 0.95)
    hold(loop, 2, math.nan, math.nan)
    assert loop.plant.units[0].v_ac_v == pytest.approx(0.95 * 300)


def test_a_limit_that_was_derated_is_reported_and_restored_in_minutes():
    loop = ClosedLoop(make_site({"control.period_ms": 1000}), 60, ModelErrors(curve_factor=0.9))
    derated = hold(loop, 20, 50, DIP_PU)[-1]
    assert "curve_too_generous" in map(str, derated.faults)
    assert 0.8 * 720 < loop.plant.q_kvar <= 0.9 * 720
    loop.plant.units[0].model_errors = ModelErrors()
    assert hold(loop, 60, 50, DIP_PU)[-1].deratings == derated.deratings
    assert not hold(loop, 60, 50, DIP_PU)[-1].faults
    assert loop.plant.q_kvar > 0.95 * 720


@pytest.mark.parametrize("bms_refresh_s", [0, 1])
@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_rs_is_tracked(site, factor, bms_refresh_s):
    loop = ClosedLoop(site, 50, ModelErrors(rs_factor=factor, bms_refresh_s=bms_refresh_s))
    for frequency_hz in (49.95, 50.05) * 3:
        decision = hold(loop, 3, frequency_hz)[-1]
    # Within a second that the BMS does not see, the RC branches add up to 0.66 milliohm.
    unseen_ohm = 0.00066 * bms_refresh_s
    assert decision.rs_ohm == pytest.approx(0.015 * factor, rel=0.05, abs=unseen_ohm)


def test_the_models_voltage_matches_a_true_plant_and_shows_an_aged_one(site):
    for factor, gap_v in ((1, 0), (2, 0.015 * 650)):
        decision = hold(ClosedLoop(site, 50, ModelErrors(rs_factor=factor)), 20, 49.95)[-1]
        assert decision.model_voltage_v - decision.battery.v_dc_v == pytest.approx(gap_v, abs=0.3)


def test_soc_falls_by_the_charge_drawn_at_the_capacity_for_that_current(site):
    """As printed, the paper's SoC would rise while discharging, and 3600 times too fast."""
    loop = ClosedLoop(site)
    decisions = hold(loop, 30, 49.95)
    mean_a = np.mean([decision.battery.i_dc_a for decision in decisions])
    capacity_ah = 750 - 30 * mean_a / 1500
    expected_pct = 100 * mean_a * 30 / 3600 / capacity_ah
    assert 50 - decisions[-1].soc_pct == pytest.approx(expected_pct, rel=0.005)


def test_a_blocked_direction_reopens_half_a_point_inside_the_window():
    small = {"battery.capacity": [{"current_a": 0, "ah": 50}], "battery.soc_pct.min": 49}
    loop = ClosedLoop(make_site(small))
    assert hold(loop, 5, 49.95)[-1].solution.limit == "soc"
    assert loop.plant.units[0].battery.soc_pct == pytest.approx(49, abs=0.03)
    for soc_pct, p_kw in ((49.4, 0), (49.6, 400)):
        loop.plant.units[0].battery.soc_pct = soc_pct
        assert max(d.set_point.p_kw for d in hold(loop, 2, 49.95)) == pytest.approx(p_kw)


def test_energies_count_each_direction_and_every_limit():
    loop = ClosedLoop(make_site({"battery.max_current_a": 2000}), 60, ModelErrors(p_lag_s=0))
    hold(loop, 36, 49.95)  # 400 kW: 4 kWh
    hold(loop, 18, 50.2)  # limited to 673.2 kW: 3.366 kWh
    assert hold(loop, 1, 50)[-1].energy == pytest.approx((4, 3.366, 3.366), rel=1e-3)

    loop = ClosedLoop(make_site({"battery.max_current_a": 300}), 60)
    hold(loop, 10, 49.95)  # inside the curve, but not within the current limit
    energy = hold(loop, 1, 50)[-1].energy
    assert energy.tse_kwh == pytest.approx(energy.tde_kwh, rel=0.01)
    assert energy.tse_kwh > 0.5


@pytest.mark.parametrize(("response_time_s", "hunts"), [(0, True), (2, False)])
def test_a_voltage_droop_at_the_terminals_hunts_until_it_is_damped(response_time_s, hunts):
    # The loop gain is 1.2 kvar/V x (20000 / 300) x 0.025 V/kvar = 2.
    droop = {"kind": "voltage_droop", "kvar_per_v": 1.2, "response_time_s": response_time_s}
    loop = ClosedLoop(make_site({"grid.source": {"kind": "converter"}, "services": [droop]}))
    decisions = hold(loop, 10, 50, 0.99)
    assert (decisions[-1].plan.services[0].mode == "damped") == hunts
    assert chatter(decisions[-20:]) < 1


def test_a_lag_reaches_nine_tenths_in_its_response_time():
    droop = {"kind": "voltage_droop", "kvar_per_v": 10, "response_time_s": 3}
    decision = hold(ClosedLoop(make_site({"services": [droop]})), 3, 50, 0.999)[-1]
    assert decision.request.q_kvar == pytest.approx(0.9 * 200)


def test_a_ramp_limit_and_a_cap_apply_only_when_set():
    limits = {"control.ramp_kw_per_s": 100, "control.max_request_kva": 250}
    p_kw = [d.set_point.p_kw for d in hold(ClosedLoop(make_site(limits)), 3, 49.9)]
    assert p_kw == pytest.approx([min(10 * n, 250) for n in range(1, 31)], abs=0.01)
    assert math.isclose(ClosedLoop(make_site()).cycle(49.95).decision.set_point.p_kw, 400)
