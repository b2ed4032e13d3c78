"""How long the units together can meet a load.

They last for a time T if the powers that each can keep up for T add up to the load. A unit's energy
depends on its power, since a DC bound or a current limit ends a hard run early. So each round runs
every unit's battery model at a trial share, and the next shares allow for what that showed.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import brentq

from bessd.control.plant.allocation import region_of, separate
from bessd.control.plant.allocation.level import Array, stores
from bessd.control.readings import Point
from bessd.control.unit.endurance import Leg, Load, lasts_s
from bessd.control.unit.outcome import UnitAvailability

ROUNDS = 6
CLOSE = 0.005
SHORTEST_S, LONGEST_S = 0.01, 1e9


def rounds(offers: Sequence[UnitAvailability], load: Load) -> Iterator[float | None]:
    """None after each round, and then the time. Each unit keeps one share of every leg."""
    if len(offers) == 1:
        yield _own_s(offers[0], load, 1.0)
        return
    first_kw, last_kw = load[0].p_kw, load[-1].p_kw
    caps = np.array([_most_kw(offer, first_kw) for offer in offers]) / abs(first_kw or math.inf)
    # From here a unit's power is its share of the load, and its energy that share times seconds.
    energies = stores(offers, first_kw > 0)[0][:, None] / abs(last_kw or math.inf)
    tried = np.zeros_like(energies)
    for done in range(ROUNDS + 1):
        hoped_s, shares = _longest(tried, energies, caps)
        if not hoped_s or done == ROUNDS:
            break
        if done:
            yield None
        # One that is given nothing is run all the same, to keep the rows of one length.
        trials = np.maximum(shares, 1e-9)
        runs = zip(offers, trials.tolist(), strict=True)
        found_s = np.array([_own_s(offer, load, share) for offer, share in runs])
        if abs((least_s := found_s[shares > 1e-9].min()) - hoped_s) <= CLOSE * hoped_s and (
            done or found_s.max() <= least_s * (1 + CLOSE)
        ):
            hoped_s = float(least_s)
            break
        tried = np.column_stack((tried[:, :done], trials))
        energies = np.column_stack((energies[:, :done], trials * found_s))
    yield hoped_s


def _own_s(offer: UnitAvailability, load: Load, share: float) -> float:
    own = tuple([Leg(share * p_kw, until_s) for p_kw, until_s in load])
    return lasts_s(offer.solver.rules, offer.now, own, *offer.cells)


def _most_kw(offer: UnitAvailability, p_kw: float) -> float:
    region = region_of(offer, Point(p_kw, 0.0))
    most_kw = separate.reach_kw(region, region.corner.p_kw)
    given_kw = offer.giving.p_kw if offer.giving else math.nan
    return min(most_kw, abs(given_kw)) if given_kw * p_kw >= 0 else most_kw


def _longest(tried: Array, energies: Array, caps: Array) -> tuple[float, Array]:
    """The time and the shares, if energy is linear between the shares tried, and level beyond."""
    order, rows = tried.argsort(axis=1), np.arange(len(caps))
    shares = np.column_stack((0 * caps, tried[rows[:, None], order], caps))
    energies = energies[rows[:, None], order]
    energies = np.column_stack((energies[:, 0], energies, energies[:, -1]))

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

    bounds = math.log(SHORTEST_S), math.log(LONGEST_S)
    if surplus(bounds[0]) < 0:
        return 0.0, caps
    log_s = brentq(surplus, *bounds, xtol=1e-4) if surplus(bounds[1]) < 0 else bounds[1]
    return math.exp(log_s), kept_up(math.exp(log_s))
