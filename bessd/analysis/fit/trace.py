"""A battery's log made fit for fitting: real samples only, bessd's sign, and a smooth SoC."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.battery import BatteryLog
from bessd.analysis.reader.hints import Notify, to_stderr
from bessd.analysis.reader.numbers import Floats
from bessd.errors import InputError

MIN_ROWS = 50
SHORTEST_GAP_S = 5.0
STEP_SHARE = 0.05  # of the peak current: a larger change between two rows is a step
SOC_SMOOTHING_S = 3600.0
MAX_UNCOUNTED_PCT = 2.0
LEAST_JUMP_PCT = 1.0
STEADY_DRIFT_S = 86_400.0  # for so long, the offset of a current sensor is taken as constant


@dataclass(frozen=True)
class BatteryTrace:
    t_s: Floats
    i_a: Floats  # positive discharges
    v_v: Floats
    soc_pct: Floats
    charge_as: Floats  # discharged since the first row
    step_a: Floats  # the larger of the changes in current to the rows on either side
    starts: NDArray[np.intp]  # the first row, and each row after a gap
    period_s: float  # the usual time between samples, where the current steps
    capacity_ah: float | None  # as the log's own SoC implies it

    def thinned(self, rows: int) -> "BatteryTrace":
        """About this many rows: evenly spread, and closer after each step. No charge is lost."""
        count = len(self.t_s)
        if count <= rows:
            return self
        index = np.arange(count)
        large_a = max(
            STEP_SHARE * abs(self.i_a).max(), np.quantile(self.step_a, 1 - rows / 8 / count)
        )
        since = index - np.maximum.accumulate(np.where(self.step_a > large_a, index, 0))
        stride = 2 * count // rows
        keep = (index % stride == 0) | ((since & (since - 1) == 0) & (since < 2 * stride))
        keep[self.starts] = keep[self.starts - 1] = True
        arrays = (self.t_s, self.i_a, self.v_v, self.soc_pct, self.charge_as, self.step_a)
        t_s, i_a, v_v, soc_pct, charge_as, step_a = (values[keep] for values in arrays)
        starts = np.searchsorted(index[keep], self.starts)
        return BatteryTrace(
            t_s, i_a, v_v, soc_pct, charge_as, step_a, starts, self.period_s, self.capacity_ah
        )


def prepare(
    log: BatteryLog,
    positive: str | None = None,
    count_from: tuple[float, float] | None = None,
    max_gap_s: float | None = None,
    notify: Notify = to_stderr,
) -> BatteryTrace:
    """`count_from` is a SoC at the first row and a capacity in Ah, in place of the log's SoC."""
    if len(log.t_s) < MIN_ROWS:
        raise InputError(f"the log has {len(log.t_s)} usable rows; a fit needs at least {MIN_ROWS}")
    if not log.i_a.any():
        raise InputError("the current is zero throughout; --schedule writes a test that moves it")
    if not np.ptp(log.v_v):
        raise InputError("the voltage never changes; see --voltage-column")
    t_s, i_a, v_v, reported_pct = _aligned(_refreshed(log, notify), notify)
    dt_s = np.diff(t_s)
    gaps = dt_s > (max_gap_s or max(SHORTEST_GAP_S, 5 * np.quantile(dt_s, 0.95)))
    if gaps.mean() > 0.5:
        raise InputError(f"most rows are more than --max-gap {max_gap_s:g} s apart")
    if gaps.any():
        notify(f"{gaps.sum()} gap(s), {dt_s[gaps].sum():.0f} s in all; see --max-gap")
    stretch = np.append(0, np.cumsum(gaps))
    charge_as = np.append(0, np.cumsum(dt_s * (i_a[1:] + i_a[:-1]) / 2))
    pct_per_as = 0.0 if reported_pct is None else _soc_slope(t_s, charge_as, reported_pct, stretch)
    # Over 5 s and 5 rows, a step shows in both readings and stands out from their noise.
    lag = min(max(5, int(np.searchsorted(t_s, t_s[0] + 5))), len(t_s) // 4)
    sign = _sign(i_a, v_v, stretch, lag, pct_per_as, positive, notify)
    capacity_ah = None
    if count_from:
        soc_pct = _counted(t_s, sign * charge_as, i_a, gaps, *count_from)
    elif reported_pct is None:
        raise InputError("the log has no SoC; give --soc-column, or --start-soc and --capacity-ah")
    else:
        if pct_per_as:
            reported_pct = _without_jumps(t_s, reported_pct, pct_per_as * charge_as, gaps, notify)
            pct_per_as = _soc_slope(t_s, charge_as, reported_pct, stretch)
        soc_pct = _smoothed(t_s, reported_pct, pct_per_as * charge_as, stretch)
        capacity_ah = 1 / 36 / abs(pct_per_as) if pct_per_as else None
    change_a = abs(np.diff(i_a)) * ~gaps
    step_a = np.maximum(np.append(0, change_a), np.append(change_a, 0))
    # A cycler samples quickly after a step and slowly at rest, and the first is what counts.
    after_step = (change_a[:-1] > STEP_SHARE * abs(i_a).max()) & ~gaps[1:]
    period_s = float(np.median(dt_s[1:][after_step] if after_step.any() else dt_s))
    starts = np.append(0, np.flatnonzero(gaps) + 1)
    return BatteryTrace(
        t_s, sign * i_a, v_v, soc_pct, sign * charge_as, step_a, starts, period_s, capacity_ah
    )


def _refreshed(log: BatteryLog, notify: Notify) -> BatteryLog:
    """Without the rows that only repeat what a slower BMS said before."""
    changed = np.append(True, (np.diff(log.i_a) != 0) | (np.diff(log.v_v) != 0))
    if changed.sum() < MIN_ROWS:
        return log
    refresh_s = float(np.quantile(np.diff(log.t_s[changed]), 0.25))
    if refresh_s < 1.5 * np.median(np.diff(log.t_s)):
        return log
    notify(f"the readings refresh only every {refresh_s:.2g} s; rows that repeat one are left out")
    age_s = log.t_s - np.maximum.accumulate(np.where(changed, log.t_s, -np.inf))
    keep = changed | (age_s > 1.5 * refresh_s)  # by then, a new sample has said the same
    return log.rows(keep)


def _aligned(log: BatteryLog, notify: Notify) -> BatteryLog:
    """A voltage that is logged late would pass for a battery with no Rs."""
    steps_a, steps_v = np.diff(log.i_a), np.diff(log.v_v)
    fits = {late: abs(_correlation(steps_a, np.roll(steps_v, -late))) for late in range(-3, 4)}
    late = max(fits, key=fits.__getitem__)
    # Noise correlates a little at any shift: believe only what is well beyond chance.
    if fits[late] < max(1.2 * fits[0], 8 / np.sqrt(len(steps_a))):
        return log
    way = "after" if late > 0 else "before"
    notify(f"the voltage steps {abs(late)} sample(s) {way} the current; it is moved into line")
    rows = np.arange(max(0, -late), len(log.t_s) - max(0, late))
    return log.rows(rows)._replace(v_v=log.v_v[rows + late])


def _about_means(values: Floats, groups: NDArray[np.intp]) -> Floats:
    centred: Floats = values - (np.bincount(groups, values) / np.bincount(groups))[groups]
    return centred


def _correlation(a: Floats, b: Floats) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def _soc_slope(t_s: Floats, charge_as: Floats, soc_pct: Floats, stretch: NDArray[np.intp]) -> float:
    """The change in SoC per ampere-second, or 0 where the log does not show it."""
    # Over hours, an offset in the current adds up to more than the charge that was moved.
    spans = np.unique(stretch + t_s // SOC_SMOOTHING_S, return_inverse=True)[1]
    charge_as, soc_pct = _about_means(charge_as, spans), _about_means(soc_pct, spans)
    if abs(_correlation(charge_as, soc_pct)) < 0.7:
        return 0.0
    return float(charge_as @ soc_pct / (charge_as @ charge_as))


def _sign(
    i_a: Floats,
    v_v: Floats,
    stretch: NDArray[np.intp],
    lag: int,
    pct_per_as: float,
    positive: str | None,
    notify: Notify,
) -> int:
    """1 where a positive current discharges, else -1. Discharging lowers the voltage and SoC."""
    joined = stretch[lag:] == stretch[:-lag]
    together = _correlation((i_a[lag:] - i_a[:-lag])[joined], (v_v[lag:] - v_v[:-lag])[joined])
    clues = {"voltage": together * (abs(together) > 0.5), "SoC": pct_per_as}
    says = {name: "charge" if clue > 0 else "discharge" for name, clue in clues.items() if clue}
    if positive and set(says.values()) - {positive} and positive not in says.values():
        raise InputError(f"--positive {positive} goes against the log's {' and '.join(says)}")
    if not positive:
        if len(set(says.values())) != 1:
            why = "its voltage and SoC disagree" if says else "the voltage does not follow it"
            advice = "give --positive discharge or --positive charge"
            if i_a.min() >= 0:
                advice += "; or, if it has no sign, add a column with C or D in each row"
            raise InputError(f"the log does not show the sign of the current, as {why}; {advice}")
        (positive,) = set(says.values())
        notify(f"a positive current {positive}s, going by the {' and the '.join(says)}")
    return 1 if positive == "discharge" else -1


def _counted(
    t_s: Floats,
    charge_as: Floats,
    i_a: Floats,
    gaps: NDArray[np.bool_],
    start_pct: float,
    capacity_ah: float,
) -> Floats:
    lengths_s = np.diff(t_s) * gaps
    unseen_as = lengths_s @ np.maximum(abs(i_a[1:]), abs(i_a[:-1]))
    if unseen_as / 36 / capacity_ah > MAX_UNCOUNTED_PCT:
        raise InputError(
            f"SoC cannot be counted across the gap of {lengths_s.max():.0f} s that begins "
            f"{t_s[lengths_s.argmax()]:.0f} s into the log; if the current held, raise --max-gap"
        )
    soc_pct = start_pct - charge_as / 36 / capacity_ah
    if soc_pct.min() < -MAX_UNCOUNTED_PCT or soc_pct.max() > 100 + MAX_UNCOUNTED_PCT:
        raise InputError(
            f"the counted SoC runs from {soc_pct.min():.0f} to {soc_pct.max():.0f} %; "
            "check --start-soc and --capacity-ah"
        )
    return np.clip(soc_pct, 0, 100)


def _without_jumps(
    t_s: Floats, reported_pct: Floats, counted_pct: Floats, gaps: NDArray[np.bool_], notify: Notify
) -> Floats:
    """A BMS corrects its SoC in jumps, which move no charge. Spread them out as a steady drift."""
    steps_pct = np.diff(reported_pct)
    usual_pct = np.quantile(abs(steps_pct[steps_pct != 0]), 0.9)  # its resolution, or its noise
    jumps_pct = (steps_pct - np.diff(counted_pct)) * ~gaps
    jumps_pct[abs(jumps_pct) < max(LEAST_JUMP_PCT, 3 * usual_pct)] = 0
    if not jumps_pct.any():
        return reported_pct
    notify(
        f"the SoC jumps {np.count_nonzero(jumps_pct)} time(s), by up to "
        f"{abs(jumps_pct).max():.2g} points; the jumps are spread over the log"
    )
    span_s = (np.ptp(t_s) + 1) / np.ceil(np.ptp(t_s) / STEADY_DRIFT_S)
    spans = np.unique((t_s - t_s[0]) // span_s, return_inverse=True)[1]
    own_s = _about_means(t_s, spans)
    jumped_pct = _about_means(np.append(0, np.cumsum(jumps_pct)), spans)
    drifts = np.bincount(spans, own_s * jumped_pct) / np.maximum(np.bincount(spans, own_s**2), 1)
    return np.asarray(reported_pct - jumped_pct + drifts[spans] * own_s)


def _smoothed(
    t_s: Floats, reported_pct: Floats, counted_pct: Floats, stretch: NDArray[np.intp]
) -> Floats:
    """A BMS may report whole per cents. Take the level from it, and the detail from the count."""
    soc_pct = counted_pct.copy()
    for rows in np.split(np.arange(len(t_s)), np.flatnonzero(np.diff(stretch)) + 1):
        own_s = t_s[rows]
        total = np.append(0, np.cumsum(reported_pct[rows] - counted_pct[rows]))
        first = np.searchsorted(own_s, own_s - SOC_SMOOTHING_S / 2)
        end = np.searchsorted(own_s, own_s + SOC_SMOOTHING_S / 2)
        soc_pct[rows] += (total[end] - total[first]) / (end - first)
    return np.clip(soc_pct, 0, 100)
