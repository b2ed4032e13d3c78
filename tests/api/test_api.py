"""The public Python API, used as the manual shows it."""

import json
import math
import re
import runpy
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import bessd
import bessd_sim
from tests.api import laws
from tests.support import ROOT, site_data, units

EXAMPLES = ROOT / "examples"
QUICK = {
    "control.method": "optimizer",
    "services": [{"kind": "frequency_droop", "kw_per_hz": 1000}],
}
AT_REST = bessd.UnitInputs(p_kw=0, q_kvar=0, v_ac_v=300, v_dc_v=653, i_dc_a=0, soc_pct=50)


def site_with(changes=None):
    return bessd.load_site(site_data(QUICK | (changes or {})))


def inputs(time_s, *each, hz=49.9, **more):
    return bessd.Inputs(
        time_s=time_s, frequency_hz=hz, voltage_v=20000, units=each or [AT_REST], **more
    )


def test_the_public_names_are_these_and_importing_them_is_light():
    names = "Controller InputError Inputs Measurements Service UnitInputs load_site"
    assert (dir(bessd), dir(bessd_sim)) == (names.split(), ["replay"])
    script = """
import sys, bessd, bessd_sim
bessd.Service, bessd.InputError
assert not {"numpy", "pydantic"} & set(sys.modules)
bessd.Controller
assert not {"pandas", "matplotlib", "aiohttp", "pymodbus"} & set(sys.modules)
import bessd_sim.cli, bessd_sim.replays.direct
assert callable(bessd_sim.replay)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_first_step_serves_and_shows_its_stages():
    site = site_with({"units": units(2), "connection.export_limit_kw": 60})
    decision = bessd.Controller(site).step(inputs(1e9, AT_REST, AT_REST))
    assert (decision.state, decision.faults, decision.p_kw) == ("serving", [], approx(60, abs=0.01))
    assert [(u.name, u.p_kw) for u in decision.units] == [
        (name, approx(30, abs=0.01)) for name in ("block-1", "block-2")
    ]
    stages = {stage.name: stage for stage in decision.stages}
    assert (stages["services"].p_kw, stages["services"].cause) == (approx(100), None)
    assert "limit on export of 60 kW" in stages["limits"].cause


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"running": False}, "converter_stopped"),
        ({"fault": True}, "converter_fault"),
        ({"soc_pct": math.nan}, "battery_invalid"),
    ],
)
def test_a_bad_reading_is_a_fault_and_no_exception(changes, fault):
    decision = bessd.Controller(site_with()).step(inputs(0, replace(AT_REST, **changes)))
    assert decision.p_kw == 0 and fault in decision.faults


def test_a_bms_limit_and_a_meter_are_obeyed():
    limited = replace(AT_REST, discharge_limit_a=50)
    assert 28 < bessd.Controller(site_with()).step(inputs(0, limited)).p_kw < 50 * 0.653
    meter = {"meter": {"modbus": {"host": "127.0.0.1", "port": 5022}}, "export_limit_kw": 300}
    for meter_p_kw, most_kw in ((None, 100), (260, 40)):
        controller = bessd.Controller(site_with({"connection": meter}))
        assert (
            most_kw - 15 < controller.step(inputs(0, meter_p_kw=meter_p_kw)).p_kw <= most_kw + 0.01
        )


def test_a_snapshot_repeats_a_step():
    controller = bessd.Controller(site_with({"control.ramp_kw_per_s": 100}))
    controller.step(inputs(0))
    saved = json.loads(json.dumps(controller.snapshot()))
    first = [controller.step(inputs(t_s)).p_kw for t_s in (0.1, 0.2)]
    controller.restore(saved)
    assert (
        [controller.step(inputs(t_s)).p_kw for t_s in (0.1, 0.2)]
        == first
        == approx([20, 30], abs=0.01)
    )


def test_a_mistake_raises_an_input_error_that_names_it():
    controller = bessd.Controller(site := site_with())
    controller.step(inputs(5))
    for call, message in (
        (lambda: controller.step(inputs(5)), "time_s must rise: 5 follows 5"),
        (lambda: controller.step(inputs(6, AT_REST, AT_REST)), "the site has 1 units, not 2"),
        (lambda: controller.restore({}), "the snapshot cannot be used"),
        (lambda: bessd.Controller("site.yaml"), "needs the result of bessd.load_site"),
        (lambda: bessd.load_site("/no/site.yaml"), "/no/site.yaml"),
        (lambda: site_with({"control.perod_ms": 5}), "control.perod_ms: unknown key; did you mean"),
        (lambda: bessd_sim.replay(site, "/no/grid.csv"), "/no/grid.csv"),
        (lambda: bessd_sim.replay(site, pd.DataFrame({"x": ["a", "b"]})), "^DataFrame"),
    ):
        with pytest.raises(bessd.InputError, match=message):
            call()


SECONDS, HZ = [0, 1, 2], [49.9, 49.9, 49.8]
TIMES = pd.date_range("2027-03-01 12:00", periods=3, freq="s", tz="Europe/Berlin")


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time_s": SECONDS, "frequency_hz": HZ}),
        pd.DataFrame({"time_s": SECONDS, "frequency_hz": HZ}, index=[7, 8, 9]),
        pd.DataFrame({"time_s": SECONDS, "frequency_hz": HZ}).set_index("time_s"),
        pd.DataFrame({"f": HZ}, index=TIMES),
        pd.DataFrame({"f": HZ}, index=TIMES - TIMES[0]),
        None,
    ],
)
def test_a_replay_takes_a_file_or_a_frame_and_gives_the_records_columns(frame, tmp_path):
    (path := tmp_path / "grid.csv").write_text("seconds;Hz\n0;49,9\n1;49,9\n2;49,8\n")
    rows = bessd_sim.replay(site_with(), str(path) if frame is None else frame, soc_pct=60)
    assert rows["p_set_kw"][:20].tolist() == approx([100] * 10 + [*range(100, 200, 10)], abs=0.01)
    assert (rows["soc_pct"][0], rows["faults"][0], rows["state"][0]) == (60, "", "serving")
    assert rows["time"].diff()[1] == pd.Timedelta("100ms")


def test_a_failed_service_is_a_warning_in_python():
    entry = {"kind": "python", "class": laws.Failing, "capacity_kw": 9, "options": {"how": "nan"}}
    site = site_with({"services": [entry]})
    with pytest.warns(RuntimeWarning, match="is switched off: .*two finite numbers"):
        rows = bessd_sim.replay(site, pd.DataFrame({"seconds": [0, 1], "hz": [50, 50]}))
    assert rows["python.response_kw"][:4].tolist() == [9, 9, 0, 0]


@pytest.fixture
def in_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setenv("MPLBACKEND", "agg")


def test_the_notebook_runs_and_its_inertia_is_the_gain_times_the_slope(in_examples):
    cells, names = json.loads((EXAMPLES / "replay.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    rows = names["rows"]
    given_kw_s, fall_hz = (
        rows["inertia.response_kw"].loc[17:].sum() * 0.1,
        -rows["frequency_hz"].loc[17:].diff().sum(),
    )
    assert given_kw_s == approx(4000 * fall_hz, rel=0.1) and len(names["power"].lines) == 3
    names["plt"].close("all")


def test_the_cosimulation_runs_and_the_battery_raises_the_nadir(in_examples, capsys):
    runpy.run_path("cosimulation.py", run_name="__main__")
    without_hz, with_hz = map(float, re.findall(r"([\d.]+) Hz", capsys.readouterr().out))
    assert 49.5 < without_hz < with_hz - 0.05 < 49.9
