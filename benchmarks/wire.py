"""The real daemon, with metrics and recorder on, against a simulator in another process."""

import csv
import gzip
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bessd_sim.servers.site import SimulatedSite
from tests.processes import Station, metrics_in, station

# Both axes saturate, and the DC bus sags through the whole run.
SATURATED = "grid_frequency=49.85", "grid_voltage=0.992"


class Run(NamedTuple):
    completed_pct: float  # of the cycles due
    cycle_ms: np.ndarray
    processor_ms: float  # of the whole process, for each cycle
    resident_mb: float
    served: bool  # at a limit, in every cycle


@contextmanager
def scratch_station(changes: dict[str, object]) -> Iterator[Station]:
    with tempfile.TemporaryDirectory() as folder, station(Path(folder), changes) as made:
        yield made


def on_set_point(served: SimulatedSite, note: Callable[[str, float], object]) -> None:
    """Tell `note` the axis and the value of each write to the first converter."""
    converter = served.server_of("converter").banks[0].device
    command = converter.command

    def noting(axis: str, value: float, *rest: object) -> None:
        note(axis, value)
        command(axis, value, *rest)

    converter.command = noting


def measure(site: Station, seconds: float) -> Run:
    """Let a running daemon work for so long, scraped once a second, and read its records."""
    first, from_s = site.scrape(), time.monotonic()
    while time.monotonic() < from_s + seconds:
        time.sleep(1)
        last = site.scrape()
    to_s = time.monotonic()
    # Only now: parsing would take a core from the daemon or the simulator, for over a period.
    before, after = metrics_in(first), metrics_in(last)
    time.sleep(1)  # for the recorder
    rows = [row for row in _records(site) if from_s <= float(row["monotonic_s"]) <= to_s]
    done, missed = (after[name] - before[name] for name in ("cycles_total", "missed_cycles_total"))
    return Run(
        100 * done / (done + missed),
        np.array([float(row["cycle_ms"]) for row in rows]),
        1000 * (after["process_cpu_seconds_total"] - before["process_cpu_seconds_total"]) / done,
        after["process_resident_memory_bytes"] / 1e6,
        all(row["state"] == "serving" and row["limit"] != "none" for row in rows),
    )


def saturated_run(period_ms: float, seconds: float, *faults: str) -> Run:
    with scratch_station({"control.period_ms": period_ms}) as site:
        site.simulator(*SATURATED, *faults)
        site.daemon()
        site.wait_until("state:serving")
        time.sleep(1)
        run = measure(site, seconds)
    if not run.served:
        raise RuntimeError("the plant did not stay in service at its limit")
    return run


def _records(site: Station) -> Iterator[dict[str, str]]:
    for path in sorted((site.folder / "state").glob("*.csv*")):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            yield from csv.DictReader(file.read().split("\n")[1:-1])
