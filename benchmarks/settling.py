"""How large the records are, and how long `explain` and `statement` take on a month and on ten."""

import gzip
import math
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

from benchmarks.input_log import PERIOD_S, NoisySite, german_site
from benchmarks.result import Result
from bessd.control.cycle import Cycle
from bessd.control.plant.resolution import rounded
from bessd.records.audit.lines import stamp
from bessd.records.files import compress_closed, stem_at, stored_files
from bessd.records.ledger_format import (
    FORMAT,
    LEDGER,
    AwardsLine,
    ServiceDelivery,
    ServiceTerms,
    StretchLine,
    TermsLine,
)
from bessd.records.site_archive import SiteArchive
from bessd.records.sizes import DailySizes

DAY_S, HOUR_S, MONTH_DAYS = 86400, 3600, 31
SAMPLE_S, UNITS = 300, 50
BLOCKS_S = {"afrr": 900, "fcr": 4 * HOUR_S}
FIRST_S = 1.7e9 // DAY_S * DAY_S
LOSSES = [("export", "the limit on export, set by dso"), ("no_room", "the fault battery_fault")]


def sample(folder: Path, count: int) -> tuple[Path, float, float]:
    """Some minutes of the German site with noisy readings; the estimate and the truth for a day."""
    site, state, draw = german_site(folder, count), folder / f"sample-{count}", random.Random(1)
    loop, archive = NoisySite(site), SiteArchive(site, state, math.inf)
    for _ in range(round(SAMPLE_S / PERIOD_S)):
        inputs = rounded(loop.noisy_inputs())
        loop.advance(decision := loop.controller.step(inputs))
        times_s = draw.gauss(0.001, 0.0001), draw.gauss(0.01, 0.001), PERIOD_S
        archive.append([Cycle(inputs.wall_s, inputs.time_s, decision, *times_s)])
    archive.close()
    archive.tidy()
    own = [*state.glob("*.gz"), *state.glob("journal/*.gz")]
    day_mb = sum(path.stat().st_size for path in own) * DAY_S / SAMPLE_S / 1e6
    return state, DailySizes.of(site).rows_mb, day_mb


def write_ledger(folder: Path, days: int) -> None:
    """Two services, sold in every block. Each minute has a stretch, and a tenth have four."""
    draw, services = random.Random(1), [ServiceTerms(name, name, 5e3, True) for name in BLOCKS_S]
    (folder / LEDGER).mkdir(parents=True)

    def kwh() -> float:
        return round(draw.uniform(0, 9), 5)

    for day_s in range(int(FIRST_S), int(FIRST_S) + days * DAY_S, DAY_S):
        won = [
            (name, at_s, at_s + step_s, 100.0 * draw.randint(5, 30))
            for name, step_s in BLOCKS_S.items()
            for at_s in range(day_s, day_s + DAY_S, step_s)
        ]
        lines = [TermsLine(FORMAT, day_s, "german", PERIOD_S, services), AwardsLine(day_s, [], won)]
        for minute_s in range(day_s, day_s + DAY_S, 60):
            step_s = 15 if draw.random() < 0.1 else 60
            for at_s in range(minute_s, minute_s + 60, step_s):
                lost = [(*draw.choice(LOSSES), 1.0)] * (draw.random() < 0.001)
                own = {
                    name: ServiceDelivery(kwh(), kwh(), step_s, draw.randint(0, 99999), lost)
                    for name in BLOCKS_S
                }
                lines.append(StretchLine(at_s + 0.037, at_s + step_s + 0.037, own))
        path = folder / LEDGER / f"{stem_at(day_s)}.jsonl"
        path.write_bytes(msgspec.json.Encoder().encode_lines(lines))
    compress_closed(folder / LEDGER, ".jsonl")


def write_rows(sampled: Path, folder: Path, days: int) -> float:
    """The last hour is whole: the sample over and over. Each other hour is a link to its files.

    Returns the last moment of that hour, which is the one that takes the longest to find.
    """
    last_s = FIRST_S + days * DAY_S - HOUR_S
    for source in sampled.rglob("*.gz"):
        if LEDGER in source.parts:
            continue
        target, suffix = folder / source.parent.relative_to(sampled), source.suffixes[0]
        target.mkdir(parents=True, exist_ok=True)
        lines = gzip.decompress(source.read_bytes()).splitlines(keepends=True)
        if suffix == ".csv":
            rows = lines[2:] * (HOUR_S // SAMPLE_S)
            times = (stamp(last_s + HOUR_S * n / len(rows)).encode() for n in range(len(rows)))
            lines[2:] = [time + row[24:] for time, row in zip(times, rows, strict=True)]
        else:
            lines[1:] *= HOUR_S // SAMPLE_S
        hour = target / f"{stem_at(last_s)}{suffix}.gz"
        hour.write_bytes(gzip.compress(b"".join(lines), 1))
        for hour_s in range(int(FIRST_S), int(last_s), HOUR_S):
            os.link(hour, target / f"{stem_at(hour_s)}{suffix}.gz")
    return last_s + HOUR_S - 1


def cost(*arguments: object) -> tuple[float, float]:
    """The command's processor time, and its peak memory in MB."""
    # A process starts with its parent's peak, so a small one starts it.
    report = "r = resource.getrusage(resource.RUSAGE_CHILDREN); print(r[0] + r[1], r[2] / 1e3)"
    run = "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)"
    line = [sys.executable, "-c", f"import resource, subprocess, sys; {run}; {report}"]
    line += [sys.executable, "-m", "bessd", *map(str, arguments)]
    seconds, mb = subprocess.check_output(line, stderr=subprocess.DEVNULL).split()
    return float(seconds), float(mb)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        root, costs = Path(name), {}
        for count in (1, UNITS):
            sampled, estimate_mb, day_mb = sample(root, count)
            what = f"{count} unit(s): the estimate of a day's rows, against {day_mb:.0f} MB"
            yield Result(what, estimate_mb / day_mb, "x", at_least=0.7, at_most=1.3)
        for days in (MONTH_DAYS, 10 * MONTH_DAYS):
            write_ledger(folder := root / str(days), days)
            time_s = write_rows(sampled, folder, days)
            costs["explain", days] = cost("explain", folder, time_s)
            costs["statement --json", days] = cost("statement", folder, "--json")
            costs["statement as a page", days] = cost("statement", folder, "-o", root / "s.html")
        ledger_bytes = sum(path.stat().st_size for path in stored_files(folder / LEDGER, ".jsonl"))
    yield Result("Five years of a ledger of two services", ledger_bytes / days * 1826 / 1e6, "MB")
    for command in dict.fromkeys(command for command, _ in costs):
        (month_s, month_mb), (ten_s, ten_mb) = (costs[command, d] for d in (MONTH_DAYS, days))
        most_s = 3 if command == "explain" else 20
        yield Result(f"{command}, a month of {UNITS} units", month_s, "s of processor", most_s)
        yield Result("  its peak memory", month_mb, "MB", at_most=300)
        yield Result("  ten months against one: time", ten_s / month_s, "x", at_most=10)
        yield Result("  ten months against one: memory", ten_mb / month_mb, "x", at_most=1.25)
