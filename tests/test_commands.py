"""`solve`, `check` and `probe`, as a user runs them."""

import json

import pytest

from tests.in_process import bessd
from tests.processes import station
from tests.support import REFERENCE, write_site

HEADER = "p0_kw,q0_kvar,v_dc_v,v_ac_v,soc_pct\n"


def solve(tmp_path, text, *flags, encoding="utf-8"):
    (tmp_path / "in.csv").write_text(text, encoding=encoding)
    return bessd("solve", "-c", REFERENCE, *flags, tmp_path / "in.csv")


def test_solve_gives_a_row_for_each_with_the_limit_that_bound(tmp_path):
    done = solve(tmp_path, HEADER + "100.5,-20,700,300,50\n900,0,700,300,50\n300,0,700,300,10\n")
    assert done.stdout.splitlines() == [
        "p_kw,q_kvar,limit",
        "100.500,-20.000,none",
        "673.200,0.000,p_max",
        "0.000,0.000,soc",
    ]


def test_solve_reads_a_spreadsheets_file_and_takes_another_priority(tmp_path):
    text = "Cases\r\n\r\nSOC_PCT;P0_kW;Q0_kvar;V_DC_V;V_AC_V\r\n50;400,5;-1500;700;300\r\n;;;;\r\n"
    done = solve(tmp_path, text, "--priority", "active", "--method", "optimizer", encoding="utf-16")
    p_kw, _, limit = done.stdout.splitlines()[1].split(",")
    assert (p_kw, limit) == ("400.500", "s_max")


@pytest.mark.parametrize(
    ("row", "cause"), [("nan,0,700,300,50", "p0_kw"), ("1,0,700,300,150", "soc_pct: 150")]
)
def test_a_bad_row_gets_one_message_with_file_and_line(tmp_path, row, cause):
    done = solve(tmp_path, f"{HEADER}1,0,700,300,50\n{row}\n")
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert "in.csv, line 3" in message
    assert cause in message


def test_check_warns_of_a_voltage_droop_that_will_oscillate(tmp_path):
    done = bessd("check", "-c", REFERENCE)
    assert (done.returncode, done.stderr) == (0, "")
    at_terminals = write_site(tmp_path, {"grid.source": {"kind": "converter"}})
    done = bessd("check", "-c", at_terminals)
    # 8.39 kvar/V x (20000 / 300) x 0.025 V/kvar.
    assert "loop gain is 14.0; set response_time_s" in done.stderr
    assert done.returncode == 0


def test_probe_prints_json_and_fails_when_nothing_answers(tmp_path):
    with station(tmp_path) as plant:
        done = bessd("probe", "-c", plant.path)
        assert done.returncode == 1
        assert "PROBLEM: cannot connect" in done.stdout
        plant.simulator("grid_frequency=50.02")
        done = bessd("probe", "-c", plant.path, "--json")
    found = json.loads(done.stdout)
    assert done.returncode == 0
    for device, values in {
        "grid": {"frequency_hz": 50.02, "voltage_v": 20000},
        "converter": {"p_kw": 0, "q_kvar": 0, "v_ac_v": 300},
        "battery": {"soc_pct": 50, "v_dc_v": 652.9, "i_dc_a": 0},
    }.items():
        assert {name: found[device][name] for name in values} == pytest.approx(values, abs=0.01)
