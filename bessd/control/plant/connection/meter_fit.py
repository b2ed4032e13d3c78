"""What the record of a meter test says of the meter. This never runs in the control loop.

    meter = scale x (the units' output, sampled or averaged over a refresh, and delayed) + a ramp

Whatever does not fit that is other load, and widens the uncertainty of the scale.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bessd.control.plant.connection.meter_test import EXTRA_S, MeterTestRow
from bessd.control.plant.connection.output import SLOWEST, Span

Array = NDArray[np.float64]

LEAST_STEP = 0.1  # of the test's step: a plant that gave less did not step
MOST_MISSING = 0.02  # of the rows
CLEAR = 0.2  # of a scale: the most uncertainty with which it counts as measured
EXACT = 0.1  # the same: so close a fit leaves no part to other load
LEAST_ERROR = 0.02  # of a step, since the units do not measure themselves exactly
DELAYS_S = np.arange(0, SLOWEST.oldest_s, 0.05)


class AxisFit(NamedTuple):
    stepped: bool
    scale: float = math.nan  # how far the meter moves, over how far the units do
    uncertainty: float = math.inf  # of the scale, either way
    delays_s: tuple[float, ...] = ()  # those that fit, for a meter that samples or averages

    @property
    def clear(self) -> bool:
        return self.uncertainty < CLEAR * abs(self.scale)


class MeterFit(NamedTuple):
    p: AxisFit
    q: AxisFit | None  # None if the meter gives no Q
    refresh_s: float
    delay_s: Span | None  # the truth lies inside; None unless an axis is clear


def fit_meter(rows: Sequence[MeterTestRow]) -> MeterFit | None:
    """None if the meter did not answer throughout."""
    answered = [row for row in rows if not math.isnan(row.meter.p_kw)]
    if len(answered) <= max((1 - MOST_MISSING) * len(rows), len(EXTRA_S)):
        return None
    t_s = np.array([row.at_s for row in answered]) - answered[0].at_s
    step, sent, units, meter = np.array([row[1:] for row in answered]).transpose(1, 2, 0)
    row_s, axes = float(np.median(np.diff(t_s))), (0,) if np.isnan(meter[1]).any() else (0, 1)
    changes_s = t_s[1:][np.any([np.diff(meter[axis]) != 0 for axis in axes], axis=0)]
    refresh_s = _refresh_s(np.diff(changes_s), row_s)
    at_s = _refreshes(changes_s, refresh_s, t_s[-1])
    shown = meter[:, np.searchsorted(t_s, at_s + 1e-6) - 1]
    fits = [_fit(t_s, step[a], units[a], at_s, shown[a], refresh_s, row_s) for a in axes]

    delay_s = None
    if each := [set(fit.delays_s) for fit in fits if fit.clear]:
        delays_s = set.intersection(*each) or set.union(*each)
        late_s = max(_measured_late_s(t_s, step[a], sent[a], units[a]) for a in axes)
        delay_s = Span(min(delays_s) - 2 * row_s, max(delays_s) + row_s + late_s)
    return MeterFit(fits[0], fits[1] if fits[1:] else None, refresh_s, delay_s)


def _refresh_s(gaps_s: Array, row_s: float) -> float:
    """The longest time of which the gaps between changes are multiples: a value may repeat."""
    if len(gaps_s):
        longest_s = min(SLOWEST.oldest_s, np.quantile(gaps_s, 0.1, method="lower") + row_s)
        for refresh_s in np.arange(longest_s, row_s, -0.002):
            counts = np.maximum(np.round(gaps_s / refresh_s), 1)
            if (fits := abs(gaps_s - counts * refresh_s) < 1.3 * row_s).mean() >= 0.9:
                return float(gaps_s[fits].sum() / counts[fits].sum())
    return row_s


def _refreshes(changes_s: Array, refresh_s: float, end_s: float) -> Array:
    """When the meter gave a value, new or the same, that tells of a time within the record."""
    starts_s = changes_s if len(changes_s) else np.zeros(1)
    before = np.arange(starts_s[0] - refresh_s, 0, -refresh_s)[::-1]
    ends_s = [*(starts_s[1:] - refresh_s / 2), end_s]
    after = [np.arange(*span, refresh_s) for span in zip(starts_s, ends_s, strict=True)]
    at_s = np.concatenate([before, *after])
    return np.asarray(at_s[at_s >= refresh_s + SLOWEST.delay_s])


def _fit(
    t_s: Array, step: Array, units: Array, at_s: Array, shown: Array, refresh_s: float, row_s: float
) -> AxisFit:
    def as_metered(values: Array, delay_s: Array, window_s: float) -> Array:
        """For each delay, what a right meter would show of these values."""
        ends_s = np.maximum(at_s - delay_s[..., None], window_s)
        if not window_s:
            return np.asarray(np.interp(ends_s, t_s, values))
        area = np.concatenate([[0], np.cumsum(np.diff(t_s) * (values[1:] + values[:-1]) / 2)])
        areas = np.interp(ends_s, t_s, area) - np.interp(ends_s - window_s, t_s, area)
        return np.asarray(areas / window_s)

    size, windows_s = np.ptp(step), (0.0, refresh_s)
    if _less_ramp(units, t_s).std() <= LEAST_STEP * step.std():
        return AxisFit(False)
    if len(at_s) < len(EXTRA_S):
        return AxisFit(True)
    tries = _less_ramp(np.array([as_metered(units, DELAYS_S, w) for w in windows_s]), at_s)
    meter = _less_ramp(shown, at_s)
    misfits = meter @ meter - (tries @ meter) ** 2 / np.maximum((tries**2).sum(axis=-1), 1e-9)
    window, delay = np.unravel_index(misfits.argmin(), misfits.shape)

    # The scale goes by the values that no error of a row in their time would change.
    near_s = DELAYS_S[delay] + np.array([0, -1.5, 1.5]) * row_s
    output, early, late = as_metered(units, near_s, windows_s[window])
    ordered = as_metered(step, near_s, windows_s[window])[0]
    sure = abs(early - late) <= max(size / 10, np.median(abs(early - late)))
    if sure.sum() < len(EXTRA_S) or output[sure].std() < output.std() / 2:
        sure[:] = True
    output, ordered, meter = _less_ramp(np.array([output, ordered, shown])[:, sure], at_s[sure])
    # A limiter may move the units against other load. So only the test's own step is evidence,
    # unless the units' moves explain all that the meter shows.
    scale, error, uncertainty = _regress(meter, output, output)
    if not uncertainty < EXACT * abs(scale):
        scale, error, uncertainty = _regress(meter, output, ordered)
    error = max(error, LEAST_ERROR * abs(scale) * size)
    fitting = (misfits <= 2 * misfits.min() + (3 * error) ** 2).any(axis=0)
    return AxisFit(True, scale, uncertainty, tuple(DELAYS_S[fitting]))


def _regress(meter: Array, output: Array, instrument: Array) -> tuple[float, float, float]:
    """The scale, the RMS of the rest, and two standard errors of the scale."""
    if not (shared := instrument @ output / len(output)):
        return math.nan, math.inf, math.inf
    scale = float(instrument @ meter / len(output) / shared)
    error = math.sqrt(((meter - scale * output) ** 2).sum() / (len(output) - 3))
    levels = len(EXTRA_S)  # other load is slow, so each level counts as one sample
    return scale, error, 2 * error * instrument.std() / abs(shared) / math.sqrt(levels)


def _less_ramp(values: Array, t_s: Array) -> Array:
    basis = np.linalg.qr(np.vander(t_s, 2))[0]
    return np.asarray(values - values @ basis @ basis.T)


def _measured_late_s(t_s: Array, step: Array, sent: Array, units: Array) -> float:
    """How long the units took to show the start of a step. The meter may be later by as much."""
    late_s, least = 0.0, LEAST_STEP * np.ptp(step)
    for edge in np.flatnonzero(np.diff(step)):
        moved = [np.flatnonzero(abs(each[edge:] - each[edge]) > least) for each in (sent, units)]
        if all(map(len, moved)):
            late_s = max(late_s, t_s[edge + moved[1][0]] - t_s[edge + moved[0][0]])
    return late_s
