"""A plant's records, and what the commands make of them."""

import csv
import math
import re
import shutil
from itertools import pairwise

import pytest
from pytest import approx

from bessd.analysis.reader.battery import read_battery_log
from bessd.analysis.report.units import of_unit
from bessd.cli.report import report
from bessd.errors import InputError
from bessd.records.recorder import Recorder
from bessd.records.site_archive import SiteArchive
from bessd.records.units import unit_folder
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site, units, write_site

THREE = {"units": units(3, u3={"name": "../<b>3"})}
SITE = make_site(THREE)


@pytest.fixture(scope="module")
def cycles():
    """A minute at 360 kW. The second unit has an alarm from 20 s to 45 s."""
    loop, found = ClosedLoop(SITE), []
    for tick in range(600):
        loop.wires[1].inject({"converter_alarm": 1} if 200 <= tick < 450 else {})
        found.append(loop.cycle(49.955)._replace(wall_s=1.7e9 + tick / 10))
    return found


def record(folder, cycles, max_bytes=math.inf):
    archive = SiteArchive(SITE, folder, max_bytes)
    for first in range(0, len(cycles), 7):
        archive.append(cycles[first : first + 7])
    archive.close()
    return archive


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cycles):
    return record(tmp_path_factory.mktemp("records"), cycles).folder


def rows_in(folder):
    (path,) = folder.glob("*.csv")
    rows = csv.DictReader(path.read_text().splitlines()[1:])
    return {round(10 * float(row["monotonic_s"])): row for row in rows}


def test_the_plant_has_every_cycle_and_counts_its_units(folder):
    rows = rows_in(folder)
    assert list(rows) == list(range(600))
    assert [rows[tick]["units_serving"] for tick in (100, 300, 590)] == ["3", "2", "3"]
    assert float(rows[300]["p_kw"]) == approx(360, abs=1)


def test_a_unit_has_a_row_a_second_and_every_cycle_around_its_fault(folder):
    calm, tripped = (rows_in(folder / "units" / name) for name in ("block-1", "block-2"))
    assert [tick for tick in calm if 150 <= tick < 590] == list(range(150, 590, 10))
    assert set(tripped) >= {*range(150, 300), *range(400, 550), 599}
    assert [b - a for a, b in pairwise(tick for tick in tripped if 310 < tick < 390)] == [10] * 6
    assert [tripped[tick]["faults"] for tick in (199, 200)] == ["", "converter_fault"]
    assert [float(rows[350]["p_kw"]) for rows in (calm, tripped)] == approx([180, 0], abs=1)


def test_no_name_leaves_the_folder_or_shares_one(tmp_path):
    names = ["a b", "a_b", "a/b", "..", ".", "Süd", "電" * 100, "電" * 99 + "x"]
    for name in names:
        unit_folder(tmp_path, name).mkdir(parents=True)
    assert len(list((tmp_path / "units").iterdir())) == len(names)


def test_the_cap_holds_for_all_the_folders_together(tmp_path, cycles, monkeypatch):
    def size():
        return sum(path.stat().st_size for path in tmp_path.rglob("*.csv"))

    monkeypatch.setattr("bessd.records.files._compress", lambda path: None)
    archive = record(tmp_path, cycles, 80_000)
    assert size() > 160_000
    archive.tidy()
    assert 40_000 < size() <= 80_000


def test_a_folder_that_cannot_be_written_costs_only_its_own_rows(tmp_path, cycles):
    (tmp_path / "units").mkdir()
    (tmp_path / "units" / "block-1").touch()
    recorder = Recorder(SiteArchive(SITE, tmp_path, math.inf))
    for cycle in cycles[:80]:
        recorder.observe(cycle)
    recorder.flush()
    assert len(rows_in(tmp_path)) == 80
    assert recorder.dropped_rows == len(rows_in(tmp_path / "units" / "block-2")) > 0


def test_a_report_lists_the_units_the_least_available_first(folder, cycles, tmp_path, capsys):
    report([folder], write_site(tmp_path, THREE), tmp_path / "r.html")
    rows = [re.split(r"  +", line) for line in capsys.readouterr().out.splitlines()[-3:]]
    assert [row[0] for row in rows] == ["block-2", "block-1", "../<b>3"]
    # Out for 25 s and a second of recovery.
    assert rows[0][1] == "converter_fault"
    assert float(rows[0][2].split()[0]) == approx(100 * 34 / 60, abs=2)
    kwh = [sum(c.decision.units[n].solution.point.p_kw for c in cycles) / 36000 for n in (1, 0, 2)]
    assert sum(kwh) == approx(360 / 60)
    assert [float(row[-4]) for row in rows] == approx(kwh, abs=0.05)
    assert "../&lt;b&gt;3" in (tmp_path / "r.html").read_text()


def test_one_units_records_are_found_by_its_name_and_a_plants_never_pass_for_them(folder, tmp_path):
    log = read_battery_log(of_unit([folder], "block-2"), {}, notify=lambda _: None)
    assert log.i_a[log.t_s.searchsorted(log.t_s[0] + 35)] == approx(0, abs=5)
    with pytest.raises(InputError, match=r"no records of a unit 'blok-2'.*block-2"):
        report([folder], None, tmp_path / "r.html", "blok-2")
    shutil.copy(next(folder.glob("*.csv")), tmp_path)
    with pytest.raises(InputError, match="a whole plant's"):
        report([tmp_path], None, tmp_path / "r.html", "block-2")
    with pytest.raises(InputError, match="a whole plant's"):
        read_battery_log([folder], {})
