"""E, Rs and up to three RC branches by SoC: as many as the log can tell apart."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from bessd.analysis.fit.circuit import Circuit
from bessd.analysis.fit.descent import Prior, covariance, descend, shares, spread
from bessd.analysis.fit.snippet import Snippet, entry, rounded
from bessd.analysis.fit.trace import Trace
from bessd.analysis.reader.numbers import Floats
from bessd.config.site import Battery, ModelRow

BRANCHES = 3
FITTED_ROWS = 12_000
USUAL_SAG = 0.02  # of the voltage at peak current, in each resistance: only a first guess
MAX_DOUBT = 0.25  # the standard error of a logarithm, past which a value is not identified
MAX_E_DOUBT = 0.005  # of the voltage
MIN_TAU_RATIO = 2.0  # closer branches act as one
POOR_FIT = 0.005  # an RMS residual, as a share of the voltage


@dataclass(frozen=True)
class BatteryFit:
    rows: list[ModelRow]
    trace: Trace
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


def fit_battery(trace: Trace, step_pct: float = 5.0, site: Battery | None = None) -> BatteryFit:
    """A row every `step_pct` of SoC. With the `site`'s battery, warn where the log is at odds."""
    knots_pct = _knots_pct(trace.soc_pct, step_pct)
    search = _Search(Circuit(trace.thinned(FITTED_ROWS), knots_pct))
    # A model that barely moves with SoC finds the time constants, with no false minima on the way.
    search.settle(stiffness=30)
    search.settle()
    while (branch := search.unidentified_branch()) is not None:
        search.drop(branch)
        search.settle()
    table, _ = search.circuit.split(search.x)
    model_v = Circuit(trace, knots_pct).voltage_v(search.x)

    warnings = []
    if (found := len(table) // 2 - 1) < BRANCHES:
        warnings.append(
            f"the log identifies {found} of the {BRANCHES} RC branches, so the rest have r_ohm 0. "
            f"What is faster than its {trace.period_s:.2g} s sampling counts as rs_ohm"
        )
    for name, doubtful in search.doubtful_rows().items():
        if doubtful.all():
            warnings.append(f"the log does not identify {name} at any SoC: the values are a guess")
        elif doubtful.any():
            runs = np.flatnonzero(np.diff(doubtful, prepend=False, append=False)).reshape(-1, 2)
            bands = ", ".join(_band(knots_pct[first], knots_pct[end - 1]) for first, end in runs)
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
    if math.sqrt(np.mean((model_v - trace.v_v) ** 2)) > POOR_FIT * trace.v_v.mean():
        warnings.append("the model fits this log poorly; look at --plot before using it")
    return BatteryFit(_rows(knots_pct, table), trace, model_v, warnings)


class _Search:
    """The unknowns of a circuit, and how far the log's voltages can be trusted."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, trace = circuit, circuit.trace
        self._level_v, self._peak_a = float(trace.v_v.mean()), float(abs(trace.i_a).max())
        self._log_ohm = math.log(USUAL_SAG * self._level_v / self._peak_a)
        self._log_taus = np.log([trace.period_s, max(np.ptp(trace.t_s) / 2, 20 * trace.period_s)])
        lines = [self._level_v, self._log_ohm]
        for share in (0.72, 0.42, 0.14):
            lines += [self._log_ohm, np.interp(share, [0, 1], self._log_taus)]
        jumps_v = np.zeros(BRANCHES * len(circuit.jump_rows))
        self.x = np.append(np.repeat(lines, len(circuit.knots_pct)), jumps_v)
        self._weights = np.full(len(trace.t_s), 100 / self._level_v)

    def settle(self, stiffness: float = 1.0) -> None:
        circuit = self.circuit
        low, high = np.full_like(self.x, -np.inf), np.full_like(self.x, np.inf)
        lows, highs = circuit.split(low)[0], circuit.split(high)[0]
        lows[0], lows[1:], highs[1:] = self._level_v / 10, self._log_ohm - 10, self._log_ohm + 5
        lows[3::2], highs[3::2] = self._log_taus
        for _ in range(2):  # the noise is known only once there is a fit
            self.x = descend(
                lambda x: (circuit.voltage_v(x) - circuit.trace.v_v) * self._weights,
                self._slopes,
                self._prior(stiffness),
                self.x,
                low,
                high,
            )
            self._reweigh()

    def unidentified_branch(self) -> int | None:
        """The branch that the log says least of, unless it identifies them all."""
        table, _ = self.circuit.split(self.x)
        if len(table) == 2:
            return None
        visits = shares(self.circuit.knots_pct, self.circuit.trace.soc_pct).mean(axis=0)
        means = np.kron(np.eye(len(table)), visits)
        known = covariance(self._slopes(self.x), self._prior().rows)[: table.size, : table.size]
        doubts = np.sqrt(np.diag(means @ known @ means.T))[2:].reshape(-1, 2).max(axis=1)
        log_r, log_tau = table[2::2] @ visits, table[3::2] @ visits
        twins = abs(log_tau - log_tau[:, None]) < math.log(MIN_TAU_RATIO)
        doubts[(twins & (log_r > log_r[:, None])).any(axis=1)] = np.inf
        doubts[log_tau < self._log_taus[0] + 0.1] = np.inf  # it would be faster, were it allowed
        return int(doubts.argmax()) if doubts.max() > MAX_DOUBT else None

    def drop(self, branch: int) -> None:
        table, jumps_v = self.circuit.split(self.x)
        table = np.delete(table, [2 + 2 * branch, 3 + 2 * branch], axis=0)
        self.x = np.append(table, np.delete(jumps_v, branch, axis=0))

    def doubtful_rows(self) -> dict[str, NDArray[np.bool_]]:
        """Where E and Rs would be unknown, were it not for the neighbouring rows."""
        rows = self._prior(tie_first_lines=False).rows
        doubts = np.sqrt(np.diag(covariance(self._slopes(self.x), rows)))
        e_v, log_rs = self.circuit.split(doubts)[0][:2]
        return {"e_v": e_v > MAX_E_DOUBT * self._level_v, "rs_ohm": log_rs > MAX_DOUBT}

    def _slopes(self, x: Floats) -> Floats:
        slopes = self.circuit.slopes(x)
        slopes *= self._weights[:, None]
        return slopes

    def _reweigh(self) -> None:
        trace = self.circuit.trace
        misses_v = self.circuit.voltage_v(self.x) - trace.v_v
        noise_v = max(spread(misses_v), 2e-5 * self._level_v)
        # Errors that last for many rows are worth one row, not many.
        block = 10
        means_v = misses_v[: len(misses_v) // block * block].reshape(-1, block).mean(axis=1)
        lasting = max(1.0, spread(means_v) * math.sqrt(block) / noise_v)
        # Beside a step, it is not known when it came, or whether both readings have seen it.
        rs_ohm = math.exp(self.circuit.split(self.x)[0][1].mean())
        doubt_v = np.hypot(noise_v, rs_ohm * trace.step_a / 2)
        self._weights = 1 / (lasting * np.hypot(doubt_v, misses_v / 4))  # outliers count little

    def _prior(self, stiffness: float = 1.0, tie_first_lines: bool = True) -> Prior:
        """Values are of a plausible size, and change smoothly with SoC."""
        circuit = self.circuit
        table, _ = circuit.split(self.x)
        count, widths = table.shape[1], np.diff(circuit.knots_pct)[:, None] / 10
        slope = np.diff(np.eye(count), axis=0) / widths  # per 10 % of SoC
        bend = np.diff(slope, axis=0) / np.sqrt((widths[1:] + widths[:-1]) / 2)
        smooth = np.vstack([slope * np.sqrt(widths) / 0.3, bend / 0.3])
        blocks, targets = [], []
        for line in range(len(table)):
            tie = (stiffness if line else 10 / self._level_v) * (line > 1 or tie_first_lines)
            usual = self._log_taus.mean() if line > 1 and line % 2 else self._log_ohm
            usual, doubt = (usual, 3 * math.sqrt(count)) if line else (self._level_v,) * 2
            blocks.append(np.vstack([np.eye(count) / doubt, smooth * tie]))
            targets += [np.full(count, usual / doubt), np.zeros(len(smooth))]
        for r_ohm, tau_s in np.exp(table[2:].mean(axis=1)).reshape(-1, 2):
            reach_v = self._peak_a * r_ohm * -np.expm1(-circuit.unseen_s / tau_s)
            blocks.append(np.diag(2 / reach_v))
            targets.append(np.zeros(len(reach_v)))
        return Prior(block_diag(*blocks), np.concatenate(targets))


def _knots_pct(soc_pct: Floats, step_pct: float) -> Floats:
    low = min(round(soc_pct.min()), 99)
    high = max(round(soc_pct.max()), low + 1)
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


def _band(low_pct: float, high_pct: float) -> str:
    return f"{low_pct:g} to {high_pct:g} %" if high_pct > low_pct else f"{low_pct:g} %"
