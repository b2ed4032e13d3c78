import json
from functools import cache

import numpy as np
import pytest
from pytest import approx

from bessd.analysis.reader import Recording, read_recording
from bessd.analysis.report.files import read_records
from bessd.analysis.report.summary import Summary
from bessd.errors import InputError
from bessd.records.archive import Archive
from bessd_sim.closed_loop import PLAYABLE
from bessd_sim.faults.scenario import Scenario, scenario_from
from bessd_sim.replays.columns import columns_of
from bessd_sim.replays.direct import replay
from tests.processes import command
from tests.simulated_run import running
from tests.study.commands import sim
from tests.support import REFERENCE, make_site, on_fake_clock, real_data, units

# Into the largest discharge, through a voltage dip, and into the largest charge.
EVENT = Recording(
    [0, 3, 6, 10, 12, 16, 19, 22, 24],
    [50, 50, 49.85, 49.85, 49.95, 49.97, 50.15, 50.15, 50],
    [1, 1, 1, 1, 0.993, 0.993, 1, 1, 1],
)


def steady(frequency_hz, seconds, voltage_pu=1.0):
    return Recording([0, seconds], [frequency_hz] * 2, [voltage_pu] * 2)


@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_a_feasible_request_is_delivered_in_full(nominal_hz):
    site = make_site({"grid.nominal_frequency_hz": nominal_hz})
    figures = replay(site, steady(nominal_hz + 0.05, 36, 0.999)).figures()
    # 400 kW and 20 V * 8.39 = 167.8 kvar, for a hundredth of an hour.
    assert figures["requested_kwh"] == approx(4)
    assert figures["tce_kwh"] == approx(4, rel=1e-3)
    assert figures["delivered_kvarh"] == approx(1.678, rel=1e-3)
    assert (figures["tde_kwh"], figures["tse_kwh"], figures["limits"]) == (0, 0, {})
    assert figures["cycles"] == 360


def test_a_limit_is_named_with_its_time_and_cost(site):
    figures = replay(site, steady(49.875, 18), soc_pct=70).figures()
    # 1000 kW is asked, and 99 % of 680 kW is sent, for 1/200 h.
    cost = {"seconds": 18, "tse_kwh": 3.366, "shortfall_kwh": 1.634, "shortfall_kvarh": 0}
    assert figures["limits"] == {"p_max": approx(cost, rel=1e-3)}
    assert figures["tse_kwh"] == approx(figures["tde_kwh"])
    assert figures["zeroed_cycles"] == 0


def test_a_full_battery_takes_no_charge(site):
    figures = replay(site, steady(50.05, 9), soc_pct=90).figures()
    assert figures["tce_kwh"] == 0
    assert figures["limits"]["soc"]["shortfall_kwh"] == approx(1)


def test_a_gap_is_a_lost_source(site):
    recording = Recording([0, 10, 20, 30, 40], [49.95, 49.95, np.nan, 49.95, 49.95])
    figures = replay(site, recording).figures()
    # The last reading stands for 0.6 s, and service resumes 1 s after the source does.
    assert figures["faults"] == {"grid_silent": {"count": 1, "seconds": approx(19.4, abs=0.21)}}
    assert figures["out_of_service_s"] == approx(20.4, abs=0.31)
    assert figures["tde_kwh"] == approx(400 * 19.6 / 3600, rel=0.02)


def test_a_model_error_acts_only_while_it_lasts(site):
    def zeroed(fault):
        recording = Recording([0, 5, 6, 10, 11, 15], [50, 50, 49.9, 49.9, 50, 50])
        return replay(site, recording, 70, scenario_from([fault])).zeroed_cycles

    assert zeroed("curve_factor=0.9") > 0
    assert zeroed("curve_factor=0.9@7+1") > 0
    assert zeroed("curve_factor=0.9@0+5") == 0
    assert zeroed("curve_factor=0.9@12") == 0


@pytest.mark.parametrize(("device", "fault"), [("converter", "converter"), ("bms", "battery")])
def test_a_unit_that_trips_stays_out_and_the_other_serves(device, fault):
    scenario = scenario_from([f"block-2:{device}_trip@3+1"])
    figures = replay(make_site({"units": units(2)}), steady(49.95, 18), 50, scenario).figures()
    first, second = figures["units"]
    assert (first["out_of_service_s"], second["out_of_service_s"]) == approx((0, 15), abs=0.11)
    assert {f"{fault}_stopped", f"{fault}_fault"} <= figures["faults"].keys()
    # It gives at most the 400 kW for 3 s, and the plant gives them for all 18 s.
    assert second["tde_kwh"] <= 400 * 3 / 3600
    assert figures["tde_kwh"] == approx(2, rel=0.02)


@pytest.fixture(scope="module")
def figures_with():
    """Of a metered site that goes from rest to its DC window, and then to its curve, with Q."""
    meter = {"modbus": {"host": "127.0.0.1", "port": 5030}}
    site = make_site({"connection": {"meter": meter, "regulate": True}})
    event = Recording([0, 1, 2, 4, 5, 6], [50, 50, 49.9, 49.9, 50.1, 50.1], [1, 1, *[0.999] * 4])
    return cache(lambda *faults: replay(site, event, 25, scenario_from(faults)).figures())


@pytest.mark.parametrize("fault", PLAYABLE)
def test_every_fault_that_a_replay_accepts_has_an_effect(figures_with, fault):
    # These two hide a zeroed set-point, or show it late. So there must be one.
    others = ["curve_factor=0.5"] * fault.endswith(("hides_zeroing", "reads_back_late"))
    others += {
        "meter_wraps": ["other_generation_kw=4000"],
        "switching_every_s": ["switching_load_kw"],
        "rides_through_s": ["grid_voltage=0.7@2+1"],
    }.get(fault, [])
    assert figures_with(*others, f"{fault}@0.5") != figures_with(*others)


