"""The connection point in the status, the log, the metrics, the records and the report."""

import math
import re

import pytest
from prometheus_client import generate_latest
from pytest import approx
from structlog.testing import capture_logs

from bessd.analysis.report import tables
from bessd.analysis.report.files import read_records
from bessd.analysis.report.summary import Summary
from bessd.cli.status_view import summary
from bessd.control.faults import Fault
from bessd.control.plant.connection import AtConnection, Limits
from bessd.control.readings import Point
from bessd.control.solver.feasible import Limit
from bessd.monitoring.events import EventLog
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from bessd.records.columns import RecordLayout
from bessd.records.site_archive import SiteArchive
from bessd_sim.replays.columns import columns_of
from tests.support import ROOT
from tests.web.conftest import cycles_at_400_kw, metered


def shown(site, cycles):
    """The last status, the terminal's view of it, the log, and a scrape."""
    store, metrics = StatusStore(site, clock=lambda: cycles[-1].monotonic_s), Metrics(site)
    observers = store, metrics, EventLog()
    with capture_logs() as logs:
        for cycle in cycles:
            for each in observers:
                each.observe(cycle)
    status = store.status(store.current())
    return status, summary(status).plain, logs, generate_latest(metrics.registry).decode()


def value(scrape, series):
    return float(re.search(rf"^bessd_{series}.* (\S+)$", scrape, re.M)[1])


def with_connection(cycle, connection, limit=Limit.NONE):
    solution = cycle.decision.solution._replace(limit=limit)
    return cycle._replace(
        decision=cycle.decision._replace(connection=connection, solution=solution)
    )


def test_the_meter_and_the_correction_stand_beside_the_request():
    status, text, _, scrape = shown(*metered(15, "other_load_kw=50"))
    meter, correction = status.connection.meter, status.connection.correction
    assert (status.request.p_kw, meter.p_kw) == approx((400, 400), abs=4)
    assert status.set_point.p_kw - 400 == approx(correction.p_kw, abs=0.1)
    assert 50 < correction.p_kw < 75  # the load, and the transformer's losses
    assert re.match(r"Asked for 400 kW; sending 4[5-7]\d kW.* meter reads", status.verdict.detail)
    assert re.search(
        r"regulation +4[5-7]\d .*\n.*\nconverter.*\nmeasured.*\nat the meter +(39|40)\d ", text
    )
    assert value(scrape, "meter_power_watts") == approx(400e3, abs=4e3)
    assert value(scrape, "correction_watts") == approx(1e3 * correction.p_kw, abs=1)
    assert "export" not in text and "connection_limit" not in scrape


def test_a_limit_that_binds_is_named_with_its_size():
    status, text, logs, scrape = shown(*metered(8, export_limit_kw=300, import_limit_kw=500))
    assert status.verdict.headline == "Delivering, at the limit on export of 300 kW"
    assert status.limit == "export"
    assert status.events[0].text == "Reached the limit on export of 300 kW, set in the site file."
    assert "limits     export 300 kW (binds), import 500 kW\n" in text
    assert value(scrape, 'limit{limit="export"') == 1
    assert value(scrape, 'connection_limit_watts{direction="import"') == 500e3
    assert [(x["limit"], x["kw"]) for x in logs if x["event"] == "held at a limit"] == [
        ("export", 300)
    ]
    manual = (ROOT / "docs/guides/monitoring.md").read_text()
    named = re.findall(r"^# TYPE (bessd_\w+)", scrape, re.M)
    assert all(f"`{name}`" in manual for name in named)


def test_a_lost_meter_is_the_cause_that_is_named_and_is_no_units_fault():
    status, text, logs, scrape = shown(*metered(8, "meter_silent@2", count=2, export_limit_kw=900))
    assert status.verdict.headline == "Not delivering: no usable reply from the connection's meter"
    assert status.verdict.remedy == Fault.METER_SILENT.remedy
    assert Fault.LIMITS_UNGUARDED.meaning in status.verdict.detail
    assert re.search(r"at the meter +- +-", text)
    assert "block" not in str(status.events) + str(status.faults) + str(logs)
    assert math.isnan(value(scrape, "meter_power_watts")) and not value(scrape, "unit_trips_total")


def test_a_wrong_meter_is_named_in_the_banner_though_the_plant_serves_on(site):
    cycle = cycles_at_400_kw()[-1]
    wrong = cycle.decision._replace(faults=frozenset({Fault.METER_MISSCALED}))
    _, text, _, _ = shown(site, [cycle._replace(decision=wrong)])
    assert Fault.METER_MISSCALED.meaning in text and "--test-meter` to find the factor" in text


def test_a_site_with_no_connection_shows_none_of_it_until_a_master_sets_a_limit(site):
    status, text, logs, scrape = shown(site, cycles := cycles_at_400_kw())
    assert status.connection is None
    everything = text + str(logs) + scrape + RecordLayout.of(site).header
    assert not re.search(r"meter|export|import|correction|unguarded", everything)
    held = with_connection(cycles[-1], AtConnection(limits=Limits(export_kw=100)), Limit.EXPORT)
    status, text, _, scrape = shown(site, [held])
    assert status.connection.meter is None and "export 100 kW (binds)" in text
    assert value(scrape, 'limit{limit="export"') == 1


@pytest.mark.parametrize("source", ["cycles", "records"])
def test_a_report_counts_the_meters_energy_its_error_and_its_excursions(tmp_path, source):
    """400 kW is asked and sent, and 10 kW more is added for the first second."""
    like, limits = cycles_at_400_kw()[-1], Limits(export_kw=500, import_kw=50)
    meter_kw = [396.0] * 10 + [720.0] * 5 + [math.nan] * 5 + [-72.0] * 20 + [360.0] * 10
    cycles = [
        with_connection(
            like._replace(monotonic_s=n / 10, wall_s=1.7e9 + n / 10),
            AtConnection(None if math.isnan(kw) else Point(kw, 0), Point(10 * (n < 10), 0), limits),
        )
        for n, kw in enumerate(meter_kw)
    ]
    site = metered(0)[0]
    archive = SiteArchive(site, tmp_path, math.inf)
    for first in (0, 30):  # the longest excursion spans two files
        archive.append(cycles[first : first + 30])
        archive.close()
    blocks = [columns_of(cycles, site)] if source == "cycles" else read_records([tmp_path], print)
    run = Summary(blocks, 0.1)
    assert [figure for _, figure in tables.meter(run).rows] == [
        *("4.5 s", "0.31", "0.04", "-72 to 720 kW"),
        *("4.0", "2.5 s", "2.0 s"),
    ]
    assert run.energy[False].total.shortfall_kwh == approx(10 / 3600, rel=0.01)


def test_the_meters_quality_is_shown_and_a_wild_sample_is_logged_once_a_minute():
    status, text, logs, scrape = shown(*metered(16, "meter_wild_kw@8+2", "meter_wild_kw=900@12+2"))
    assert status.connection.quality == "good"
    assert re.search(r"meter +good.*last test: none", text)
    assert value(scrape, 'meter_quality{quality="good"') == 1
    assert value(scrape, 'meter_quality{quality="lost"') == 0
    assert [line["p_kw"] for line in logs if "wild" in line["event"]] == [-30000]
