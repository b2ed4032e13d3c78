"""The real control core on the example sites, and on plants that must fail."""

import math

import pytest
from pytest import approx

from bessd.analysis.reader import read_recording
from bessd.checks.settings import warnings_for
from bessd.config.services.products import PRODUCTS
from bessd.config.site import Site, load_site
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.model import ModelErrors
from bessd_sim.prequalify.judges import TESTS
from bessd_sim.prequalify.judges.signals import DOWN, UP
from bessd_sim.prequalify.plant_energy import PlantEnergy
from bessd_sim.prequalify.procedure import find_largest, simulations_for
from bessd_sim.prequalify.runner import ProductTestRunner
from tests.support import ROOT, make_site, real_data

SITES = {path.stem: load_site(path) for path in (ROOT / "config" / "sites").glob("*.yaml")}
LARGE = SITES.pop("large")  # its converters have no timer, of which `check` warns
SITE_OF = {e.kind: site for site in SITES.values() for e in site.services if e.kind in PRODUCTS}
# 500 kWh at a steady 700 V, of which 400 are in the SoC window.
PLAIN = {
    "converter.efficiency": 1,
    "control.margin_pct": 0,
    "battery.capacity": [{"current_a": 0, "ah": 500 / 0.7}],
    "battery.model": [
        {"soc_pct": 50, "e_v": 700, "rs_ohm": 1e-6, "r_ohm": [0, 0, 0], "c_f": [1, 1, 1]}
    ],
}


def runner_for(site: Site, kind, *faults, period_ms=None, recording=None):
    if period_ms:  # a longer period makes a long test cheap
        control = site.control.model_copy(update={"period_ms": period_ms})
        site = site.model_copy(update={"control": control})
    return ProductTestRunner(
        simulations_for(site, [kind], scenario_from(faults), recording=recording)[kind]
    )


def outcome(runner, name):
    return runner.run([(runner.simulation.capacity_kw, name)])[0]


def failures(outcome):
    return {c.what: c.measured for c in outcome.criteria if not c.passed}


def site_with(entry, **changes):
    return make_site({"services": [entry], **PLAIN, **changes})


def test_every_product_has_tests_and_an_example():
    assert set(PRODUCTS) == set(TESTS) - {"export_limit"} == set(SITE_OF)


def test_the_large_example_is_warned_only_of_its_missing_timers():
    assert ["no timer" in warning for warning in warnings_for(LARGE)] == [True]


@pytest.mark.parametrize("name", SITES)
def test_an_example_site_draws_no_warning(name):
    assert warnings_for(SITES[name]) == []


@pytest.mark.parametrize(
    ("kind", "name", "period_ms"),
    [
        ("fcr_ce", "d", 500),
        ("fcr_n", "step", 1000),
        ("fcr_d_up", "ramp", 500),
        ("fcr_d_up", "energy", 1000),
        ("fcr_d_down", "sine", 500),
        ("ffr", "step", None),
        ("afrr", "step-up", 1000),
        ("gb_dc", "step-low", None),
        ("gb_dm", "sweep-high", None),
        ("gb_dr", "sweep-low", None),
        ("ieee1547_droop", "high+100", None),
        ("volt_var", "low", None),
    ],
)
@pytest.mark.long
def test_each_product_passes_on_its_example_site(kind, name, period_ms):
    runner = runner_for(SITE_OF[kind], kind, period_ms=period_ms)
    assert failures(outcome(runner, "ratings")) == failures(outcome(runner, name)) == {}
    assert len(outcome(runner, name).criteria) > 1


@pytest.mark.long
def test_the_largest_droop_is_the_curve_less_the_margin():
    found = find_largest(runner_for(SITES["us"], "ieee1547_droop", period_ms=500))
    assert 990 / 1.01 <= found.capacity_kw <= 990 and found.above.outcome.limit == "curve"


def test_the_battery_lasts_as_its_energy_gives():
    energy = PlantEnergy(make_site(PLAIN), ModelErrors())
    assert energy.lasts_min(70, 300) == (approx(60, rel=0.003), "soc")
    assert energy.lasts_min(70, -300) == (approx(20, rel=0.006), "soc")
    assert energy.balanced_soc_pct(300) == approx(50, abs=0.2)
    assert energy.nearest_soc_pct(50, 300, 50) == approx([60], abs=0.2)


