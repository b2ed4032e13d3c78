"""The voltage that a battery model gives for a logged current, and how it moves with the model.

R and C are each interpolated between the rows, as the controller does. The unknowns are a table
with a line for each of E, log Rs and every branch's log R and log tau, and a column for each
SoC. After them come the jumps in each branch's voltage at the start and across the gaps.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from bessd.analysis.fit.descent import shares
from bessd.analysis.fit.trace import BatteryTrace
from bessd.analysis.reader.numbers import Floats

MAX_JUMPS = 40  # across shorter gaps than these, the current is interpolated


class FittedCircuit:
    def __init__(self, trace: BatteryTrace, knots_pct: Floats) -> None:
        self.trace, self.knots_pct = trace, knots_pct
        self._dt_s = np.diff(trace.t_s, prepend=trace.t_s[0])
        self._mean_a = np.append(0, np.diff(trace.charge_as) / self._dt_s[1:])
        unseen_s = np.append(np.inf, self._dt_s[trace.starts[1:]])
        longest = np.sort(np.argsort(-unseen_s, kind="stable")[:MAX_JUMPS])
        self.jump_rows, self.unseen_s = trace.starts[longest], unseen_s[longest]

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        """The table, and the jumps by branch."""
        knots, jumps = len(self.knots_pct), len(self.jump_rows)
        branches = (len(x) - 2 * knots) // (2 * knots + jumps)
        size = (2 + 2 * branches) * knots
        return x[:size].reshape(-1, knots), x[size:].reshape(branches, jumps)

    def voltage_v(self, x: Floats) -> Floats:
        table, jumps_v = self.split(x)
        v_v = self._along(table[0]) - self._along(np.exp(table[1])) * self.trace.i_a
        for log_r, log_tau, jump_v in zip(table[2::2], table[3::2], jumps_v, strict=True):
            v_v -= self._branch(np.exp(log_r), np.exp(log_tau - log_r), jump_v)[0]
        return v_v

    def slopes(self, x: Floats) -> Floats:
        """The derivative of each row's voltage by each unknown."""
        table, jumps_v = self.split(x)
        weights = shares(self.knots_pct, self.trace.soc_pct).T
        by_table = [weights, -np.exp(table[1])[:, None] * weights * self.trace.i_a]
        by_jump = []
        impulses = np.arange(len(self._dt_s)) == self.jump_rows[:, None]
        for log_r, log_tau, jump_v in zip(table[2::2], table[3::2], jumps_v, strict=True):
            rows_ohm, rows_f = np.exp(log_r), np.exp(log_tau - log_r)
            v_v, r_ohm, c_f, decay = self._branch(rows_ohm, rows_f, jump_v)
            gap_v = np.append(0, v_v[:-1]) - r_ohm * self._mean_a
            by_log_tau = gap_v * decay * self._dt_s / (r_ohm * c_f)
            by_r = weights * rows_ohm[:, None] * (by_log_tau / r_ohm + (1 - decay) * self._mean_a)
            by_c = weights * rows_f[:, None] * (by_log_tau / c_f)
            by_table += [_carried(decay, by_c - by_r), _carried(decay, -by_c)]
            by_jump.append(_carried(decay, -1.0 * impulses))
        return np.vstack(by_table + by_jump).T

    def likeness_to_soc(self, tau_s: float) -> float:
        """The share of a branch's voltage, beyond what Rs gives, that a slope of E gives too."""
        ones = np.ones(len(self.knots_pct))
        v_v = self._branch(ones, tau_s * ones, np.zeros(len(self.jump_rows)))[0]
        terms = np.column_stack([np.ones_like(v_v), self.trace.i_a, self.trace.soc_pct])
        without, with_soc = (
            np.sum((v_v - known @ np.linalg.lstsq(known, v_v, rcond=None)[0]) ** 2)
            for known in (terms[:, :2], terms)
        )
        return float(1 - with_soc / without) if without else 0.0

    def _along(self, rows: Floats) -> Floats:
        return np.interp(self.trace.soc_pct, self.knots_pct, rows)

    def _branch(
        self, rows_ohm: Floats, rows_f: Floats, jump_v: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        r_ohm, c_f = self._along(rows_ohm), self._along(rows_f)
        decay = np.exp(-np.minimum(self._dt_s / (r_ohm * c_f), 50))
        added_v = r_ohm * (1 - decay) * self._mean_a
        added_v[self.jump_rows] += jump_v
        return _carried(decay, added_v[None])[0], r_ohm, c_f, decay


def _carried(decay: Floats, added: Floats) -> Floats:
    """y[n] = decay[n] y[n-1] + added[n] along each line, solved as a bidiagonal system."""
    bands = np.stack([np.ones_like(decay), -np.roll(decay, -1)])
    # The trace of input keeps a dying y out of the denormal numbers, which are very slow.
    solved: Floats = dtbtrs(bands, (added + 1e-60).T, uplo="L", diag="U", overwrite_b=True)[0]
    return solved.T
