import math
from contextlib import chdir

import numpy as np
import pytest
from pytest import approx

from bessd.analysis.reader import Recording, read_recording
from bessd.control.readings import Point
from bessd.errors import InputError
from bessd_sim.studies.paper.baselines import Algorithm2, FixedCircle, PlainDroop
from bessd_sim.studies.paper.runs import CONTROLLERS, run_one, site_for
from bessd_sim.studies.paper.voltage import with_swing, with_voltage_of
from tests.study.commands import sim
from tests.support import REFERENCE, make_site, real_data, sole


def sent(kind, site, p_kw, q_kvar, v_dc_v=700, soc_pct=50):
    solver = kind(*sole(site_for(site, 8, "optimizer")))
    return solver.solve(Point(p_kw, q_kvar), solver.rules.at_rest(v_dc_v, 300, soc_pct)).point


def run(*arguments, cwd):
    with chdir(cwd):
        return sim("study", "-c", REFERENCE, *arguments)


def test_plain_droop_and_the_circle_ignore_the_curve(site):
    assert sent(PlainDroop, site, 900, -1200) == (900, -1200)
    assert sent(FixedCircle, site, 900, -1200) == approx((432, -576))  # 720 of 1500 kVA
    assert sent(FixedCircle, site, 700, 0) == (700, 0)


@pytest.mark.parametrize(
    ("asked", "degrees"),
    [((800, 600), 37), ((-800, 600), 144), ((-800, -600), -143), ((800, -600), -36)],
)
def test_algorithm_2_rounds_the_angle_up_and_keeps_the_quadrant(site, asked, degrees):
    theta = math.radians(degrees)
    assert sent(Algorithm2, site, *asked) == approx((720 * math.cos(theta), 720 * math.sin(theta)))


def test_algorithm_2_takes_the_curve_at_the_measured_voltage_with_no_margin(site):
    assert sent(Algorithm2, site, 0, 1000, v_dc_v=600) == (0, approx(654))
    assert sent(Algorithm2, site, -1000, 0) == (approx(-680), 0)
    assert sent(Algorithm2, site, 300.5, 100.5) == (300.5, 100.5)


@pytest.mark.parametrize("kind", [PlainDroop, FixedCircle, Algorithm2])
def test_every_baseline_stops_at_the_ends_of_the_soc_window(site, kind):
    assert (
        sent(kind, site, 100, 50, soc_pct=10) == sent(kind, site, -100, 50, soc_pct=90) == (0, 50)
    )
    assert sent(kind, site, -100, 50, soc_pct=10) == (-100, 50)


def test_all_five_agree_while_the_request_is_feasible(site):
    recording = Recording([0, 9], [49.96, 49.96])
    for name in CONTROLLERS:
        figures = run_one(site, recording, 50, 11, name).figures()
        assert figures["tde_kwh"] == approx(440 * 9 / 3600, rel=2e-3)
        assert figures["tse_kwh"] == figures["zeroed_s"] == 0


def test_a_baseline_learns_nothing_from_being_zeroed(site):
    figures = run_one(site, Recording([0, 20], [49.8, 49.8]), 70, 8, "plain_droop").figures()
    assert (figures["zeroed_s"], figures["tde_kwh"], figures["faults"]) == (approx(20), 0, {})


def test_only_bessd_foresees_the_sag_of_the_dc_bus(site):
    recording = Recording([0, 5], [49.9, 49.9])
    zeroed = {n: run_one(site, recording, 20, 8, n).outcome.zeroed_cycles for n in CONTROLLERS}
    assert [name for name, cycles in zeroed.items() if not cycles] == ["table", "optimizer"]


def test_the_gain_replaces_the_sites_droops_and_keeps_the_rest():
    droop = {"kind": "frequency_droop", "kw_per_hz": 100, "deadband_hz": 0.02}
    voltage = {"kind": "voltage_droop", "kvar_per_v": 2}
    curve = {"kind": "volt_var"}
    site = site_for(make_site({"services": [droop, voltage, droop, curve]}), 11, "table")
    assert site == make_site({"services": [droop | {"kw_per_hz": 11000}, voltage, curve]})


def test_a_given_voltage_keeps_its_detail_between_the_frequencys_samples():
    recording = Recording([0, 120], [50, 50.12], [1.05, 1.05])
    t_s = np.array([0.0, 30, 90])
    frequency_hz, voltage_pu = with_swing(recording, 1).at(t_s)
    assert frequency_hz == approx([50, 50.03, 50.09])
    assert voltage_pu == approx([1, 1.01, 0.99])
    other = Recording([0, 60, 200], [np.nan] * 3, [1, 0.9, 0.9])
    assert with_voltage_of(recording, other).at(t_s)[1] == approx([1, 0.95, 0.9])
    with pytest.raises(InputError, match="covers 120 s, but the frequency 200 s"):
        with_voltage_of(other, recording)


@pytest.mark.long
def test_the_command_runs_five_controllers_at_the_papers_gains(tmp_path, monkeypatch):
    monkeypatch.setattr("bessd_sim.studies.paper.runs.WORTH_A_POOL_CYCLES", 0)  # in processes
    (tmp_path / "f.csv").write_text("t,f\n" + "".join(f"{t},49.9\n" for t in range(4)))
    (tmp_path / "v.csv").write_text("t,voltage\n" + "".join(f"{t},399.6\n" for t in range(9)))
    voltage = "--voltage", "v.csv", "--voltage-nominal", "400"
    result = run("f.csv", *voltage, "--json", "--report", "s.html", cwd=tmp_path)
    study = result.json
    assert study["voltage"] == "from another recording, v.csv"
    cases = [(run["gain_mw_per_hz"], run["controller"]) for run in study["runs"]]
    assert cases == [(gain, name) for gain in (8, 11) for name in CONTROLLERS]
    for figures in study["runs"]:
        assert figures["requested_kwh"] == approx(100 * figures["gain_mw_per_hz"] / 1200, rel=1e-5)
        assert figures["requested_kvarh"] == approx(20 * 8.39 / 1200, rel=1e-5)
        assert 0 < figures["solve_ms"]["median"] <= figures["solve_ms"]["max"]
    assert (tmp_path / "s.html").read_text().count('<td class="text">Algorithm 2</td>') == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--gain", "nan"], "--gain is in MW/Hz"), (["--swing=1", "--voltage=v.csv"], "not both")],
)
def test_bad_arguments_get_one_message(tmp_path, arguments, message):
    result = run("f.csv", *arguments, cwd=tmp_path)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err


@pytest.mark.long
@pytest.mark.parametrize(("soc_pct", "swing_pct"), [(50, 0), (20, 1)])
def test_the_table_rides_through_the_iberian_split(site, soc_pct, swing_pct):
    day = read_recording([real_data("frequency/ce-2025-04-28.csv")], 50, notify=print)
    recording = with_swing(day.window("12:32", "12:38"), swing_pct)
    assert run_one(site, recording, soc_pct, 11, "table").outcome.zeroed_cycles == 0
    assert run_one(site, recording, soc_pct, 11, "algorithm_2").outcome.zeroed_cycles > 0
