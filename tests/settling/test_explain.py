"""What `bessd explain` and `bessd report` say of the moments of `eventful`."""

import csv
import shutil

import pytest
from pytest import approx

from bessd.monitoring.status.store import StatusStore
from tests.promises.test_promises import RELEASES
from tests.settling.recorded import T0_S, RecordedPlant, at, awards, bessd_command
from tests.study.commands import flat


def explained(folder, t_s):
    return bessd_command("explain", folder, at(t_s), "--json").json


@pytest.mark.parametrize(
    ("t_s", "words"),
    [
        (10, ["fcr: 800 kW sold, asks for 400 kW.", "No limit cut the power."]),
        (
            35,
            ["Dispatch of P: 900 kW, by trader.", "360 kW. Cut by the power reserved for the sold"],
        ),
        (
            60,
            ["250 kW. Cut by the limit on export of 250 kW, set by dso", "11:58:50  order: export"],
        ),
        (90, ["Not available: the fault converter_fault, at block-2", "1 of 2 in service."]),
        (155, ["paused", "Paused by dso from 10.0.1.7."]),
        (190, ["bessd was not running", "killed", "fcr: 400 kW sold.", "12:01:20  started"]),
        (420, ["bessd was stopped in order.", "fcr: 500 kW sold. Not available"]),
    ],
)
def test_each_cause_is_named_in_a_few_lines(plant, t_s, words):
    done = bessd_command("explain", plant.folder, at(t_s))
    assert [text for text in words if text not in done.out] == []
    assert len(done.out.splitlines()) < 20


def test_the_json_is_what_the_status_said_then(plant):
    for cycle in plant.cycles[::26]:  # whole seconds, for which every unit has a row
        found = explained(plant.folder, cycle.monotonic_s + 0.2)
        status = StatusStore(plant.site).status(cycle).model_dump(mode="json")
        for each in (*status["units"], *status["faults"], *found["faults"]):
            each["remedy"] = ""
        for key in ("state", "stages", "orders", "units", "faults", "set_point", "battery"):
            assert flat(found[key]) == approx(flat(status[key]), abs=0.051), (
                cycle.monotonic_s,
                key,
            )


@pytest.mark.parametrize(
    "typed",
    [
        ["2025-03-01T12:59+01:00"],
        ["2025-03-01", "11:59"],
        ["1.3.2025 12:59:00", "--timezone", "Europe/Berlin"],
        ["2025-03-01 11:59:00 utc"],
        ["20250301T115900Z"],
        ["12:59", "--timezone", "Europe/Berlin"],
        [f"{T0_S + 60}"],
    ],
)
def test_a_time_may_be_typed_in_many_ways(plant, typed):
    found = bessd_command("explain", plant.folder, *typed, "--json").json
    assert found["recorded"] in ("2025-03-01T11:59:00+00:00", "2025-03-01T12:59:00+01:00")


def test_after_a_kill_the_units_states_are_known_although_their_last_rows_are_lost(plant):
    units = explained(plant.folder, 179)["units"]
    assert [(unit["state"], unit["p_kw"]) for unit in units] == [("serving", None)] * 2


def test_once_the_rows_are_deleted_the_ledger_still_gives_the_cause(plant, tmp_path):
    shutil.copytree(plant.folder / "ledger", tmp_path / "ledger")
    found = explained(tmp_path, 60)
    assert found["state"] == "unknown"
    assert found["services"][0]["cause"] == "the limit on export, set by dso"
    assert explained(tmp_path, 190)["state"] == "not_running"


def test_of_a_pair_the_active_node_speaks(tmp_path):
    first, second = (RecordedPlant(tmp_path / name) for name in "ab")
    first.command(awards((0, 9, 200))).run(4).run(8, standby=True).stop()
    second.command(awards((0, 9, 400))).run(4, standby=True).run(8).stop()
    both = [bessd_command("explain", *tmp_path.iterdir(), at(t), "--json").json for t in (3.7, 4.2)]
    assert [found["set_point"]["p_kw"] for found in both] == approx([100, 200], abs=0.01)


@pytest.mark.parametrize("folder", ["e86e19f", "6de2326", "6de2326/plant"])
def test_older_records_give_what_they_hold(folder):
    rows = csv.DictReader(min((RELEASES / folder).glob("*.csv")).read_text().splitlines()[1:])
    row = list(rows)[12]
    found = bessd_command("explain", RELEASES / folder, row["time"], "--json").json
    stages = {stage["name"]: stage["p_kw"] for stage in found["stages"]}
    assert (stages["orders"], stages["units"]) == (None, float(row["p_set_kw"]))
    assert (found["state"], found["complete"]) == (row["state"], False)
    assert len(found["units"]) == (3 if "plant" in folder else 1)
    assert "do not hold the orders" in bessd_command("explain", RELEASES / folder, row["time"]).out


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2024-01-01", "the records begin later, at 2025-03-01T11:58:00+00:00"),
        ("2999-01-01", "the records end earlier, at 2025-03-01T12:01:59.500+00:00"),
        ("25:12", "is not a date and time such as"),
        ("0001-01-01", "is not a date and time such as"),
    ],
)
def test_a_time_that_cannot_be_explained_gets_its_cause(plant, time, cause):
    done = bessd_command("explain", plant.folder, time)
    assert done.status == 2
    assert cause in done.err


def test_a_report_takes_a_period_and_shows_its_commands(plant, tmp_path):
    period, page = ("--start", at(45), "--end", at(155)), tmp_path / "r.html"
    done = bessd_command("report", plant.folder, *period, "-o", page)
    assert done.out.startswith("220 cycles in 110.0 s")
    html = page.read_text()
    assert "export_limit_kw 250 for 20 s, from dso" in html
    assert "pause 1 for 10 s" in html
    assert "from trader" not in html
    empty = bessd_command("report", plant.folder, "--start", at(181), "--end", at(199), "-o", page)
    assert "no rows of records in this period" in empty.err
