"""What the ledger keeps, and for how long."""

import errno
import os
import random
from datetime import date, timedelta

import pytest
from pytest import approx

from bessd.analysis.statement import read_statement
from bessd.control.plant.availability import Unavailability
from bessd.records.ledger import Ledger
from tests.settling.recorded import PERIOD_S, T0_S, RecordedPlant, awards


def totals(*folders):
    (own,) = read_statement(folders).services()
    return own


def test_the_size_cap_takes_the_rows_and_their_journal_but_leaves_the_ledger(tmp_path):
    plant = RecordedPlant(tmp_path, max_bytes=20_000).command(awards((0, 60, 300)))
    for until_s in range(2, 62, 2):
        plant.run(until_s).archive.tidy()
    plant.stop().archive.tidy()
    stems = [{path.name[:16] for path in tmp_path.glob(own)} for own in ("*.csv.gz", "journal/*")]
    assert min(stems[0]) > "20250301T115810Z"
    assert stems[0] <= stems[1]
    assert len(stems[1] - stems[0]) <= 1
    assert (totals(tmp_path).seconds, totals(tmp_path).available_pct) == (60, 100)


def test_five_years_of_days_are_kept_whatever_the_clock_says(tmp_path, site):
    (folder := tmp_path / "ledger").mkdir()
    days = [date(2001, 1, 1) + timedelta(n) for n in range(1832)] + [date(2099, 1, 1)]
    for day in days:
        (folder / f"{day:%Y%m%d}T000000Z.jsonl.gz").touch()
    (folder / "notes.txt").touch()
    Ledger(site, tmp_path).tidy()
    names = sorted(os.listdir(folder))  # noqa: PTH208
    assert (names[0][:8], names[-1], len(names)) == ("20010104", "notes.txt", 5 * 366 + 1)


def test_a_full_disk_loses_rows_but_no_time_of_the_ledger(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    plant = RecordedPlant(tmp_path).run(1)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "pwrite", full)
        plant.command(awards((1, 80, 300))).run(70)
    plant.run(80).stop()
    assert plant.archive.rows_lost > 0
    assert (totals(tmp_path).seconds, totals(tmp_path).available_pct) == (79, 100)


def test_a_cause_that_flickers_is_counted_exactly_in_few_lines(tmp_path):
    plant, draw = RecordedPlant(tmp_path / "plain").command(awards((0, 120, 300))), random.Random(2)
    codes = [draw.choice([None, "endurance", "refused"]) for _ in plant.run(120).cycles]
    ledger = Ledger(plant.site, tmp_path)
    for cycle, code in zip(plant.cycles, codes, strict=True):
        decision = cycle.decision._replace(unavailable=(code and Unavailability(code),))
        ledger.append([cycle._replace(decision=decision)])
    ledger.close()
    lost = {cause.code: time.seconds for cause, time in totals(tmp_path).lost.items()}
    assert lost == {
        c: approx(codes.count(c) * PERIOD_S, abs=1e-3) for c in ("endurance", "refused")
    }
    (path,) = (tmp_path / "ledger").iterdir()
    assert len(path.read_text().splitlines()) <= 2 + 2 * 11


def test_a_dry_run_and_a_standby_deliver_nothing(tmp_path):
    plant = RecordedPlant(tmp_path).command(awards((0, 9, 300)))
    plant.run(2, standby=True)
    assert not list(tmp_path.rglob("2025*"))
    plant.run(4, dry_run=True).stop()
    assert list(tmp_path.glob("*.csv"))
    assert not (tmp_path / "ledger").exists()


def test_a_site_that_sells_nothing_has_its_time_in_service(tmp_path):
    plant = RecordedPlant(tmp_path, {"services": [{"kind": "frequency_droop", "kw_per_hz": 3600}]})
    plant.run(10).loop.wires[0].inject({"converter_alarm": 1})
    plant.run(15).stop()
    own = totals(tmp_path)
    assert (own.first.service, own.discharged_kwh) == ("plant", approx(1, rel=0.06))
    assert {c.words: t for c, t in own.lost.items()} == {
        "the fault converter_fault": (5, T0_S + 10)
    }
