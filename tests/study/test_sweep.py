"""The sweep command: its variants, its conclusion, its page and its export."""

import csv
import sys

import numpy as np
import pytest
from pytest import approx

from bessd_sim.studies.sweep.variants import variants_of
from tests.study.commands import FCR, sim, waves_hz, write_grid
from tests.support import units, write_site

CAPACITY = "services.0.capacity_kw"


@pytest.fixture
def given(tmp_path):
    return "-c", write_site(tmp_path, FCR), write_grid(tmp_path, waves_hz(60))


def test_the_runs_come_in_the_order_of_the_values_and_each_is_that_sites_replay(tmp_path, given):
    vary = "--vary", f"{CAPACITY}=150,100", "--vary", "control.priority=radial,active"
    runs = sim("sweep", *given, *vary, "--json").json["runs"]
    assert [tuple(run.pop("settings").values()) for run in runs] == [
        (150, "radial"),
        (150, "active"),
        (100, "radial"),
        (100, "active"),
    ]
    services = [{"kind": "fcr_ce", "capacity_kw": 100}]
    write_site(tmp_path, FCR | {"services": services, "control.priority": "active"})
    assert sim("replay", *given, "--json").json == runs[3] != runs[1]


def test_the_period_may_be_given_to_both_commands(given):
    assert sim("replay", *given, "--period-ms", 250, "--json").json["cycles"] == 240
    assert sim("sweep", *given, "--period-ms", 500, "--json").json["runs"][0]["cycles"] == 120


def test_only_a_period_that_the_site_would_run_at_is_warned_of(tmp_path, given):
    write_grid(tmp_path, [50] * 21)
    assert "period_ms above" in sim("sweep", *given, "--period-ms", 100).out
    write_site(tmp_path, FCR | {"control.period_ms": 100})
    faster = sim("sweep", *given, "--period-ms", 1000).out
    assert "is 200 kW (run 1)" in faster and "period_ms above" not in faster
    assert "period_ms above" in sim("sweep", *given, "--vary", "control.period_ms=1000").out


def test_the_largest_capacity_is_the_last_that_keeps_its_endurance(tmp_path, given):
    # From 50 %, the reference battery gives 200 kW for 15 minutes, and not 500 kW.
    write_grid(tmp_path, [50] * 121)
    flags = "--vary", f"{CAPACITY}=100,500,200"
    figures = sim("sweep", *given, *flags, "--json").json
    assert figures["largest"] == [{"settings": {}, "capacity_kw": 200, "run": 2}]
    assert list(figures["runs"][1]["products"][0]["causes"]) == ["endurance"]
    assert "99.5 % of the time is 200 kW (run 3)" in sim("sweep", *given, *flags).out
    anyhow = sim("sweep", *given, *flags, "--availability", 0).out
    assert "is 500 kW (run 2).\nBut of run 2, bessd check warns" in anyhow
    assert "no capacity is" in sim("sweep", *given, "--vary", f"{CAPACITY}=500").out


def test_twice_the_energy_moves_the_soc_half_as_far(tmp_path, given):
    write_grid(tmp_path, [49.98] * 61)
    write_site(tmp_path)
    small, large = sim("sweep", *given, "--vary", "battery.energy_kwh=500,1000", "--json").json[
        "runs"
    ]
    assert 50 - small["soc_end_pct"] == approx(2 * (50 - large["soc_end_pct"]), rel=0.02)


def test_a_unit_is_found_by_its_number_or_its_name(tmp_path):
    path = write_site(tmp_path, FCR | {"units": units(2)})
    for key in ("units.1", "units[1]", "units.block-2"):
        (variant,) = variants_of(path, [f"{key}.converter.efficiency=0.9"])
        first, second = (unit.converter.efficiency for unit in variant.site.units)
        assert first != second == 0.9


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([f"--vary={CAPACITY}=100,-5"], f"{CAPACITY}=-5"),
        ([f"--vary={CAPACITY}=100,lots"], f"{CAPACITY}=lots"),
        (["--vary=services.0.capacty_kw=100"], "capacity_kw"),
        (["--vary=services.3.capacity_kw=100"], "services has 1 item(s)"),
        ([f"--vary={CAPACITY}"], "write KEY=V1,V2"),
        ([f"--vary={CAPACITY}=1,,2"], "write KEY=V1,V2"),
        ([f"--vary={CAPACITY}=1,1.0"], "a value twice"),
        ([f"--vary={CAPACITY}=1", f"--vary={CAPACITY}=2"], "given twice"),
        ([f"--vary={CAPACITY}={','.join(map(str, range(1, 202)))}"], "the limit is 200"),
        (["--vary=control.period_ms=100", "--period-ms=100"], "not both"),
        (["--vary=grid.nominal_voltage_v=10000,20000"], "the same grid"),
        (["--workers=2", "--scheduler=tcp://127.0.0.1:1"], "not both"),
    ],
)
def test_a_bad_variant_is_refused_before_the_recording_is_opened(given, flags, cause):
    done = sim("sweep", *given[:2], "absent.csv", *flags)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err


def test_without_dask_a_scheduler_gets_the_command_that_installs_it(given, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = sim("sweep", *given, "--scheduler", "tcp://127.0.0.1:1")
    assert done.status == 2 and "pip install 'bessd[cluster]'" in done.err


def test_the_page_and_the_export_tell_of_every_run(tmp_path, given):
    write_site(tmp_path, FCR | {"name": "<b>north</b>"})
    page, folder = tmp_path / "sweep.html", tmp_path / "out"
    flags = "--vary", f"{CAPACITY}=100,500", "--report", page, "--export", folder, "--json"
    runs = sim("sweep", *given, *flags).json["runs"]
    html = page.read_text()
    assert "&lt;b&gt;north" in html and "<b>north" not in html
    assert f"Run 2: {CAPACITY}=500" in html and "is 100 kW (run 1)" in html
    for number, run in enumerate(runs, 1):
        t_s, soc_pct = np.loadtxt(folder / f"soc-{number}.csv", delimiter=",", skiprows=1).T
        assert t_s.tolist() == list(range(61))
        assert soc_pct[[0, -1]] == approx([50, run["soc_end_pct"]], abs=1e-4)
        rows = csv.DictReader((folder / f"shortfalls-{number}.csv").read_text().splitlines())
        listed = [(row["cause"], float(row["seconds"])) for row in rows]
        assert listed == [(s["cause"], s["seconds"]) for s in run["products"][0]["shortfalls"]]
    assert listed
    assert "a new or empty folder" in sim("sweep", *given, *flags).err
