import pytest

from bessd.config.register_map import RegisterMap
from bessd.config.schema import load
from bessd.config.site import Site, load_site
from tests.config.edits import edited, refusal
from tests.simulated_run import MAPS
from tests.support import write_site

CONVERTER = MAPS / "converter.yaml"
P, SET_P = "measurements.p_kw", "set_points.p_kw"

MISTAKES = [
    ("address: 101", "adress: 101", f"{P}.adress", "did you mean address?"),
    ("address: 101", "address: 0", f"{P}.address", "from 1 up"),
    ("address: 101", "address: 65536", f"{P}.address", "past the last register"),
    ("type: int32", "type: s32", f"{P}.type", "'int16', 'uint16', 'int32'"),
    ("scale: 0.001", "scale: .nan", f"{P}.scale", "finite number"),
    ("scale: 0.001", "scale: 0", f"{P}.scale", "greater than 0"),
    ("[0x80000000]", "[none]", f"{P}.sentinels[0]", "not 'none'"),
    ("[0x80000000]", "0x80000000", f"{P}.sentinels", "should be a list"),
    ("[0xFFFF]", "[0xFFFFFFFF]", "measurements.v_ac_v.sentinels", "cannot hold 4294967295"),
    ("[0xFFFF]", "[-1]", "measurements.v_ac_v.sentinels", "uint16 cannot hold -1"),
    ("  q_kvar:  ", "  p_kw:", "p_kw", "duplicate key"),
    ("  heartbeat:", "  heart_beat:", "measurements.heart_beat", "did you mean heartbeat?"),
    ("word_order: little", "word_order: swapped", "word_order", "'big' or 'little'"),
    ("bits: [8, 9]", "bits: [16]", "status.warning[0].bits", "has no bit 16"),
    ("bits: [8, 9]", "bits: [8], values: [1]", "status.warning[0]", "either values or bits"),
    ("bits: [8, 9]", "type: int16, values: [0x8000]", "status.warning[0].values", "cannot hold"),
    ("201, type: int32", "201, type: uint32", f"{SET_P}.type", "needs a signed type"),
    ("201, type", "201, write_function: 6, type", f"{SET_P}.write_function", "needs function 16"),
    ("201, type", "201, function: 4, type", f"{SET_P}.function", "cannot be written"),
    ("address: 203", "address: 202", "set_points.q_kvar", f"shares a register with {SET_P}"),
    ("max_gap: 4", "model: {address: 1}", "model", "should be"),
    ("201, type", "201, plus: [202], type", f"{SET_P}.plus", "the parts overlap"),
    ("201, type", "201, plus: [221], negative_address: 231, type", SET_P, "only one of"),
    ("value: 20", "value: 70000", "settings[0].value", "uint16 cannot hold 70000"),
    ("value: 20", "value: 2.5", "settings[0].value", "uint16 cannot hold 2.5"),
]


@pytest.mark.parametrize(("old", "new", "key", "cause"), MISTAKES)
def test_a_mistake_is_named_by_the_maps_own_file_and_line(tmp_path, old, new, key, cause):
    path, line = edited(tmp_path, CONVERTER, old, new)
    message = refusal(write_site(tmp_path, {"converter.profile": path.name}), Site)
    assert message.startswith(f"{path}:{line}: {key}: ")
    assert cause in message


def test_addresses_count_from_0_and_defaults_reach_every_entry():
    map_ = load(CONVERTER, RegisterMap)
    voltage, set_p = map_.measurements.v_ac_v, map_.set_points.p_kw
    factor = voltage.scale_register
    assert (voltage.address, voltage.function, voltage.word_order) == (104, 4, "little")
    assert (factor.address, factor.function, factor.type) == (105, 4, "int16")
    assert (set_p.address, set_p.function, set_p.word_order) == (200, 3, "little")


def test_an_entry_used_twice_through_an_alias_is_shifted_once(tmp_path):
    path, _ = edited(tmp_path, CONVERTER, "{address: 106}", "&factor {address: 106}")
    path, _ = edited(tmp_path, path, "type: float32}", "scale_register: *factor}")
    measured = load(path, RegisterMap).measurements
    assert measured.v_ac_v.scale_register.address == 105
    assert measured.frequency_hz.scale_register.address == 105


def test_a_64_bit_sentinel_keeps_every_bit(tmp_path):
    old, new = "int32, scale: 0.001, sentinels: [0x80000000]", f"int64, sentinels: [{2**63 - 1}]"
    path, _ = edited(tmp_path, CONVERTER, old, new)
    assert load(path, RegisterMap).measurements.p_kw.sentinels == (2**63 - 1,)


def test_a_converter_with_no_timer_is_refused_unless_the_risk_is_accepted(tmp_path):
    changes = {"converter.profile": CONVERTER.name}
    path, _ = edited(tmp_path, CONVERTER, ", reversion_timer: true, count_s: 0.1", "")
    assert load_site(write_site(tmp_path, changes)).units[0].converter.profile.fails_safe

    edited(tmp_path, path, "\nwatchdog:", "\n# watchdog:")
    site_path = write_site(tmp_path, changes)
    line = site_path.read_text().splitlines().index(f"  profile: {CONVERTER.name}") + 1
    message = refusal(site_path, Site)
    assert message.startswith(f"{site_path}:{line}: converter.profile: ")
    assert "no reversion timer or watchdog" in message

    changes["converter.accept_that_power_stays_on_if_bessd_dies"] = True
    assert not load_site(write_site(tmp_path, changes)).units[0].converter.profile.fails_safe


@pytest.mark.parametrize(
    ("key", "name", "lacks"),
    [("converter.profile", "bms.yaml", "p_kw"), ("battery.profile", "meter.yaml", "soc_pct")],
)
def test_another_devices_map_is_refused(tmp_path, key, name, lacks):
    message = refusal(write_site(tmp_path, {key: str(MAPS / name)}), Site)
    assert message.endswith(f"{key}: this register map needs measurements.{lacks}")
