"""The sum of the units' sets by brute force: every pairing of points that the oracle accepts."""

from functools import cache

import numpy as np

from bessd.config.site import Site
from bessd.control.readings import Point
from bessd.control.solver.solver import WATT, Solver
from bessd.control.unit.availability import at_rest
from tests.oracle import Oracle, random_row, random_site
from tests.support import sole

COLUMNS = 700  # across the whole plant
FAR = 1e9


class Drawn:
    """A generated unit at rest."""

    def __init__(self, rng, data=None):
        self.data = data or random_site(rng)
        self.data["control"]["method"] = "optimizer"  # which needs no table to be built
        self.solver = Solver(*sole(Site.model_validate(self.data)))
        self.rating = self.data["converter"]["rating_kva"]
        self.state = random_row(rng, self.data)[2:]
        self.has_q = rng.uniform() > 0.1

    def offer(self, priority):
        self.solver.priority = priority
        step = WATT if self.has_q else Point(WATT.p_kw, 0.0)
        return at_rest(self.solver, self.solver.rules.at_rest(*self.state), step)

    def oracle(self, p0, q0):
        return Oracle(self.data, p0, q0 * self.has_q, *self.state)


def of_like_size(rng, count):
    """Or one unit would drown the others' errors."""
    plant = [Drawn(rng)]
    while len(plant) < count:
        data = random_site(rng)
        if 0.25 < data["converter"]["rating_kva"] / plant[0].rating < 4:
            plant.append(Drawn(rng, data))
    return plant


def _columns(oracle, signs, width):
    """The least and the greatest |Q| that is feasible at each multiple of `width` in |P|."""
    x = np.arange(0, oracle.far, width)
    y = np.linspace(0, oracle.far, 60)
    grid_x, grid_y = np.meshgrid(x, y, indexing="ij")
    good = oracle.feasible(signs[0] * grid_x.ravel(), signs[1] * grid_y.ravel())
    good = good.reshape(grid_x.shape)
    ends = []
    for inside, way in ((y[good.argmax(1)], -1), (y[::-1][good[:, ::-1].argmax(1)], 1)):
        for step in y[1] / 2 ** np.arange(1, 9):
            trial = np.maximum(inside + way * step, 0)
            inside = np.where(oracle.feasible(signs[0] * x, signs[1] * trial), trial, inside)
        ends.append(np.where(good.any(1), inside, -way * np.inf))
    return ends


class Sum:
    """One quadrant, as the least and the greatest |Q| in each column of |P|."""

    def __init__(self, plant, signs):
        self.rating = sum(unit.rating for unit in plant)
        width = self.rating / COLUMNS
        low, high = np.zeros(1), np.zeros(1)
        for unit in plant:
            own = _columns(unit.oracle(signs[0] * FAR, signs[1] * FAR), signs, width)
            size = len(low) + len(own[0])
            lows, highs = np.full(size, np.inf), np.full(size, -np.inf)
            for shift, (least, most) in enumerate(zip(*own, strict=True)):
                there = slice(shift, shift + len(low))
                lows[there] = np.minimum(lows[there], low + least)
                highs[there] = np.maximum(highs[there], high + most)
            low, high = lows, highs
        some = np.isfinite(high)
        self.x, self.low, self.high = np.flatnonzero(some) * width, low[some], high[some]

    def shortfall(self, priority, request, sent):
        """As a share of the rating. Both points are given as sizes."""
        (x0, y0), (x, y) = request, sent
        xs, low, high = (
            a[(self.x <= x0) & (self.low <= y0)] for a in (self.x, self.low, self.high)
        )
        high = np.minimum(high, y0)
        if priority == "nearest":
            short = np.hypot(x0 - x, y0 - y) - np.hypot(x0 - xs, y0 - high).min()
        elif priority == "radial":
            shares = np.linspace(0, min(1, 2 * self.rating / np.hypot(x0, y0)), 4000)
            least, most = (np.interp(shares * x0, self.x, a) for a in (self.low, self.high))
            fits = (shares * x0 <= self.x[-1]) & (least <= shares * y0) & (shares * y0 <= most)
            askew = abs(x * y0 - y * x0) / np.hypot(x0, y0)
            short = max(shares[fits].max() * np.hypot(x0, y0) - np.hypot(x, y), askew)
        elif priority == "active":
            short = max(xs[low == 0].max() - x, high[xs >= x].max(initial=0) - y)
        else:
            short = max(high[0] - y, xs[(low <= y) & (y <= high)].max(initial=0) - x)
        return short / self.rating


def drawn(seed):
    """A plant, and the signs of a quadrant."""
    rng = np.random.default_rng(seed)
    return of_like_size(rng, rng.integers(2, 6)), rng.choice([-1, 1], 2)


@cache  # so that `make mutate` works it out once, and not for each mutant
def brute_force(seed):
    return Sum(*drawn(seed))
