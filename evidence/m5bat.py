"""The battery fit and the FCR request, against one measured day of the plant M5BAT."""

import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import bessd
import bessd_sim
from benchmarks.result import Result
from evidence.plots import BLUE, GREY, ORANGE, new_figure, save_figure

UNIT, PLANT = "m5bat/lto-unit-2023-04-07.csv.xz", "m5bat/plant-2023-04-07.csv.xz"
SOURCE = f"""  Skipped: BESSD_TEST_DATA names no folder with {UNIT} and {PLANT}.
  RWTH Aachen University publishes the measurements: publications.rwth-aachen.de/record/985923
  docs/design/evidence.md gives the columns of the two files."""

HOUR = 3600  # rows
RESTED_S, RESTED_A = 600, 5.0
TOLERANCE_PCT = 0.5  # of the voltage: the residual at which the fit calls itself poor
FCR_KW, KW_PER_MHZ, DEADBAND_MHZ = 3000, 15, 10
PLANT_LATE_S = 2  # the plant logs its request this long after the frequency
SITE = {
    "name": "m5bat",
    "converter": {
        "modbus": {"host": "127.0.0.1", "port": 5020},
        "rating_kva": 6000,
        "nominal_voltage_v": 400,
        "dc_voltage_v": {"min": 650, "max": 950},
    },
    "battery": {
        "modbus": {"host": "127.0.0.1", "port": 5021},
        "energy_kwh": 7500,
        "nominal_voltage_v": 800,
        "chemistry": "nmc",
    },
    "services": [{"kind": "fcr_ce", "capacity_kw": FCR_KW}],
    "control": {"period_ms": 1000},
}


def run(short: bool, images: Path) -> Iterator[Result]:
    folder = Path(os.environ.get("BESSD_TEST_DATA", ""))
    if not ((folder / UNIT).exists() and (folder / PLANT).exists()):
        print(SOURCE)
        if os.environ.get("CI"):
            yield Result("days of data, which CI must have", 0, "", at_least=1)
        return
    yield from battery_fit(pd.read_csv(folder / UNIT), images)
    yield from fcr_request(pd.read_csv(folder / PLANT), images)


