"""The recorder and its folder, fed with cycles whose wall clock the test chooses."""

import csv
import errno
import gzip
import os
import threading
import time
from datetime import UTC, datetime

import pytest

from bessd.records import recorder as recording
from bessd.records.archive import Archive
from bessd.records.recorder import Recorder, state_directory
from bessd_sim.closed_loop import ClosedLoop

# The night on which Europe's clocks go back, at 01:00 UTC.
NIGHT_S = datetime(2025, 10, 26, 0, 59, 59, tzinfo=UTC).timestamp()


@pytest.fixture
def cycles(site):
    loop = ClosedLoop(site)
    return lambda *walls_s: [loop.cycle(49.95)._replace(wall_s=wall_s) for wall_s in walls_s]


def rows_by_file(folder):
    found = {}
    for path in sorted(folder.iterdir()):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        version, *lines = data.decode().splitlines()
        assert version == "# bessd records, format 1"
        found[path.name] = list(csv.DictReader(lines, strict=True))
    return found


def test_files_are_hourly_in_utc_and_compressed_once_closed(tmp_path, cycles, monkeypatch):
    archive = Archive(tmp_path, 1e6)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        archive.append(cycles(NIGHT_S, NIGHT_S + 0.5, NIGHT_S + 1))
    time.tzset()
    archive.tidy()
    found = rows_by_file(tmp_path)
    assert {name: [row["time"] for row in rows] for name, rows in found.items()} == {
        "20251026T005959Z.csv.gz": ["2025-10-26T00:59:59.000Z", "2025-10-26T00:59:59.500Z"],
        "20251026T010000Z.csv": ["2025-10-26T01:00:00.000Z"],
    }
    row = found["20251026T010000Z.csv"][0]
    assert (row["state"], row["frequency_hz"], row["p_set_kw"]) == (
        "serving",
        "49.95000",
        "400.000",
    )


def test_a_clock_that_steps_back_overwrites_nothing(tmp_path, cycles):
    archive = Archive(tmp_path, 1e6)
    for _ in range(3):
        archive.append(cycles(NIGHT_S, NIGHT_S + 3600))
        archive.tidy()
    rows = [row for rows in rows_by_file(tmp_path).values() for row in rows]
    assert sorted(float(row["monotonic_s"]) for row in rows) == [0, 0.1, 0.2, 0.3, 0.4, 0.5]


def test_the_cap_costs_the_oldest_records_and_nobody_elses_files(tmp_path, cycles):
    (tmp_path / "notes.csv").write_text("mine")
    archive = Archive(tmp_path, 20_000)
    for hour in range(60):
        archive.append(cycles(*(NIGHT_S + 3600 * hour + n / 100 for n in range(10))))
        archive.tidy()
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names[0] > "20251026T01"
    assert names[-2:] == ["20251028T115959Z.csv", "notes.csv"]


def test_a_row_that_a_crash_cut_short_is_dropped(tmp_path, cycles):
    crashed = Archive(tmp_path, 1e6)
    crashed.append(cycles(NIGHT_S, NIGHT_S + 0.1))
    crashed.close()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-30])
    Archive(tmp_path, 1e6).tidy()
    assert [len(rows) for rows in rows_by_file(tmp_path).values()] == [1]


def test_a_full_disk_costs_whole_rows_which_are_counted(tmp_path, cycles, monkeypatch):
    recorder, pwrite = Recorder(Archive(tmp_path, 1e6)), os.pwrite

    def record(count):
        for cycle in cycles(*[NIGHT_S] * count):
            recorder.observe(cycle)
        recorder.flush()

    def fills_up(fd, data, offset):
        pwrite(fd, data[:50], offset)
        raise OSError(errno.ENOSPC, "No space left on device")

    record(2)
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", fills_up)
        record(3)
    record(4)
    (rows,) = rows_by_file(tmp_path).values()
    assert (len(rows), recorder.dropped_rows) == (6, 3)
    assert all(None not in row for row in rows)


def test_a_disk_that_hangs_costs_rows_and_never_blocks_a_cycle(tmp_path, cycles, monkeypatch):
    monkeypatch.setattr(recording, "FLUSH_EVERY_S", 0.001)
    archive, entered, released = Archive(tmp_path, 1e9), threading.Event(), threading.Event()
    append, (cycle,) = archive.append, cycles(NIGHT_S)

    def hangs(batch):
        entered.set()
        released.wait(60)
        append(batch)

    archive.append = hangs
    with Recorder(archive) as recorder:
        entered.wait(60)
        for _ in range(recording.MAX_QUEUED_ROWS + 7):
            recorder.observe(cycle)
        assert recorder.dropped_rows == 7
        released.set()


def test_where_the_records_go(monkeypatch, tmp_path):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/bessd:/other")
    assert str(state_directory("x")) == "/var/lib/bessd"
    monkeypatch.delenv("STATE_DIRECTORY")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert state_directory("../up") == tmp_path / "bessd" / "___up"
