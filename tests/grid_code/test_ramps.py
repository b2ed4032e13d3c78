import math

import pytest

from bessd.control.plant.commands import Quantity, order
from tests.grid_code.sites import METER, GridCodeLoop, cause_of, moves, ramps
from tests.services.harness import sold
from tests.services.test_awards import offered, won
from tests.support import pause, resume


def near(kw):
    return pytest.approx(kw, abs=0.01)


def test_the_dispatch_ramp_slows_the_baseline_and_no_service():
    loop = GridCodeLoop(ramps(dispatch=2), sold("fcr_ce", 200))
    loop.settle_at(100)
    loop.dispatch(-100)
    trace = loop.trace(50, 5)
    assert moves(trace) == near([-4] * 24)
    assert trace[-1].stages.baseline.cause[:2] == ("dispatch_ramp", 20)
    assert loop.p_kw(49.8) == near(200 - 4)
    settled = loop.hold(50, 5)
    assert (settled.set_point.p_kw, settled.stages.baseline.cause) == (near(-100), None)


def test_it_starts_down_from_what_is_really_given():
    loop = GridCodeLoop(ramps(dispatch=2))
    loop.limit(300)
    loop.settle_at(900)
    loop.dispatch(0)
    assert loop.p_kw(50, 1) == near(280)


def test_a_stop_for_safety_is_never_ramped_and_the_return_has_its_own_ramp():
    loop = GridCodeLoop(ramps(dispatch=1, limit=1, restart=5), sold("fcr_ce", 200))
    loop.settle_at(200)
    for stop, go_on in (
        (lambda: loop.submit(pause(60)), lambda: loop.submit(resume())),
        (lambda: loop.faults("bms_alarm"), loop.faults),
    ):
        stop()
        assert loop.p_kw(50) == 0
        go_on()
        back = [each for each in loop.trace(49.9, 7) if each.state == "serving"]
        assert 100 <= back[0].set_point.p_kw <= 100 + 10.01  # FCR is there at once
        assert max(moves(back)) == near(10)
        assert cause_of(back[10], "baseline") == "restart_ramp"
        assert back[-1].set_point.p_kw == near(300)
    loop.dispatch(400)
    assert loop.p_kw(50, 1) == near(210)


@pytest.mark.parametrize(
    ("before_kw", "late_s", "p_kw"), [(500, 3, 50), (500, 21, 500), (0, 3, 500)]
)
def test_a_set_point_that_is_sent_again_soon_after_a_restart_returns_at_that_ramp(
    before_kw, late_s, p_kw
):
    loop = GridCodeLoop(ramps(restart=5))
    loop.submit(order(Quantity.P, before_kw, math.inf, "modbus", "127.0.0.1"))
    loop.hold(50, 11)
    loop.restart(loop.controller.snapshot(retained_only=True), 5)
    assert loop.p_kw(50, late_s) == 0
    loop.submit(order(Quantity.P, 500, math.inf, "modbus", "127.0.0.1"))
    assert loop.p_kw(50, 1) == near(p_kw)


def test_with_no_restart_ramp_the_dispatch_ramp_applies():
    loop = GridCodeLoop(ramps(dispatch=1))
    loop.dispatch(500)
    assert loop.p_kw(50, 2) == near(20)


@pytest.mark.parametrize(
    ("quantity", "sign"), [(Quantity.EXPORT_LIMIT, 1), (Quantity.IMPORT_LIMIT, -1)]
)
def test_a_limit_tightens_from_the_present_output_and_loosens_at_the_same_rate(quantity, sign):
    loop = GridCodeLoop(ramps(limit=5))
    loop.settle_at(sign * 500)
    loop.order(quantity, 300)
    tighter = loop.trace(50, 5)
    assert [sign * each.set_point.p_kw for each in tighter] == near(
        [max(500 - 10 * cycle, 300) for cycle in range(1, 26)]
    )
    cause = tighter[4].stages.limits.cause
    assert (cause.value, cause.party) == (near(450), "operator")
    loop.order(quantity, None)
    assert sign * loop.p_kw(50, 2) == near(400)
    assert cause_of(loop.hold(50), "limits") == "limit_ramp"
    assert loop.hold(50, 15).connection.limits == (math.inf, math.inf)


def test_a_limit_above_the_output_applies_at_once():
    loop = GridCodeLoop(ramps(limit=1))
    loop.settle_at(200)
    loop.limit(600)
    loop.dispatch(900)
    assert loop.p_kw(50) == near(600)


