import math
import re
import subprocess
from functools import cache

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from bessd.control.plant.service_sum import RequestParts
from bessd.control.readings import Point
from bessd.control.services.status import Mode, ServiceOutput
from bessd.control.unit.endurance import Endurance
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.security_metrics import SecurityState
from tests.simulated_run import METER, simulate
from tests.support import ROOT, make_site, program, site_data, units
from tests.web.conftest import metered
from tests.web.test_parties import with_the_dso_lost


def samples(metrics):
    """As a scraper parses them."""
    families = text_string_to_metric_families(generate_latest(metrics.registry).decode())
    return [sample for family in families for sample in family.samples]


def series(metrics):
    return {(sample.name, *sorted(sample.labels.items())) for sample in samples(metrics)}


def value(metrics, name, **labels):
    return metrics.registry.get_sample_value(f"bessd_{name}", labels | {"site": "reference"})


def observed(seconds, *faults, **options):
    metrics = Metrics(make_site(options.get("changes")))
    return metrics, simulate(seconds, *faults, observers=[metrics.observe], **options)


@cache
def plant_with_faults():
    """Of two units, the second has half the energy. It trips twice, and then its BMS is lost."""
    half = [row | {"ah": row["ah"] / 2} for row in site_data()["battery"]["capacity"]]
    small = {"battery": {"capacity": half, "soc_pct": {"min": 40}}}
    faults = "block-2:converter_alarm@1+0.5", "block-2:bms_offline@3.5"
    return observed(6, *faults, changes={"units": units(2, u2=small)})[0]


def test_a_plant_is_one_in_the_old_names_and_each_unit_has_new_ones(site):
    metrics = plant_with_faults()

    def each(name, **labels):
        return [value(metrics, f"unit_{name}", unit=f"block-{n}", **labels) for n in (1, 2)]

    assert value(metrics, "state", state="serving") == 1
    assert value(metrics, "rating_voltamperes") == 2 * 720e3
    assert value(metrics, "converter_power_watts") == pytest.approx(400e3, rel=0.01)
    # (2 * 10 % + 1 * 40 %) / 3
    assert value(metrics, "battery_soc_window_ratio", bound="min") == pytest.approx(0.2)
    assert [value(metrics, "link_up", device=d) for d in ("converter", "battery")] == [1, 0]
    assert each("serving") == each("link_up", device="battery") == [1, 0]
    assert each("trips_total") == [0, 2]
    assert each("fault", fault="battery_silent") == each("state", state="faulted") == [None, 1]
    assert each("power_watts") == pytest.approx([400e3, 0], abs=4e3)
    assert each("soc_ratio") == pytest.approx([0.5, math.nan], abs=0.01, nan_ok=True)
    command = [program("promtool"), "check", "metrics"]
    subprocess.run(command, input=generate_latest(metrics.registry), check=True)
    fresh = Metrics(make_site({"units": units(3)}))
    assert len(series(fresh)) == len(series(Metrics(site))) + 3 * 16
    assert b"unit" not in generate_latest(Metrics(site).registry)


@pytest.mark.parametrize("changes", [{}, {"grid.backup_source": METER}], ids=["one", "backup"])
def test_every_series_is_there_before_the_first_cycle(changes):
    fresh = Metrics(make_site(changes))
    assert value(fresh, "state", state="waiting") == 1
    assert value(fresh, "link_up", device="converter") == 0
    assert math.isnan(value(fresh, "battery_soc_ratio"))
    assert len(series(fresh)) < 300
    for faults in (["grid_offline", "converter_offline", "bms_offline"], ["bms_alarm@1"], []):
        assert series(observed(2, *faults, changes=changes)[0]) == series(fresh)


def test_values_are_in_base_units():
    metrics, sim = observed(10)
    # 50 mHz low at 8000 kW/Hz.
    for name in ("request_watts", "setpoint_watts", "converter_power_watts"):
        assert value(metrics, name) == pytest.approx(400e3, rel=1e-3)
    assert value(metrics, "grid_frequency_hertz") == pytest.approx(49.95)
    assert value(metrics, "rating_voltamperes") == 720e3
    assert value(metrics, "period_seconds") == 0.1
    assert value(metrics, "battery_soc_ratio") == pytest.approx(0.5, abs=0.005)
    assert value(metrics, "battery_soc_window_ratio", bound="max") == 0.9
    assert value(metrics, "battery_model_series_resistance_ohms") == pytest.approx(0.015, rel=0.01)
    joules = sim.plant.discharged_kwh * 3.6e6
    assert value(metrics, "discharged_joules_total") == pytest.approx(joules, rel=0.02)
    assert value(metrics, "cycles_total") == len(sim.cycles)


def test_a_fault_counts_once_each_time_it_comes_but_not_at_start_up():
    metrics, _ = observed(9, "bms_alarm@2+1", "bms_alarm@6+1", "converter_offline@0+0.5")
    assert value(metrics, "faults_total", fault="battery_fault") == 2
    assert value(metrics, "faults_total", fault="converter_silent") == 0
    assert value(metrics, "fault", fault="battery_fault") == 0


