import math
import random

import pytest
from pytest import approx

from bessd.control.plant.commands import Step, dispatch
from tests.services.harness import ServiceLoop, site_with, sold
from tests.support import pause, resume

DROOP = {"kind": "frequency_droop", "kw_per_hz": 1000}


def test_a_schedule_adds_to_the_response_and_ends_by_itself():
    loop = ServiceLoop(DROOP)
    loop.submit(dispatch([Step(2, 100, 30), Step(0, 999, 0), Step(1, -200, 0)]))
    trace = loop.trace(49.95, 4)
    assert [d.plan.baseline for d in trace] == [(100, 30), (100, 30), (-200, 0), (0, 0)]
    assert [d.set_point.p_kw for d in trace] == approx([150, 150, -150, 50], abs=0.002)


def test_a_dispatch_replaces_the_last_and_an_empty_one_cancels():
    loop = ServiceLoop(period_ms=100)
    for steps, p_kw in (([Step(9, 1, 0)] * 2, 1), ([Step(9, 2, 0)], 2), ([], 0)):
        loop.submit(dispatch(steps))
        assert loop.hold(50).request.p_kw == p_kw


@pytest.mark.parametrize("step", [Step(1, math.nan, 0), Step(math.inf, 1, 0), Step(-1, 1, 0)])
def test_a_step_that_is_no_number_or_never_ends_is_refused(step):
    (loop := ServiceLoop()).submit(dispatch([step]))
    decision = loop.hold(50)
    assert decision.commands[0].refusal.startswith("p_set_kw: ")
    assert decision.ordered.orders == ()


def test_a_schedule_runs_on_through_a_fault():
    loop = ServiceLoop(DROOP)
    loop.submit(dispatch([Step(10, 100, 0), Step(10, 200, 0)]))
    faulted = loop.hold(math.nan, 12)
    assert faulted.request == faulted.plan.baseline == faulted.plan.dispatch == (0, 0)
    assert loop.hold(50, 4).plan.dispatch == (200, 0)


def test_a_dispatch_gets_the_power_that_is_not_reserved():
    loop = ServiceLoop(sold("fcr_n", 100), sold("fcr_d_up", 300))
    for asked_kw, granted_kw in ((500, 500), (1e9, 1000 - 134 - 300), (-900, 134 + 60 - 1000)):
        loop.submit(dispatch([Step(10, asked_kw, 0)]))
        assert loop.hold(50, 8).plan.dispatch.p_kw == approx(granted_kw, abs=2)


def test_a_dispatch_of_q_leaves_capacity_for_the_p_that_is_sold():
    loop = ServiceLoop(sold("fcr_ce", 400), changes={"control.priority": "nearest"})
    loop.submit(dispatch([Step(60, -100, -2000)]))
    assert loop.hold(50, 5).plan.dispatch == approx((-100, -800), abs=2)  # 600, 800 and 1000
    assert loop.hold(50.2, 5).set_point.p_kw == approx(-500, abs=0.01)


@pytest.mark.parametrize(
    ("asked", "granted"), [((900, 0), (375, 0)), ((-900, 0), (-375, 0)), ((-175, 900), (-175, 400))]
)
def test_under_a_cap_on_the_request_the_sold_power_still_comes_first(asked, granted):
    loop = ServiceLoop(
        sold("fcr_ce", 100), changes={"control.max_request_kva": 500}
    )  # 125 kW reserved
    loop.submit(dispatch([Step(60, *asked)]))
    assert loop.hold(50, 5).plan.dispatch == approx(granted)
    for frequency_hz, response_kw in ((49.8, 100), (50.2, -100)):
        assert loop.hold(frequency_hz, 5).request.p_kw == approx(granted[0] + response_kw)


