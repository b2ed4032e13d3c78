"""How fast replay runs, how its memory grows, and how large a report is."""

import math
import multiprocessing
import os
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.result import Result
from bessd.analysis.reader import Recording, read_recording
from bessd.analysis.report.document import report
from bessd.analysis.report.files import read_records
from bessd.analysis.report.summary import Summary
from bessd.analysis.report.tables import Clock
from bessd.config.site import Site, load_site
from bessd.records.archive import Archive
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.replays.direct import replay
from bessd_sim.studies.paper.voltage import with_swing

REFERENCE = Path(__file__).parent.parent / "bessd" / "config" / "reference.yaml"
HOUR_S = 3600


def _synthetic(seconds: int) -> Recording:
    """A sample a second. It wanders by 30 mHz, half as much again as Continental Europe's."""
    kept = math.exp(-1 / 100)
    noise_hz = np.random.default_rng(0).normal(0, 0.03 * math.sqrt(1 - kept**2), seconds + 1)
    return Recording(np.arange(seconds + 1.0), 50 + lfilter([1], [1, -kept], noise_hz))


def _hour(hour_s: int) -> tuple[str, Recording]:
    if folder := os.environ.get("BESSD_TEST_DATA"):
        path = Path(folder) / "frequency" / "ce-2025-04-28.csv"
        day = read_recording([path], 50, notify=lambda notice: None)
        return "the hour of the Iberian split", day.window("12:00", seconds=hour_s)
    return "a synthetic hour", _synthetic(hour_s)


def _speed(site: Site, recording: Recording) -> float:
    began_s = time.process_time()
    replay(site, recording)
    return recording.duration_s / (time.process_time() - began_s)


def _peak_bytes(site: Site, samples: Path) -> int:
    replay(site, Recording(*np.load(samples)), traced=True)
    # Unlike getrusage, this does not start from the parent's peak.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert peak
    return 1024 * int(peak[1])


def _growth(site: Site, day_s: int, folder: Path) -> float:
    """Each run has a fresh process, and a period of 1 s: at 100 ms it would take half an hour."""
    site = site.model_copy(update={"control": site.control.model_copy(update={"period_ms": 1000})})
    files = {days: folder / f"{days}.npy" for days in (1, 10)}
    for days, path in files.items():
        recording = _synthetic(days * day_s)
        np.save(path, [recording.t_s, recording.frequency_hz])
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        one, ten = pool.map(_peak_bytes, [site, site], files.values())
    return (ten - one) / (files[10].stat().st_size - files[1].stat().st_size)


def _report_mb(site: Site, hour: Recording, folder: Path) -> float:
    """The day is one hour 24 times over, with a voltage swing that fills the PQ plane."""
    cycles, archive = list(ClosedLoop(site).play(with_swing(hour, 0.5))), Archive(folder, math.inf)
    for shift_s in np.arange(24) * hour.duration_s:
        archive.append(
            [
                cycle._replace(
                    wall_s=cycle.wall_s + shift_s, monotonic_s=cycle.monotonic_s + shift_s
                )
                for cycle in cycles
            ]
        )
    archive.close()
    summary = Summary(read_records([folder], print), site.control.period_s, traced=True)
    assert summary.cycles == 24 * len(cycles)
    return len(report("A day", summary, Clock(), site).html().encode()) / 1e6


def run(hour_s: int = HOUR_S) -> list[Result]:
    site, (name, hour) = load_site(REFERENCE), _hour(hour_s)
    speed = max(_speed(site, hour) for _ in range(3))
    limited_speed = _speed(site, with_swing(hour, 1))
    with tempfile.TemporaryDirectory() as folder:
        growth = _growth(site, 24 * hour_s, Path(folder))
        report_mb = _report_mb(site, hour, Path(folder) / "records")
    return [
        Result(f"Replay of {name}", speed, "x real time", at_least=500),
        Result(
            "The same with a 1 % voltage swing, mostly at a limit", limited_speed, "x real time"
        ),
        # 1 is the samples alone. The allocator moves a peak by up to a tenth of them, 1 MB.
        Result(
            "Growth of peak memory from one day to ten, at a period of 1 s",
            growth,
            "x the added samples",
            at_most=1.1,
        ),
        Result("A report on a day of records", report_mb, "MB", at_most=5),
    ]
