"""Levelling: the units with the longest time to go are used first, until their times are level.

No policy serves any future request for longer (Evans, Tindemans and Angeli, "Minimising Unserved
Energy Using Heterogeneous Storage Units", IEEE Trans. Power Systems, 2019). Theirs switches each
unit between nothing and full power. Here a unit goes from one to the other over a narrow band of
times, so that like units share alike and a reading's last digit moves little.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bessd.control.unit.availability import UnitAvailability

BAND = 0.06  # of the time to go. At worst 1/e of it is lost, which is 2.2 %

Array: TypeAlias = NDArray[np.float64]


class Merit(NamedTuple):
    """What each unit's first kW is worth, and how fast that falls with the power that it gives."""

    first: Array
    per_kw: Array


def stores(units: Sequence[UnitAvailability], discharging: bool) -> tuple[Array, Array]:
    """Each unit's usable energy in kW s, and its greatest power in kW."""
    both = np.array([unit.left(bool(discharging)) for unit in units])
    return both[:, 0], both[:, 1]


def merit_of(units: Sequence[UnitAvailability], discharging: bool) -> Merit:
    kw_s, most_kw = stores(units, discharging)
    # A band narrower than one period would be overshot in every cycle.
    least_s = units[0].solver.rules.period_s / BAND
    return Merit(first=np.log(kw_s / most_kw + least_s), per_kw=BAND / most_kw)


def levelled(total_kw: float, merit: Merit, caps_kw: Array) -> Array:
    return fill(total_kw, merit.first, merit.per_kw, caps_kw)


def fill(total_kw: float, first: Array, per_kw: Array, lengths_kw: Array) -> Array:
    """Take `total_kw` from stretches of power, wherever it is worth most."""
    if total_kw >= lengths_kw.sum():
        return lengths_kw
    least = np.interp(total_kw, *supply(first, per_kw, lengths_kw))
    return np.minimum(np.maximum((first - least) / per_kw, 0.0), lengths_kw)


def supply(first: Array, per_kw: Array, lengths_kw: Array) -> tuple[Array, Array]:
    """The knots of a line: the power that can be taken, and the worth of its last kW.

    The worth of each stretch falls from `first` by `per_kw`.
    """
    knots = np.concatenate((-first, per_kw * lengths_kw - first), axis=None)
    order = knots.argsort()
    knots, density = knots[order], 1 / per_kw
    rate = np.concatenate((density, -density), axis=None)[order].cumsum()
    taken_kw = np.zeros(knots.size)
    (rate[:-1] * (knots[1:] - knots[:-1])).cumsum(out=taken_kw[1:])
    return taken_kw, -knots
