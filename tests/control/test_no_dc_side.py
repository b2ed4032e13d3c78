"""A unit that gives only AC power, its SoC and limits in kW: 1000 kVA and 2150 kWh, at 97 %."""

import json
import math

import pytest
from pytest import approx

import bessd
from bessd.checks.settings import warnings_for
from bessd.config.site import Site, load_site
from bessd.errors import InputError
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.causes import cause_text
from bessd.monitoring.status.store import StatusStore
from bessd.records.columns import RecordLayout
from bessd.scada.point_database import PointDatabase
from bessd.scada.sunspec.measurands import measured, nameplate
from bessd_sim.closed_loop import ClosedLoop
from tests.config.edits import refusal
from tests.devices.harness import small_site
from tests.devices.test_large_systems import BYD, HUAWEI, system
from tests.support import ROOT, make_site, site_data, write_site

DROOP = {"services": [{"kind": "frequency_droop", "kw_per_hz": 10000, "deadband_hz": 0}]}
SITE = system(BYD) | DROOP
CURVE = {"v_ac_v": 400, "p_min_kw": -800, "p_max_kw": 900, "s_max_kva": 1000}


def changed(part, **keys):
    return SITE | {part: SITE[part] | keys}


def held(loop, for_s, frequency_hz):
    return [loop.cycle(frequency_hz) for _ in range(round(for_s / loop.period_s))][-1]


def test_it_follows_its_published_limit_each_way():
    loop = ClosedLoop(make_site(SITE))
    loop.wires[0].inject({"bms_power_limit": 500})
    for frequency_hz, p_kw in ((49.98, 200), (49.8, 495), (50.2, -495)):
        decision = held(loop, 3, frequency_hz).decision
        assert loop.plant.p_kw == approx(p_kw, abs=0.01) and not decision.faults
    assert decision.solution.limit == "bms_power"
    words = cause_text(decision.stages.units.cause, decision)
    assert words == "Cut by the power limit that the battery reports."
    assert decision.can_give == approx((495, 495), abs=0.01)


def test_endurance_is_the_energy_in_the_window_over_the_power():
    decision = held(ClosedLoop(make_site(SITE), 35.0), 3, 50).decision
    discharge_h, charge_h = 0.30 * 2150 * 0.97 / 990, 0.60 * 2150 / 0.97 / 990
    assert decision.plan.endurance == approx((3600 * discharge_h, 3600 * charge_h), rel=0.002)


def test_it_stops_at_the_end_of_its_soc_window():
    loop = ClosedLoop(make_site(SITE), 5.1)
    decision = held(loop, 15, 49.8).decision
    assert loop.plant.discharged_kwh == approx(0.001 * 2150 * 0.97, rel=0.02)
    assert (decision.set_point.p_kw, decision.solution.limit) == (0, "soc")


@pytest.mark.parametrize(
    ("fault", "found"),
    [("bms_zeros", "battery_stopped"), ("converter_reversed", "power_reversed")],
)
def test_its_faults_are_found_without_a_dc_cross_check(fault, found):
    loop = ClosedLoop(make_site(SITE))
    held(loop, 3, 49.97)
    loop.wires[0].inject({fault: 1.0})
    decision = held(loop, 8, 49.97).decision
    assert found in map(str, decision.faults) and decision.set_point.p_kw == 0


def test_nothing_that_is_not_measured_is_shown_or_recorded():
    site = make_site(SITE | {"scada": {"modbus": {}}})
    cycle = held(ClosedLoop(site), 3, 49.95)
    layout = RecordLayout.of(site)
    row = dict(zip(layout.header.split()[-1].split(","), layout.row(cycle).split(","), strict=True))
    assert [row[name] for name in ("v_ac_v", "v_dc_v", "i_dc_a", "model_v_dc_v", "rs_ohm")] == [
        ""
    ] * 5
    assert float(row["p_kw"]) == approx(500) and float(row["soc_pct"]) == approx(50, abs=0.1)

    metrics = Metrics(site)
    metrics.observe(cycle)
    samples = [sample for family in metrics.collect() for sample in family.samples]
    electrical = [s for s in samples if s.name.endswith(("_volts", "_amperes", "_ohms"))]
    assert {s.name for s in electrical if not math.isnan(s.value)} == {"bessd_grid_voltage_volts"}

    values = PointDatabase(StatusStore(site)).of(cycle)
    points = measured(cycle, values, site) | nameplate(site, site.scada.modbus)
    for name in ("V", "A", "W", "AChaMax", "ADisChaMax", "AHRtg"):
        assert math.isnan(points[f"802.{name}"]), name


