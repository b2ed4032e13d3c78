import math

import pytest

from bessd.control.faults import Fault
from bessd.control.readings import ConverterReading, Point
from bessd.control.unit.delivery import DeliveryMonitor
from tests.grid_code.sites import LFSM, METER, Q_OF_U, GridCodeLoop
from tests.support import pause, units

RIDES = {"ride_through": {}}
CURVES = [
    {"v_dc_v": 700, "v_ac_v": v, "p_min_kw": -1000, "p_max_kw": 1000, "s_max_kva": 1000}
    for v in (270, 330)
]
PLANT = {"converter.capability.curves": CURVES}
AT_CONVERTERS = {"grid.source": {"kind": "converter"}}
REGULATED = METER | {"connection.regulate": True, "connection.export_limit_kw": 900}
SITES = {
    "pmu": PLANT,
    "converter": PLANT | AT_CONVERTERS,
    "three converters": PLANT | AT_CONVERTERS | {"units": units(3)},
    "meter": PLANT | REGULATED,
}


def steady(code=RIDES, changes=PLANT):
    """At 700 kW, with Q(U) at 1.01 pu. Returns the loop and its last decision."""
    loop = GridCodeLoop(code, Q_OF_U | {"response_time_s": 1}, period_ms=100, changes=changes)
    loop.dispatch(700)
    return loop, loop.hold(50, 10 if "connection.meter" in changes else 4, 1.01)


def altered(loop, change, hz=50, pu=1.01):
    inputs = change(loop.read(hz, pu))
    loop.advance(decision := loop.controller.step(inputs))
    return decision


def at_the_source(**values):
    return lambda inputs: inputs._replace(grid=(inputs.grid[0]._replace(**values),))


@pytest.mark.parametrize("site", SITES)
def test_the_set_points_stay_and_nothing_is_raised_or_learned(site):
    loop, before = steady(changes=SITES[site])
    for pu, seconds in ((0.3, 0.2), (0.7, 2), (1.25, 0.5), (0.0, 0.2)):
        dip = loop.trace(50, seconds, pu)
        trace = dip + loop.trace(50, 4, 1.01)
        assert "ride_through" in dip[-1].grid_code.events
        assert dip[-1].grid.voltage_v / loop.site.grid.nominal_voltage_v == pytest.approx(
            pu, abs=0.03
        )
        for each in trace:
            assert each.set_point == pytest.approx(before.set_point, abs=6)
            assert (each.faults, each.deratings, each.refusals) == (set(), (0, 0, 0), 0)
        assert not trace[-1].grid_code.events
    assert loop.controller.snapshot()["reactance"]["pu"] == 0


def test_without_it_the_same_dip_stops_the_plant():
    loop, _ = steady({})
    assert loop.hold(50, 2, 0.7).set_point == (0, 0)


@pytest.mark.parametrize(("pu", "q_kvar"), [(0.7, -100), (1.25, 100)])
def test_without_it_the_converters_own_reactive_current_latches_nothing(pu, q_kvar):
    unit = {"converter.profile": "byd-container"}
    no_timer = {"converter.accept_that_power_stays_on_if_bessd_dies": True}
    loop = GridCodeLoop({}, changes=unit | no_timer)  # it measures no voltage, so it stays on
    loop.settle_at(0, q_kvar)
    assert {fault for each in loop.trace(50, 5, pu) for fault in each.faults} == {
        Fault.OVER_DELIVERY
    }
    assert loop.hold(50, 4).set_point == pytest.approx((0, q_kvar), abs=1)


@pytest.mark.parametrize(("pu", "latches"), [(0.85, False), (0.95, True), (1.15, True)])
def test_q_of_the_wrong_sign_latches_unless_it_supports_an_abnormal_voltage(site, pu, latches):
    monitor = DeliveryMonitor(site.units[0])
    monitor.send(0.0, Point(0.0, -100.0))
    for t_s in range(1, 6):
        monitor.update(ConverterReading(t_s, 0.0, 100.0, 300.0, 50.0), None, pu)
    assert list(monitor.seen_s) == [Fault.POWER_REVERSED if latches else Fault.OVER_DELIVERY]


