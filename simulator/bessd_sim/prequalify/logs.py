"""Test logs, in the operator's layout where one is given."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from bessd_sim.prequalify.judges.criteria import ProductUnderTest
from bessd_sim.prequalify.judges.grid_code.script import Script, Stimulus
from bessd_sim.prequalify.judges.signals import SAME_TIME_S, Floats, Trace
from bessd_sim.prequalify.procedure import ProductResult
from bessd_sim.prequalify.product_simulation import tests_of

NORDIC = {"fcr_n": "Fcrn", "fcr_d_up": "FcrdUp", "fcr_d_down": "FcrdDo", "ffr": "Ffr"}
LONGEST_STEP_MS = {
    "fcr_ce": 1000,
    "afrr": 1000,
    "fcr_n": 200,
    "gb_dc": 50,
    "gb_dm": 50,
    "gb_dr": 50,
}
DEFAULT_STEP_MS = 100
# No simulated log should pass for a measured one.
AREA, START = "SIM", np.datetime64("2000-01-01T00:00:00.000")


class _Resampled:
    """A trace at the log's rate: measurements are interpolated, and declarations are held."""

    def __init__(self, trace: Trace, step_ms: int) -> None:
        self._cycles_s = trace.t_s
        self.t_ms = step_ms * np.arange(math.floor(self._cycles_s[-1] * 1000 / step_ms + 1e-6) + 1)
        self._held = ((self.t_ms / 1000 + SAME_TIME_S) / trace.period_s).astype(int)

    def measured(self, values: Floats, decimals: int) -> Floats:
        return _rounded(np.interp(self.t_ms / 1000, self._cycles_s, values), decimals)

    def declared(self, values: Floats, decimals: int = 0) -> Floats:
        return _rounded(values[self._held], decimals)


def write_logs(folder: Path, site_name: str, result: ProductResult) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    product = result.product
    step_ms = LONGEST_STEP_MS.get(product.kind, DEFAULT_STEP_MS)
    tests = tests_of(product).values() if product.agreement else ()
    scripts = {run.name: run for test in tests for run in test.runs if isinstance(run, Script)}
    for trace in (trace for outcome in result.outcomes for trace in outcome.traces):
        if product.kind in NORDIC:
            _write_nordic(folder, site_name, product, trace, step_ms)
        else:
            _write_plain(folder / f"{trace.name}.csv", trace, step_ms, scripts.get(trace.name))


def _write_plain(path: Path, trace: Trace, step_ms: int, run: Script | None) -> None:
    log = _Resampled(trace, step_ms)
    columns = {
        "time_s": log.t_ms / 1000,
        "frequency_hz": log.measured(trace.frequency_hz, 5),
        "voltage_pu": log.measured(trace.voltage_pu, 4),
        "p_kw": log.measured(trace.p_kw, 3),
        "q_kvar": log.measured(trace.q_kvar, 3),
        "baseline_kw": log.declared(trace.baseline_kw, 3),
        "soc_pct": log.measured(trace.soc_pct, 3),
    }
    if trace.applied_kw.any():
        columns["applied_kw"] = log.declared(trace.applied_kw, 3)
    if run:
        del columns["baseline_kw"]
        for name in ("p_set_kw", "q_set_kvar"):
            columns[name] = log.declared(getattr(trace, name), 3)
        for name in filter(run.uses, Stimulus._fields[2:]):
            columns[name] = log.declared(run.column(trace, name), 3)
    pd.DataFrame(columns).to_csv(path, index=False, lineterminator="\n")


def _write_nordic(
    folder: Path, site_name: str, product: ProductUnderTest, trace: Trace, step_ms: int
) -> None:
    log, x = _Resampled(trace, step_ms), NORDIC[product.kind]
    baseline_mw = _fixed(log.declared(trace.baseline_kw, 3) / 1000, 6)
    columns = {
        "InsAcPow": _fixed(log.measured(trace.p_kw, 3) / 1000, 6),
        "GridFreq": _fixed(np.full(len(log.t_ms), product.nominal_hz), 4),
        "ApplFreqSig": _fixed(log.measured(trace.frequency_hz, 4), 4),
        "CalcBaseline": baseline_mw,
        "SOC": _fixed(log.measured(trace.soc_pct, 2), 2),
    }
    if product.kind != "ffr":
        left_min = {"fcr_d_up": trace.up_min, "fcr_d_down": trace.down_min}.get(
            product.kind, np.minimum(trace.up_min, trace.down_min)
        )
        columns |= {
            f"ContMode_{x}": [f"{x}1"] * len(log.t_ms),
            f"ResSize_{x}": _fixed(log.declared(left_min, 2), 2),
            f"NEM_MW_{x}": baseline_mw,  # a test has no other baseline
            f"NEM_{x}": _fixed(log.declared(trace.restoring), 0),
            f"AEM_{x}": _fixed(log.declared(trace.reserve), 0),
        }
    times = np.datetime_as_string(START + log.t_ms.astype("timedelta64[ms]")).tolist()
    stamps = [time.replace("-", "").replace(":", "") for time in times]
    period = trace.name.removeprefix("sine") if trace.name.startswith("sine") else ""
    header = [name + period for name in ("DateTime", *columns)]
    lines = [",".join(row) for row in (header, *zip(stamps, *columns.values(), strict=True))]
    if product.kind == "ffr":  # semicolons and decimal commas, but the time keeps its point
        lines = [line.replace(",", ";").replace(".", ",").replace(",", ".", 1) for line in lines]

    resource = re.sub(r"[^A-Za-z0-9]+", "-", site_name).strip("-") or "Site"
    stem = f"{resource}_{x}_{trace.name.capitalize()}_{AREA}_UTC"
    for earlier in folder.glob(f"{stem}_*.csv"):  # its name differs if it took another time
        earlier.unlink()
    path = folder / f"{stem}_{stamps[0][:13]}-{stamps[-1][:13]}_{step_ms}ms.csv"
    path.write_text("\n".join([*lines, ""]), encoding="ascii", newline="\r\n")


def _rounded(values: Floats, decimals: int) -> Floats:
    return np.asarray(values.round(decimals) + 0.0)  # and so never -0.0


def _fixed(values: Floats, decimals: int) -> list[str]:
    return [f"{value:.{decimals}f}" for value in values.tolist()]
