"""A unit's fault is that unit's alone: the closed loop, judged by the simulated plant's output."""

import json

import numpy as np
import pytest
from pytest import approx

from bessd.config.site import load_site
from bessd.control.plant.commands import Step, dispatch
from bessd.control.plant.controller import MOST_TABLES, PlantController
from bessd.control.solver.table import table_for
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.model import ModelErrors
from tests.control.stores import site_of, store
from tests.support import ROOT, pause

PLANT = ROOT / "config/sites/plant.yaml"
FAULTS = [f"{d}_{f}" for d in ("converter", "bms") for f in ("stopped", "alarm", "local", "silent")]
NO_TIMER = "converter.accept_that_power_stays_on_if_bessd_dies"
ASKED = (900, 300)
NEAR = 15  # 1 % of the rating


def running(changes=None, model_errors=None):
    """Three units of 500 kVA, each giving 300 kW and 100 kvar."""
    site = site_of([store(500, 5000)] * 3, {"services": []} | (changes or {}))
    loop = ClosedLoop(site, model_errors=model_errors)
    loop.submit(dispatch([Step(3600, *ASKED)]))
    assert outputs(loop, 3)[-1].sum(axis=0) == approx(ASKED, abs=1)
    return loop


def outputs(loop, seconds):
    """By cycle, unit and axis."""
    found = []
    for _ in range(round(seconds / loop.period_s)):
        loop.cycle(50.0)
        found.append([(unit.p_kw, unit.q_kvar) for unit in loop.plant.units])
    return np.array(found)


@pytest.mark.parametrize("fault", ["converter_stopped", "converter_alarm", "bms_silent", "pause"])
def test_the_others_have_taken_over_half_a_second_after_a_unit_reaches_zero(fault):
    loop = running()
    if fault == "pause":
        loop.submit(pause(60, "block-1"))
    else:
        loop.wires[0].inject({fault: 1})
    given = outputs(loop, 4)
    at_zero = np.flatnonzero(given[:, 0, 0] < 5)[0]
    assert np.abs(given[at_zero + 5 :].sum(axis=1) - ASKED).max() < NEAR
    assert given.sum(axis=1)[:, 0].max() < ASKED[0] + NEAR


def test_a_hot_unit_is_made_up_for_in_three_seconds_and_its_recovery_is_seen():
    loop = running()
    loop.wires[0].inject({"clamp_kva": 220})
    given = outputs(loop, 8)
    assert np.hypot(*given[-1, 0]) == approx(220, abs=1)
    assert np.abs(given[30:].sum(axis=1) - ASKED).max() < NEAR
    assert loop.cycle(50).decision.stages.units.output == approx(ASKED, abs=1)
    loop.wires[0].inject({})
    given = outputs(loop, 3)
    assert given[-1].sum(axis=0) == approx(ASKED, abs=1)
    assert given[-1, 0, 0] > 290


@pytest.mark.parametrize("period_ms", [100, 500])
def test_an_unreachable_units_share_is_counted_until_its_timer_has_ended(period_ms):
    loop = running({"control.period_ms": period_ms})
    loop.wires[0].inject({"converter_silent": 1})
    holding = outputs(loop, 1.5)
    assert loop.cycle(50).decision.stages.units.output == approx(ASKED, abs=1)
    given = np.concatenate((holding, outputs(loop, 2.5))).sum(axis=1)
    assert holding[-1, 0] == approx((300, 100), abs=1)
    assert (given.max(axis=0) < np.add(ASKED, 1)).all()
    assert given[-1] == approx(ASKED, abs=1)


def test_the_share_of_a_unit_with_no_timer_is_counted_until_it_answers():
    loop = running({"converter.profile": "sunspec", NO_TIMER: True})
    loop.wires[0].inject({"converter_silent": 1})
    assert outputs(loop, 6)[-1, 1:].sum(axis=0) == approx((600, 200), abs=1)


def test_a_held_share_that_opposes_a_new_request_is_not_made_up_for():
    loop = running()
    loop.wires[0].inject({"converter_silent": 1})
    outputs(loop, 1.2)
    loop.submit(dispatch([Step(3600, -400, 0)]))
    given = outputs(loop, 3).sum(axis=1)[:, 0]
    assert given.min() > -401
    assert given[-1] == approx(-400, abs=1)


def test_a_quick_unit_rejoins_slow_ones_without_a_bump():
    """At once, its 300 kW would come well before the others had come down."""
    loop = running(model_errors=[ModelErrors(p_lag_s=0.01), ModelErrors(), ModelErrors()])
    loop.submit(pause(2, "block-1"))
    outputs(loop, 2)
    given = outputs(loop, 6)
    assert np.abs(given.sum(axis=1) - ASKED).max() < NEAR
    assert given[-1, 0, 0] > 290


def test_a_unit_that_is_needed_rejoins_at_once():
    loop = running()
    loop.submit(pause(1, "block-1"))
    loop.submit(dispatch([Step(3600, 1400, 0)]))
    assert outputs(loop, 3)[-1, :, 0].sum() == approx(1400, abs=1)


