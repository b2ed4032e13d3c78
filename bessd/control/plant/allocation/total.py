"""The plant's set, which is the sum of the units' sets. It works in x = |P| and y = |Q|.

On the edge of a sum of convex sets every unit stands where its own edge has one common slope. So
the sum's edge is all the units' sides, laid end to end in the order of their slopes.
"""

import math
from collections.abc import Sequence

import numpy as np

from bessd.control.plant.allocation.level import Array, Merit, fill, supply
from bessd.control.plant.allocation.outline import outlines
from bessd.control.readings import ZERO, Point
from bessd.control.solver.search import between
from bessd.control.unit.availability import UnitAvailability

HAIR = 1e-7  # this and the next two are shares of the plant's size
SPARED = 1e-4  # of Q, for which P is not moved off the units that should give it
YIELDED = 4e-4  # of the axis that has priority,
WORTH = 10  # where that gains so many times as much of the other
STEEPEST = 1000.0
STRAIGHT = 1e-4  # the least by which a slope is taken to change across the plant
HALVINGS = 22
PRICES = 10.0 ** np.linspace(-2.5, 4.5, 32)  # of a kvar of headroom, in the merit of a kW


class _Chain:
    """One side of each unit's outline, as y over a rising x: its ceiling, or else its floor.

    Most floors are 0 throughout, but a lopsided curve takes its greatest P only with some Q.
    """

    def __init__(self, x: Array, y: Array, sign: int) -> None:
        self._x, self._y, self._rows = x, y, np.arange(len(x))
        self.reached = np.maximum.accumulate(x, axis=1)
        self.lengths = self.reached[:, 1:] - self.reached[:, :-1]
        self._hair = HAIR * (self.reached[:, -1] + 1)
        upright = self.lengths <= self._hair[:, None]
        self.lengths[upright] = 0.0
        self.rises = y[:, 1:] - y[:, :-1]
        # A set is not always convex, yet its sides can only be taken in turn.
        gains = sign * self.rises / np.where(upright, 1.0, self.lengths)
        falling = np.minimum.accumulate(np.where(upright, np.inf, gains), axis=1)
        rising = np.maximum.accumulate(np.where(upright, -np.inf, gains)[:, ::-1], axis=1)[:, ::-1]
        self.gains = (np.minimum(falling, 1 / HAIR) + np.maximum(rising, -1 / HAIR)) / 2
        self._order = (-self.gains).argsort(axis=None, kind="stable")
        self._order = self._order[self.lengths.flat[self._order] > 0]
        self.sum_x = np.append(x[:, 0].sum(), self.lengths.flat[self._order]).cumsum()
        self.sum_y = np.append(y[:, 0].sum(), self.rises.flat[self._order]).cumsum()

    def smoothed(self) -> tuple[Array, Array]:
        """The gain at the start of each side, and its fall for each kW along it.

        Where sides stand for an arc, their gains run into each other, or every answer would hop
        from vertex to vertex. A corner stays one.
        """
        gains, lengths = self.gains.clip(-STEEPEST, STEEPEST), np.maximum(self.lengths, HAIR)
        at_vertex = 2 * (gains[:, :-1] - gains[:, 1:]) / (lengths[:, :-1] + lengths[:, 1:])
        bends = np.zeros_like(gains)
        bends[:, 1:-1] = np.minimum(at_vertex[:, :-1], at_vertex[:, 1:])
        return gains + bends * lengths / 2, bends

    def of_each(self, x: Array) -> Array:
        """Each unit's y at its own x."""
        after = (self.reached[:, :-1] < (x - self._hair)[:, None]).sum(axis=1)
        ends = self._rows, after
        starts = self._rows, np.maximum(after - 1, 0)
        x0, y0 = self._x[starts], self._y[starts]
        along = np.minimum((x - x0) / np.maximum(self._x[ends] - x0, self._hair), 1.0)
        return np.asarray(y0 + (self._y[ends] - y0) * along)

    def of_sum(self, x: float) -> float:
        return float(np.interp(x, self.sum_x, self.sum_y))

    def as_far_as(self, y: float) -> Array:
        """Each unit's x where the sum of the floors has risen to `y`."""
        taken, rises = np.zeros_like(self.lengths), np.maximum(self.rises.flat[self._order], HAIR)
        taken.flat[self._order] = np.clip((y - self.sum_y[:-1]) / rises, 0.0, 1.0)
        return np.asarray(self._x[:, 0] + (taken * self.lengths).sum(axis=1))


