"""Statements from the ledger of a simulated plant. `eventful` tells what happened to it."""

import csv
import json
import random
import shutil
import time
from collections import Counter
from datetime import datetime

import pytest
from pytest import approx

from bessd.analysis.statement import read_statement
from bessd.control.plant.commands import Quantity
from bessd.control.plant.controller import PlantController
from tests.promises.test_promises import RELEASES
from tests.settling.recorded import (
    AWARDED,
    PERIOD_S,
    PLANT,
    T0_S,
    RecordedPlant,
    at,
    awards,
    bessd_command,
    by_dso,
)
from tests.study.commands import sim, write_grid
from tests.study.test_availability import PLAIN, fcr
from tests.support import units, write_site


def blocks_of(*arguments):
    return bessd_command("statement", *arguments, "--json").json["blocks"]


def span_s(block):
    return tuple(datetime.fromisoformat(block[key]).timestamp() - T0_S for key in ("start", "end"))


def sold(blocks):
    return [(*span_s(block), block["capacity_kw"]) for block in blocks]


def lost_s(block):
    found = Counter()
    for each in block["lost"]:
        found[each["code"]] += each["seconds"]
    return found


def test_every_lost_second_has_its_cause(plant):
    first, second, never_ran = blocks = blocks_of(plant.folder)
    assert sold(blocks) == [(5, 120, 800), (120, 240, 400), (400, 460, 500)]
    # After the alarm's 20 s, the unit recovers and the endurance is worked out again.
    assert lost_s(first) == {"export": 20, "no_room": approx(21.5, abs=1.5)}
    assert first["lost"][0] == {
        "cause": "the limit on export, set by dso",
        "seconds": 20,
        "code": "export",
        "first": at(50),
    }
    assert first["lost"][1]["cause"].startswith("the fault converter_fault, at block-2")
    assert lost_s(second) == {"paused": 10, "not_running": approx(20, abs=PERIOD_S)}
    assert (never_ran["available_pct"], lost_s(never_ran)) == (0, {"not_running": 60})
    for block in blocks:
        start_s, end_s = span_s(block)
        expected_pct = 100 * (1 - lost_s(block).total() / (end_s - start_s))
        assert block["available_pct"] == approx(expected_pct, abs=1e-4)


def test_the_energy_and_the_tracking_agree_with_the_simulated_plant(plant):
    (block,) = blocks_of(plant.folder, "--start", at(120), "--end", at(240))
    true_kwh = sum(kw for t_s, kw in plant.true_kw.items() if t_s >= 120) * PERIOD_S / 3600
    # A reading shows the power of the cycle before it: 400 kW, twice, for half a second each.
    assert (block["discharged_kwh"], block["charged_kwh"]) == (approx(true_kwh, abs=0.11), 0)
    (limited,) = blocks_of(plant.folder, "--start", at(60), "--end", at(70))
    assert limited["tracking_error_kw"] == approx(400 - 250, abs=0.1)
    assert limited["discharged_kwh"] == approx(250 * 10 / 3600, abs=0.002)


def test_the_parts_of_a_period_add_up_to_the_whole(plant):
    def totals(start_s, end_s):
        return read_statement([plant.folder], T0_S + start_s, T0_S + end_s).services()[0]

    whole, draw = totals(0, 460), random.Random(1)
    for cut_s in [draw.uniform(6, 459) for _ in range(20)]:
        parts = totals(0, cut_s), totals(cut_s, 460)
        for name in ("seconds", "lost_s", "discharged_kwh", "lost_mw_h"):
            assert sum(getattr(p, name) for p in parts) == approx(getattr(whole, name), abs=1e-3)


def test_a_cause_is_listed_once_although_its_code_changes(tmp_path):
    plant = RecordedPlant(tmp_path).command(awards((0, 10, 800)))
    plant.command(by_dso(Quantity.EXPORT_LIMIT, 100, 20)).run(4, 49.9).run(10, 50).stop()
    ((lost,),) = (block["lost"] for block in blocks_of(tmp_path))
    assert (lost["seconds"], lost["code"], lost["first"]) == (10, "no_room", at(0))


