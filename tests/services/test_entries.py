import pickle

import pytest
from jsonschema import Draft202012Validator

from bessd.checks.settings import warnings_for
from bessd.config.json_schema import json_schema
from bessd.config.services.products import PRODUCTS
from bessd.config.site import Site, load_site
from bessd.errors import InputError
from tests.services.harness import site_with, sold
from tests.support import REFERENCE, site_data

EDITOR = Draft202012Validator(json_schema(Site))


@pytest.fixture
def load(tmp_path):
    def load(entry, nominal_hz=50):
        text = REFERENCE.read_text().replace("frequency_hz: 50", f"frequency_hz: {nominal_hz}")
        head = text[: text.index("\nservices:")]
        load.line = head.count("\n") + 3
        (tmp_path / "site.yaml").write_text(f"{head}\nservices:\n  - {entry}\n")
        return load_site(tmp_path / "site.yaml")

    return load


@pytest.mark.parametrize("kind", PRODUCTS)
def test_a_kind_and_a_capacity_are_a_complete_entry(kind):
    entry = {"kind": kind} if kind == "volt_var" else sold(kind, 100)
    site = site_with(entry)
    EDITOR.validate(site_data({"services": [entry]}))
    assert pickle.loads(pickle.dumps(site)) == site
    assert site_with(site.services[0].model_dump()) == site


def test_a_time_needs_no_quotes(load):
    site = load("{kind: ffr, capacity_kw: 1, windows: [{start: 23:00, end: 3:00, time_zone: UTC}]}")
    (window,) = site.services[0].windows
    assert (window.start, window.end) == ("23:00:00", "03:00:00")


def _windowed(keys):
    return f"{{kind: fcr_n, capacity_kw: 1, windows: [{{{keys}}}]}}"


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{kind: gb_dcc}", "kind: unknown kind 'gb_dcc'; did you mean gb_dc?"),
        ("{kind: [gb_dc]}", "kind: unknown kind"),
        ("{kind: gb_dc}", "capacity_kw: required, but missing"),
        ("{kind: fcr_n, capacity_kW: 1}", "capacity_kW: unknown key; did you mean capacity_kw?"),
        ("{kind: fcr_n, capacity_kw: 0}", "capacity_kw: should be greater"),
        ("{kind: fcr_n, capacity_kw: 1, nem_on_min: 70}", "(70) may not exceed nem_off_min (57.5)"),
        ("{kind: fcr_ce, capacity_kw: 1, alerts: [[50, 900]]}", "alerts[0]: should be a departure"),
        ("{kind: ffr, capacity_kw: 1, support_s: long}", "support_s: should be a valid number"),
        ("{kind: ffr, capacity_kw: 1, support_s: .nan}", "support_s: should be"),
        ("{kind: ffr, capacity_kw: 1, trigger_hz: 50}", "trigger_hz: must be below 50 Hz"),
        ("{kind: voltage_curve}", "curve: required, but missing"),
        ("{kind: volt_var, curve: [[1, 0], [1, 1]]}", "curve[1]: the points must rise"),
        ("{kind: volt_var, curve: [[0.9, 44], [1, 0]]}", "curve[0]: a point's second number"),
        ("{kind: volt_var, curve: [[92, 1], [98, 0]]}", "curve[0]: a point's first number"),
        ("{kind: volt_var, curve: [[0.9, .inf], [1, 0]]}", "curve[0][1]: should be"),
        ("{kind: volt_var, curve: [[0.9, 1]]}", "curve: the list should have at least 2"),
        (f"{{kind: volt_var, curve: {[[1, 0]] * 101}}}", "curve: the list should have at most 100"),
        ("{kind: gb_dr, capacity_kw: 1, curve: [[-0.2, 1], [0.2, -1]]}", "from 45 to 55 Hz"),
        (_windowed("start: 23.00, end: 3:00, time_zone: UTC"), "start: should be a time in quotes"),
        (_windowed("start: 24:30, end: 3:00, time_zone: UTC"), "start: should be a time such as"),
        (_windowed("start: 2027-02-30T00:00Z, end: 2027-03-30T00:00Z"), "start: should be a time"),
        (_windowed("start: 1:00, end: 3:00"), "windows[0]: needs a time_zone"),
        (_windowed("start: 2027-01-01T00:00, end: 2027-01-02T00:00Z"), "needs a time_zone"),
        (_windowed("start: 1:00, end: 3:00, time_zone: Europe"), "'Europe' is not a time zone"),
        (_windowed("start: 1:00, end: 3:00, timezone: UTC"), "did you mean time_zone?"),
        (_windowed("start: 1:00, end: 2027-01-02T00:00Z"), "both a date, or neither"),
        (_windowed("start: 2027-01-02T00:00Z, end: 2027-01-01T00:00Z"), "must come after start"),
    ],
    ids=lambda text: text[:60],
)
def test_a_bad_entry_is_refused_with_its_line_and_cause(load, entry, message):
    with pytest.raises(InputError) as refusal:
        load(entry)
    assert f"site.yaml:{load.line}: services[0]" in str(refusal.value)
    assert message in str(refusal.value)