@pytest.mark.parametrize(
    ("changes", "rs_factor", "way", "p_kw", "limit"),
    [
        ({}, 1, UP, 680, "curve"),
        ({"battery.max_current_a": 500}, 1, DOWN, 350, "current"),
        ({}, 0.2e6, UP, 600 * 100 / 0.2 / 1000, "dc_voltage"),  # 100 V of sag across 0.2 ohm
        ({}, 0.2e6, DOWN, 800 * 100 / 0.2 / 1000, "dc_voltage"),
    ],
)
def test_the_battery_names_what_limits_its_power(changes, rs_factor, way, p_kw, limit):
    energy = PlantEnergy(make_site(PLAIN | changes), ModelErrors(rs_factor=rs_factor))
    assert energy.power_kw(50, way) == (approx(p_kw, rel=1e-3), limit)


def test_a_slow_converter_fails():
    site = site_with({"kind": "gb_dc", "capacity_kw": 300})
    failed = outcome(runner_for(site, "gb_dc", "p_lag_s=0.5"), "step-low")
    # The step is seen a period late, which leaves 0.9 s.
    assert failures(failed) == {"Off the curve from 1 s on": approx(100 * math.exp(-0.9 / 0.5))}
    assert failed.limit == "response"


def test_the_sites_response_time_is_the_plants():
    site = site_with({"kind": "gb_dc", "capacity_kw": 300}, **{"converter.response_time_s": 0.9})
    failed = failures(outcome(runner_for(site, "gb_dc"), "step-high"))
    assert failed == {"Off the curve from 1 s on": approx(10)}


def test_a_small_battery_fails():
    # 100 kWh each way is 17 minutes: enough to hold 15, but not to stay out of reserve mode.
    capacity = {"battery.capacity": [{"current_a": 0, "ah": 250 / 0.7}]}
    site = site_with({"kind": "fcr_ce", "capacity_kw": 100 * 60 / 17}, **capacity)
    runner = runner_for(site, "fcr_ce", period_ms=500)
    assert outcome(runner, "ratings").passed
    failed = outcome(runner, "b")
    # It begins after 12 minutes, and lasts through the other 3 and the minute that follows.
    assert failures(failed)["Time in reserve mode"] == approx(4 * 60, abs=10)
    assert failed.limit == "soc"


def test_a_wrong_gain_fails():
    site = site_with({"kind": "fcr_n", "capacity_kw": 100, "band_hz": 0.125})
    failed = failures(outcome(runner_for(site, "fcr_n", period_ms=1000), "step"))
    assert list(failed.values()) == approx([80, 80])


def test_a_zeroed_set_point_fails():
    site = site_with({"kind": "gb_dc", "capacity_kw": 600})
    failed = outcome(runner_for(site, "gb_dc", "curve_factor=0.8"), "sweep-low")
    assert "Set-points zeroed" in failures(failed) and failed.limit == "protection"


def test_a_product_is_tested_alone_and_outside_its_windows():
    window = {"start": "2020-01-01T00:00Z", "end": "2020-01-01T04:00Z"}
    services = [
        {"kind": "gb_dm", "capacity_kw": 200, "windows": [window]},
        {"kind": "frequency_droop", "kw_per_hz": 500},
    ]
    runner = runner_for(make_site({"services": services}), "gb_dm")
    assert outcome(runner, "sweep-low").passed


def test_volt_var_is_judged_by_the_voltage_where_the_site_measures():
    # At 1.08 pu on this weak grid, the Q that is asked for lowers the terminals by 0.04 pu.
    weak = {"grid.source": {"kind": "converter"}, "converter.coupling_reactance_ohm": 0.03}
    runner = runner_for(site_with({"kind": "volt_var"}, **weak), "volt_var")
    assert failures(outcome(runner, "high")) == {}


@pytest.mark.long
def test_the_reference_plant_serves_through_the_iberian_split():
    recording = read_recording([real_data("frequency/ce-2025-04-28.csv")], 50)
    site = make_site({"services": [{"kind": "fcr_ce", "capacity_kw": 297}]})
    runner = runner_for(site, "fcr_ce", period_ms=500, recording=recording.window("12:00", "13:30"))
    assert failures(outcome(runner, "g")) == {}