def test_a_limit_that_ramps_is_put_down_to_its_party_and_then_to_the_ramp(tmp_path):
    code = {"grid_code": {"ramp_pct_per_s": {"limit": 10}}}
    plant = RecordedPlant(tmp_path, PLANT | code).command(awards((0, 40, 800))).run(2, 50)
    plant.command(by_dso(Quantity.EXPORT_LIMIT, 100, 20)).run(40, 50).stop()
    (block,) = blocks_of(tmp_path)
    held, easing = (each["cause"] for each in block["lost"])
    assert (held, "ramp" in easing) == ("the limit on export, set by dso", True)


def test_a_block_that_begins_between_two_cycles_loses_nothing_by_it(tmp_path):
    plant = RecordedPlant(tmp_path).command(awards((1.2, 4.2, 300), (6.1, 9.1, 300))).run(5)
    plant.command(by_dso(Quantity.PAUSE, 1, 60)).run(10).stop()
    assert [lost_s(block) for block in blocks_of(tmp_path)] == [{}, {"paused": approx(3)}]


@pytest.mark.parametrize("services", [[{"kind": "fcr_ce", "capacity_kw": 200}], []])
def test_the_short_break_of_a_reload_is_not_lost(tmp_path, services):
    RecordedPlant(tmp_path, fcr(100)).run(5).stop()
    reloaded = RecordedPlant(tmp_path, {"services": services})
    reloaded.loop.epoch_s += 5.3
    blocks = blocks_of(reloaded.run(5).stop().folder)
    assert [block["available_pct"] for block in blocks] == [100, 100]
    assert blocks[0]["seconds"] == 5.3


def test_blocks_of_equal_capacity_each_get_their_own_energy(tmp_path):
    plant = RecordedPlant(tmp_path).command(awards((0, 10, 720), (10, 20, 720)))
    plant.run(9.5, 49.9).run(20, 50).stop()
    assert [b["discharged_kwh"] for b in blocks_of(tmp_path)] == approx([0.95, 0], abs=0.01)


def test_an_award_changes_the_time_to_come_but_not_the_past(tmp_path):
    plant = RecordedPlant(tmp_path).run(4).command(awards((0, 20, 300), (30, 40, 300))).run(10)
    plant.command(awards((0, 20, 500), (30, 40, 0))).run(15).command(awards((0, 20, 500)))
    plant.run(25).stop()
    late, _ = blocks = blocks_of(tmp_path)
    assert sold(blocks) == [(0, 10, 300), (10, 20, 500)]
    assert lost_s(late) == {"not_awarded": 4}


def test_an_award_that_a_restart_forgot_is_still_owed(tmp_path):
    plant = RecordedPlant(tmp_path).command(awards((0, 20, 300))).run(5).killed_until(8)
    plant.loop.controller = PlantController(plant.site)
    (block,) = blocks_of(plant.run(20).stop().folder)
    assert lost_s(block) == {"not_running": approx(3, abs=PERIOD_S), "not_awarded": 12}


def test_a_period_long_after_the_last_run_still_knows_what_was_sold(tmp_path):
    day_s = 86400
    RecordedPlant(tmp_path).command(awards((9 * day_s, 9 * day_s + 60, 300))).run(1).stop()
    (block,) = blocks_of(tmp_path, "--start", at(8 * day_s), "--end", at(10 * day_s))
    assert lost_s(block) == {"not_running": 60}


def test_time_that_is_yet_to_come_is_not_lost(plant, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: T0_S + 430)
    assert sold(blocks_of(plant.folder, "--end", at(9999)))[-1] == (400, 430, 500)
    monkeypatch.setattr(time, "time", lambda: T0_S + 241)  # the daemon may be running
    assert sold(blocks_of(plant.folder))[-1] == (120, 240, 400)


