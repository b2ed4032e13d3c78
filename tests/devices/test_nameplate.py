import asyncio
import struct

import pytest
import yaml
from sunspec2 import mb
from sunspec2.device import get_model_def

from bessd.commissioning.draft import draft_site
from bessd.commissioning.nameplate import battery_nameplate, converter_nameplate
from bessd.config.links import Modbus
from bessd.config.site import Site, load_site
from bessd.devices.errors import DeviceError
from bessd.devices.sunspec.chain import discover
from bessd_sim.servers.site import SimulatedSite
from tests.config.edits import refusal
from tests.in_process import bessd
from tests.support import ROOT, free_port, on_fake_clock

AT = Modbus(host="127.0.0.1")
AC = {"LLV": 4031, "V_SF": -1, "Hz": 59980, "Hz_SF": -3}
BANK = {"WHRtg": 2000, "WHRtg_SF": 2, "AHRtg": 250, "AHRtg_SF": 0, "V": 8123, "V_SF": -1}


def chain(models):
    """A device with these raw points, laid out by pysunspec2. The rest is not implemented."""
    data = b"SunS"
    for model_id, given in models.items():
        group = get_model_def(model_id)["group"]
        points = [p for part in (group, *group.get("groups", ())) for p in part["points"]]
        given = given | {"ID": model_id, "L": sum(point["size"] for point in points) - 2}
        for point in points:
            kind, size = point["type"], 2 * point["size"]
            if point["name"] in given:
                data += mb.point_type_info[kind].to_data(given[point["name"]], size)
            else:
                data += mb.create_unimpl_value(kind, len=size)
    words = [*struct.unpack(f">{len(data) // 2}H", data), 0xFFFF, 0]

    async def read(address, count):
        return words[address - 40000 :][:count]

    return on_fake_clock(discover(read))


def drafted(converter, battery):
    converter, battery = chain(converter), chain(battery)
    return draft_site(AT, converter_nameplate(converter), AT, battery_nameplate(battery, converter))


def test_init_reads_the_simulated_plant_and_writes_no_register(tmp_path):
    data = yaml.safe_load((ROOT / "config/sites/lfp.yaml").read_text())
    options = ["init"]
    for device in ("converter", "battery"):
        data[device]["modbus"] |= {"port": (port := free_port()), "unit": 7}
        options += [f"--{device}", f"127.0.0.1:{port}/7"]

    async def ask():
        async with SimulatedSite(Site.model_validate(data), 50) as served:
            return served, await asyncio.to_thread(bessd, *options)

    served, done = asyncio.run(ask())
    assert done.returncode == 0
    for device in ("converter", "bms"):
        assert {function for _, function in served.server_of(device).requests} == {3}
    (path := tmp_path / "site.yaml").write_text(done.stdout)
    (unit,) = load_site(path).units
    converter, battery = unit.converter, unit.battery
    assert (converter.rating_kva, converter.nominal_voltage_v) == (2000, 480)
    assert (converter.dc_voltage_v.min, converter.dc_voltage_v.max) == (1000, 1190)
    assert battery.capacity[0].ah == pytest.approx(1800, rel=1e-3)
    assert (battery.modbus.port, battery.modbus.unit) == (port, 7)
    marked = [line.split(":")[0].strip() for line in done.stdout.splitlines() if "CHECK" in line]
    said = [line.split(":")[0].partition(".")[2] for line in done.stderr.splitlines()]
    assert marked == said == ["dc_voltage_v", "chemistry"]


def test_ratings_below_the_circle_become_curves_and_a_phase_voltage_a_line_voltage():
    ratings = {"VAMaxRtg": 1000, "VA_SF": 2, "WMaxRtg": 9000, "WChaRteMax": 5000, "W_SF": 1}
    ratings |= {"VarMaxInjRtg": 44, "VarMaxAbsRtg": 0, "Var_SF": 3, "VNomRtg": 230, "V_SF": 0}
    bank = BANK | {"CellVAvg": 3710, "CellV_SF": -3, "SoCMin": 20, "SoCMax": 100, "SoC_SF": 0}
    bank |= {"WChaRteMax": 80, "WDisChaRteMax": 96, "WChaDisChaMax_SF": 3}
    draft = drafted({1: {"Mn": "Evil\nname: x"}, 701: AC, 702: ratings}, {802: bank})
    site = Site.model_validate(yaml.safe_load(draft.text))
    (unit,) = site.units
    curve = unit.converter.capability.curves[1]
    assert (site.grid.nominal_frequency_hz, curve.v_ac_v, curve.s_max_kva) == (60, 400, 100)
    assert (curve.p_min_kw, curve.p_max_kw, curve.q_max_kvar) == (-50, 90, 44)
    assert curve.q_min_kvar is None
    battery = unit.battery
    assert (battery.energy_kwh, battery.nominal_voltage_v, battery.chemistry) == (200, 800, "nmc")
    assert (battery.soc_pct.min, battery.soc_pct.max, battery.max_current_a) == (20, 95, 100)
    assert site.name != "x"


def test_the_older_models_and_a_battery_within_the_converter_will_do():
    inverter = {"PhVphA": 279.0, "Hz": 50.01, "DCV": 700.0}
    device = {113: inverter, 120: {"VARtg": 5000, "VARtg_SF": 1}, 713: {"WHRtg": 136, "WH_SF": 3}}
    draft = drafted(device, device)
    (unit,) = Site.model_validate(yaml.safe_load(draft.text)).units
    assert (unit.converter.rating_kva, unit.converter.nominal_voltage_v) == (50, 480)
    assert (unit.battery.energy_kwh, unit.battery.nominal_voltage_v) == (136, 700)
    assert sum("nominal_voltage_v: CHECK" in warning for warning in draft.warnings) == 2


def test_a_rating_that_no_device_gives_is_left_blank_so_that_the_file_is_refused(tmp_path):
    draft = drafted({701: AC}, {802: BANK})
    assert draft.warnings[0].startswith("converter.rating_kva: FILL IN")
    (path := tmp_path / "site.yaml").write_text(draft.text)
    assert "converter.rating_kva: should be a valid number, not empty" in refusal(path, Site)


def test_devices_that_were_mixed_up_are_named():
    with pytest.raises(DeviceError, match="no converter: its SunSpec models are 802"):
        drafted({802: BANK}, {701: AC})


@pytest.mark.parametrize("place", ["", "127.0.0.1:x", "127.0.0.1:0", "127.0.0.1/256", "127.1"])
def test_a_wrong_address_is_bad_input(place):
    done = bessd("init", "--converter", place)
    assert done.returncode == 2 and done.stderr.startswith("error: --converter")


def test_an_absent_device_is_named_and_nothing_is_printed():
    done = bessd("init", "--converter", place := f"127.0.0.1:{free_port()}")
    assert (done.returncode, done.stdout) == (1, "")
    assert f"the converter at {place}: cannot connect" in done.stderr