@pytest.mark.parametrize(
    ("recording", "faults", "message"),
    [
        (steady(50, 1), ["bms_garbled"], "needs the device servers"),
        (steady(50, 1), ["bms_trip@1"], "the replay ends at 1 s"),
        (steady(50, 1), ["bms_trip@0.51+0.05"], "between two cycles"),
        (steady(50, 1e9), [], "more than the limit of 400"),
        (steady(np.nan, 1), [], "no valid frequency"),
    ],
)
def test_what_cannot_be_played_is_refused(site, recording, faults, message):
    with pytest.raises(InputError, match=message):
        replay(site, recording, 50, scenario_from(faults))


@pytest.fixture(scope="module")
def daemon():
    """The real loop, drivers and servers on EVENT."""

    async def play():
        async with running(soc_pct=36) as simulated_run:
            simulated_run.simulated.simulation.play(EVENT, Scenario())
            await simulated_run.run_until(EVENT.duration_s)
        return simulated_run

    return on_fake_clock(play())


def test_replay_agrees_with_the_daemon_over_sockets(site, daemon):
    outcome, real = replay(site, EVENT, 36), Summary([columns_of(daemon.cycles, site)], 0.1)
    figures = outcome.figures()
    assert figures["tde_kwh"] == approx(daemon.plant.discharged_kwh, rel=0.01)
    assert figures["tce_kwh"] == approx(daemon.plant.charged_kwh, rel=0.01)
    assert figures["tse_kwh"] == approx(daemon.cycles[-1].decision.energy.tse_kwh, rel=0.02)
    assert figures["delivered_kvarh"] == approx(real.energy[False].total.delivered_kvarh, rel=0.02)
    assert figures["soc_end_pct"] == approx(daemon.plant.battery.soc_pct, abs=0.005)
    assert figures["zeroed_cycles"] == daemon.plant.zeroed == 0
    seconds = {name: totals.seconds for name, totals in real.energy[False].limits.items()}
    assert len(seconds) >= 3
    assert {n: limit["seconds"] for n, limit in figures["limits"].items()} == approx(
        seconds, abs=0.35
    )


def test_the_daemons_records_replay_as_a_recording(site, daemon, tmp_path):
    archive = Archive(tmp_path / "records", 1e9)
    # The fake clock does not reach the wall clock. This one passes an hour, and so makes two files.
    archive.append([cycle._replace(wall_s=3590 + cycle.monotonic_s) for cycle in daemon.cycles])
    archive.tidy()
    archive.close()
    assert {path.suffix for path in archive.folder.iterdir()} == {".csv", ".gz"}
    recording = read_recording([archive.folder], 50, notify=print, site_voltage_v=20000)
    figures = replay(site, recording, 36).figures()
    assert figures["tde_kwh"] == approx(daemon.plant.discharged_kwh, rel=0.01)
    assert figures["delivered_kvarh"] > 1


def test_records_give_the_same_totals_as_the_run(site, tmp_path):
    direct = replay(site, EVENT, 36, records=tmp_path / "out").summary
    read = Summary(read_records([tmp_path / "out"], pytest.fail), 0.1)
    assert read.cycles == direct.cycles == 240
    assert read.energy[False].total == approx(direct.energy[False].total, rel=1e-5)
    assert read.energy[False].tse_kwh == approx(direct.energy[False].tse_kwh, rel=1e-5)


def test_records_never_go_among_the_users_files(site, tmp_path):
    theirs = tmp_path / "19700101T000000Z.csv"
    theirs.write_text("theirs\n")
    with pytest.raises(InputError, match="new or empty folder"):
        replay(site, steady(50, 1), records=tmp_path)
    assert theirs.read_text() == "theirs\n"


@pytest.mark.long
def test_the_command_joins_files_and_prints_the_same_json_each_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seconds in (("a.csv", range(30)), ("b.csv", range(30, 60))):
        rows = "".join(f"28.04.2025;12:00:{second:02};49,950\n" for second in seconds)
        (tmp_path / name).write_text("date;time;f\n" + rows)
    arguments = "b.csv", "a.csv", "--start", "12:00:10", "--end", "12:00:46", "--soc", "60"
    arguments = "replay", "-c", REFERENCE, *arguments, "--json"
    first = command("bessd_sim", *arguments)  # another process has another hash seed
    second = sim(*arguments, "--report", "r.html", "--records", "out")
    assert (first.returncode, second.status, first.stdout) == (0, 0, second.out)
    figures = json.loads(first.stdout)
    assert (figures["samples"], figures["duration_s"], figures["cycles"]) == (37, 36, 360)
    assert figures["frequency_min_hz"] == figures["frequency_max_hz"] == 49.95
    assert figures["tde_kwh"] == approx(4, rel=1e-3)
    # 4 kWh / 0.97 at about 655 V is 6.3 Ah of 737.
    assert figures["soc_end_pct"] == approx(60 - 0.855, abs=0.02)
    assert "2025-04-28 12:00:10 to " in (tmp_path / "r.html").read_text()


def test_a_report_cannot_overwrite_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("t,f\n0,50\n1,50\n")
    result = sim("replay", "-c", REFERENCE, "--report", "a.csv", "a.csv")
    assert (result.status, result.out) == (2, "")
    assert result.err == "error: a.csv: a report's name must end in .html\n"


def test_the_british_power_cut_gets_nothing_zeroed(site):
    recording = read_recording([real_data("frequency/gb-2019-08-09.csv")], 50, notify=print)
    figures = replay(site, recording).figures()
    assert figures["zeroed_cycles"] == 0
    assert {"p_max", "p_min", "dc_voltage"} <= set(figures["limits"])
