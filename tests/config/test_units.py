import pytest
import yaml
from jsonschema import Draft202012Validator

from bessd.config import schema
from bessd.config.json_schema import json_schema
from bessd.config.site import Site, load_site
from bessd.config.unit import merged
from tests.config.edits import edited, refusal
from tests.in_process import bessd
from tests.simulated_run import MAPPED
from tests.support import make_site, site_data, units, write_site

ROW = "{soc_pct: 50, e_v: 1000, rs_ohm: 0.1, r_ohm: [0, 0, 0], c_f: [1, 1, 1]}"
PLANT = f"""\
converter:
  modbus: {{host: 127.0.0.1, port: 6000, unit: 3}}
  rating_kva: 2000
  nominal_voltage_v: 480
  dc_voltage_v: {{min: 900, max: 1250}}
battery:
  modbus: {{host: 127.0.0.1, port: 6001}}
  energy_kwh: 8600
  nominal_voltage_v: 1080
  chemistry: lfp
units:
  - name: north
    battery:
  - name: 007
    converter:
      modbus: {{port: 6002}}
      rating_kva: 1000
      dc_voltage_v: {{max: 1200}}
    battery:
      modbus: {{port: 6003}}
      capacity: [{{current_a: 0, ah: 500}}]
      model: [{ROW}]
"""


@pytest.fixture
def plant(tmp_path):
    (path := tmp_path / "plant.yaml").write_text(PLANT)
    return path


def test_mappings_merge_at_any_depth_and_each_unit_gets_its_own_assumptions(plant):
    north, other = load_site(plant).units
    modbus, window = other.converter.modbus, other.converter.dc_voltage_v
    assert (other.name, modbus.port, modbus.unit) == ("007", 6002, 3)
    assert (window.min, window.max) == (900, 1200)
    assert [u.converter.capability.curves[1].s_max_kva for u in (north, other)] == [2000, 1000]
    assert [u.battery.capacity_kwh for u in (north, other)] == [8600, 500]
    assert [row.rs_ohm for row in other.battery.model] == [0.1]


def test_a_list_replaces_and_a_data_sheet_displaces_the_common_tables():
    sheet = {"energy_kwh": 64, "nominal_voltage_v": 640, "chemistry": "lfp"}
    own = {"u2": {"battery": sheet, "converter": {"invert": ["q_set"]}}}
    first, second = make_site({"converter.invert": ["p_set"], "units": units(2, **own)}).units
    assert (first.converter.invert, second.converter.invert) == ({"p_set"}, {"q_set"})
    assert (first.battery.capacity[0].ah, second.battery.capacity[0].ah) == (750, 100)
    assert second.battery.model[0].e_v == pytest.approx(200 * 2.0)


