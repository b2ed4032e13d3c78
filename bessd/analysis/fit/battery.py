"""A battery model's rows from a log, and what the log could not tell."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from bessd.analysis.fit.circuit import FittedCircuit
from bessd.analysis.fit.descent import spread
from bessd.analysis.fit.identify import best_circuit
from bessd.analysis.fit.snippet import Snippet, entry, rounded
from bessd.analysis.fit.trace import BatteryTrace
from bessd.analysis.reader.numbers import Floats
from bessd.config.unit import Battery, ModelRow

BRANCHES = 3
FITTED_ROWS = 12_000
LEVELLED = 0.0005  # of the voltage: a smaller correction of E is not worth a warning
POOR_FIT = 0.005  # a usual residual, as a share of the voltage


@dataclass(frozen=True)
class BatteryFit:
    rows: list[ModelRow]
    trace: BatteryTrace
    model_v: Floats  # for each row of the trace
    warnings: list[str]

    def snippet(self) -> Snippet:
        trace, misses_v = self.trace, self.model_v - self.trace.v_v
        rms_v, level_v = math.sqrt(np.mean(misses_v**2)), trace.v_v.mean()
        remarks = [
            f"For battery.model. Fitted to {len(misses_v)} samples over "
            f"{np.ptp(trace.t_s) / 3600:.3g} h, at {trace.soc_pct.min():.0f} to "
            f"{trace.soc_pct.max():.0f} % SoC and up to {abs(trace.i_a).max():.4g} A.",
            f"Residual: {rms_v:.3g} V RMS ({100 * rms_v / level_v:.2g} % of the voltage); "
            f"99 % of the samples are within {np.quantile(abs(misses_v), 0.99):.3g} V.",
        ]
        if trace.capacity_ah:
            remarks.append(
                f"The log's SoC implies a capacity of {rounded(trace.capacity_ah, 3):g} Ah."
            )
        lines = ["model:", *(entry(row.model_dump()) for row in self.rows)]
        return Snippet(lines, 2, remarks, self.warnings)


def fit_battery(
    trace: BatteryTrace, step_pct: float = 5.0, site: Battery | None = None
) -> BatteryFit:
    """A row every `step_pct` of SoC. With the `site`'s battery, warn where the log is at odds."""
    knots_pct = _knots_pct(trace.soc_pct, step_pct)
    search = best_circuit(FittedCircuit(trace.thinned(FITTED_ROWS), knots_pct))
    x = search.x.copy()
    table, _ = search.circuit.split(x)
    # No cell's open-circuit voltage falls as it charges. The rows with the most data move least.
    rising_v = isotonic_regression(table[0], weights=search.visits() + 1e-6).x
    levelled = abs(rising_v - table[0]) > LEVELLED * trace.v_v.mean()
    table[0] = rising_v
    model_v = FittedCircuit(trace, knots_pct).voltage_v(x)

    warnings = []
    if (found := len(table) // 2 - 1) < BRANCHES:
        warnings.append(
            f"the log identifies {found} of the {BRANCHES} RC branches, so the rest have r_ohm 0. "
            f"What is faster than its {trace.period_s:.2g} s sampling counts as rs_ohm"
        )
    if search.is_held():
        warnings.append(
            f"the log cannot tell a branch slower than {math.exp(search.log_tau_range[1]):.0f} s "
            "from e_v, so the slowest branch is held there. Longer rests would show more"
        )
    if levelled.any():
        warnings.append(
            f"the best fit has e_v falling as the SoC rises, at {_bands(knots_pct, levelled)} SoC, "
            "so it is made level there. Check the log's SoC"
        )
    for name, unidentified in search.unidentified_rows().items():
        if unidentified.all():
            warnings.append(f"the log does not identify {name} at any SoC: the values are a guess")
        elif unidentified.any():
            bands = _bands(knots_pct, unidentified)
            warnings.append(
                f"the log does not identify {name} at {bands} SoC, where it follows the other rows"
            )
    low, high = (site.soc_pct.min, site.soc_pct.max) if site else (10, 90)
    if knots_pct[0] > low + step_pct or knots_pct[-1] < high - step_pct:
        warnings.append(
            f"the log covers only {_band(knots_pct[0], knots_pct[-1])} SoC; "
            "beyond that, bessd holds the first or the last row"
        )
    if site and not 0.7 < trace.v_v.mean() / np.mean([row.e_v for row in site.model]) < 1.4:
        warnings.append("the log's voltage is far from the site's e_v; is it of one cell or rack?")
    if spread(model_v - trace.v_v) > POOR_FIT * trace.v_v.mean():
        warnings.append("the model fits this log poorly; look at --plot before using it")
    return BatteryFit(_rows(knots_pct, table), trace, model_v, warnings)


def _knots_pct(soc_pct: Floats, step_pct: float) -> Floats:
    # The end rows lie outside the data, or a branch would have to make up for an E that is held.
    low = min(math.floor(soc_pct.min()), 99)
    high = max(math.ceil(soc_pct.max()), low + 1)
    inner = np.arange(0, 100, step_pct)
    inner = inner[(inner >= low + step_pct / 2) & (inner <= high - step_pct / 2)]
    return np.concatenate([[low], inner, [high]])


def _rows(knots_pct: Floats, table: Floats) -> list[ModelRow]:
    slowest_first = np.argsort(-table[3::2].mean(axis=1))
    r_ohm, tau_s = np.exp(table[2::2][slowest_first]), np.exp(table[3::2][slowest_first])
    absent = BRANCHES - len(r_ohm)
    return [
        ModelRow(
            soc_pct=rounded(soc_pct, 6),
            e_v=rounded(table[0, k], 5),
            rs_ohm=rounded(math.exp(table[1, k]), 4),
            r_ohm=(*(rounded(r, 4) for r in r_ohm[:, k]), *[0.0] * absent),
            c_f=(*(rounded(c, 4) for c in tau_s[:, k] / r_ohm[:, k]), *[1.0] * absent),
        )
        for k, soc_pct in enumerate(knots_pct)
    ]


def _bands(knots_pct: Floats, chosen: NDArray[np.bool_]) -> str:
    runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(_band(knots_pct[first], knots_pct[end - 1]) for first, end in runs)


def _band(low_pct: float, high_pct: float) -> str:
    return f"{low_pct:g} to {high_pct:g} %" if high_pct > low_pct else f"{low_pct:g} %"
