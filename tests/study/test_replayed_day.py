import json

import pytest
from pytest import approx

import bessd.cli
from bessd.control.plant.commands import Action, Command, Quantity, order
from bessd.records.audit.lines import ACCEPTED, encoded, new_line
from tests.services.harness import IDEAL, epoch_s
from tests.study.commands import in_process, sim, write_grid
from tests.support import write_site

START_S = epoch_s("2031-03-01T00:00+01:00")
DSO = {"name": "dso", "hosts": ["10.0.1.7"], "may": ["limit"]}
FCR = {"kind": "fcr_ce", "name": "fcr", "capacity_kw": 600, "awarded": True}
SITE = IDEAL | {"services": [FCR], "control.period_ms": 1000, "control.method": "optimizer"}
AWARDS = """Produkt;Von;Bis;Leistung [MW]
FCR;01.03.2031 00:00;01.03.2031 00:01;0
FCR;01.03.2031 00:01;01.03.2031 00:04;0,4
FCR;01.03.2031 00:04;01.03.2031 00:08;0,2
"""
SCHEDULE = "start,end,p_kw\n2031-03-01T00:08+01:00,2031-03-01T00:09+01:00,-360\n"


def trail(folder, *timed):
    lines = [
        new_line(START_S + t_s, party, c.sender, "it", ACCEPTED, protocol=c.master, details=c)
        for t_s, party, c in timed
    ]
    (folder / "audit.jsonl").write_bytes(b"".join(map(encoded, lines)))
    return folder / "audit.jsonl"


def limit(kw, for_s):
    return order(Quantity.EXPORT_LIMIT, kw, for_s, "iec104", "10.0.1.7")


@pytest.fixture
def replay(tmp_path):
    (tmp_path / "awards.csv").write_text(AWARDS)

    def replay(*options, changes=None, grid=None):
        site = write_site(tmp_path, SITE | {"parties": [DSO]} | (changes or {}))
        grid = grid or write_grid(tmp_path, [49.95] * 601)
        awards = "--awards", tmp_path / "awards.csv", "--timezone", "Europe/Berlin"
        return sim("replay", "-c", site, grid, *awards, *options)

    return replay


def lost_of(block):
    return {each["code"]: each["seconds"] for each in block["lost"]}


def test_a_trading_day_gives_the_statement_that_its_records_give(replay, tmp_path):
    (tmp_path / "schedule.csv").write_text(SCHEDULE)
    commands = trail(
        tmp_path,
        (120, "dso", limit(50.0, 30.0)),
        (300, "operator", Command(Action.STOP)),
        (320, "operator", Command(Action.START)),
    )
    options = "--schedule", tmp_path / "schedule.csv", "--commands", commands
    found = replay(*options, "--records", tmp_path / "records", "--json").json
    first, second = found["statement"]["blocks"]
    assert (first["start"], first["capacity_kw"]) == ("2031-03-01T00:01:00+01:00", 400)
    assert first["lost_s"] == approx(30, abs=1) and "dso" in first["lost"][0]["cause"]
    assert second["lost_s"] == approx(20, abs=1)
    # A quarter of the capacity: 150 s at 100 kW and 30 s at 50 kW, and then 220 s at 50 kW.
    delivered_kwh = [block["discharged_kwh"] for block in (first, second)]
    assert delivered_kwh == approx([16500 / 3600, 11000 / 3600], rel=0.02)
    assert found["tce_kwh"] == approx(6, rel=0.02)
    options = "--timezone", "Europe/Berlin", "--json"
    on_site = in_process(bessd.cli.main, "statement", tmp_path / "records", *options).json
    assert on_site["blocks"] == found["statement"]["blocks"]


def test_an_order_from_before_the_start_stands_for_the_rest_of_its_time(replay, tmp_path):
    commands = trail(tmp_path, (-3600, "dso", limit(50.0, 3700.0)))
    (grid := tmp_path / "dated.csv").write_text(
        "time,frequency\n" + "".join(f"2031-03-01 00:0{n}:00,49.95\n" for n in range(6))
    )
    first, _ = replay("--commands", commands, "--json", grid=grid).json["statement"]["blocks"]
    assert first["lost_s"] == approx(40, abs=1)


def test_a_recording_of_another_day_is_played_at_its_own_time_of_day(replay, tmp_path):
    (grid := tmp_path / "dated.csv").write_text(
        "time,frequency\n" + "".join(f"2025-07-20 00:0{n}:00,49.95\n" for n in range(3, 7))
    )
    done = replay("--statement", tmp_path / "out.json", "--date-order", "day-first", grid=grid)
    assert (
        "played it from 2031-03-01 00:03:00, Europe/Berlin" in done.err
        and "Statement of" in done.out
    )
    assert "fcr, up to 600 kW" in done.out
    blocks = json.loads((tmp_path / "out.json").read_text())["blocks"]
    assert [(block["capacity_kw"], block["seconds"]) for block in blocks] == [(400, 60), (200, 120)]


def test_it_says_what_this_site_refuses(replay, tmp_path):
    commands = trail(tmp_path, (10, "dso", order(Quantity.P, 5.0, 9.0, "iec104", "10.0.1.7")))
    assert "refused 1 of the commands: dso lacks" in replay("--commands", commands).err
    done = replay(changes={"services": [FCR | {"capacity_kw": 300}]})
    assert done.status == 2 and "--awards: an award of 400 kW is not between" in done.err


def test_an_afrr_signal_for_all_that_is_sold_follows_the_awards(replay, tmp_path):
    (signal := tmp_path / "afrr.csv").write_text("time_s,afrr_mw\n0,-1000\n600,-1000\n")
    changes = {"services": [FCR | {"kind": "afrr"}]}
    found = replay("--afrr", signal, "--afrr-full-kw", 2e6, "--json", changes=changes).json
    charged_kwh = [block["charged_kwh"] for block in found["statement"]["blocks"]]
    assert charged_kwh == approx([200 * 3 / 60, 100 * 4 / 60], rel=0.02)
    assert found["afrr"]["within_band_pct"] == 100


def test_an_awarded_service_with_no_awards_is_named(tmp_path):
    done = sim("replay", "-c", write_site(tmp_path, SITE), write_grid(tmp_path, [50] * 5))
    assert done.status == 0 and "fcr runs only during its awards, and has none" in done.err