def test_a_mixed_plant_shows_the_dc_side_of_the_units_that_have_one():
    loop = ClosedLoop(load_site(ROOT / "config/sites/large.yaml"))
    decision = held(loop, 6, 49.8).decision
    assert loop.plant.p_kw == approx(2400, rel=0.03) and not decision.faults
    assert min(unit.p_kw for unit in loop.plant.units) >= 0
    measuring = [unit.battery for unit in loop.plant.units[3:]]
    assert decision.battery.v_dc_v == approx(sum(b.v_v for b in measuring) / 2, abs=0.5)
    assert decision.battery.i_dc_a == approx(sum(b.i_a for b in measuring), abs=10)


def test_the_python_api_takes_limits_in_kw():
    controller = bessd.Controller(bessd.load_site(site_data(SITE)))

    def step(cycle, p_kw, **limits):
        unit = bessd.UnitInputs(p_kw=p_kw, q_kvar=0, soc_pct=50, **limits)
        inputs = bessd.Inputs(time_s=cycle / 10, frequency_hz=49.8, voltage_v=400, units=[unit])
        return controller.step(inputs).p_kw

    p_kw = 0
    for cycle in range(30):
        p_kw = step(cycle, p_kw, discharge_limit_kw=600, charge_limit_kw=100)
    assert p_kw == approx(594, abs=0.01)
    controller.restore(json.loads(json.dumps(controller.snapshot())))
    assert step(30, p_kw, discharge_limit_kw=600, charge_limit_kw=100) == approx(594, abs=0.01)
    with pytest.raises(InputError, match="takes charge_limit_kw"):
        step(31, p_kw, charge_limit_a=100)


def test_the_dc_figures_of_other_units_are_set_aside():
    site = changed("converter", dc_voltage_v={"min": 450, "max": 640})
    site["battery"] = site["battery"] | {"chemistry": "lfp", "max_current_a": 10}
    site = make_site(site)
    ignored = "converter.dc_voltage_v, battery.chemistry, battery.max_current_a"
    assert any(warning.endswith(f"ignores {ignored}") for warning in warnings_for(site))
    assert held(ClosedLoop(site), 3, 49.8).decision.set_point.p_kw == approx(990, abs=0.01)


def test_its_curve_needs_no_dc_voltage():
    site = make_site(changed("converter", capability={"curves": [CURVE]}))
    assert held(ClosedLoop(site), 3, 50).decision.can_give == approx((891, 792), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (changed("battery", energy_kwh=None), "battery.energy_kwh: required"),
        (system(HUAWEI) | {"grid": {}}, "or name a meter or a PMU"),
        (changed("converter", profile="kaco-gridsave"), "must be told the battery's DC limits"),
        (
            changed("converter", capability={"curves": [CURVE | {"v_dc_v": v} for v in (7, 8)]}),
            "the curves depend on the DC voltage",
        ),
        (
            changed("converter", capability={"curves": [CURVE | {"v_ac_v": v} for v in (3, 4)]}),
            "needs measurements.v_ac_v",
        ),
        (SITE | {"battery": small_site()["battery"]}, "converter.dc_voltage_v: required"),
        (small_site(capability={"curves": [CURVE]}), "curves[0].v_dc_v: required"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, changes, message):
    assert message in refusal(write_site(tmp_path, changes), Site)
