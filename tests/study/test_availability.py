"""What a replay says first, when a service was not fully available."""

import re

import pytest
from pytest import approx

from tests.study.commands import FCR, sim, write_grid
from tests.support import units, write_site

# A steady 700 V, and 500 kWh. The DC window begins at 600 V.
CELLS = {"soc_pct": 50, "e_v": 700, "rs_ohm": 1e-6, "r_ohm": [0, 0, 0], "c_f": [1, 1, 1]}
PLAIN = FCR | {
    "converter.efficiency": 1,
    "control.margin_pct": 0,
    "battery.capacity": [{"current_a": 0, "ah": 500 / 0.7}],
    "battery.model": [CELLS],
}


def replayed(folder, changes, frequency_hz, *flags):
    site = write_site(folder, PLAIN | changes)
    done = sim("replay", "-c", site, write_grid(folder, [frequency_hz] * 41), *flags)
    assert done.status == 0, done.err
    return done.out


def fcr(capacity_kw):
    return {"services": [{"kind": "fcr_ce", "capacity_kw": capacity_kw}]}


def weak_second_unit():
    """100 V of sag across 0.5 ohm is 200 A, and so 120 kW at 600 V."""
    first, second = units(2)
    second["battery"]["model"] = [CELLS | {"rs_ohm": 0.5}]
    return {"units": [first, second]}


def test_a_service_that_was_always_available_gets_no_headline(tmp_path):
    assert replayed(tmp_path, {}, 50).startswith("Replayed")


def test_lost_availability_leads_and_names_the_unit_at_its_dc_window(tmp_path):
    page = tmp_path / "r.html"
    out = replayed(tmp_path, fcr(900) | weak_second_unit(), 50, "--report", page)
    lead = [line.strip() for line in out.partition("\n\n")[0].splitlines()]
    assert re.fullmatch(r"fcr_ce, 900 kW was available only [\d.]+ % of the time.", lead[0])
    assert "could discharge 800 kW," in lead[2]  # 680 and 120
    assert lead[3:] == [
        "Limit of block-1: the capability curve.",
        "Limit of block-2: the DC voltage window.",
    ]
    html = page.read_text()
    assert all(line in html.partition("<dl>")[0] for line in lead)
    assert "held the plant back" not in html


@pytest.mark.parametrize(("soc_pct", "verb"), [(20, "discharge"), (80, "charge")])
def test_too_little_energy_is_put_down_to_the_soc_window(tmp_path, soc_pct, verb):
    out = replayed(tmp_path, fcr(300), 50, "--soc", soc_pct)
    # The 50 kWh to the end of the window last 15 minutes at 200 kW.
    assert float(re.search(rf"could {verb} (\d+) kW for 15 min", out)[1]) == approx(200, abs=4)
    assert "\n  Limit: the SoC window.\n" in out


def test_a_unit_that_has_tripped_is_named(tmp_path):
    changes = fcr(700) | {"units": units(2)}
    out = replayed(tmp_path, changes, 50, "--fault", "block-2:converter_trip@20")
    assert "\n  Limit of block-2: out of service.\n" in out


def test_a_unit_at_its_dc_window_is_listed(tmp_path):
    droop = {"services": [{"kind": "frequency_droop", "kw_per_hz": 10000}]}
    out = replayed(tmp_path, droop | weak_second_unit(), 49.9)
    assert re.search(r"\nblock-2 +dc_voltage +the DC voltage window +[34]\d.\d s\n", out)
