import math

import pytest
import yaml
from jsonschema import Draft202012Validator

from bessd.checks.settings import warnings_for
from bessd.config.assumed import about_unit
from bessd.config.json_schema import json_schema
from bessd.config.site import Site, load_site
from bessd.config.unit import merged
from tests.config.edits import edited, refusal
from tests.in_process import bessd
from tests.support import REFERENCE

SHEETS = """\
converter: {modbus: {host: 127.0.0.1, port: 6000}, rating_kva: 2000, nominal_voltage_v: 480,
            dc_voltage_v: {min: 900, max: 1250}}
battery: {modbus: {host: 127.0.0.1}, energy_kwh: 8600, nominal_voltage_v: 1080, chemistry: lfp}
"""
ROW = {"soc_pct": 50, "e_v": 1000, "rs_ohm": 0.1, "r_ohm": [0, 0, 0], "c_f": [1, 1, 1]}


@pytest.fixture
def sheets(tmp_path):
    (path := tmp_path / "sheets.yaml").write_text(SHEETS)
    return path


def site_with(**changes):
    return Site.model_validate(merged(yaml.safe_load(SHEETS), changes))


def unit_with(**changes):
    return site_with(**changes).units[0]


def test_two_data_sheets_are_a_whole_site(sheets):
    Draft202012Validator(json_schema(Site)).validate(yaml.safe_load(SHEETS))
    site = load_site(sheets)
    (unit,), grid = site.units, site.grid
    assert site == load_site(sheets)  # or a reload would find a change
    assert site.name == "127.0.0.1:6000"
    assert (grid.nominal_frequency_hz, grid.nominal_voltage_v) == (50, 480)
    assert grid.source.kind == "converter"
    circles = {curve.v_ac_v: curve.s_max_kva for curve in unit.converter.capability.curves}
    assert circles == {384: 1600, 480: 2000, 576: 2000}
    assert unit.battery.max_current_a == math.ceil(2e6 / 0.97 / 900)
    assert unit.battery.capacity[0].ah == pytest.approx(8600 / 1.08)
    # 337.5 cells in series, and 7963 Ah of 3 Ah cells in parallel, of 46 milliohm each.
    assert unit.battery.model[0].rs_ohm == pytest.approx(0.046 * 337.5 / (7963 / 3), rel=1e-4)


@pytest.mark.parametrize("chemistry", ["lfp", "NMC", "lto"])
def test_a_typical_model_rises_through_the_nominal_voltage(chemistry):
    e_v = [row.e_v for row in unit_with(battery={"chemistry": chemistry}).battery.model]
    assert e_v == sorted(e_v)
    assert 0.6 * 1080 < e_v[0] < 1080 < e_v[-1] < 1.15 * 1080


def test_what_is_given_wins_and_is_not_called_assumed(site):
    given = {"model": [ROW], "nominal_voltage_v": None, "soc_pct": {"max": 80}}
    unit = unit_with(battery=given, converter={"efficiency": 0.9, "capability": {"scale": 0.45}})
    assert unit.battery.capacity[0].ah == 8600  # at the model's 1000 V
    assert unit.battery.max_current_a == math.ceil(900e3 / 0.9 / 900)
    assert (unit.battery.soc_pct.min, unit.battery.soc_pct.max) == (5, 80)
    assumed = {assumption.key for assumption in about_unit(unit, "")}
    assert "battery.capacity" in assumed
    assert not assumed & {"battery.model", "converter.efficiency"}
    assert not list(about_unit(site.units[0], ""))


def test_a_small_battery_is_taken_to_be_built_for_its_converter_but_is_doubted():
    unit = unit_with(battery={"energy_kwh": 86})
    assert unit.battery.model[0].rs_ohm * unit.battery.max_current_a == pytest.approx(0.08 * 1080)
    usual = set(warnings_for(site_with()))
    for slip, cause in (({"energy_kwh": 86}, "29 C"), ({"nominal_voltage_v": 108}, "lies outside")):
        assert cause in " ".join(set(warnings_for(site_with(battery=slip))) - usual)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("energy_kwh: 8600, ", "", "3: battery.energy_kwh: required, but missing; give it, or el"),
        (", chemistry: lfp", "", "3: battery.chemistry: required, but missing; give it, or else"),
        ("lfp", "lead", "3: battery.chemistry: should be 'lfp', 'nmc' or 'lto', not 'lead'"),
        ("rating_kva: 2000, ", "", "1: converter.rating_kva: required"),
        ("battery:", "grid: {source: {kind: pmu, host: a}}\nbattery:", "3: grid.nominal_voltage_v"),
    ],
)
def test_what_cannot_be_assumed_is_asked_for(tmp_path, sheets, old, new, message):
    path, _ = edited(tmp_path, sheets, old, new)
    assert refusal(path, Site).startswith(f"{path}:{message}")


def test_check_lists_what_was_assumed_and_the_fit_that_replaces_it(sheets):
    printed = bessd("check", "-c", sheets).stdout
    assert "bessd fit capability" in printed
    assert f"bessd fit battery -c {sheets} LOG.csv" in printed
    assert "unit" not in printed
    assert "assumed" not in bessd("check", "-c", REFERENCE).stdout