def test_the_tracking_error_grows_by_what_is_not_delivered(site):
    serving = simulate(2).cycles[-1]
    (unit,) = serving.decision.units
    seen = unit.seen._replace(converter=unit.seen.converter._replace(p_kw=70.0, q_kvar=40.0))
    sent = unit.solution._replace(point=Point(100.0, 0.0))
    decision = serving.decision._replace(solution=sent, units=(unit._replace(seen=seen),))
    # 30 kW and 40 kvar off is 50 kVA, for 2 s. A dry run sends nothing, so nothing is off.
    for dry_run, expected in ((False, 100e3), (True, 0)):
        metrics = Metrics(site)
        for now_s in (7.0, 7.5, 9.0):
            metrics.observe(serving._replace(monotonic_s=now_s, decision=decision, dry_run=dry_run))
        assert value(metrics, "tracking_error_voltampere_seconds_total") == expected


def test_durations_and_overruns_are_counted(site):
    metrics, cycle = Metrics(site), simulate(0.2).cycles[-1]
    for cycle_s, missed in ((0.001, 0), (0.002, 0), (3.0, 30)):
        metrics.observe(cycle._replace(cycle_s=cycle_s, missed=missed))
    up_to = {"0.0005": 0, "0.001": 1, "0.0025": 2, "1.0": 2, "+Inf": 3}
    assert {le: value(metrics, "cycle_duration_seconds_bucket", le=le) for le in up_to} == up_to
    assert value(metrics, "cycle_duration_seconds_sum") == pytest.approx(3.003)
    assert value(metrics, "cycle_duration_seconds_count") == 3
    assert (value(metrics, "overruns_total"), value(metrics, "missed_cycles_total")) == (1, 30)


def test_services_of_one_kind_share_their_series(site):
    services = (
        ServiceOutput("fcr_ce", True, Point(10, 0), 1, Mode.ALERT, Endurance(math.nan, 700)),
        ServiceOutput("fcr_ce", True, Point(20, 0), 2, Mode.ALERT, Endurance(600, 900)),
        ServiceOutput("fcr_ce", False, endurance=Endurance(5, 5)),
    )
    metrics, cycle = Metrics(site), simulate(0.2).cycles[-1]
    metrics.observe(
        cycle._replace(decision=cycle.decision._replace(plan=RequestParts(services=services)))
    )
    assert value(metrics, "service_active", kind="fcr_ce") == 2
    assert value(metrics, "service_response_watts", kind="fcr_ce") == 30e3
    assert value(metrics, "service_baseline_watts", kind="fcr_ce") == 3e3
    assert value(metrics, "service_mode", kind="fcr_ce", mode="alert") == 2
    assert value(metrics, "service_mode", kind="fcr_ce", mode="normal") == 0
    assert value(metrics, "service_endurance_seconds", kind="fcr_ce", direction="discharge") == 600
    assert value(metrics, "service_endurance_seconds", kind="fcr_ce", direction="charge") == 700


def test_any_site_name_stays_a_label(site):
    name = 'x"} 1\nbessd_forged{a="\\n\\ é'
    metrics = Metrics(make_site({"name": name}))
    ours = [sample for sample in samples(metrics) if sample.name.startswith("bessd_")]
    assert {sample.labels["site"] for sample in ours} == {name}
    assert len(series(metrics)) == len(series(Metrics(site)))
    command = [program("promtool"), "check", "metrics"]
    subprocess.run(command, input=generate_latest(metrics.registry), check=True)


@pytest.mark.parametrize(
    "path",
    [
        "prometheus/bessd-alerts.yml",
        "grafana/dashboards/bessd.json",
        "grafana/dashboards/bessd-units.json",
    ],
)
def test_every_metric_that_is_named_exists(path):
    named = set(re.findall(r"\b(?:bessd|process)_\w+", (ROOT / "config" / path).read_text()))
    assert len(named) > 10
    site, cycles = metered(1, export_limit_kw=100)
    (connected := Metrics(site)).observe(cycles[-1])
    connected.observe(with_the_dso_lost()[1][-1]._replace(links=cycles[-1].links))
    parties = samples(connected)
    connected.observe(cycles[-1])
    connected.security = lambda: SecurityState(expiry_times_s={("http", "cert_file"): 1.0})
    assert named <= {
        sample.name for sample in samples(plant_with_faults()) + samples(connected) + parties
    }


def test_the_manual_lists_each_metric_of_a_unit():
    manual = (ROOT / "docs/guides/monitoring.md").read_text()
    ours = {sample.name for sample in samples(plant_with_faults()) if "unit" in sample.labels}
    assert set(re.findall(r"`(bessd_unit_\w+)`", manual)) == ours
