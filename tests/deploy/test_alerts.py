"""Every alert, judged by promtool on series of one sample a minute."""

import re
import subprocess
from typing import NamedTuple

import pytest
import yaml

from tests.support import ROOT, program

RULES_PATH = ROOT / "config" / "prometheus" / "bessd-alerts.yml"
RULES = {
    rule["alert"]: rule for rule in yaml.safe_load(RULES_PATH.read_text())["groups"][0]["rules"]
}


class Case(NamedTuple):
    alert: str
    name: str
    series: dict[str, str]  # promtool's notation: "5+2x3" is 5 7 9 11
    at_min: int
    fires: bool


def state(**values):
    return {f'bessd_state{{state="{name}"}}': series for name, series in values.items()}


def missing(per_minute):
    return {
        "bessd_missed_cycles_total": f"0+{per_minute}x20",
        "bessd_cycles_total": f"0+{600 - per_minute}x20",
    }


def off_by(kva, rating_kva):
    return {
        "bessd_tracking_error_voltampere_seconds_total": f"0+{kva * 60_000}x20",
        "bessd_rating_voltamperes": f"{rating_kva * 1000}x20",
    }


def battery(voltage_v="800x150", rs_ohm="0.02x150"):
    return {
        "bessd_battery_voltage_volts": voltage_v,
        "bessd_battery_model_voltage_volts": "800x150",
        "bessd_battery_series_resistance_ohms": rs_ohm,
        "bessd_battery_model_series_resistance_ohms": "0.02x150",
    }


def left(plant_s, **services_s):
    return {'bessd_endurance_seconds{direction="charge"}': f"{plant_s} " * 9} | {
        f'bessd_service_endurance_seconds{{direction="charge",kind="{kind}"}}': f"{s} " * 9
        for kind, s in services_s.items()
    }


def metered(watts, **limits_w):
    return {"bessd_meter_power_watts": watts} | {
        f'bessd_connection_limit_watts{{direction="{way}"}}': f"{w}x9"
        for way, w in limits_w.items()
    }


def of_a_unit(series):
    return {f'{name.replace("bessd_", "bessd_unit_")}{{unit="b"}}': v for name, v in series.items()}


def unit_out(serving="1 0x9", plant="1x9", **states):
    own = {f'bessd_unit_state{{unit="b",state="{name}"}}': v for name, v in states.items()}
    return of_a_unit({"bessd_serving": serving}) | own | state(serving=plant)