def fitted(log: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The rows and the capacity that `bessd fit battery` prints."""
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(path := Path(folder, "log.csv"), index=False)
        command = [sys.executable, "-m", "bessd", "fit", "battery", str(path)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    (capacity_ah,) = re.findall(r"capacity of (\S+) Ah", printed)
    return pd.DataFrame(yaml.safe_load(printed)["model"]), float(capacity_ah)


def predicted_v(model: pd.DataFrame, log: pd.DataFrame) -> pd.Series:
    """The model's voltage from the current and the SoC alone, by no code of bessd's."""

    def along(values: pd.Series) -> np.ndarray:
        return np.asarray(np.interp(log.soc_pct, model.soc_pct, values))

    v_v = along(model.e_v) - along(model.rs_ohm) * log.current_a.to_numpy()
    for k in range(3):
        r_ohm, c_f, branch_v = along(model.r_ohm.str[k]), along(model.c_f.str[k]), 0.0
        for row, (r, c, i_a) in enumerate(zip(r_ohm, c_f, log.current_a, strict=True)):
            branch_v = r * i_a + (branch_v - r * i_a) * math.exp(-1 / (r * c)) if r else 0.0
            v_v[row] -= branch_v
    return pd.Series(v_v)


def rms(values: pd.Series) -> float:
    return math.sqrt((values**2).mean())


def battery_fit(log: pd.DataFrame, images: Path) -> Iterator[Result]:
    model, most_v = fitted(log)[0], round(TOLERANCE_PCT / 100 * log.voltage_v.mean(), 1)
    yield Result("least rise of e_v from row to row", model.e_v.diff().min(), "V", at_least=0.1)
    resting_s = log.groupby((log.current_a.abs() > RESTED_A).cumsum()).cumcount()
    rested = log[resting_s >= RESTED_S]
    for low_pct in (30, 40, 50):
        band = rested[rested.soc_pct.between(low_pct, low_pct + 10, inclusive="left")]
        rested_v, what = band.voltage_v.mean(), f"from {low_pct} to {low_pct + 10} % SoC"
        e_v = np.interp(band.soc_pct, model.soc_pct, model.e_v).mean()
        yield Result(f"rested voltage {what}", rested_v, "V")
        yield Result("  e_v less that voltage", e_v - rested_v, "V", most_v, -most_v)
    slowest_s = (model.r_ohm.str[0] * model.c_f.str[0]).max()
    yield Result("slowest branch, against the longest rest", slowest_s, "s", resting_s.max())

    unseen_v = pd.Series(np.nan, log.index)
    terms = np.column_stack([np.ones(len(log)), log.soc_pct, log.current_a])
    for first, end in ((0, 8), (16, 24)):
        unseen = (log.index >= first * HOUR) & (log.index < end * HOUR)
        rows, capacity_ah = fitted(log[~unseen])
        unseen_v[unseen] = predicted_v(rows, log)[unseen]
        line_v = terms @ np.linalg.lstsq(terms[~unseen], log.voltage_v[~unseen], rcond=None)[0]
        misses_v = (unseen_v - log.voltage_v)[unseen]
        # An aim and no bound: no model makes up for an error in the BMS's SoC.
        aim = f"V RMS  (aim {most_v:g}: {'met' if rms(misses_v) <= most_v else 'missed'})"
        yield Result(f"hours {first} to {end}, left out of the fit", rms(misses_v), aim)
        yield Result("  largest error", misses_v.abs().max(), "V")
        # The BMS's SoC has errors of its own. Count it, from its level in the fitted hours.
        counted_pct = -log.current_a.cumsum() / 36 / capacity_ah
        counted_pct += (log.soc_pct - counted_pct)[~unseen].mean()
        misses_v = (predicted_v(rows, log.assign(soc_pct=counted_pct)) - log.voltage_v)[unseen]
        yield Result("  with a counted SoC", rms(misses_v), "V RMS", most_v)
        line_misses_v = (line_v - log.voltage_v)[unseen]
        yield Result("  a straight e_v and one resistance", rms(line_misses_v), "V RMS")

    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2, width_ratios=(1, 2))
    ends = rested[resting_s.shift(-1)[rested.index] == 0]
    left.plot(ends.soc_pct, ends.voltage_v, "o", color=GREY, label="after a rest")
    left.plot(model.soc_pct, model.e_v, ".-", color=BLUE, label="e_v")
    left.set(title="Open-circuit voltage", xlabel="SoC (%)", ylabel="V")
    left.legend(loc="lower right")
    shown = log.index[18 * HOUR : 21 * HOUR]
    right.plot(shown / HOUR, log.voltage_v[shown], color=GREY, label="measured")
    right.plot(shown / HOUR, unseen_v[shown], color=BLUE, linewidth=0.7, label="model")
    right.set(title="Voltage by a fit to hours 0 to 16", xlabel="Time (h, UTC)", ylabel="V")
    right.legend(loc="lower right", ncols=2)
    save_figure(figure, images / "evidence-m5bat-fit.png")


def energy_pct(both: pd.DataFrame) -> float:
    return float(100 * both.ours_kw.abs().sum() / both.theirs_kw.abs().sum())


def fcr_request(plant: pd.DataFrame, images: Path) -> Iterator[Result]:
    rows = bessd_sim.replay(bessd.load_site(SITE), plant[["time", "frequency_hz"]])
    ours_kw = (rows.p0_kw - rows.p_baseline_kw).set_axis(rows.time)
    both = pd.DataFrame(
        {
            "below_mhz": (1000 * (50 - plant.frequency_hz)).round(),
            "ours_kw": ours_kw.reindex(pd.to_datetime(plant.time)).to_numpy(),
            "theirs_kw": plant.fcr_kw.shift(-PLANT_LATE_S),
        }
    ).dropna()
    yield Result("compared", len(both) / HOUR, "h", at_least=round(0.99 * len(plant) / HOUR, 2))
    misses_kw, most_kw = both.ours_kw - both.theirs_kw, 0.02 * FCR_KW
    yield Result("our request less the plant's", rms(misses_kw), "kW RMS", at_most=most_kw)
    on_edge = both.below_mhz.abs() == DEADBAND_MHZ
    yield Result("  time at exactly 10 mHz", 100 * on_edge.mean(), "%")
    yield Result("  without that time", rms(misses_kw[~on_edge]), "kW RMS")
    yield Result("  time within 1 kW", 100 * (misses_kw.abs() < 1).mean(), "%", at_least=80)
    yield Result("energy asked, of the plant's", energy_pct(both), "%", 103, 97)
    yield Result("  in the first 3 h", energy_pct(both.loc[: 3 * HOUR]), "%")
    outside = both[both.below_mhz.abs() > DEADBAND_MHZ]
    yield Result("  outside the dead-band", energy_pct(outside), "%", 103, 97)
    # The other reading of the rule, which the bound must tell from ours.
    beyond_mhz = both.below_mhz - both.below_mhz.clip(-DEADBAND_MHZ, DEADBAND_MHZ)
    other_kw = FCR_KW * beyond_mhz / (FCR_KW / KW_PER_MHZ - DEADBAND_MHZ) - both.theirs_kw
    yield Result("a line from the dead-band's edge", rms(other_kw), "kW RMS", at_least=most_kw)

    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2, width_ratios=(1, 2))
    medians = both.groupby("below_mhz").median().loc[-30:30]
    left.plot(-medians.index, medians.theirs_kw, "o", color=ORANGE, label="M5BAT")
    left.plot(-medians.index, medians.ours_kw, ".", color=BLUE, label="bessd")
    left.set(title="Median FCR request", xlabel="Frequency less 50 Hz (mHz)", ylabel="kW")
    left.legend()
    shown = both.loc[2 * HOUR - 300 : 2 * HOUR + 600]
    right.plot(shown.index / 60, shown.theirs_kw, color=ORANGE, linewidth=2.2)
    right.plot(shown.index / 60, shown.ours_kw, color=BLUE, linewidth=0.8)
    right.set(title="FCR request around 02:00 UTC", xlabel="Time (min)", ylabel="kW")
    save_figure(figure, images / "evidence-m5bat-fcr.png")