def test_the_last_reading_of_a_slow_source_may_be_part_of_the_dip_so_the_one_before_is_frozen():
    modbus = {"host": "127.0.0.1", "port": 7000, "interval_ms": 1000}
    loop, _ = steady(changes=PLANT | {"grid.source": {"kind": "meter", "modbus": modbus}})
    assert loop.hold(50, 1, 0.97).set_point.q_kvar > 100
    assert loop.hold(50, 2.5, 0.5).set_point.q_kvar == pytest.approx(-75, abs=2)  # of 1.01 pu


def test_it_lasts_a_second_longer_than_the_dip():
    loop, _ = steady()
    loop.hold(50, 0.5, 0.5)
    after = [bool(each.grid_code.events) for each in loop.trace(50, 2, 1.01)]
    assert after == [True] * 11 + [False] * 9  # the converter shows the end one cycle late


def test_after_longest_s_the_ordinary_rules_apply_even_to_a_dip_that_comes_and_goes():
    loop, _ = steady()
    assert loop.hold(50, 3, 0.7).set_point.p_kw == pytest.approx(700)
    assert Fault.AC_OUT_OF_RANGE in loop.hold(50, 1, 0.7).faults
    assert loop.hold(50, 4, 1.01).set_point.p_kw == pytest.approx(700)
    flicker = [loop.hold(50, 0.5, pu) for pu in (0.7, 1.01) * 5]
    assert [bool(each.grid_code.events) for each in flicker] == [True] * 6 + [False] * 4


def test_the_converters_show_a_dip_that_the_source_misses():
    loop, before = steady()
    blind = at_the_source(voltage_v=before.grid.voltage_v)
    trace = [altered(loop, blind, pu=0.5) for _ in range(15)]
    assert max(each.set_point.distance_kva(before.set_point) for each in trace) < 0.1
    assert not trace[-1].faults


def test_a_reading_on_the_way_down_is_neither_a_fault_nor_the_frozen_voltage():
    loop, before = steady()
    trace = [loop.hold(50, 0, 0.85), *loop.trace(50, 2.5, 0.3)]
    assert {each.state for each in trace} == {"serving"}
    assert trace[-1].set_point == pytest.approx(before.set_point, abs=2)


def test_a_frequency_that_is_invalid_is_held_and_a_valid_one_is_answered():
    loop, _ = steady(RIDES | LFSM)
    assert loop.hold(50.6, 0.3, 0.3).set_point.p_kw == pytest.approx(540)
    for wrong in ({"valid": False}, {"frequency_hz": math.nan}, {"frequency_hz": 12.0}):
        last = [altered(loop, at_the_source(**wrong), pu=0.3) for _ in range(8)][-1]
        assert (last.set_point.p_kw, last.faults) == (pytest.approx(540), set())


@pytest.mark.parametrize(
    ("event", "p_kw"),
    [
        (lambda loop: loop.submit(pause(60)), 0),
        (lambda loop: loop.limit(200), 200),
        (lambda loop: loop.faults("bms_current_limit=100"), 70),
        (lambda loop: loop.faults("bms_silent"), 0),
        (lambda loop: loop.faults("converter_silent"), 0),
    ],
)
def test_pauses_limits_the_dc_guards_and_lost_links_act_throughout(event, p_kw):
    loop, _ = steady()
    loop.hold(50, 0.3, 0.7)
    event(loop)
    last = loop.hold(50, 1.5, 0.7)
    assert last.set_point.p_kw == pytest.approx(p_kw, abs=1)
    assert last.grid_code.events == ("ride_through",)


@pytest.mark.parametrize(
    ("lost", "fault"), [("grid", Fault.GRID_SILENT), ("meter", Fault.METER_SILENT)]
)
def test_so_does_a_silent_source_or_meter(lost, fault):
    loop, _ = steady(changes=SITES["meter"])
    loop.hold(50, 0.2, 0.7)
    last = {lost: getattr(loop.inputs, lost)}
    trace = [altered(loop, lambda inputs: inputs._replace(**last), pu=0.7) for _ in range(25)]
    assert fault in trace[-1].faults
    assert trace[-1].set_point == (0, 0)


def test_a_reload_in_a_dip_changes_nothing():
    loop, before = steady()
    loop.hold(50, 1, 0.3)
    loop.reload(loop.site)
    assert loop.hold(50, 1, 0.3).set_point == pytest.approx(before.set_point, abs=1)