def test_a_serial_port_displaces_a_host_and_the_other_way_round():
    tcp, line = {"host": "a", "port": 1, "framing": "rtu"}, {"serial": "/dev/x", "baud": 9600}
    assert merged(tcp | {"unit": 2}, line) == line | {"unit": 2}
    assert merged(line | {"unit": 2}, tcp) == tcp | {"unit": 2}


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ("rating_kva: 2000", "rating_kva: -1", "converter.rating_kva", "not -1 (unit 'north')"),
        ("rating_kva: 1000", "rating_kva: -1", "units[1].converter.rating_kva", "(unit '007')"),
        ("rating_kva: 2000", "ratnig_kva: 1", "converter.ratnig_kva", "did you mean rating_kva?"),
        ("port: 6002", "prot: 6002", "units[1].converter.modbus.prot", "did you mean port?"),
        ("max: 1200", "max: 800", "units[1].converter.dc_voltage_v", "must be below"),
        ("min: 900", "min: x", "converter.dc_voltage_v.min", "number"),
        ("e_v: 1000, ", "", "units[1].battery.model[0].e_v", "required"),
        ("name: 007", "name: north", "units[1].name", "two units are named north"),
        ("name: 007", 'name: "a\\nb"', "units[1].name", "one line"),
        ("name: 007", 'name: " "', "units[1].name", "no space at either end"),
        ("name: 007", "nmae: x", "units[1].nmae", "did you mean name?"),
        ("port: 6002", "port: 6000", "units[1].converter.modbus", "007 and north both have"),
        ("port: 6003", "port: 6001, host: LocalHost", "units[1].battery.modbus", "both have"),
        ("port: 6003", "port: 6001, host: '::ffff:7f00:1'", "units[1].battery.modbus", "both"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_reported_at_the_line_that_caused_it(tmp_path, plant, old, new, key, cause):
    path, line = edited(tmp_path, plant, old, new)
    message = refusal(path, Site)
    assert message.startswith(f"{path}:{line}: {key}: ")
    assert cause in message


def test_a_key_that_a_units_list_lacks_is_not_looked_for_in_the_common_list(tmp_path):
    own = {"battery": {"capacity": [{"current_a": 0}]}}
    message = refusal(write_site(tmp_path, {"units": units(2, u2=own)}), Site)
    assert ": units[1].battery.capacity[0].ah: required" in message


def test_only_the_merged_result_must_be_complete(tmp_path, plant):
    path, _ = edited(tmp_path, plant, "  rating_kva: 2000\n", "")
    cause = "required, but missing (unit 'north')"
    assert refusal(path, Site) == f"{path}:1: converter.rating_kva: {cause}"
    path, _ = edited(tmp_path, path, "    battery:\n", "    converter: {rating_kva: 5}\n")
    assert load_site(path).rating_kva == 1005


@pytest.mark.parametrize(
    ("listed", "cause"),
    [([], "is empty"), (units(201), "there are 201, and the limit is 200"), (4, "be a list")],
    ids=["none", "too many", "a number"],
)
def test_a_list_that_cannot_be_a_plant_is_refused(tmp_path, listed, cause):
    assert cause in refusal(write_site(tmp_path, {"units": listed}), Site)


def test_200_units_read_their_common_maps_once_for_each_load(tmp_path, monkeypatch):
    read, read_tree = [], schema.read_tree
    monkeypatch.setattr(schema, "read_tree", lambda path: read.append(path.name) or read_tree(path))
    path = write_site(tmp_path, MAPPED | {"units": units(200)})
    assert len(load_site(path).units) == len(load_site(path).units) == 200
    assert read == ["site.yaml", "converter.yaml", "bms.yaml"] * 2


@pytest.mark.parametrize("rest", [{}, {"units": None}], ids=["no units", "commented out"])
@pytest.mark.parametrize("wrong", ["converter", "battery.model", "converter.modbus"])
def test_a_user_with_one_converter_never_reads_of_units(tmp_path, wrong, rest):
    for value in (None, 5, {}):
        message = refusal(write_site(tmp_path, {wrong: value} | rest), Site)
        assert f": {wrong}" in message
        assert "unit" not in message.removeprefix(str(tmp_path))


def test_an_editor_takes_a_partial_unit_but_no_wrong_one():
    valid = Draft202012Validator(json_schema(Site)).is_valid
    assert valid(yaml.safe_load(PLANT))
    assert valid(site_data({"units": None}))
    assert not valid(site_data({"units": []}))
    assert not valid(site_data({"units": units(201)}))
    assert not valid(site_data({"units": [{"name": "a", "converter": {"modbus": {"prot": 1}}}]}))
    assert not valid(site_data({"units": [{"converter": {}}]}))


def test_check_sums_the_plant_and_names_the_units_of_each_assumption(plant):
    printed = bessd("check", "-c", plant).stdout
    assert "2, with 3000 kVA and 9100 kWh" in printed
    assert "milliohm (north)" in printed
    assert "converter.efficiency: 0.97\n" in printed


def test_check_warns_of_any_unit_and_names_it_unless_all_share_the_risk(tmp_path, plant):
    waiver = "rating_kva: 1000\n      accept_that_power_stays_on_if_bessd_dies: true"
    path, _ = edited(tmp_path, plant, "rating_kva: 1000", waiver)
    warned = bessd("check", "-c", path).stderr
    assert "its last set-point may stay on (007)\n" in warned
    assert warned.count("reactance") == warned.count("curves is not predicted\n") == 1


def test_solve_answers_for_the_unit_that_is_named(tmp_path, plant):
    (rows := tmp_path / "rows.csv").write_text(
        "p0_kw,q0_kvar,v_dc_v,v_ac_v,soc_pct\n0,5000,1050,480,50\n"
    )
    for name, q_kvar in (("north", 1980), ("007", 990)):
        answer = bessd("solve", "-c", plant, "--unit", name, rows).stdout.splitlines()[1]
        assert float(answer.split(",")[1]) == pytest.approx(q_kvar, rel=0.005)
    assert "did you mean north?" in bessd("solve", "-c", plant, "--unit", "nrth", rows).stderr


def test_a_command_that_is_about_one_unit_asks_which(tmp_path, plant):
    steps = tmp_path / "steps.csv"
    for command in ("solve x.csv", "check --plot x.png", f"fit battery --schedule {steps}"):
        done = bessd(*command.split(), "-c", plant)
        assert done.returncode == 2 and "give --unit, one of north, 007" in done.stderr
    bessd("fit", "battery", "--schedule", steps, "-c", plant, "--unit", "007")
    most_kw = max(abs(float(row.split(",")[1])) for row in steps.read_text().splitlines()[1:])
    assert 400 < most_kw <= 800
