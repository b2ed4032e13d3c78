"""Replays of the example plant, judged at its connection point."""

import re

import numpy as np
import pytest

from bessd.analysis.reader import Recording, read_recording
from bessd.analysis.report.meter import Excursions
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.replays.direct import replay
from tests.study.commands import sim, write_grid
from tests.study.solar import DAYLIGHT_S, metered_plant, solar_field
from tests.support import make_site, real_data, write_site

SLOWEST_METER = ["meter_refresh_s=1", "meter_delay_s=0.5"]
METER = {"modbus": {"host": "127.0.0.1", "port": 5030}}


def steady(frequency_hz, seconds):
    return Recording(np.array([0, seconds]), np.full(2, frequency_hz))


def test_excursions_are_counted_one_by_one():
    past = Excursions()
    for kw in ([100, 101], [130, 99, 102], [102, 102, 0]):
        past.add(np.array(kw) - 100, np.full(len(kw), 0.5))
    assert (past.count, past.seconds, past.longest_s, past.worst_kw) == (2, 2.5, 1.5, 30)


def test_the_open_loop_error_is_the_losses():
    figures = replay(make_site({"connection.meter": METER}), steady(49.95, 30)).figures()
    # 400 kW of 720: 0.5 % of the rating when idle, and 1 % more at the rating. The first cycle in
    # service ends 8 % of that step short.
    assert figures["connection"]["error_rms_kw"] == pytest.approx(6.3, abs=0.3)


@pytest.mark.long
def test_the_iberian_split_is_followed_at_the_meter_with_no_unit_zeroed():
    day = read_recording([real_data("frequency/ce-2025-04-28.csv")], 50, notify=print)
    site, event = metered_plant(regulate=True), day.window("12:32:45", seconds=135)
    figures = replay(site, event, scenario=scenario_from(SLOWEST_METER)).figures()
    assert [unit["zeroed_cycles"] for unit in figures["units"]] == [0] * 4
    assert figures["limits"]["p_max"]["seconds"] > 30
    assert figures["connection"]["error_rms_kw"] < 0.005 * site.rating_kva


def test_clouds_at_noon_keep_no_excursion_open_for_5_s():
    site = metered_plant(export_limit_kw=2500, defend_limits=True)
    solar = solar_field(3000, from_s=DAYLIGHT_S / 2, episode_s=5)
    outcome = replay(site, steady(49.98, 120), 50, scenario_from(SLOWEST_METER), others=[solar])
    figures = outcome.figures()
    assert figures["tce_kwh"] > 1  # it charged against a request to discharge
    assert figures["connection"]["excursions"]["export"]["longest_s"] <= 5


def test_the_command_takes_generation_from_a_file_and_a_steady_load(tmp_path):
    site = write_site(tmp_path, {"connection": {"meter": METER, "export_limit_kw": 500}})
    (tmp_path / "grid.csv").write_text("time,f\n12:00:00,50\n12:00:20,50\n")
    (tmp_path / "pv.csv").write_text("Zeit;PV [MW]\n11:59:40;0,0\n12:00:20;0,8\n")
    flags = "--generation", tmp_path / "pv.csv", "--load", "96.4", "--json"
    done = sim("replay", "-c", site, tmp_path / "grid.csv", *flags)
    past = done.json["connection"]["excursions"]["export"]
    # With the idle losses 100 kW are used, so the field's rise from 400 to 800 kW crosses halfway.
    assert (past["longest_s"], past["worst_kw"]) == pytest.approx((10, 200), abs=0.15)


def test_the_true_power_and_the_meters_reading_have_names_that_tell_them_apart(tmp_path):
    site = write_site(tmp_path, {"connection": {"meter": METER, "regulate": True}})
    grid = write_grid(tmp_path, [49.95] * 61)
    out = sim("replay", "-c", site, grid, "--fault", "meter_scale=1.1").out
    (true_kw,) = re.findall(r"true power at the connection is off the request by ([\d.]+)", out)
    (read_kw,) = re.findall(r"Reading minus request .* ([\d.]+)\n", out)
    # The meter comes to read the 400 kW that are asked, so the truth comes to 400 / 1.1.
    assert float(true_kw) == pytest.approx(36, abs=5)
    # The reading is 36 kW off only at first: for its delay of 1.2 s, and half a lag of 1 s.
    assert float(read_kw) == pytest.approx(36 * (1.7 / 60) ** 0.5, abs=1.5)
    assert out.count("off the request") == 1