def test_sold_power_is_served_whatever_is_dispatched_on_the_reference_plant():
    rng = random.Random(5)
    loop = ServiceLoop(sold("fcr_ce", 150), soc_pct=68, plant={})
    granted_kva = []
    for _ in range(60):
        step = Step(20, rng.uniform(-900, 900), rng.uniform(-900, 900))
        loop.submit(dispatch([step]))
        for frequency_hz in (50, 49.8, 50.2, 49.8):
            for decision in loop.trace(frequency_hz, 3):
                response_kw = decision.set_point.p_kw - decision.plan.baseline.p_kw
                assert response_kw == approx(750 * (50 - frequency_hz), abs=0.01)
                granted_kva.append(math.hypot(*decision.plan.dispatch))
    assert sum(granted_kva) / len(granted_kva) > 400 and loop.zeroed_cycles == 0


@pytest.mark.parametrize("plant", [{}, None], ids=["reference", "ideal"])
@pytest.mark.parametrize("p_kw", [700, -700])
@pytest.mark.slow
def test_a_dispatch_leaves_the_energy_that_is_sold(plant, p_kw):
    loop = ServiceLoop(
        sold("fcr_ce", 100), soc_pct=50 + p_kw / 70, **({} if plant is None else {"plant": {}})
    )
    loop.submit(dispatch([Step(1e4, p_kw, 0)]))
    trace = loop.trace(50, 3500)[3:]
    assert abs(trace[0].plan.dispatch.p_kw) > 300
    assert 30 < min(decision.plan.endurance[p_kw < 0] for decision in trace) / 60 < 34
    assert {decision.plan.services[0].mode for decision in trace} == {"normal"}


def test_a_baseline_does_not_blink_at_a_reload_or_when_a_window_draws_near():
    later = sold("fcr_n", 50, windows=[{"start": "13:01", "end": "14:00", "time_zone": "UTC"}])
    loop = ServiceLoop(sold("fcr_ce", 400), later, soc_pct=25, period_ms=100)
    loop.submit(dispatch([Step(600, -200, 0)]))
    loop.hold(50, 40)
    site = site_with(sold("fcr_ce", 400, prepare_min=1), sold("gb_dc", 1), later, period_ms=100)
    loop.reload(site)
    assert {decision.plan.baseline.p_kw for decision in loop.trace(50, 40)} == {-300}


def test_a_target_band_gives_way_to_a_dispatch():
    loop = ServiceLoop(DROOP | {"target_soc": {"min_pct": 60, "max_pct": 70, "power_kw": 80}})
    assert loop.hold(50, 40).plan.baseline == (-80, 0)
    loop.submit(dispatch([Step(5, 100, 0)]))
    assert loop.hold(50, 5).plan.baseline == (100, 0)
    assert loop.hold(50).plan.baseline == (-80, 0)


def test_outside_the_ieee1547_dead_band_a_dispatch_may_end_but_not_grow():
    loop = ServiceLoop(sold("ieee1547_droop", 1000))
    loop.submit(dispatch([Step(5, 100, 0), Step(5, 300, 0), Step(5, 0, 0), Step(9, 50, 0)]))
    loop.hold(50, 2)
    assert [loop.hold(50.5, 5).plan.dispatch.p_kw for _ in range(3)] == [100, 0, 0]
    assert loop.hold(50, 2).plan.dispatch.p_kw == 50


def test_the_site_s_ramp_and_cap_hold_for_a_dispatch_too():
    loop = ServiceLoop(changes={"control.ramp_kw_per_s": 40, "control.max_request_kva": 100})
    loop.submit(dispatch([Step(4, 500, 0)]))
    assert [d.request.p_kw for d in loop.trace(50, 7)] == approx([40, 80, 100, 100, 60, 20, 0])


def test_a_pause_holds_zero_until_it_ends_or_is_resumed():
    loop = ServiceLoop(DROOP)
    loop.submit(pause(3))
    trace = loop.trace(49.9, 4)
    assert [d.state for d in trace] == ["paused"] * 3 + ["serving"]
    assert [d.set_point.p_kw for d in trace] == approx([0, 0, 0, 100], abs=0.002)
    loop.submit(pause(100))
    paused = loop.hold(49.9)
    assert paused.set_point == paused.plan.services[0].response == (0, 0)
    assert loop.hold(math.nan, 5).state == "faulted"
    assert loop.hold(49.9, 3).state == "paused"
    loop.submit(resume())
    assert loop.hold(49.9).state == "serving"
