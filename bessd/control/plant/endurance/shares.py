"""How long the units together can meet a load.

They last for a time T if the powers that each can keep up for T add up to the load. A unit's energy
depends on its power, since a DC bound or a current limit ends a hard run early. So each round runs
every unit's battery model at a candidate share, and the next shares allow for what that showed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bessd.control.plant.allocation.level import Array, stores
from bessd.control.unit.availability import UnitAvailability
from bessd.control.unit.endurance import Leg, Load, lasts_s

ROUNDS = 6
CLOSE = 0.005
SHORTEST_S, LONGEST_S = 0.01, 1e9


class ShareSearch(NamedTuple):
    """Between two rounds. A power is a share of the load, and an energy that times seconds."""

    load: Load
    units: list[str]
    tried: list[list[float]]  # for each unit, the shares that have been run
    energies: list[list[float]]


def advance(
    units: Sequence[UnitAvailability], load: Load, search: ShareSearch | None = None
) -> ShareSearch | float:
    """One round: the time, or the search to go on with. Each unit keeps one share of every leg."""
    if len(units) == 1:
        return _own_s(units[0], load, 1.0)
    first_kw, last_kw = load[0].p_kw, load[-1].p_kw
    names = [unit.solver.rules.name for unit in units]
    caps = np.array([unit.can_give.toward(first_kw) for unit in units]) / abs(first_kw or math.inf)
    caps = np.minimum(caps, 1.0)
    stored = stores(units, first_kw > 0)[0] / abs(last_kw or math.inf)
    if search and (search.load, search.units) == (load, names):
        tried, energies = np.array(search.tried), np.array(search.energies)
        done = tried.shape[1]
    else:
        energies = stored[:, None]
        tried, done = np.zeros_like(energies), 0
    hoped_s, shares = _longest(tried, energies, stored, caps)
    if not hoped_s or done == ROUNDS:
        return hoped_s
    # One that is given nothing is run all the same, to keep the rows of one length.
    candidates = np.maximum(shares, 1e-9)
    runs = zip(units, candidates.tolist(), strict=True)
    found_s = np.array([_own_s(unit, load, share) for unit, share in runs])
    if abs((least_s := found_s[shares > 1e-9].min()) - hoped_s) <= CLOSE * hoped_s and (
        done or found_s.max() <= least_s * (1 + CLOSE)
    ):
        return float(least_s)
    tried = np.column_stack((tried[:, :done], candidates))
    energies = np.column_stack((energies[:, :done], candidates * found_s))
    return ShareSearch(load, names, tried.tolist(), energies.tolist())


def lasts_together_s(units: Sequence[UnitAvailability], load: Load) -> float:
    """Every round at once."""
    found = advance(units, load)
    while isinstance(found, ShareSearch):
        found = advance(units, load, found)
    return found


def _own_s(unit: UnitAvailability, load: Load, share: float) -> float:
    own = tuple([Leg(share * p_kw, until_s) for p_kw, until_s in load])
    return lasts_s(unit.solver.rules, unit.now, own, *unit.cells)


def _longest(tried: Array, energies: Array, stored: Array, caps: Array) -> tuple[float, Array]:
    """The time and the shares, if energy is linear between the shares tried, and level above.

    Below them it rises to all that is stored: a unit that fails at once at its cap is not empty.
    """
    order, rows = tried.argsort(axis=1), np.arange(len(caps))
    shares = np.column_stack((0 * caps, tried[rows[:, None], order], caps))
    energies = energies[rows[:, None], order]
    energies = np.column_stack((np.maximum(energies[:, 0], stored), energies, energies[:, -1]))

    def kept_up(for_s: float) -> Array:
        spare = energies - shares * for_s
        fails = spare < 0
        high = fails.argmax(axis=1)
        low = np.maximum(high - 1, 0)
        along = spare[rows, low] / np.where(high, spare[rows, low] - spare[rows, high], 1.0)
        between = shares[rows, low] + (shares[rows, high] - shares[rows, low]) * along
        return np.where(fails.any(axis=1), between, caps)

    def surplus(log_s: float) -> float:
        return float(kept_up(math.exp(log_s)).sum()) - 1 + 1e-7

    log_s, high = math.log(SHORTEST_S), math.log(LONGEST_S)
    if surplus(log_s) < 0:
        return 0.0, caps
    if surplus(high) >= 0:
        log_s = high
    while high - log_s > 1e-4:
        middle = (log_s + high) / 2
        log_s, high = (log_s, middle) if surplus(middle) < 0 else (middle, high)
    return math.exp(log_s), kept_up(math.exp(log_s))
