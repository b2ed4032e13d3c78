"""What `check` says beforehand, and what the status and the rows say meanwhile."""

import csv
import re

import pytest
from prometheus_client import generate_latest

from bessd.checks.settings import warnings_for
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from bessd.records import clock
from bessd.records.recorder import Recorder
from bessd.records.site_archive import SiteArchive
from tests.processes import metrics_in
from tests.settling.recorded import RecordedPlant, bessd_command
from tests.support import make_site, units, write_site


def test_the_status_and_the_metrics_say_that_a_service_is_not_available(plant):
    for t_s, available, cause, lost_w in (
        (2, None, None, 0),
        (10, True, None, 0),
        (60, False, "the limit on export, set by dso", 800e3),
    ):
        cycle, metrics = plant.cycles[2 * t_s], Metrics(plant.site, lambda: 0)
        (service,) = StatusStore(plant.site).status(cycle).services
        assert (service.available, service.cause) == (available, cause)
        metrics.observe(cycle)
        scrape = generate_latest(metrics.registry).decode()
        assert metrics_in(scrape)["service_unavailable_watts:fcr_ce"] == lost_w


@pytest.mark.parametrize(("state", "cell"), [(0, "1"), (1, "1"), (5, "0"), (-1, "")])
def test_the_rows_say_what_the_kernel_says_of_the_clock(plant, tmp_path, monkeypatch, state, cell):
    monkeypatch.setattr(clock, "_adjtimex", lambda _: state)
    recorder = Recorder(SiteArchive(plant.site, tmp_path, 1e6))
    recorder.observe(plant.cycles[0])
    recorder.flush()
    (row,) = csv.DictReader(next(tmp_path.glob("*.csv")).read_text().splitlines()[1:])
    assert row["clock_synchronised"] == cell


def test_no_name_of_a_service_breaks_a_row_or_shares_a_column(tmp_path):
    names = ['a,"b', "a__b", "-1", "fcr_ce", None, None]
    services = [{"kind": "fcr_ce", "capacity_kw": 10, "name": name} for name in names]
    RecordedPlant(tmp_path, {"services": services}).run(1).stop()
    header, *rows = (
        line.split(",") for line in next(tmp_path.glob("*.csv")).read_text().splitlines()[1:]
    )
    assert {len(row) for row in rows} == {len(set(header))}
    assert all(re.fullmatch(r"\w[\w.-]*", name) for name in header)


@pytest.mark.parametrize(
    ("kind", "timing", "cause"),
    [
        ("fcr_ce", {}, None),
        ("fcr_ce", {"refresh_s": 3}, "refresh_s is 3, and that needs a reading every 1 s"),
        ("gb_dc", {}, "refresh_s is 1, and that needs a reading every 0.2 s"),
        ("gb_dc", {"refresh_s": 0.1}, None),
        ("gb_dc", {"refresh_s": 0.1, "delay_s": 1}, "may be 1.1 s old"),
    ],
)
def test_a_meter_that_is_too_slow_for_what_is_sold_gets_a_warning(kind, timing, cause):
    meter = {"modbus": {"host": "127.0.0.1", "port": 5022}} | timing
    site = make_site({"connection.meter": meter, "services": [{"kind": kind, "capacity_kw": 100}]})
    found = [text for text in warnings_for(site) if "too slow to prove" in text]
    assert [cause in text for text in found] == [True] * bool(cause)


def test_check_says_how_many_days_each_cap_holds(tmp_path):
    def days(changes):
        out = bessd_command("check", "-c", write_site(tmp_path, changes)).out
        return [float(found) for found in re.findall(r"([\d.]+) days", out)]

    # 52 bytes a row and 20 of inputs, ten times a second, in four fifths of 2000 and 500 MB.
    assert days({}) == [36, 23]
    assert days({"control.period_ms": 1000, "records.max_mb": 20}) == [3.6, 231]
    plant_days, unit_days, _ = days({"units": units(20)})
    assert (plant_days, unit_days) == (18, 11)  # half of the cap, and 44 bytes a second for each
