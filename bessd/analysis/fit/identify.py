"""The search for a circuit's unknowns, with as many RC branches as the log can tell apart."""

import copy
import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from bessd.analysis.fit.circuit import FittedCircuit
from bessd.analysis.fit.descent import Prior, covariance, descend, shares, spread
from bessd.analysis.reader.numbers import Floats

USUAL_SAG = 0.02  # of the voltage at peak current, in each resistance: only a first guess
MAX_LOG_ERROR = 0.25  # the standard error of a logarithm, past which a value is not identified
MAX_E_ERROR = 0.005  # of the voltage
MIN_TAU_RATIO = 2.0  # closer branches act as one
MAX_LIKENESS = 1 / 3  # of a branch's voltage to the SoC; past this, it can pass for a slope of E
MAX_LASTING = 1.3  # residuals that last no longer are noise, which has 1
STEADY_SHARE = 0.1  # of the peak: a current that moves less cannot tell E from Rs


def best_circuit(circuit: FittedCircuit) -> "Search":
    search = Search(circuit)
    if not search.steady:
        fastest, slowest = search.log_tau_range
        for share in (0.72, 0.36):
            search.add(fastest + share * (slowest - fastest), 0.0)
    # A model that barely moves with SoC finds the time constants, with few false minima.
    search.settle(stiffness=30)
    search.settle()
    if search.steady:
        return search
    # Three branches that start together often end as two. So try the third in each space.
    candidates = []
    for faster, slower in itertools.pairwise(sorted([*search.log_tau_range, *search.log_taus()])):
        candidates.append(candidate := copy.copy(search))
        candidate.add((faster + slower) / 2, -2.0)
        candidate.improve()
    search = min(candidates, key=Search.cost)
    search.settle()
    if search.is_held():
        # With no lasting error left to follow, a slower branch is the battery's own.
        freed = copy.copy(search)
        freed.log_tau_range = np.log([circuit.trace.period_s, _longest_s(circuit)])
        freed.settle()
        if freed.lasting < MAX_LASTING and not freed.is_held():
            search = freed
    while (branch := search.unidentified_branch()) is not None:
        search.drop(branch)
        search.settle()
    return search


def _longest_s(circuit: FittedCircuit) -> float:
    return max(float(np.ptp(circuit.trace.t_s)) / 2, 20 * circuit.trace.period_s)


def _slowest_s(circuit: FittedCircuit) -> float:
    """The slowest branch that the log can tell from E.

    A branch that has no time to relax before the charge comes back is a capacitor, as E is. Given
    the chance, the fit would trade the slope of E for it, to follow the errors of the SoC.
    """
    least_s, tau_s = 20 * circuit.trace.period_s, _longest_s(circuit)
    while tau_s > least_s and circuit.likeness_to_soc(tau_s) > MAX_LIKENESS:
        tau_s /= 1.1
    return max(tau_s, least_s)


