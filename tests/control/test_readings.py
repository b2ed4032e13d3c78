"""One sample opens nothing, latches nothing and changes no estimate. What lasts is accepted."""

import math

import pytest

from bessd.analysis.reader import read_recording
from bessd.control.unit.charge import CurrentLimit
from bessd_sim.closed_loop import ClosedLoop
from tests.quirks import Run, injected, random_quirks
from tests.support import make_site, real_data

CHARGE = "grid_frequency=50.05"
MISREADINGS = [
    "bms_soc_reads=0",
    "bms_soc_reads=100",
    "bms_voltage_reads=0",
    "bms_voltage_reads=590",
    "bms_voltage_reads=790",
    "bms_current_reads=0",
    "bms_current_reads=3000",
    "bms_limit_reads=3000",
    "bms_zeros",
    "converter_voltage_reads=0",
    "converter_voltage_reads=600",
    "converter_power_reads=9999",
    "converter_zeros",
]


@pytest.mark.parametrize("flag", MISREADINGS)
def test_a_misreading_costs_no_service_and_changes_nothing_learned(flag):
    clean, run = Run(3), Run(3, f"{flag}@1+0.3")
    assert run.sent_kw(0) == pytest.approx(clean.sent_kw(0))
    assert not run.faults
    assert run.last.seen.learned == clean.last.seen.learned
    assert run.last.seen.estimate == pytest.approx(clean.last.seen.estimate, rel=1e-3)


@pytest.mark.parametrize(("period_ms", "for_s"), [(10, 0.3), (100, 0.3), (1000, 1)])
@pytest.mark.parametrize(
    ("blocked", "soc_pct", "flag"),
    [
        ([CHARGE], 90, "bms_soc_reads=0"),
        ([CHARGE], 90, "bms_soc_reads=89"),
        ([CHARGE], 90, "bms_zeros"),
        (["grid_frequency=49.95"], 10, "bms_soc_reads=100"),
        (["bms_current_limit=0"], 50, "bms_limit_reads=1200"),
        (["grid_frequency=49.95"], 12, "bms_voltage_reads=700"),  # at 595 V
        (["grid_voltage=1.15"], 50, "converter_voltage_reads=300"),
    ],
)
def test_a_misreading_opens_no_blocked_direction(blocked, soc_pct, flag, period_ms, for_s):
    run = Run(2.6 + for_s, *blocked, f"{flag}@2+{for_s}", soc_pct=soc_pct, period_ms=period_ms)
    assert not any(run.sent_kw(0))


def test_a_bms_that_boots_with_a_soc_of_zero_gets_no_charge():
    assert not any(Run(3, CHARGE, "bms_soc_reads=0@0+1", soc_pct=90).sent_kw(0))


@pytest.mark.parametrize("period_ms", [100, 1000])
def test_a_jump_in_soc_that_lasts_is_a_recalibration(period_ms):
    run = Run(9, CHARGE, "bms_soc_reads=70@1", soc_pct=90, period_ms=period_ms)
    assert not any(run.sent_kw(0, 6))
    assert run.suspect == {"soc_pct"}
    assert run.last.seen.learned.recalibration[1:] == pytest.approx((90, 70))
    assert (run.last.solution.point.p_kw, run.last.seen.suspect) == (pytest.approx(-400), ())


def test_a_jump_to_full_stops_the_charge_before_it_is_accepted():
    run = Run(2, CHARGE, "bms_soc_higher=45@1")
    assert run.last.solution.point.p_kw == 0
    assert run.last.seen.estimate.soc_pct == pytest.approx(50, abs=0.1)


def test_a_jump_in_voltage_that_lasts_limits_soon_and_then_accepted():
    run = Run(4, "bms_voltage_reads=590@1")
    assert not any(run.sent_kw(1.6))
    assert run.suspect == {"v_dc_v"}
    assert (run.last.seen.battery.v_dc_v, run.last.seen.suspect) == (590, ())


def test_a_dip_in_a_limit_is_obeyed_and_leaves_no_trace():
    run = Run(2, "bms_limit_reads=0@1+0.3")
    assert not any(run.sent_kw(1, 1.3))
    assert min(run.sent_kw(1.3)) == pytest.approx(400)


def test_a_limit_that_lasted_is_left_gradually():
    run = Run(9, "bms_current_limit=200@1+1")
    assert max(run.sent_kw(1, 3)) < 126  # 99 % of 200 A at about 650 V, less 3 % of losses
    assert 126 < run.sent_kw(4)[0] < 250
    assert run.sent_kw(8)[0] == pytest.approx(400)


@pytest.mark.parametrize(("reported_a", "limit_a"), [([0], math.inf), ([200] * 3 + [0], 200)])
def test_of_a_bms_that_gives_no_limit_the_last_one_that_lasted_stays(reported_a, limit_a):
    limit = CurrentLimit(max_current_a=1200)
    for cycle, bms_a in enumerate([*reported_a, *[math.nan] * 50]):
        limit.update(0.1 * cycle, bms_a, 0.1)
    assert limit.now_a == limit_a


@pytest.mark.parametrize(("device", "fault"), [("bms", "battery"), ("converter", "converter")])
def test_zeros_that_last_stop_the_unit(device, fault):
    run = Run(3, f"{device}_zeros@1")
    assert not any(run.sent_kw(2.5))
    assert run.faults == {f"{fault}_stopped"}


@pytest.mark.slow
@pytest.mark.long
def test_an_hour_of_harmless_quirks_costs_under_a_hundredth_of_the_energy():
    path = real_data("frequency/ce-2025-04-28.csv")
    hour = read_recording([path], 50, notify=lambda _: None).window("09:00", "10:00")
    clean, quirky = ClosedLoop(make_site(), 70), ClosedLoop(make_site(), 70)
    for loop, flags in ((clean, ()), (quirky, random_quirks(0, 3600))):
        for _, cycle in zip(injected(loop, flags), loop.play(hour), strict=False):
            (unit,) = cycle.decision.units
            assert unit.state == "serving"
            assert not any(unit.seen.learned.deratings)
    assert quirky.plant.zeroed == 0
    assert quirky.plant.discharged_kwh == pytest.approx(clean.plant.discharged_kwh, rel=0.01)
    assert quirky.plant.charged_kwh == pytest.approx(clean.plant.charged_kwh, rel=0.01)
    assert min(clean.plant.discharged_kwh, clean.plant.charged_kwh) > 50
