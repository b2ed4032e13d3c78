import pytest

from bessd.control.plant.commands import Action, Command, Quantity
from tests.grid_code.sites import LFSM, METER, Q_OF_U, GridCodeLoop, cause_of, moves, ramps
from tests.services.harness import sold
from tests.support import pause, resume

BOTH_WAYS = pytest.mark.parametrize(("hz", "way"), [(50.6, -1), (49.4, 1)])  # 160 kW each


def near(kw):
    return pytest.approx(kw, abs=0.01)


@BOTH_WAYS
def test_it_responds_in_the_first_cycle_whatever_the_ramps_and_goes_through_zero(hz, way):
    loop = GridCodeLoop(LFSM | ramps(dispatch=0.1), changes={"control.ramp_kw_per_s": 50})
    loop.settle_at(-way * 100)
    assert loop.p_kw(50 - way * 0.2) == near(-way * 100)
    first = loop.hold(hz)
    name = "overfrequency" if way < 0 else "underfrequency"
    assert first.set_point.p_kw == first.request.p_kw == near(way * 60)
    assert (first.grid_code.events, cause_of(first, "grid_code")) == ((name,), name)
    assert first.grid_code.lfsm_kw == near(way * 160)
    assert loop.p_kw(50) == near(-way * 100)


def test_the_droop_refers_to_the_rated_power_and_the_nominal_frequency():
    code = {"rated_kw": 600, "overfrequency": {"start_hz": 60.1, "droop_pct": 2}}
    loop = GridCodeLoop(code, changes={"grid.nominal_frequency_hz": 60})
    assert loop.p_kw(60.4, 1) == near(-600 * 0.3 / 1.2)
    assert loop.p_kw(59, 1) == 0


def test_it_reserves_nothing():
    loop = GridCodeLoop(LFSM)
    loop.dispatch(990)
    assert loop.p_kw(50, 1) == near(990)


def test_a_curtailed_plant_responds_from_its_real_output_even_if_the_limit_is_lifted():
    loop = GridCodeLoop(LFSM | ramps(after_event=1))
    loop.limit(600)
    loop.settle_at(900)
    assert loop.p_kw(50.6) == near(440)
    loop.limit(None)
    assert loop.p_kw(50.6, 3) == near(440)
    assert loop.p_kw(50, 5) == near(600 + 5 * 10)


def test_so_does_one_that_its_battery_holds_back():
    loop = GridCodeLoop(LFSM)
    loop.faults("bms_current_limit=500")  # at 700 V
    assert loop.settle_at(900).set_point.p_kw == pytest.approx(350, abs=1)
    assert loop.p_kw(50.6) == pytest.approx(190, abs=1)


def test_and_one_that_is_halfway_along_the_control_ramp():
    loop = GridCodeLoop(LFSM, changes={"control.ramp_kw_per_s": 100})
    loop.dispatch(900)
    assert loop.p_kw(50, 3) == near(300)
    assert loop.p_kw(50.6, 3) == near(140)
    assert loop.p_kw(50, 1) == near(400)


@BOTH_WAYS
def test_a_dispatch_may_move_with_it_and_never_against_it(hz, way):
    loop = GridCodeLoop(LFSM)
    loop.settle_at(way * 200)
    loop.hold(hz)
    for ordered_kw, held_kw in ((-500, 200), (300, 300), (250, 300), (None, 300)):
        loop.dispatch(ordered_kw and way * ordered_kw)
        decision = loop.hold(hz, 2)
        assert decision.set_point.p_kw == near(way * (held_kw + 160))
        assert bool(cause_of(decision, "baseline")) == (ordered_kw != held_kw)
    assert loop.p_kw(50) == 0


@BOTH_WAYS
def test_afrr_is_held_even_where_a_dispatch_would_make_up_for_it_and_fcr_responds(hz, way):
    loop = GridCodeLoop(LFSM, sold("fcr_ce", 100), sold("afrr", 200))
    loop.order_afrr(way * 50)
    assert loop.p_kw(50, 3) == near(way * 50)
    assert loop.p_kw(hz) == near(way * (50 + 100 + 160))
    loop.order_afrr(-way * 50)
    loop.dispatch(way * 100)
    decision = loop.hold(hz, 4)
    assert decision.set_point.p_kw == near(way * (100 + 50 + 100 + 160))
    assert decision.afrr_delivered_kw == pytest.approx(way * 50, abs=1)
    assert [own and own.code for own in decision.unavailable] == [None, *decision.grid_code.events]
    assert loop.p_kw(50) == near(way * (100 - 50))


@BOTH_WAYS
@pytest.mark.parametrize("baseline_kw", [-150, 0])
def test_its_power_does_not_hide_a_cut_of_a_response_that_goes_the_same_way(hz, way, baseline_kw):
    loop = GridCodeLoop(LFSM, {"kind": "frequency_droop", "kw_per_hz": 100})
    loop.settle_at(way * baseline_kw)
    limit = Quantity.EXPORT_LIMIT if way > 0 else Quantity.IMPORT_LIMIT
    loop.order(limit, baseline_kw + 60 + 160 - 25)
    (lost,) = loop.hold(hz, 1).unavailable
    assert (lost.code, lost.short) == ("export" if way > 0 else "import", near(25))


