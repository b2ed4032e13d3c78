"""A run's SoC and its shortfalls as CSV files, for ageing tools and spreadsheets."""

import csv
from pathlib import Path

import numpy as np

from bessd.analysis.reader import Recording
from bessd.errors import InputError
from bessd_sim.replays.case import Case
from bessd_sim.replays.results import Shortfall, listed, soc_series
from bessd_sim.replays.totals import RunTotals


def check_new_folder(folder: Path, who_needs: str) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: {who_needs} a new or empty folder")


def export(folder: Path, suffix: str, case: Case, totals: RunTotals, recording: Recording) -> None:
    series = np.column_stack(soc_series(case, totals))
    path = folder / f"soc{suffix}.csv"
    np.savetxt(path, series, "%.12g,%.4f", header="time_s,soc_pct", comments="")
    with (folder / f"shortfalls{suffix}.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["service", "kind", "time", *Shortfall._fields])
        for index, product in enumerate(totals.products):
            for each in listed(product.shortfalls(), case.period_s):
                time = recording.clock.show(each.at_s) if recording.clock else ""
                short = round(each.short_kwh, 6)
                writer.writerow([index, case.site.services[index].kind, time, *each[:-1], short])
