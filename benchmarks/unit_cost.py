"""What does a saturated unit cost for each set-point, beside an earlier release?

The two daemons take turns on one simulated plant, with their records and metrics on. The release
is compiled once, into build/. BESSD_BENCH_RELEASE names a folder where it is installed already.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import bessd
from benchmarks.plant import plant_of, serving, until_serving
from benchmarks.result import Result
from benchmarks.start import RELEASE, processor_s
from benchmarks.wire import SATURATED
from bessd.compiled import is_compiled
from bessd_sim.servers.site import allow_many_sockets
from tests.processes import Station, metrics_in
from tests.support import ROOT

UNITS = int(os.environ.get("BESSD_BENCH_UNITS", "40"))
TURNS, SECONDS = int(os.environ.get("BESSD_BENCH_TURNS", "3")), 10
SETTLES_S = 16  # until then, each unit's records have every cycle since a start or a reload


def installed_release() -> Path:
    built = Path(os.environ.get("BESSD_BENCH_RELEASE") or ROOT / "build" / f"release-{RELEASE}")
    if not built.exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", built]
            environment = os.environ | {
                "BESSD_COMPILE": "1",
                "PYTHONPATH": "",
                "PYTHONSAFEPATH": "",
            }
            subprocess.run([*install, source], env=environment, check=True)
    return built


def set_point_ms(site: Station, build: Path) -> float:
    """The processor time of the whole daemon, over the cycles and the units."""
    state = str(site.folder / f"{build.name} state")
    daemon = site.daemon(PYTHONPATH=str(build), PYTHONSAFEPATH="1", STATE_DIRECTORY=state)
    until_serving(site, UNITS)
    time.sleep(SETTLES_S)
    first, before_s = site.scrape(), processor_s(daemon.pid)
    time.sleep(SECONDS)
    spent_s, last = processor_s(daemon.pid) - before_s, site.scrape()
    if serving(site) != UNITS:
        raise RuntimeError(f"the daemon in {build} did not stay in service")
    daemon.terminate()
    daemon.wait()
    cycles = metrics_in(last)["cycles_total"] - metrics_in(first)["cycles_total"]
    return 1000 * spent_s / cycles / UNITS


def run() -> Iterator[Result]:
    if not is_compiled():
        raise RuntimeError("this compares compiled builds: run it with `make bench`")
    allow_many_sockets()
    builds = installed_release(), Path(bessd.__file__).parent.parent
    with plant_of(UNITS, 100) as site:
        site.simulator(*SATURATED)
        turns = [[set_point_ms(site, build) for build in builds] for _ in range(TURNS)]
    then_ms, now_ms = map(statistics.median, zip(*turns, strict=True))
    what = f"{UNITS} saturated units: processor time for a unit's set-point"
    yield Result(f"{what}, release {RELEASE}", then_ms, "ms")
    yield Result(f"{what}, now", now_ms, "ms")
    yield Result(f"{what}, against the release", now_ms / then_ms, "x", at_most=0.6)