class Search:
    """The unknowns of a circuit, and how far the log's voltages can be trusted."""

    def __init__(self, circuit: FittedCircuit) -> None:
        self.circuit, trace = circuit, circuit.trace
        self._level_v, self._peak_a = float(trace.v_v.mean()), float(abs(trace.i_a).max())
        self._log_ohm = math.log(USUAL_SAG * self._level_v / self._peak_a)
        self.log_tau_range = np.log([trace.period_s, _slowest_s(circuit)])
        self.steady = np.ptp(np.quantile(trace.i_a, [0.002, 0.998])) < STEADY_SHARE * self._peak_a
        self.x = np.repeat([self._level_v, self._log_ohm], len(circuit.knots_pct))
        self._weights = np.full(len(trace.t_s), 100 / self._level_v)
        self.lasting = 1.0  # the residuals' means of a few rows, over what noise would give

    def settle(self, stiffness: float = 1.0) -> None:
        for _ in range(2):  # the noise is known only once there is a fit
            self.improve(stiffness)
            self._reweigh()

    def improve(self, stiffness: float = 1.0) -> None:
        low, high = np.full_like(self.x, -np.inf), np.full_like(self.x, np.inf)
        lows, highs = self.circuit.split(low)[0], self.circuit.split(high)[0]
        lows[0], lows[1:], highs[1:] = self._level_v / 10, self._log_ohm - 10, self._log_ohm + 5
        lows[3::2], highs[3::2] = self.log_tau_range
        if self.steady:
            lows[1] = highs[1] = self._log_ohm
        self.x = descend(self._misses, self._slopes, self._prior(stiffness), self.x, low, high)

    def cost(self) -> float:
        rows, targets = self._prior()
        return float(np.sum(self._misses(self.x) ** 2) + np.sum((rows @ self.x - targets) ** 2))

    def log_taus(self) -> Floats:
        return self.circuit.split(self.x)[0][3::2] @ self.visits()

    def is_held(self) -> bool:
        """Whether a branch would be slower if it could."""
        return bool((self.log_taus() > self.log_tau_range[1] - 0.2).any())

    def add(self, log_tau: float, log_share: float) -> None:
        """A branch, whose resistance is this share of the first guess."""
        table, jumps_v = self.circuit.split(self.x)
        lines = np.repeat([self._log_ohm + log_share, log_tau], table.shape[1])
        self.x = np.concatenate([table.ravel(), lines, jumps_v.ravel(), np.zeros(jumps_v.shape[1])])

    def unidentified_branch(self) -> int | None:
        """The branch that the log says least of, unless it identifies them all."""
        table, _ = self.circuit.split(self.x)
        if len(table) == 2:
            return None
        visits = self.visits()
        means = np.kron(np.eye(len(table)), visits)
        known = covariance(self._slopes(self.x), self._prior().rows)[: table.size, : table.size]
        by_line = np.sqrt(np.diag(means @ known @ means.T))
        errors = by_line[2:].reshape(-1, 2).max(axis=1)
        log_r, log_tau = table[2::2] @ visits, table[3::2] @ visits
        too_close = abs(log_tau - log_tau[:, None]) < math.log(MIN_TAU_RATIO)
        errors[(too_close & (log_r > log_r[:, None])).any(axis=1)] = np.inf
        # One near the fast end may lie beyond it, and Rs takes its place. Nothing could take the
        # place of one at the slow end but the next branch, so that one stays.
        errors[log_tau < self.log_tau_range[0] + 0.4] = np.inf
        # A fast branch can stand in for Rs, on which the controller's safety rests.
        if by_line[1] > MAX_LOG_ERROR / 2:
            return int(log_tau.argmin())
        return int(errors.argmax()) if errors.max() > MAX_LOG_ERROR else None

    def drop(self, branch: int) -> None:
        table, jumps_v = self.circuit.split(self.x)
        table = np.delete(table, [2 + 2 * branch, 3 + 2 * branch], axis=0)
        self.x = np.append(table, np.delete(jumps_v, branch, axis=0))

    def unidentified_rows(self) -> dict[str, NDArray[np.bool_]]:
        """Where E and Rs would be unknown, were it not for the neighbouring rows."""
        rows = self._prior(tie_first_lines=False).rows
        errors = np.sqrt(np.diag(covariance(self._slopes(self.x), rows)))
        e_v, log_rs = self.circuit.split(errors)[0][:2]
        return {
            "e_v": (e_v > MAX_E_ERROR * self._level_v) | self.steady,
            "rs_ohm": (log_rs > MAX_LOG_ERROR) | self.steady,
        }

    def visits(self) -> Floats:
        """The share of the log that each row of the model accounts for."""
        return np.asarray(shares(self.circuit.knots_pct, self.circuit.trace.soc_pct).mean(axis=0))

    def _misses(self, x: Floats) -> Floats:
        return np.asarray((self.circuit.voltage_v(x) - self.circuit.trace.v_v) * self._weights)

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
        self.lasting = max(1.0, spread(means_v) * math.sqrt(block) / noise_v)
        # Beside a step, it is not known when it came, or whether both readings have seen it.
        rs_ohm = math.exp(self.circuit.split(self.x)[0][1].mean())
        error_v = np.hypot(noise_v, rs_ohm * trace.step_a / 4)
        self._weights = 1 / (self.lasting * np.hypot(error_v, misses_v / 4))  # outliers count less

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
            usual = self.log_tau_range.mean() if line > 1 and line % 2 else self._log_ohm
            usual, error = (usual, 3 * math.sqrt(count)) if line else (self._level_v,) * 2
            blocks.append(np.vstack([np.eye(count) / error, smooth * tie]))
            targets += [np.full(count, usual / error), np.zeros(len(smooth))]
        for r_ohm, tau_s in np.exp(table[2:].mean(axis=1)).reshape(-1, 2):
            reach_v = self._peak_a * r_ohm * -np.expm1(-circuit.unseen_s / tau_s)
            blocks.append(np.diag(2 / reach_v))
            targets.append(np.zeros(len(reach_v)))
        return Prior(block_diag(*blocks), np.concatenate(targets))