def test_without_awards_a_block_is_a_window_or_a_day(tmp_path):
    window = {"start": "12:58:10", "end": "12:58:20", "time_zone": "Europe/Berlin"}
    services = [{"kind": "fcr_ce", "capacity_kw": kw} for kw in (100, 200)]
    RecordedPlant(tmp_path, {"services": [services[0], services[1] | {"windows": [window]}]}).run(
        30
    ).stop()
    assert sold(blocks_of(tmp_path)) == [(0, 30, 100), (10, 20, 200)]
    period = "--start", "2025-03-30", "--end", "2025-04-01", "--timezone", "Europe/Berlin"
    later = blocks_of(tmp_path, *period)
    assert [(b["service"], b["start"][8:], b["lost_s"]) for b in later] == [
        ("fcr_ce", "30T00:00:00+01:00", 23 * 3600),  # the clocks go forward
        ("fcr_ce", "31T00:00:00+02:00", 24 * 3600),
        ("fcr_ce_2", "30T12:58:10+02:00", 10),
        ("fcr_ce_2", "31T12:58:10+02:00", 10),
    ]


def test_a_block_goes_on_across_midnight_and_a_change_of_file(tmp_path):
    plant, midnight_s = RecordedPlant(tmp_path), 12 * 3600 + 120
    plant.loop.epoch_s += midnight_s - 5
    plant.command(awards((midnight_s - 5, midnight_s + 5, 300))).run(10).stop()
    assert len(list((tmp_path / "ledger").iterdir())) == 2
    (block,) = blocks_of(tmp_path)
    assert (block["seconds"], block["available_pct"]) == (10, 100)


def test_a_pairs_folders_are_merged_and_the_node_that_served_counts(tmp_path):
    first, second = (RecordedPlant(tmp_path / name).command(awards((0, 40, 720))) for name in "ab")
    first.run(10).loop.wires[0].inject({"converter_alarm": 1})  # it has lost a device, and stays on
    first.run(20).run(40, standby=True).stop()
    second.run(15, standby=True).run(40).stop()
    (block,) = blocks_of(first.folder, second.folder, first.folder)
    assert lost_s(block) == {"no_room": approx(5, abs=1)}
    assert block["discharged_kwh"] == approx(360 * 40 / 3600, rel=0.03)
    assert lost_s(blocks_of(second.folder)[0]) == {"not_running": 15}


def test_the_folders_of_two_sites_are_not_merged(tmp_path, plant):
    other = RecordedPlant(tmp_path, PLANT | {"name": "other"}).run(1).stop()
    done = bessd_command("statement", plant.folder, other.folder)
    assert (done.status, done.err) == (
        2,
        "error: these folders are of different sites: other and reference\n",
    )


def test_a_clock_that_steps_counts_no_time_twice(tmp_path):
    plant = RecordedPlant(tmp_path).command(awards((0, 30, 720))).run(10, clock_synchronised=False)
    plant.loop.epoch_s -= 4
    plant.run(20, clock_synchronised=True).loop.epoch_s += 7
    found = bessd_command("statement", plant.run(27).stop().folder, "--json").json
    (block,) = found["blocks"]
    assert (block["seconds"], lost_s(block)) == (30, {"not_running": 7})
    assert found["clock_unsynchronised_s"] == 10


def test_a_replay_and_its_records_give_one_availability(tmp_path):
    site, records = write_site(tmp_path, PLAIN | fcr(700) | {"units": units(2)}), tmp_path / "out"
    flags = "--fault", "block-2:converter_trip@20", "--records", records, "--json"
    (product,) = sim("replay", "-c", site, write_grid(tmp_path, [50] * 41), *flags).json["products"]
    (block,) = blocks_of(records)
    assert 40 < product["available_pct"] < 60
    assert block["available_pct"] == approx(product["available_pct"], abs=1e-4)
    assert lost_s(block) == {name: each["seconds"] for name, each in product["causes"].items()}


