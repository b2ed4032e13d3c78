"""The German operators' acceptance band for aFRR, in its model of 2021.

It is second-hand, from energy2market/afrr-remuneration. Everything here is a value each second.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bessd.analysis.reader.numbers import Floats

Flags = NDArray[np.bool_]

REACTION_S, RAMP_S = 31, 270
LEAST_RAMP_KW = 1000.0
TOLERANCE = 0.05  # of each bound
GRACE_S, GRACE_IN_S = 15, 300
# Ours: about a set-point of zero the band has no width, and no measurement is exactly zero.
RESOLUTION = 0.005  # of the capacity


class BandResult(NamedTuple):
    low_kw: Floats
    high_kw: Floats
    outside: Flags
    counted: Flags  # outside, and for longer than the grace


class AcceptanceBand:
    """Fed a piece at a time, from a plant at rest."""

    def __init__(self, capacity_kw: float) -> None:
        self._resolution_kw = RESOLUTION * capacity_kw
        self._set_kw = np.zeros(REACTION_S + RAMP_S)
        self._outside = np.zeros(GRACE_IN_S - 1, bool)
        self._upper_kw = self._lower_kw = 0.0

    def judge(self, set_kw: Floats, output_kw: Floats) -> BandResult:
        """An output of NaN is outside."""
        set_kw = np.concatenate([self._set_kw, set_kw])
        upper_kw, lower_kw = _upper(set_kw, self._upper_kw), -_upper(-set_kw, -self._lower_kw)
        high_kw = upper_kw + np.fmax(TOLERANCE * abs(upper_kw), self._resolution_kw)
        low_kw = lower_kw - np.fmax(TOLERANCE * abs(lower_kw), self._resolution_kw)
        outside = ~((low_kw <= output_kw) & (output_kw <= high_kw))
        recent = np.concatenate([self._outside, outside])
        counted = outside & (sliding_window_view(recent, GRACE_IN_S).sum(axis=1) > GRACE_S)
        self._set_kw, self._outside = set_kw[len(outside) :], recent[len(outside) :]
        self._upper_kw, self._lower_kw = upper_kw[-1], lower_kw[-1]
        return BandResult(low_kw, high_kw, outside, counted)


def _upper(set_kw: Floats, before_kw: float) -> Floats:
    """U = max(newer, U a second ago - step), which unrolls into a running maximum."""
    windows = sliding_window_view(set_kw, REACTION_S + RAMP_S + 1)
    newer_kw, older_kw = windows[:, RAMP_S:].max(axis=1), windows[:, : RAMP_S + 1].max(axis=1)
    fallen_kw = np.cumsum(np.fmax(abs(older_kw - newer_kw), LEAST_RAMP_KW) / RAMP_S)
    return np.asarray(np.fmax(np.maximum.accumulate(newer_kw + fallen_kw), before_kw) - fallen_kw)