def test_a_product_for_50_hz_is_refused_on_a_60_hz_grid(load):
    with pytest.raises(InputError, match=r"services\[0\].kind: fcr_n is for a 50 Hz grid"):
        load("{kind: fcr_n, capacity_kw: 1}", 60)
    with pytest.raises(InputError, match="from 54 to 66 Hz"):
        load("{kind: frequency_curve, capacity_kw: 1, curve: [[49, 1], [51, -1]]}", 60)


def _block(start, end, **entry):
    return sold("fcr_ce", 500, windows=[{"start": start, "end": end, "time_zone": "UTC"}], **entry)


@pytest.mark.parametrize(
    ("services", "warning"),
    [
        # The store has 1000 kW and 800 kWh.
        ([sold("fcr_ce", 800)], None),
        ([sold("fcr_ce", 810)], "1012 kW of discharging must be kept for fcr_ce"),
        ([sold("gb_dr", 395)], None),
        (
            [sold("gb_dr", 500)],
            "must last 60 min, and even from the best charge, 50 %, it lasts 48",
        ),
        ([sold("fcr_d_up", 990)], None),
        ([sold("fcr_n", 300), sold("fcr_d_up", 550)], None),
        ([sold("fcr_n", 320), sold("fcr_d_up", 550)], "more energy is sold"),
        ([_block("8:00", "12:00"), _block("12:00", "16:00")], None),
        ([_block("8:00", "12:01"), _block("12:00", "16:00")], "1250 kW"),
        ([_block("8:00", "9:00"), _block("2027-05-01T02:00", "2027-05-01T08:00")], None),
        ([_block("8:00", "9:00"), _block("2027-05-01T09:00", "2027-05-03T00:00")], "1250 kW"),
        ([sold("ffr", trigger_hz=49.7, full_s=0.5)], "ffr must be at full power in 0.5 s"),
        ([sold("fcr_ce", windows=[])], "fcr_ce has an empty list of windows"),
        ([{"kind": "volt_var", "curve": [[0.9, -1], [1.1, 1]]}], "volt_var is positive feedback"),
    ],
)
def test_check_warns_of_what_the_site_cannot_deliver(services, warning):
    site = site_with(*services, period_ms=100)
    found = [text for text in warnings_for(site) if "margin_pct" not in text]
    assert warning in found[0] if warning else not found


def test_check_counts_the_sag_of_the_dc_bus():
    # By SoC alone, the reference plant would hold 500 kW for over 20 minutes each way.
    (warning,) = warnings_for(site_with(sold("fcr_ce", 500), period_ms=100, plant={}))
    assert "more energy is sold" in warning


def test_check_warns_of_a_voltage_service_that_crowds_out_or_oscillates():
    steep = {"kind": "voltage_curve", "curve": [[0.99, 1], [1.01, -1]]}
    at_terminals = {"grid.source": {"kind": "converter"}}
    site = site_with(sold("fcr_ce", 100), steep, period_ms=100, plant=at_terminals)
    oscillates, crowds = warnings_for(site)
    # 720 kvar in 3 V, behind 0.025 V for each kvar.
    assert "voltage_curve will oscillate" in oscillates and "gain is 6.0" in oscillates
    assert "control.priority: active" in crowds


@pytest.mark.parametrize(("declared", "warns"), [({}, False), ({"delay_s": 3}, True)])
def test_check_counts_the_declared_delay_of_a_meter_that_gives_the_voltage(declared, warns):
    # A loop gain of 4 or so needs about 20 s behind a usual meter, and three times that here.
    curve = {"kind": "voltage_curve", "curve": [[0.9, 0.7], [1.1, -0.7]], "response_time_s": 30}
    modbus = {"modbus": {"host": "127.0.0.1", "port": 5022}}
    plant = {"grid.source": {"kind": "meter"} | modbus, "connection.meter": modbus | declared}
    found = warnings_for(site_with(curve, period_ms=100, plant=plant))
    assert any("will oscillate" in warning for warning in found) == warns