class PlantSet:
    def __init__(
        self, units: Sequence[UnitAvailability], toward: Point, at: Sequence[float] = ()
    ) -> None:
        x, y = outlines(units, toward, at)
        self._ceiling, self._floor = _Chain(x[:, ::-1], y[:, ::-1], 1), _Chain(x, y, -1)
        self._most_p, self._most_q = float(self._floor.sum_x[0]), float(self._ceiling.sum_y[0])
        self._size = max(self._most_p + self._most_q, 1.0)
        self._slopes, self._bends = self._ceiling.smoothed()

    def contains(self, point: Point) -> bool:
        (x, y), hair = point, HAIR * self._size
        return bool(
            x <= self._ceiling.sum_x[-1] + hair
            and y <= self._ceiling.of_sum(x) + hair
            and (x <= self._most_p or y >= self._floor.of_sum(x) - hair)
        )

    def furthest(self, start: Point, end: Point) -> Point:
        if self.contains(end):
            return end
        if (length := math.dist(start, end)) > 2 * self._size:
            end = between(start, end, 2 * self._size / length)
        for _ in range(HALVINGS):
            middle = between(start, end, 0.5)
            start, end = (middle, end) if self.contains(middle) else (start, middle)
        return start

    def choose(self, request: Point, priority: str) -> Point:
        """The point that this priority sends, as it would for one converter."""
        if self.contains(request):
            return request
        x, y = request
        if priority == "radial":
            return self.furthest(ZERO, request)
        if priority == "active":
            return self._active(x, y)
        return self._reactive(x, y) if priority == "reactive" else self._nearest(x, y)

    # Where the edge is all but square to the first axis, the last hair of that axis would cost much
    # of the second, and how much would change from cycle to cycle. Then it is yielded.
    def _active(self, x0: float, y0: float) -> Point:
        yielded = YIELDED * self._size
        most, less = (min(x0, max(self._most_p - back, 0.0)) for back in (0.0, yielded))
        y, more_y = (min(y0, self._ceiling.of_sum(x)) for x in (most, less))
        if more_y - y < WORTH * yielded:
            return Point(most, y)
        return self.furthest(Point(less, more_y), Point(most, more_y))

    def _reactive(self, x0: float, y0: float) -> Point:
        yielded = YIELDED * self._size
        most, less = (min(y0, max(self._most_q - back, 0.0)) for back in (0.0, yielded))
        first, second = (self._last_at(y, x0) for y in (most, less))
        return first if second.p_kw - first.p_kw < WORTH * yielded else second

    def _last_at(self, y: float, x0: float) -> Point:
        return self.furthest(Point(0.0, y), Point(x0, y))

    def _nearest(self, x0: float, y0: float) -> Point:
        """Where the way to the request is square to the edge."""
        ceiling = self._ceiling
        xs, slopes = supply(self._slopes, self._bends + STRAIGHT / self._size, ceiling.lengths)
        gaps = y0 - np.interp(xs, ceiling.sum_x, ceiling.sum_y)
        gaps[(gaps < 0) & (slopes > 0)] = 0.0  # a ceiling that climbs above the request is no bar
        square = np.interp(0.0, np.maximum.accumulate(xs - x0 - slopes * gaps), xs)
        x = float(min(square, x0, self._floor.as_far_as(y0).sum()))
        return Point(x, min(ceiling.of_sum(x), y0))

    def split(self, point: Point, merit: Merit, exact_q: bool) -> tuple[Array, Array]:
        """Each unit's part of a point: P as level as Q allows, and Q by the headroom left."""
        spared = (HAIR if exact_q else SPARED) * self._size
        x = self._with_headroom(point, merit, self._ceiling.lengths, spared)
        if (low := self._floor.of_each(x)).sum() > point.q_kvar:
            left = self._floor.as_far_as(point.q_kvar)[:, None] - self._ceiling.reached[:, :-1]
            x = self._with_headroom(point, merit, np.clip(left, 0.0, self._ceiling.lengths), spared)
            low = self._floor.of_each(x)
        spare = np.maximum(self._ceiling.of_each(x) - low, 0.0)
        y = low + spare * min(max(point.q_kvar - low.sum(), 0.0) / (spare.sum() or 1.0), 1.0)
        return x, y * min(point.q_kvar / (y.sum() or 1.0), 1.0)

    def _with_headroom(self, point: Point, merit: Merit, lengths: Array, spared: float) -> Array:
        """Split P, at the lowest price on headroom for Q that leaves enough of it."""
        ceiling, per_kw = self._ceiling, merit.per_kw[:, None]
        slopes, bends = self._slopes, self._bends
        first = merit.first[:, None] - per_kw * ceiling.reached[:, :-1]

        def at(price: float) -> tuple[Array, float]:
            x = fill(point.p_kw, first + price * slopes, per_kw + price * bends, lengths).sum(
                axis=1
            )
            return x, ceiling.of_each(x).sum()

        short, short_y = at(0.0)
        if short_y >= point.q_kvar - spared:
            return short
        low, high = -1, len(PRICES) - 1
        enough, enough_y = at(PRICES[high])
        needed = min(point.q_kvar, enough_y) - spared
        if short_y >= needed:
            return short
        while high - low > 1:
            x, y = at(PRICES[middle := (low + high) // 2])
            if y >= needed:
                high, enough, enough_y = middle, x, y
            else:
                low, short, short_y = middle, x, y
        return short + (enough - short) * ((needed - short_y) / (enough_y - short_y))