def test_users_text_stays_text_in_the_page_and_the_csv(tmp_path):
    name = "=1+<script>$x$"
    changes = {"name": "<b>site", "services": [AWARDED | {"name": name}]}
    plant = RecordedPlant(tmp_path, PLANT | changes | {"units": units(2, u2={"name": "<i>2"})})
    plant.loop.wires[1].inject({"converter_alarm": 1})
    plant.command(awards((0, 5, 800), (86400, 86405, 800), service=name)).run(5).stop()
    for suffix in ("html", "csv", "json"):
        assert bessd_command("statement", tmp_path, "-o", tmp_path / f"s.{suffix}").status == 0
    html = (tmp_path / "s.html").read_text()
    assert not any(tag in html for tag in ("<script", "<b>", "<i>2"))
    assert "&lt;i&gt;2" in html
    assert html.index("March 2025") < html.index("<h2>")
    row, _ = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert row["service"] == f"'{name}"
    assert json.loads((tmp_path / "s.json").read_text())["blocks"][0]["service"] == name


@pytest.mark.parametrize("folder", ["e86e19f", "6de2326", "6de2326/plant"])
def test_older_records_give_the_time_in_service_and_the_energy(folder):
    path = min((RELEASES / folder).glob("*.csv"))
    rows = list(csv.DictReader(path.read_text().splitlines()[1:]))
    times_s = [float(row["monotonic_s"]) for row in rows]
    found = bessd_command("statement", RELEASES / folder, "--json").json
    (block,) = found["blocks"]
    assert (block["service"], block["capacity_kw"]) == ("plant", None)
    assert block["seconds"] == approx(times_s[-1] - times_s[0] + 0.1, abs=0.02)
    powers_kw = [float(row.get("p_meter_kw") or row["p_kw"]) for row in rows]
    net_kwh = block["discharged_kwh"] - block["charged_kwh"]
    assert net_kwh == approx(sum(powers_kw) / 36000, abs=0.01)
    assert "do not say what was sold" in found["notes"][0]


def test_a_damaged_ledger_costs_only_the_time_of_its_damaged_lines(plant, tmp_path):
    shutil.copytree(plant.folder / "ledger", tmp_path / "ledger")
    path = min((tmp_path / "ledger").iterdir())
    lines = path.read_bytes().splitlines(keepends=True)
    broken = json.loads(lines[3])
    path.write_bytes(b"".join([*lines[:3], b'{"line":"stretch",\xff\0\n', *lines[4:], b"{"]))
    done = bessd_command("statement", tmp_path, "--json")
    assert lost_s(done.json["blocks"][0])["not_running"] == broken["end_s"] - broken["start_s"]
    assert "left out 1 damaged line" in done.err
    path.write_bytes(b'{"line":"terms","format":2}\n')
    assert "a later release" in bessd_command("statement", tmp_path).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--start", "yesterday"), "'yesterday' is not a date and time"),
        (("--start", "01/02/2025"), "has the day or the month first"),
        (("--start", "2025-03-02", "--end", "1.3.2025 12:00"), "--end must come after --start"),
        (("--end", "2020-01-01"), "they begin at 2025-03-01 11:58:00"),
        (("--timezone", "Berlin"), "not a time zone"),
        (("-o", "statement.pdf"), "must end in .html or .csv or .json"),
        (("/no/such/folder",), "there is no such folder"),
    ],
)
def test_a_mistake_gets_its_cause(plant, flags, cause):
    done = bessd_command("statement", plant.folder, *flags)
    assert done.status == 2
    assert cause in done.err


def test_no_file_of_records_is_overwritten(plant):
    path = max(plant.folder.glob("*.csv"))
    assert "bessd's own files" in bessd_command("statement", plant.folder, "-o", path).err
