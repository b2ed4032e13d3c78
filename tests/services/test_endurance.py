import math

import pytest
from pytest import approx

from bessd.control.plant.commands import Step, dispatch
from bessd.control.plant.controller import PlantController
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import BatteryReading, ConverterReading, GridReading, UnitReadings
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.model import ModelErrors
from tests.services.harness import ServiceLoop, site_with, sold


def _flat(capacity_kw):
    return sold("frequency_curve", capacity_kw, curve=[[49.9, 1], [50.1, -1]])


def _model(*rows):
    keys = ("soc_pct", "e_v", "rs_ohm", "r_ohm", "c_f")
    return {"battery.model": [dict(zip(keys, row, strict=True)) for row in rows]}


RC = [0.02, 0.01, 0], [20000, 1000, 1]
KNEES = _model(*((*row, 0.02, *RC) for row in ((10, 580), (16, 690), (86, 720), (90, 810))))
SHRINKING_CURVE = {
    "converter.capability.curves": [
        {"v_dc_v": v, "v_ac_v": 300, "p_min_kw": -p, "p_max_kw": p, "s_max_kva": 720}
        for v, p in ((600, 200), (680, 700), (800, 100))
    ]
}


@pytest.mark.parametrize(
    ("plant", "p_kw", "soc_pct", "limit"),
    [
        ({}, 300, 60, "dc_voltage"),
        ({}, 640, 48, "dc_voltage"),
        ({}, 100, 30, "dc_voltage"),
        ({}, -200, 70, "soc"),
        ({}, -600, 60, "dc_voltage"),
        ({"battery.max_current_a": 660}, 400, 70, "current"),
        (SHRINKING_CURVE, 400, 70, "p_max"),
        (SHRINKING_CURVE, -400, 50, "p_min"),
        (KNEES, 500, 60, "dc_voltage"),
        (KNEES, -500, 60, "dc_voltage"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else value,
)
@pytest.mark.slow
def test_it_is_the_time_for_which_the_plant_then_gives_the_power(plant, p_kw, soc_pct, limit):
    loop, side = ServiceLoop(_flat(abs(p_kw)), soc_pct=soc_pct, plant=plant), p_kw < 0
    frequency_hz = 50 - math.copysign(0.1, p_kw)
    loop.hold(50, 5)
    trace = [loop.hold(frequency_hz)]
    while trace[-1].solution.limit == "none":
        trace.append(loop.hold(frequency_hz))
    assert trace[-1].solution.limit == limit
    # All the way down, with the branches sagging more and more.
    for elapsed_s, decision in enumerate(trace):
        left_s = len(trace) - 1 - elapsed_s
        assert decision.plan.endurance[side] == approx(left_s, rel=0.03, abs=4)


def test_a_lowered_limit_shows_within_ten_seconds_however_much_is_left():
    for began_s in range(40, 70, 7):
        loop = ServiceLoop(_flat(600))
        assert loop.hold(50, began_s).plan.endurance.discharge_s > 2000
        loop.inject(scenario_from(["bms_current_limit=100"]))
        assert loop.hold(50, 12).plan.endurance.discharge_s == 0


def test_an_aged_battery_s_resistance_counts_once_it_has_been_seen():
    def lasts_s(rs_factor):
        loop = ServiceLoop(_flat(500), soc_pct=60, plant={})
        loop.plant.units[0].model_errors = ModelErrors(rs_factor=rs_factor)
        for frequency_hz in (49.9, 50.1) * 4:
            loop.hold(frequency_hz, 2)
        forecast_s = loop.hold(50, 12).plan.endurance.discharge_s
        return forecast_s, sum(d.solution.limit == "none" for d in loop.trace(49.9, 600))

    (_, new_s), (forecast_s, aged_s) = lasts_s(1), lasts_s(2)
    assert aged_s < 0.8 * new_s and forecast_s == approx(aged_s, rel=0.04)


def test_plain_droop_has_it_at_the_rated_power():
    decision = ServiceLoop({"kind": "frequency_droop", "kw_per_hz": 1}, soc_pct=30).hold(50, 4)
    assert decision.plan.endurance == approx((0.2 * 3600, 0.6 * 3600), rel=1e-3)


def test_it_follows_the_charge_between_runs_of_the_model():
    loop = ServiceLoop(_flat(100), period_ms=100)
    loop.submit(dispatch([Step(60, 900, 0)]))
    for decision in loop.trace(50, 30)[20:]:
        assert decision.plan.endurance.discharge_s == approx((decision.soc_pct - 10) * 360, abs=20)


def test_a_bms_limit_ends_it_and_a_silent_bms_makes_it_unknown():
    controller = PlantController(site_with(sold("fcr_ce"), period_ms=100))

    def after_12_s(start_s, battery):
        for tenth in range(120):
            now_s = start_s + tenth / 10
            grid, converter = GridReading(now_s, 50, 20000), ConverterReading(now_s, 0, 0, 300)
            reading = battery and BatteryReading(now_s, 50, 700, 0, *battery)
            decision = controller.step(
                CycleInputs(now_s, (grid,), (UnitReadings(converter, reading),))
            )
        return decision.plan.endurance

    # 600 kW at 700 V is 857 A.
    assert after_12_s(0, (860, 850)) == approx((0, 2400), rel=1e-3)
    assert all(map(math.isnan, after_12_s(12, None)))
    assert after_12_s(24, (860, 860)) == approx((2400, 2400), rel=1e-3)