METER, TRIPS = 'bessd_fault{fault="meter_frozen"}', 'bessd_unit_trips_total{unit="b"}'
LINK, FAULTS = 'bessd_link_up{device="battery"}', 'bessd_faults_total{fault="battery_silent"}'
ZEROED, DROPPED = "bessd_zeroed_setpoints_total", "bessd_recorder_dropped_rows_total"
NO_SIGNAL = 'bessd_service_mode{kind="afrr",mode="no_signal"}'
EXPIRY = 'bessd_certificate_expiry_timestamp_seconds{server="http",file="cert_file"}'
HELD = 'bessd_party_order_held{party="dso",quantity="export_limit_kw"}'
STARTED = "process_start_time_seconds"
FLAPPING = state(serving="0x9", faulted="1 0 1 0 1 0", recovering="0 1 0 1 0 1")
STANDBY, ACTIVE = (f'bessd_role{{role="{role}"}}' for role in ("standby", "active"))
CASES = [
    Case("BessdDown", "no answer", {"up": "1 0x9"}, 3, True),
    Case("BessdDown", "no such job", {}, 3, True),
    Case("BessdDown", "a restart", {"up": "1 0 1x9"}, 1, False),
    Case("BessdRestarting", "three times", {STARTED: "5x9 600x4 _ 950x4 1200x4"}, 24, True),
    Case("BessdRestarting", "twice", {STARTED: "5x9 600x9 1200x4"}, 24, False),
    Case("BessdRestarting", "long ago", {STARTED: "5 50 110 170x40"}, 40, False),
    Case("BessdNotServing", "faulted", state(serving="1 0x9", paused="0x9"), 3, True),
    Case("BessdNotServing", "in and out of a fault", FLAPPING, 4, True),
    Case("BessdNotServing", "a dry run", state(serving="1x9") | {"bessd_dry_run": "1x9"}, 3, True),
    Case("BessdNotServing", "serving", state(serving="1x9") | {"bessd_dry_run": "0x9"}, 3, False),
    Case("BessdNotServing", "paused", state(serving="0x9", paused="1x9"), 3, False),
    Case("BessdNotServing", "in maintenance", state(serving="0x9", maintenance="1x9"), 3, False),
    Case("BessdBeyondLimit", "exporting", metered("90 101x9", export=100), 2, True),
    Case("BessdBeyondLimit", "importing", metered("-60x9", export=100, **{"import": 50}), 2, True),
    Case("BessdBeyondLimit", "the other way", metered("-200x9", export=100), 2, False),
    Case("BessdBeyondLimit", "seen once", metered("90 101 99x9", export=100), 1, False),
    Case("BessdBeyondLimit", "not known", metered("NaN " * 9, export=100), 2, False),
    Case("BessdMeterFault", "frozen", {METER: "0 1x9"}, 2, True),
    Case(
        "BessdMeterFault",
        "another's",
        {METER: "0x9", METER.replace("meter", "grid"): "1x9"},
        2,
        False,
    ),
    Case("BessdUnitOut", "faulted", unit_out(faulted="_ 1x9"), 3, True),
    Case("BessdUnitOut", "paused", unit_out(paused="_ 1x9"), 3, False),
    Case("BessdUnitOut", "in maintenance", unit_out(maintenance="_ 1x9"), 3, False),
    Case("BessdUnitOut", "as are all", unit_out(plant="1 0x9", faulted="_ 1x9"), 3, False),
    Case("BessdUnitOut", "back at once", unit_out("1 0 1x9"), 2, False),
    Case("BessdUnitTrips", "three times", {TRIPS: "0x20 1x15 2x15 3x15"}, 65, True),
    Case("BessdUnitTrips", "twice", {TRIPS: "0x20 1x15 2x30"}, 65, False),
    Case("BessdPartyLost", "lost", {'bessd_party_lost{party="dso"}': "0 1x9"}, 3, True),
    Case("BessdPartyLost", "back at once", {'bessd_party_lost{party="dso"}': "0 1 0x9"}, 1, False),
    Case("BessdOrderHeld", "for long", {HELD: "0 1x20"}, 17, True),
    Case("BessdOrderHeld", "for ten minutes", {HELD: "0 1x9 0x9"}, 10, False),
    Case("BessdLinkLost", "lost", {LINK: "1 0x9"}, 2, True),
    Case("BessdLinkLost", "seen down once", {LINK: "1 0 1x9"}, 1, False),
    Case("BessdFaultRecurs", "five times", {FAULTS: "0x15 1+1x4"}, 20, True),
    Case("BessdFaultRecurs", "four times", {FAULTS: "0x16 1+1x3"}, 20, False),
    Case("BessdOverruns", "2 %", missing(12), 15, True),
    Case("BessdOverruns", "0.5 %", missing(3), 15, False),
    Case("BessdSetpointsZeroed", "the very first", {ZEROED: "0 0 1"}, 2, True),
    Case("BessdSetpointsZeroed", "long ago", {ZEROED: "0 1x30"}, 20, False),
    Case("BessdSetpointsZeroed", "a restart", {ZEROED: "3 3 0 0"}, 3, False),
    Case("BessdPoorTracking", "6 % of a small site", off_by(3, 50), 15, True),
    Case("BessdPoorTracking", "4 % of a large one", off_by(2000, 50_000), 15, False),
    Case("BessdPoorTracking", "one unit", of_a_unit(off_by(3, 50)) | off_by(3, 500), 15, True),
    Case("BessdPoorTracking", "told once", of_a_unit(off_by(9, 50)) | off_by(9, 100), 15, True),
    Case("BessdAfrrSignalLost", "lost", {NO_SIGNAL: "0 1x9"}, 3, True),
    Case("BessdAfrrSignalLost", "a short gap", {NO_SIGNAL: "0 1 0x9"}, 1, False),
    Case("BessdLowEndurance", "a product", left(240, fcr_ce=240, fcr_n=3600), 5, True),
    Case("BessdLowEndurance", "the plant", left(30, frequency_droop=30), 5, True),
    Case("BessdLowEndurance", "enough", left(900, fcr_ce=900), 5, False),
    Case("BessdLowEndurance", "enough for FFR", left(120, ffr=120), 5, False),
    Case("BessdLowEndurance", "enough for a droop", left(150, frequency_droop=150), 5, False),
    Case("BessdLowEndurance", "not known", left("NaN"), 5, False),
    Case("BessdBatteryModelDrift", "4 % low", battery("768x150"), 70, True),
    Case("BessdBatteryModelDrift", "one unit", of_a_unit(battery("768x150")) | battery(), 70, True),
    Case("BessdBatteryModelDrift", "with a gap", battery("768x40 NaN 768x100"), 70, True),
    Case("BessdBatteryModelDrift", "Rs doubled", battery(rs_ohm="0.04x150"), 70, True),
    Case("BessdBatteryModelDrift", "2 % low", battery("784x150", "0.025x150"), 70, False),
    Case("BessdBatteryModelDrift", "after a restart", battery("760+1x39 800x99"), 60, False),
    Case("BessdRecorderDropping", "the very first", {DROPPED: "0 0 1"}, 2, True),
    Case("BessdRecorderDropping", "long ago", {DROPPED: "0 500x30"}, 20, False),
    Case("BessdRestartFile", "full", {"bessd_restart_file_failing": "0 1x9"}, 2, True),
    Case("BessdRestartFile", "freed", {"bessd_restart_file_failing": "1 0x9"}, 2, False),
    Case("BessdRestartFile", "damaged", {'bessd_fault{fault="restart_file_lost"}': "1x9"}, 2, True),
    Case("BessdAuditTrailFailing", "full", {"bessd_audit_trail_failing": "0 1x9"}, 2, True),
    Case("BessdAuditTrailFailing", "freed", {"bessd_audit_trail_failing": "1 0x9"}, 2, False),
    Case("BessdCertificateExpires", "in 29 days", {EXPIRY: f"{29 * 86400}x9"}, 2, True),
    Case("BessdCertificateExpires", "in 31 days", {EXPIRY: f"{31 * 86400}x9"}, 2, False),
    Case("BessdNoActiveNode", "alone", {STANDBY: "1x9", ACTIVE: "0x9"}, 2, True),
    Case("BessdNoActiveNode", "with a partner", {STANDBY: "1x9", ACTIVE: "1x9"}, 2, False),
    Case("BessdNoActiveNode", "single", {STANDBY: "0x9", ACTIVE: "0x9"}, 2, False),
    Case("BessdPairUnprotected", "partner lost", {"bessd_pair_protected": "1 0x9"}, 3, True),
    Case("BessdPairUnprotected", "an upgrade", {"bessd_pair_protected": "1 0 1x9"}, 2, False),
    Case("BessdPairDiffers", "forgotten", {"bessd_pair_site_differs": "1x20"}, 16, True),
    Case("BessdPairDiffers", "in turn", {"bessd_pair_site_differs": "1x5 0x15"}, 16, False),
    Case("BessdRoleChanges", "again and again", {"bessd_role_changes_total": "0+1x9"}, 5, True),
    Case("BessdRoleChanges", "there and back", {"bessd_role_changes_total": "0 1 2x9"}, 5, False),
    Case("BessdOrdersUnrenewed", "stale", {"bessd_parties_unrenewed": "0 2x9"}, 2, True),
    Case("BessdOrdersUnrenewed", "renewed", {"bessd_parties_unrenewed": "2 0x9"}, 2, False),
]