@pytest.mark.parametrize("asked", [(1500, 0), (-1200, 900), (2600, 1700), (4000, 3000)])
def test_a_steady_request_gives_steady_shares(asked):
    loop = ClosedLoop(load_site(PLANT), [45, 60, 50, 70])
    loop.submit(dispatch([Step(3600, *asked)]))
    outputs(loop, 3)
    assert np.abs(np.diff(outputs(loop, 2), axis=0)).max() < 3.5  # 0.1 % of the rating


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_in_a_storm_of_faults_no_unit_is_zeroed_or_opposes_the_request(seed):
    rng = np.random.default_rng(seed)
    loop = ClosedLoop(load_site(PLANT), rng.uniform(11, 89, 4).tolist())
    kinds = [{fault: 1} for fault in FAULTS] + [
        {"clamp_kva": 150},
        {"bms_current_limit": 90},
    ]
    hz, pu, served = 50.0, 1.0, 0
    for cycle in range(400):
        if cycle % 10 == 0:
            loop.wires[rng.integers(4)].inject(rng.choice(kinds) if rng.uniform() < 0.5 else {})
        if cycle % 25 == 0:
            hz, pu = rng.uniform(49.87, 50.13), pu + rng.uniform(-0.002, 0.002)
        decision = loop.cycle(hz, pu).decision
        shares = np.array([unit.solution.point for unit in decision.units])
        assert (shares * decision.request >= 0).all()
        assert (np.abs(shares) <= np.abs(decision.request)).all()
        served += shares.any()
    assert loop.plant.zeroed == 0
    assert served > 300


def test_a_hot_units_recovery_does_not_take_the_plant_far_past_a_limit():
    connection = {"meter": {"modbus": {"host": "127.0.0.1", "port": 7000}}, "export_limit_kw": 900}
    loop = ClosedLoop(site_of([store(500, 5000)] * 3, {"services": [], "connection": connection}))
    loop.submit(dispatch([Step(3600, 1400, 0)]))
    outputs(loop, 5)
    loop.wires[0].inject({"clamp_kva": 100})
    assert outputs(loop, 8)[-1, :, 0].sum() == approx(900, abs=30)
    loop.wires[0].inject({})
    given = outputs(loop, 4)[:, :, 0]
    assert given.sum(axis=1).max() < 900 + 40  # and not by the 200 kW that it had lost
    assert given[-1, 0] > 280


def test_many_unlike_units_build_no_tables():
    stores = [store(100 + n, 100) for n in range(MOST_TABLES + 1)]
    before = table_for.cache_info().misses
    assert len(PlantController(site_of(stores)).units) == len(stores)
    assert table_for.cache_info().misses == before


BOUNDS = [{"connection.export_limit_kw": 949}, {"control.max_request_kva": 949}]


def held(loop):
    """The sum of what the converters' registers hold."""
    return np.sum([list(unit.set_point.values()) for unit in loop.plant.units], axis=0)


@pytest.mark.parametrize("bound", BOUNDS)
def test_near_a_bound_a_weak_unit_is_lowered_before_the_others_make_up_for_it(bound):
    loop = running(bound)
    loop.submit(dispatch([Step(3600, 1400, 0)]))
    loop.wires[0].inject({"clamp_kva": 100})
    for _ in range(50):
        loop.cycle(50)
        assert held(loop)[0] <= 949 + 1e-6
    assert loop.plant.units[0].set_point["p_kw"] == approx(115, abs=1)  # 3 % more than it gives
    assert loop.plant.p_kw == approx(949 - 15, abs=1)
    assert loop.cycle(50).decision.stages.units.cause[::4] == ("under_delivery", ("block-1",))
    loop.wires[0].inject({})
    given = outputs(loop, 4)[:, :, 0]
    assert given.sum(axis=1).max() < 949 + 1
    assert given[-1] == approx([949 / 3] * 3, abs=5)


@pytest.mark.parametrize("asked", [(600, 0), (0, 600), (-600, 0)])
def test_a_converter_counts_at_its_old_set_point_from_its_first_missed_answer(asked):
    """It is still in service then, but the lower set-point that it is sent does not arrive."""
    loop = running({"control.max_request_kva": 949})
    loop.wires[0].inject({"converter_silent": 1})
    loop.submit(dispatch([Step(0.25, *asked), Step(3600, 0, 949)]))
    for _ in range(40):
        loop.cycle(50)
        assert np.hypot(*held(loop)) <= 949 + 1e-6
    assert held(loop) == approx((0, 949), abs=1)


@pytest.mark.parametrize("bound", BOUNDS)
def test_at_a_bound_one_lost_answer_changes_nothing(bound):
    loop = running(bound)
    loop.submit(dispatch([Step(3600, 1200, 400)]))
    before = outputs(loop, 2)[-1]
    loop.wires[0].inject({"converter_silent": 1})
    assert loop.cycle(50).decision.stages.units.cause is None
    assert held(loop) == approx(before.sum(axis=0), abs=0.5)


def test_a_unit_with_no_timer_counts_across_a_restart_until_it_is_read_again():
    loop = running({NO_TIMER: True, "connection.export_limit_kw": 949})
    loop.wires[0].inject({"converter_silent": 1})
    outputs(loop, 5)
    saved = json.loads(json.dumps(loop.controller.snapshot(retained_only=True)))
    loop.controller = PlantController(loop.site)
    loop.controller.resume(saved, 600)
    loop.submit(dispatch([Step(3600, 1400, 0)]))
    for _ in range(50):
        inputs = loop.read(50, 1)
        never_read = inputs.units[0]._replace(converter=None)
        loop.advance(loop.controller.step(inputs._replace(units=(never_read, *inputs.units[1:]))))
        assert held(loop)[0] <= 949 + 1e-6
    assert (loop.plant.units[0].p_kw, loop.plant.p_kw) == approx((300, 949), abs=1)
    loop.submit(pause(60, "block-1"))
    loop.wires[0].inject({})
    assert outputs(loop, 1)[-1, :, 0] == approx([0, 474.5, 474.5], abs=2)