def test_the_reactive_lag_is_no_cut_while_it_acts():
    reactive = {"modes": ["q_of_u"], "default": "q_of_u", "response_time_s": 10}
    loop = GridCodeLoop(LFSM | {"reactive": reactive}, Q_OF_U)
    loop.settle_at(300)
    decision = loop.hold(50.6, 1, 0.97)
    assert 0 < decision.request.q_kvar < 0.5 * decision.stages.services.output.q_kvar
    assert (cause_of(decision, "grid_code"), decision.unavailable) == ("overfrequency", (None,))


def test_charge_management_does_not_move_against_it():
    band = {"min_pct": 40, "max_pct": 60, "power_kw": 300}  # which comes at 10 kW/s
    loop = GridCodeLoop(
        LFSM, {"kind": "frequency_droop", "kw_per_hz": 0, "target_soc": band}, soc_pct=20
    )
    before_kw = loop.p_kw(50, 5)
    assert -60 < before_kw < -30
    assert loop.p_kw(49.4, 5) == near(before_kw + 160)


def test_the_limits_still_hold():
    loop = GridCodeLoop(LFSM, changes={"connection.import_limit_kw": 100})
    loop.limit(50)
    assert [loop.p_kw(hz, 1) for hz in (50, 50.6, 49.4)] == [0, -100, 50]


def test_a_swing_from_one_side_to_the_other_counts_from_the_output_without_it():
    loop = GridCodeLoop(LFSM)
    loop.settle_at(300)
    assert [loop.p_kw(hz) for hz in (50.6, 49.4, 50.6)] == near([140, 460, 140])


def test_with_regulation_the_response_arrives_at_the_meter():
    loop = GridCodeLoop(LFSM, changes=METER | {"connection.regulate": True})
    loop.faults("other_load_kw=80")
    loop.settle_at(400, seconds=12)
    loop.hold(50.6, 8)
    assert loop.plant.at_connection.real == pytest.approx(240, abs=5)


def test_it_ends_a_meter_test():
    loop = GridCodeLoop(LFSM, changes=METER)
    loop.hold(50, 2)
    loop.submit(Command(Action.TEST_METER))
    assert loop.p_kw(50, 12) != 0
    assert loop.p_kw(50.6) == near(-160)
    assert loop.hold(50.6).connection.test.cut_short_by == "an event on the grid"


def test_a_pause_stops_it_and_afterwards_it_counts_from_zero():
    loop = GridCodeLoop(LFSM)
    loop.settle_at(500)
    loop.submit(pause(60))
    paused = loop.hold(50.6)
    assert (paused.set_point.p_kw, paused.grid_code.lfsm_kw) == (0, 0)
    loop.submit(resume())
    assert loop.p_kw(50.6, 2) == near(-160)


def test_afterwards_the_baseline_is_slow_for_after_event_s_and_services_are_not():
    code = LFSM | ramps(dispatch=5, after_event=0.5) | {"after_event_s": 10}
    loop = GridCodeLoop(code, sold("afrr", 100))
    loop.settle_at(0)
    loop.hold(50.6, 1)
    loop.dispatch(600)
    loop.order_afrr(100)
    after = loop.trace(50, 14)
    assert after[0].set_point.p_kw == near(100 + 1)
    assert moves(after[:49]) == near([1] * 48)
    assert moves(after[50:]) == near([10] * 19)
    assert (after[0].grid_code.events, after[-1].grid_code.events) == (("after_event",), ())
    assert cause_of(after[0], "baseline") == "after_event_ramp"


def test_a_reload_keeps_the_hold_and_a_restart_keeps_the_time_after_the_event():
    code = LFSM | ramps(after_event=0.5, restart=5)
    loop = GridCodeLoop(code)
    loop.settle_at(300)
    loop.hold(50.6)
    loop.dispatch(900)
    loop.reload(loop.site_for(code | {"overfrequency": {"start_hz": 50.2, "droop_pct": 2}}))
    assert loop.p_kw(50.6, 1) == near(300 - 400)
    saved = loop.controller.snapshot(retained_only=True)
    for away_s, kw_per_s in ((590, 5), (610, 50)):
        loop.restart(saved, away_s)
        assert loop.p_kw(50, 2) == near(2 * kw_per_s)


def test_a_reload_that_removes_it_ends_it():
    loop = GridCodeLoop(LFSM)
    loop.settle_at(300)
    loop.hold(50.6)
    loop.reload(loop.site_for({}))
    loop.dispatch(700)
    assert loop.p_kw(50.6) == near(700)
    loop.reload(loop.site)
    assert loop.p_kw(50.6) == near(540)
