"""The acceptance tests on the real controller. tests/system runs all of them on the examples."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from pytest import approx

from bessd.errors import InputError
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.prequalify.procedure import simulations_for
from bessd_sim.replays import workers
from tests.prequalify.test_command import prequalify
from tests.prequalify.test_sites import PLAIN, failures, outcome, runner_for
from tests.support import make_site
from tests.web.browser import chromium, emulate

Q_OF_U = {"kind": "voltage_curve", "name": "u", "curve": [[0.96, 0.33], [1.04, -0.33]]}
CODE = {
    "overfrequency": {"start_hz": 50.2},
    "underfrequency": {"start_hz": 49.8},
    "ramp_pct_per_s": {"dispatch": 1.5, "limit": 2.5, "after_event": 1, "restart": 1},
    "after_event_s": 50,
    "reactive": {"modes": ["u"], "default": "u", "response_time_s": 4},
    "ride_through": {},
}
QUICK = PLAIN | {"control.period_ms": 250, "control.method": "optimizer"}


def site_with(*services, **code):
    return make_site(QUICK | {"services": [Q_OF_U, *services], "grid_code": CODE | code})


def ramps(**changes):
    return {"ramp_pct_per_s": CODE["ramp_pct_per_s"] | changes}


@pytest.mark.parametrize(
    ("kind", "name", "wrong"),
    [
        ("lfsm_o", "steps", {"overfrequency": {"start_hz": 50.2, "droop_pct": 5.5}}),
        ("lfsm_u", "limited", {"underfrequency": None}),
        ("ramps", "after-event", {"after_event_s": 25}),
        ("ramps", "restart", ramps(restart=None)),
        ("limits", "import", ramps(limit=3)),
        ("reactive_modes", "changes", {"reactive": CODE["reactive"] | {"response_time_s": 2}}),
        ("ride_through", "long-dip", {"ride_through": None}),
    ],
)
def test_the_controller_passes_but_not_with_other_settings_than_were_agreed(kind, name, wrong):
    right = runner_for(site_with(), kind).simulation
    agreed = right.product(720)
    assert failures(right.run(agreed, name)) == {}
    assert not replace(right, site=site_with(**wrong)).run(agreed, name).passed


def test_a_converter_that_does_not_ride_through_fails():
    failed = outcome(runner_for(site_with(), "ride_through", "rides_through_s=0"), "deep-dip")
    assert failed.limit == "protection"


def test_a_product_is_tested_beside_the_modes_and_without_lfsm():
    runner = runner_for(site_with({"kind": "gb_dc", "capacity_kw": 300}), "gb_dc", period_ms=100)
    assert failures(outcome(runner, "step-low")) == {}


def test_only_the_functions_that_a_site_has_are_tested():
    def labels(site, *kinds):
        return list(simulations_for(site, list(kinds), scenario_from()))

    ffr = {"kind": "ffr", "capacity_kw": 100}
    site = site_with(ffr, underfrequency=None, ramp_pct_per_s={}, ride_through=None)
    assert labels(site) == ["ffr", "lfsm_o", "limits", "reactive_modes"]
    assert labels(site, "grid_code") == labels(site)[1:]
    assert labels(site, "limits", "ffr") == ["ffr", "limits"]
    with pytest.raises(InputError, match="only ffr, lfsm_o, limits, reactive_modes, grid_code"):
        labels(site, "lfsm_u")


@pytest.mark.long
def test_a_site_that_sells_nothing_gets_a_report_that_fits_a_phone_and_logs(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    changes = QUICK | {"services": [], "grid_code": {"ramp_pct_per_s": {"restart": 1}}}
    done = prequalify(tmp_path, changes, "--json", "--product", "ramps")
    (product,) = json.loads(done.out)["products"]
    assert (done.status, product["kind"], product["capacity_kw"]) == (0, "ramps", 720)
    with (tmp_path / "prequalification" / "ramps" / "restart.csv").open() as file:
        rows = {float(row["time_s"]): row for row in csv.DictReader(file)}
    assert [float(rows[t_s]["outage"]) for t_s in (5, 6, 11)] == [0, 1, 0]
    assert float(rows[25]["p_kw"]) - float(rows[20]["p_kw"]) == approx(5 * 7.2, abs=0.1)
    with chromium(tmp_path / "profile") as browser:
        emulate(browser, 390, 800)
        browser.get((tmp_path / "prequalification" / "report.html").as_uri())
        widths = "return [...document.querySelectorAll('html, .table')].map(e => e.scrollWidth)"
        assert max(browser.execute_script(widths)) <= 390
        assert browser.execute_script("return document.images.length") == 1