def promtool_test(folder, series, site="north", **checks):
    inputs = []
    for name, values in series.items():
        metric, _, labels = name.rstrip("}").partition("{")
        target = 'job="bessd",instance="plant:9108"' + ("" if metric == "up" else f',site="{site}"')
        inputs.append({"series": f"{metric}{{{target},{labels}}}", "values": values.strip()})
    test = {"interval": "1m", "input_series": inputs, **checks}
    path = folder / "test.yml"
    path.write_text(yaml.safe_dump({"rule_files": [str(RULES_PATH)], "tests": [test]}))
    command = [program("promtool"), "test", "rules", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.alert}, {case.name}")
def test_an_alert_fires_when_it_should_and_only_then(tmp_path, case):
    check = {
        "expr": f'count(ALERTS{{alertname="{case.alert}",alertstate="firing"}})',
        "eval_time": f"{case.at_min}m",
        "exp_samples": [{"labels": "{}", "value": 1}] if case.fires else [],
    }
    promtool_test(tmp_path, case.series, promql_expr_test=[check])


def test_an_alert_says_which_site_and_how_bad(tmp_path):
    site = "{{ .Value }} <b>"
    labels = {"job": "bessd", "instance": "plant:9108", "site": site, "direction": "charge"}
    summary = f"{site} can charge in full for only 4m 0s"
    alert = {
        "exp_labels": labels | {"severity": "warning"},
        "exp_annotations": RULES["BessdLowEndurance"]["annotations"] | {"summary": summary},
    }
    check = {"alertname": "BessdLowEndurance", "eval_time": "5m", "exp_alerts": [alert]}
    promtool_test(tmp_path, left(240, fcr_ce=240), site, alert_rule_test=[check])


@pytest.mark.parametrize("unit", [{}, {"unit": "b"}])
def test_an_alert_names_the_unit_only_if_there_are_several(tmp_path, unit):
    series = {ZEROED: "0 0 1"} | (of_a_unit({ZEROED: "0 0 1"}) if unit else {})
    labels = {"job": "bessd", "instance": "plant:9108", "site": "north", "severity": "warning"}
    summary = f"The converter of north{', b,' if unit else ''} has refused a set-point"
    words = RULES["BessdSetpointsZeroed"]["annotations"] | {"summary": summary}
    alerts = [{"exp_labels": labels | unit, "exp_annotations": words}]
    check = {"alertname": "BessdSetpointsZeroed", "eval_time": "2m", "exp_alerts": alerts}
    promtool_test(tmp_path, series, alert_rule_test=[check])


def test_every_alert_has_both_kinds_of_case_and_a_runbook_entry():
    both = {(alert, fires) for alert in RULES for fires in (True, False)}
    assert {(case.alert, case.fires) for case in CASES} == both
    manual = (ROOT / "docs/guides/monitoring.md").read_text()
    assert re.findall(r"^### (Bessd\w+)$", manual, re.MULTILINE) == list(RULES)
    for alert, rule in RULES.items():
        assert rule["annotations"]["runbook"] == f"docs/guides/monitoring.md#{alert.lower()}"


def test_the_example_configuration_is_valid():
    command = [program("promtool"), "check", "config", RULES_PATH.with_name("prometheus.yml")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{len(RULES)} rules found" in done.stdout
