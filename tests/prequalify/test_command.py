"""The command, its report and its logs."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir

import numpy as np
import pytest

from bessd.analysis.reader import Recording
from bessd.errors import InputError
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.prequalify.judges.signals import Run, SignalStep, TraceSample, play
from bessd_sim.prequalify.logs import write_logs
from bessd_sim.prequalify.procedure import ProductResult, simulations_for
from bessd_sim.prequalify.product_simulation import JudgedRun
from bessd_sim.prequalify.report import page_in
from bessd_sim.replays import workers
from tests.prequalify.ideal_plants import product
from tests.study.commands import sim
from tests.support import make_site, write_site

FFR = {"kind": "ffr", "capacity_kw": 100}


def prequalify(folder, changes, *flags):
    with chdir(folder):
        return sim("prequalify", "-c", write_site(folder, changes), *flags)


def test_a_failure_gives_json_a_report_and_logs(tmp_path, monkeypatch):
    # The next test has real worker processes.
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    changes = {"name": "<b>site", "services": [{"kind": "volt_var", "base_kva": 100}]}
    changes |= {"converter.coupling_reactance_ohm": 0, "control.margin_pct": 0.5}
    done = prequalify(tmp_path, changes | {"control.period_ms": 200}, "--json", "--no-search")
    # The reference curves end at 0.9 pu, and the test goes to 0.895.
    (product,) = json.loads(done.out)["products"]
    assert [test["passed"] for test in product["tests"]] == [True, True, False]
    assert (done.status, product["passed"], product["largest"]) == (1, False, None)
    assert product["tests"][0]["criteria"][0]["margin"] == 620
    page = (tmp_path / "prequalification" / "report.html").read_text()
    assert page.count("<img") == 2 and "<b>" not in page and "not a certification" in page
    assert '"result failed"><strong>FAIL: volt_var at 100 kVA</strong>' in page.partition("<h2")[0]
    failed = sum(not c["passed"] for test in product["tests"] for c in test["criteria"])
    assert page.count('<tr class="failed">') == failed > 0
    logs = (tmp_path / "prequalification" / "volt_var").iterdir()
    assert sorted(path.name for path in logs) == ["high.csv", "low.csv"]


@pytest.mark.long
def test_it_prints_the_result_and_the_largest_capacity(tmp_path):
    changes = {"services": [{"kind": "ieee1547_droop", "capacity_kw": 100}]}
    changes |= {"battery.max_current_a": 200, "control.period_ms": 500}
    done = prequalify(tmp_path, changes, "-o", "here")
    assert done.status == 0 and done.out.startswith("ieee1547_droop at 100 kW")
    assert "second-hand" in done.out and "The limit is the battery's current" in done.out
    top = (tmp_path / "here" / "report.html").read_text().partition("<h2")[0]
    assert '"result"><strong>PASS: ieee1547_droop at 100 kW</strong>' in top
    assert "current limit" in top


@pytest.mark.parametrize(
    ("services", "given", "message"),
    [
        ([{"kind": "frequency_droop", "kw_per_hz": 1}], {}, "no product with tests"),
        ([FFR], {"kinds": ["fcr_n"]}, "the site lists only ffr"),
        ([FFR], {"soc_pct": 95}, "10 to 90"),
        ([FFR], {"scenario": scenario_from(["bms_silent"])}, "take only p_lag_s"),
        ([FFR], {"scenario": scenario_from(["p_lag_s=1@5"])}, "give no time"),
        ([FFR], {"recording": Recording(np.zeros(1), np.ones(1))}, "fcr_ce is not being tested"),
        ([FFR], {"recording": Recording(np.array([0, 2e5]), np.ones(2))}, "at most 48 h"),
    ],
)
def test_bad_input_is_named(services, given, message):
    arguments = {"kinds": [], "scenario": scenario_from()} | given
    with pytest.raises(InputError, match=message):
        simulations_for(make_site({"services": services}), **arguments)


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot make this folder"):
        page_in(tmp_path / "file")


def test_a_kind_that_is_listed_twice_is_numbered():
    site = make_site({"services": [FFR, {"kind": "volt_var"}, FFR]})
    assert list(simulations_for(site, ["ffr"], scenario_from())) == ["ffr-1", "ffr-2"]


def log(folder, kind, name, seconds=61):
    """One period of a second, in which P goes from 1500 to 500 kW and NEM comes on."""

    def respond(hz, pu):
        late = hz < 50
        return TraceSample(hz, pu, 500 if late else 1500, 0, 40, -20 * late, 25, 70, -late)

    trace = play(Run(name, (SignalStep(50, 0), SignalStep(49.9, seconds))), 50, 1.0, respond)
    write_logs(
        folder,
        "Å b/../c",
        ProductResult(kind, product(kind), [JudgedRun("", [], "", (trace,))], []),
    )
    (path,) = folder.iterdir()
    return path


def test_a_nordic_log_has_the_operators_layout(tmp_path):
    path = log(tmp_path, "fcr_n", "step")
    assert path.name == "b-c_Fcrn_Step_SIM_UTC_20000101T0000-20000101T0001_200ms.csv"
    lines = path.read_bytes().split(b"\r\n")
    assert len(lines) == 1 + 61 * 5 + 1 + 1
    assert lines[0] == (
        b"DateTime,InsAcPow,GridFreq,ApplFreqSig,CalcBaseline,SOC,"
        b"ContMode_Fcrn,ResSize_Fcrn,NEM_MW_Fcrn,NEM_Fcrn,AEM_Fcrn"
    )
    assert lines[2].startswith(b"20000101T000000.200,1.300000,50.0000,49.9800,0.000000,40.00,")
    assert lines[6].endswith(
        b",0.500000,50.0000,49.9000,-0.020000,40.00,Fcrn1,25.00,-0.020000,-1,0"
    )


def test_a_sine_log_has_its_period_in_the_column_names(tmp_path):
    with log(tmp_path, "fcr_d_down", "sine25").open() as file:
        first, second, *_ = csv.DictReader(file)
    assert (first["ResSize_FcrdDo25"], second["DateTime25"]) == ("70.00", "20000101T000000.100")


def test_an_ffr_log_has_semicolons_and_decimal_commas(tmp_path):
    line = log(tmp_path, "ffr", "step").read_text().splitlines()[2]
    assert line == "20000101T000000.100;1,400000;50,0000;49,9900;0,000000;40,00"


def test_a_longer_log_replaces_the_earlier_one(tmp_path):
    log(tmp_path, "fcr_n", "energy")
    assert "T0002_" in log(tmp_path, "fcr_n", "energy", seconds=120).name


@pytest.mark.parametrize(("kind", "rows_per_s"), [("fcr_ce", 1), ("gb_dr", 20)])
def test_other_logs_have_their_stated_rate(tmp_path, kind, rows_per_s):
    time_s = np.loadtxt(log(tmp_path, kind, "a"), delimiter=",", skiprows=1, usecols=0)
    assert time_s == pytest.approx(np.arange(61 * rows_per_s + 1) / rows_per_s)
