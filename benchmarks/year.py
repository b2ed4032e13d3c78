"""A year of Continental FCR at 1 s on two cores, reading included, against SimSES.

    make bench-year ARGS="[--days N] [--keep FOLDER] [--simses PYTHON] [--faithful]"

It needs `frequency/ce-2025.i16.xz` under BESSD_TEST_DATA, and Linux. SimSES 2.1 needs Python 3.12:
give one that has it, or else `uv` makes one. A year takes minutes, so `make bench` leaves this out.
"""

import argparse
import json
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.result import Result

SITE = Path(__file__).parent.parent / "config" / "sites" / "continental.yaml"
FIRST = pd.Timestamp("2025-01-01", tz="Europe/Berlin")
DAY_S, YEAR_DAYS, SIMSES_DAYS = 86400, 365, 3

# The site's battery and converter, with no ageing or heat, and a plain droop in place of bessd.
SIMSES = """
import array, sys, time
from simses.battery.battery import Battery
from simses.converter.converter import Converter
from simses.model.cell.sony_lfp import SonyLFP
from simses.model.converter.fix_efficiency import FixedEfficiency

battery = Battery(SonyLFP(), (416, 373), {"start_soc": 0.5, "start_T": 25.0}, (0.05, 0.95))
converter = Converter(FixedEfficiency(0.98), 2.5e6, battery)
watts = [7000.0 * mhz * (abs(mhz) > 10) for mhz in array.array("h", sys.stdin.buffer.read())]
began_s = time.process_time()
for power_w in watts:
    converter.step(power_w, 1.0)
print(time.process_time() - began_s)
"""


class Timed(NamedTuple):
    figures: dict[str, Any]
    seconds: float
    peak_mb: float  # of the largest process


def deviations_mhz(days: int) -> np.ndarray:
    path = Path(os.environ.get("BESSD_TEST_DATA", ""), "frequency", "ce-2025.i16.xz")
    if not path.is_file():
        sys.exit(f"set BESSD_TEST_DATA to a folder that holds frequency/{path.name}")
    with lzma.open(path) as file:
        return np.frombuffer(file.read(2 * DAY_S * days), "<i2")


def write_months(mhz: np.ndarray, folder: Path) -> None:
    """In the German operators' layout, by their local clock with its two changes."""
    clocks = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in range(DAY_S)]
    hertz = {step: f"{50 + step / 1000:.3f}".replace(".", ",") for step in range(-1000, 1001)}
    for hour, steps in enumerate(mhz.reshape(-1, 3600)):
        local = FIRST + pd.Timedelta(hours=hour)
        date, times = f"{local:%d.%m.%Y}", clocks[3600 * local.hour :]
        with (folder / f"{local:%Y-%m}.csv").open("a") as file:
            file.write("DATE;TIME;FREQUENCY_[HZ]\n" * (not file.tell()))
            rows = zip(times, steps.tolist(), strict=False)
            file.write("".join([f"{date};{clock};{hertz[step]}\n" for clock, step in rows]))


def replay(months: Path, *flags: str) -> Timed:
    command = [sys.executable, "-m", "bessd_sim", "replay", "-c", str(SITE), str(months), "--json"]
    with tempfile.TemporaryDirectory() as cache:  # so that nothing is resumed
        began_s = time.monotonic()
        own = os.environ | {"XDG_CACHE_HOME": cache}
        with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, env=own) as process:
            assert process.stdout
            figures = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        return Timed(figures, time.monotonic() - began_s, usage.ru_maxrss * 1024 / 1e6)


def simses_s(mhz: np.ndarray, python: str | None) -> float:
    """Its stepping alone, for each second."""
    if not (python or shutil.which("uv")):
        sys.exit("give --simses a Python 3.12 that has simses 2.1, or install uv")
    made = ["uv", "run", "--no-project", "--python", "3.12", "--with", "simses==2.1.*", "python"]
    command = [*([python] if python else made), "-c", SIMSES]
    return float(subprocess.check_output(command, input=mhz.tobytes())) / len(mhz)


def headlines(figures: dict[str, Any]) -> dict[str, float]:
    (product,) = figures["products"]
    return {
        "available, %": product["available_pct"],
        **{f"short for {name}, s": cause["seconds"] for name, cause in product["causes"].items()},
        "discharged, kWh": figures["tde_kwh"],
        "charged, kWh": figures["tce_kwh"],
        "recovery charged, kWh": product["recovery_charged_kwh"],
        "recovery discharged, kWh": product["recovery_discharged_kwh"],
        "losses, kWh": figures["losses_kwh"]["total"],
        "equivalent full cycles": figures["equivalent_full_cycles"],
        "cycles 10 % deep or more": sum(
            each["cycles"] for each in figures["rainflow"] if each["from_pct"] >= 10
        ),
        "lowest SoC, %": figures["soc_min_pct"],
        "highest SoC, %": figures["soc_max_pct"],
    }


def side_by_side(runs: dict[str, Timed]) -> str:
    return pd.DataFrame({name: headlines(t.figures) for name, t in runs.items()}).to_string(
        float_format="{:,.3f}".format, na_rep="0"
    )


def measure(days: int, folder: Path, simses: str | None, faithful: bool) -> Iterator[Result]:
    mhz = deviations_mhz(days)
    (months := folder / "months").mkdir(parents=True)
    write_months(mhz, months)
    theirs_s = simses_s(mhz[: SIMSES_DAYS * DAY_S], simses) * len(mhz)
    del mhz  # a child's peak starts from its parent's
    runs = {"1000 ms": (ours := replay(months, "--period-ms", "1000", "--workers", "2"))}
    (folder / "result.json").write_text(json.dumps(ours.figures, indent=2))
    if faithful:
        runs["in order"] = replay(months, "--period-ms", "1000", "--workers", "1")
        runs["8 slices"] = replay(months, "--period-ms", "1000", "--workers", "8")
        runs["100 ms"] = replay(months, "--period-ms", "100", "--workers", "2")
    print(side_by_side(runs), end="\n\n")
    yield Result(f"bessd, {days} days on two cores, with reading", ours.seconds, "s")
    yield Result(f"SimSES, extrapolated from {min(days, SIMSES_DAYS)} days", theirs_s, "s")
    yield Result("bessd against SimSES", ours.seconds / theirs_s, "x", at_most=1)
    yield Result("Peak memory of the largest process", ours.peak_mb, "MB", at_most=500)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--days", type=int, default=YEAR_DAYS, help="from 1 January")
    parser.add_argument("--keep", type=Path, help="a new folder for the CSV files and the JSON")
    parser.add_argument("--simses", metavar="PYTHON", help="a Python that has SimSES 2.1")
    parser.add_argument(
        "--faithful", action="store_true", help="compare with no slices, 8 slices and 100 ms too"
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, days = given.keep or Path(scratch), min(given.days, YEAR_DAYS)
        results = list(measure(days, folder, given.simses, given.faithful))
    print(*results, sep="\n")
    return int(not all(result.met for result in results))


if __name__ == "__main__":
    sys.exit(main())