def test_a_limit_applies_at_once_after_an_outage_or_a_restart_and_goes_on_after_a_reload():
    loop = GridCodeLoop(ramps(limit=1))
    loop.settle_at(800)
    loop.limit(100)
    loop.hold(50, 1)
    loop.reload(loop.site_for(ramps(limit=2)))
    assert loop.p_kw(50, 1) == near(800 - 10 - 20)
    saved = loop.controller.snapshot(retained_only=True)
    loop.submit(pause(1))
    assert max(each.set_point.p_kw for each in loop.trace(50, 3)) == near(100)
    loop.restart(saved, 1)
    assert max(each.set_point.p_kw for each in loop.trace(50, 1)) == near(100)


def test_the_site_files_limit_applies_at_once():
    loop = GridCodeLoop(ramps(limit=1, dispatch=1))
    loop.settle_at(800)
    connection = loop.site.connection.model_copy(update={"export_limit_kw": 100.0})
    loop.reload(loop.site.model_copy(update={"connection": connection}))
    assert loop.p_kw(50) == near(100)


def test_the_baseline_yields_sold_power_its_part_of_a_limit_at_the_limit_ramp():
    loop = GridCodeLoop(ramps(dispatch=1, limit=5), sold("fcr_ce", 200))  # it reserves 250 kW
    before = loop.settle_at(700)
    loop.limit(600)
    trace = [before, *loop.trace(50, 8)]
    assert moves(trace)[:35] == near([-10] * 35)
    assert trace[-1].set_point.p_kw == near(350)


@pytest.mark.parametrize("pct_per_s", [1, 5])
def test_at_a_meter_the_ramp_has_no_step_and_room_for_other_generation_is_made_at_once(pct_per_s):
    loop = GridCodeLoop(ramps(limit=pct_per_s), changes=METER)
    loop.faults("other_generation_kw=200")
    before = loop.settle_at(600, seconds=6)
    loop.limit(800 - 150 * pct_per_s / 2)
    trace = [before, *loop.trace(50, 12)]
    assert min(moves(trace)) > -2 * pct_per_s - 5  # the meter's noise
    assert trace[25].set_point.p_kw == pytest.approx(600 - 50 * pct_per_s, abs=8)
    assert not trace[-1].faults
    loop.faults("other_generation_kw=400")
    assert loop.p_kw(50, 4) < trace[-1].set_point.p_kw - 190


def test_the_baseline_has_made_room_by_the_time_that_a_sold_service_starts():
    window = {"start": "2026-01-14T12:00:40Z", "end": "2026-01-14T13:00Z"}
    loop = GridCodeLoop(ramps(dispatch=1), sold("fcr_ce", 200, windows=[window]), period_ms=500)
    trace = [loop.settle_at(1000), *loop.trace(50, 40)]
    assert trace[10].set_point.p_kw == near(1000)
    assert min(moves(trace)) == near(-5)
    assert trace[-1].plan.services[0].active
    assert trace[-1].set_point.p_kw == near(750)


def test_and_by_the_time_that_a_larger_award_begins():
    loop = GridCodeLoop(ramps(dispatch=1), offered(capacity_kw=400), period_ms=500)
    loop.submit(won((0, 40, 80), (40, 99, 240)))
    trace = [loop.settle_at(1000), *loop.trace(50, 40)]
    assert trace[10].set_point.p_kw == near(900)
    assert min(moves(trace)) == near(-5)
    assert trace[-1].set_point.p_kw == near(700)


def test_sold_power_does_not_wait_for_the_ramp_if_it_comes_unannounced():
    loop = GridCodeLoop(ramps(dispatch=1))
    loop.settle_at(1000)
    loop.reload(loop.site_for(ramps(dispatch=1), sold("fcr_ce", 200)))
    assert loop.p_kw(50) == pytest.approx(750, abs=2.1)


def test_a_slow_ramp_stops_a_dispatch_before_it_spends_what_is_sold():
    # 200 kW for 15 min, with its margin, needs under 100 kWh. The ramp alone takes 136 kWh to stop.
    loop = GridCodeLoop(ramps(dispatch=0.05), sold("fcr_ce", 200), period_ms=1000, soc_pct=36)
    trace = [loop.settle_at(700, seconds=6), *loop.trace(50, 1700)]
    assert min(moves(trace)) == near(-0.5)
    assert trace[-1].set_point.p_kw < 20
    assert {each.plan.services[0].mode for each in trace} == {"normal"}
