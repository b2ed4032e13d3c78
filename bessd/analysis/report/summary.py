"""The totals of a run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bessd.analysis.report.meter import MeterTotals
from bessd.analysis.report.rows import LISTS, NAMES, Rows, with_outcomes
from bessd.analysis.report.traces import Traces
from bessd.control.solver.feasible import Limit

MAX_LISTED = 20  # interruptions; the rest are only counted
SOLVE_EDGES_MS = np.logspace(-3, 4, 701)  # 2.3 % apart
_RANGED = ("time", "frequency_hz", "v_dc_v", "v_ac_v", "soc_pct", "solve_ms", "p_meter_kw")


class EnergyTotals(NamedTuple):
    """Time and energy. Only TDE and TCE tell the two directions apart."""

    seconds: float = 0.0
    tde_kwh: float = 0.0
    tce_kwh: float = 0.0
    requested_kwh: float = 0.0
    shortfall_kwh: float = 0.0  # from request to set-point, so the converter's lag is not in it
    requested_kvarh: float = 0.0
    delivered_kvarh: float = 0.0
    shortfall_kvarh: float = 0.0

    @property
    def delivered_kwh(self) -> float:
        return self.tde_kwh + self.tce_kwh


class EnergyByLimit:
    """Totals for each limit, and for the time at none."""

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = {}

    def add(self, limit: str, amounts: np.ndarray) -> None:
        self._sums[limit] = self._sums.get(limit, 0) + amounts

    def extend(self, later: "EnergyByLimit") -> None:
        for limit, amounts in later._sums.items():
            self.add(limit, amounts)

    @property
    def total(self) -> EnergyTotals:
        return EnergyTotals(*np.sum(list(self._sums.values()), axis=0).tolist())

    @property
    def limits(self) -> dict[str, EnergyTotals]:
        """The longest first."""
        ordered = sorted(self._sums.items(), key=lambda item: -item[1][0])
        return {name: EnergyTotals(*sums.tolist()) for name, sums in ordered if name != Limit.NONE}

    @property
    def tse_kwh(self) -> float:
        return math.fsum(totals.delivered_kwh for totals in self.limits.values())


@dataclass
class Episodes:
    first_s: float  # on the wall clock
    count: int = 0
    seconds: float = 0.0


class Interruption(NamedTuple):
    kind: int  # CLOCK_STEP, GAP or RESTART
    from_s: float
    to_s: float


class Summary:
    def __init__(self, blocks: Iterable[Rows], period_s: float, *, traced: bool = False) -> None:
        """`period_s` is needed only where the rows are too few to show their own."""
        self.cycles = self.refusals = 0
        self.energy = defaultdict[bool, EnergyByLimit](EnergyByLimit)  # by whether it is a dry run
        self.state_s: defaultdict[str, float] = defaultdict(float)
        self.faults: dict[str, Episodes] = {}
        self.fallbacks: Counter[str] = Counter()
        self.interruptions: list[Interruption] = []
        self.interruption_count = 0
        self.lowest = dict.fromkeys(_RANGED, math.nan)
        self.highest = dict.fromkeys(_RANGED, math.nan)
        self.solve_counts = np.zeros(len(SOLVE_EDGES_MS) - 1, np.int64)
        self.meter, self.traces = MeterTotals(), Traces()
        self._raised: frozenset[object] = frozenset()
        self._traced = traced
        for rows in with_outcomes(blocks, period_s):
            self.add(rows)

    def add(self, rows: Rows) -> None:
        """More rows, which have their outcomes."""
        self._count(rows)
        self._add_runs(rows)
        self.meter.add(rows)
        if self._traced:
            self.traces.add(rows)

    def continuation(self) -> "Summary":
        """An empty one for the rows that follow, which will not count an open episode twice."""
        later = Summary((), math.nan, traced=self._traced)
        later._raised, later.meter.beyond.open_s = self._raised, self.meter.beyond.open_s
        return later

    def extend(self, later: "Summary") -> None:
        """Add a continuation."""
        self.cycles += later.cycles
        self.refusals += later.refusals
        for dry_run, by_limit in later.energy.items():
            self.energy[dry_run].extend(by_limit)
        for state, seconds in later.state_s.items():
            self.state_s[state] += seconds
        for fault, more in later.faults.items():
            episodes = self.faults.setdefault(fault, Episodes(more.first_s))
            episodes.count, episodes.seconds = (
                episodes.count + more.count,
                episodes.seconds + more.seconds,
            )
        self.fallbacks += later.fallbacks
        self.interruptions = (self.interruptions + later.interruptions)[:MAX_LISTED]
        self.interruption_count += later.interruption_count
        for name in _RANGED:
            self.lowest[name] = float(np.fmin(self.lowest[name], later.lowest[name]))
            self.highest[name] = float(np.fmax(self.highest[name], later.highest[name]))
        self.solve_counts += later.solve_counts
        self.meter.extend(later.meter)
        self.traces.extend(later.traces)
        self._raised = later._raised

    @property
    def seconds(self) -> float:
        return math.fsum(self.state_s.values())

    def solve_ms(self, share: float) -> float:
        """The time within which this share of the cycles was solved."""
        so_far = self.solve_counts.cumsum()
        edge_ms = SOLVE_EDGES_MS[np.searchsorted(so_far, share * so_far[-1]) + 1]
        return float(np.minimum(edge_ms, self.highest["solve_ms"]))

    def _count(self, rows: Rows) -> None:
        self.cycles += len(rows["time"])
        self.refusals += int(rows["refused"].sum())
        for name in _RANGED:
            self.lowest[name] = float(np.fmin.reduce(rows[name], initial=self.lowest[name]))
            self.highest[name] = float(np.fmax.reduce(rows[name], initial=self.highest[name]))
        solve_ms = rows["solve_ms"].clip(SOLVE_EDGES_MS[0], SOLVE_EDGES_MS[-1])
        self.solve_counts += np.histogram(solve_ms, SOLVE_EDGES_MS)[0]
        breaks = np.flatnonzero(rows["after"])
        self.interruption_count += len(breaks)
        self.interruptions += [
            Interruption(*(rows[name][row].item() for name in ("after", "time", "next_time")))
            for row in breaks[: MAX_LISTED - len(self.interruptions)]
        ]

    def _add_runs(self, rows: Rows) -> None:
        """Work by runs of rows that have the same labels, as these seldom change."""
        labels = [rows[name] for name in (*NAMES, *LISTS, "dry_run")]
        changes = np.logical_or.reduce([column[1:] != column[:-1] for column in labels])
        firsts = np.append(0, np.flatnonzero(changes) + 1)
        lengths = np.diff(firsts, append=len(rows["time"])).tolist()
        sums = np.add.reduceat(_amounts(rows), firsts, axis=1).T
        for first, length, amounts in zip(firsts, lengths, sums, strict=True):
            state, limit, faults, fallbacks, dry_run = (column[first] for column in labels)
            seconds = amounts.item(0)
            self.energy[bool(dry_run > 0)].add(str(limit), amounts)
            self.state_s[str(state)] += seconds
            for fallback in fallbacks:
                self.fallbacks[str(fallback)] += length
            for fault in faults:
                episodes = self.faults.setdefault(str(fault), Episodes(rows["time"].item(first)))
                episodes.count += fault not in self._raised
                episodes.seconds += seconds
            self._raised = faults


def _amounts(rows: Rows) -> np.ndarray:
    """Each field of EnergyTotals, for each row. Power that was not measured counts as none."""
    p0_kw, q0_kvar, p_kw = rows["p0_kw"], rows["q0_kvar"], rows["p_out_kw"]
    serving = rows["serving"]  # or else a correction is held, and not asked
    powers = (
        p_kw,
        -p_kw,
        abs(p0_kw),
        abs(p0_kw + np.nan_to_num(rows["p_correction_kw"]) * serving - rows["p_set_kw"]),
        abs(q0_kvar),
        abs(rows["q_out_kvar"]),
        abs(q0_kvar + np.nan_to_num(rows["q_correction_kvar"]) * serving - rows["q_set_kvar"]),
    )
    return np.vstack([rows["dt_s"], np.fmax(powers, 0) * (rows["dt_s"] / 3600)])
