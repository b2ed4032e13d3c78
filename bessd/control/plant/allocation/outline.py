"""The edge of every unit's feasible set in one quadrant, as polygons, all worked out at once.

This is `FeasibleSet` again, in arrays with a row for each unit, and in x = |P| and y = |Q|. It only
proposes: each unit's guard judges the outcome by the real set.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from bessd.control.plant.allocation.level import Array
from bessd.control.plant.allocation.operating_point import operating_points
from bessd.control.readings import Point
from bessd.control.solver.capability import CapabilityCurves
from bessd.control.unit.availability import UnitAvailability

FIRST_SIDES = 12  # an even number, so that one ray meets the corner of the box
FIRST_PASSES = 4
REFINEMENTS = ((12, 3), (12, 2), (8, 2))  # new vertices, and passes to settle their voltages
SETTLED = 1e-5
TINY_KVA = 1e-6
END_SHARE = 0.04  # a new vertex keeps this far from the ends of its side
_BY_UNIT = (1, 2, 0, 3)


def outlines(
    units: Sequence[UnitAvailability], toward: Point, at: Sequence[float] = ()
) -> tuple[Array, Array]:
    """The vertices' x and y, from the P axis round to the Q axis. Only signs count in `toward`.

    `at` gives other operating points than the present ones.
    """
    sets = _Sets(units, toward, at or operating_points(units, toward))
    angles = np.tile(np.linspace(0, math.pi / 2, FIRST_SIDES + 1), (len(units), 1))
    vertices = np.array((angles, *sets.edge(angles, np.ones_like(angles), FIRST_PASSES)))
    rows = np.arange(len(units))[:, None]
    for count, passes in REFINEMENTS:
        apex_x, apex_y, heights = _apexes(*vertices[1:3])
        sides = heights.argsort(axis=1)[:, -count:]  # those that may cut off most
        starts = vertices[:, rows, sides]
        spans = vertices[:, rows, sides + 1] - starts
        along = (sets.angles_of(apex_x, apex_y)[rows, sides] - starts[0]) / spans[0]
        angles, _, _, shares = starts + spans * along.clip(END_SHARE, 1 - END_SHARE)
        vertices = np.concatenate((vertices, (angles, *sets.edge(angles, shares, passes))), axis=2)
        vertices = vertices[:, rows, vertices[0].argsort(axis=1)]
    return vertices[1], vertices[2]


class _Sets:
    def __init__(
        self, units: Sequence[UnitAvailability], toward: Point, at: Sequence[float]
    ) -> None:
        p_sign, q_sign = math.copysign(1, toward.p_kw), math.copysign(1, toward.q_kvar)
        capabilities = tuple([unit.solver.rules.capability for unit in units])
        self._dc, self._ac, self._terms = _curves(capabilities, p_sign, q_sign)
        columns = np.array(at).reshape(len(units), -1).T[:, :, None]
        (self._width, self._height), self._state = columns[:2], columns[2:]

    def angles_of(self, x: Array, y: Array) -> Array:
        return np.asarray(np.arctan2(y * self._width, x * self._height))

    def edge(self, angles: Array, shares: Array, passes: int) -> tuple[Array, Array, Array]:
        """Where rays leave the sets, and what share that is of the way to the side of the box.

        The angles are those of a box that is drawn as a square. A point moves the voltages that it
        is judged at, so `shares` is a guess, which a secant improves.
        """
        cos, sin = np.cos(angles).round(15), np.sin(angles)
        longer = np.maximum(cos, sin)
        x, y = self._width * (cos / longer), self._height * (sin / longer)
        reach = self._reach_toward(x, y)
        step = residual = reach(shares) - shares
        for _ in range(passes - 1):
            if np.abs(step).max() < SETTLED:
                break
            shares, before = shares + step, residual
            residual = reach(shares) - shares
            slope = (before - residual) / np.where(step, step, 1.0)
            step = residual / np.minimum(np.maximum(slope, 0.5), 20.0)
        shares = np.minimum(np.maximum(shares + step, 0.0), 1.0)
        return x * shares, y * shares, shares

    def _reach_toward(self, x: Array, y: Array) -> Callable[[Array], Array]:
        """How far toward (x, y) the curves lie, at the voltages that a share of it would bring."""
        # Everything is spread over the rays beforehand: numpy is slow to broadcast over short rows.
        units, rays = x.shape
        share, u_v, sag, low_v, high_v, now_v, unloaded_v, lift = self._state.repeat(rays, axis=-1)
        dc_axis, ac_axis = self._dc.repeat(rays, axis=-1), self._ac.repeat(rays, axis=-1)
        u_square, sag, lift = u_v * u_v, sag * x, lift * y
        sizes, x_square = np.array((x, y, np.hypot(x, y))), 4 * x * x
        facing = np.array((y, -y))[:, None]  # the parabola ahead, and the one across the P axis
        dc_v, ac_v = np.array((low_v, high_v)), np.array((now_v, now_v))

        def reach(shares: Array) -> Array:
            bus_v = (u_v + np.sqrt(np.maximum(u_square - sag * shares, 0.0))) / 2
            dc_v[0], dc_v[1] = np.minimum(bus_v, low_v), np.maximum(bus_v, high_v)
            ac_v[1] = unloaded_v + lift * shares
            dc, ac = _ramps(dc_v, *dc_axis), _ramps(ac_v, *ac_axis)
            weights = (dc[:, None, :, None] * ac[None, :, None, :]).reshape(-1, 4, units, rays)
            curves = np.empty((9, 4, units, rays))  # by coefficient and pairing
            np.matmul(self._terms, weights.transpose(_BY_UNIT), out=curves.transpose(_BY_UNIT))

            # Each limit as the factor by which (x, y) exceeds it.
            excess = (sizes / np.maximum(curves[:3].min(axis=1), TINY_KVA)).max(axis=0)
            c0, b, root = np.maximum(curves[3:5], TINY_KVA), curves[5:7], curves[7:9]
            b *= x
            b -= facing
            root *= c0
            root *= x_square
            np.sqrt(np.abs(b * b - root, out=root), out=root)
            root -= b
            root /= c0
            excess = np.maximum(excess, root.reshape(-1, units, rays).max(axis=0) / 2)
            return np.asarray(share / np.maximum(excess, share))

        return reach


@lru_cache(maxsize=64)  # the live page draws from here too, and must not evict the plant's
def _curves(
    capabilities: tuple[CapabilityCurves, ...], p_sign: float, q_sign: float
) -> tuple[Array, Array, Array]:
    """Bilinear interpolation as a sum of products of ramps, so that unlike grids stack.

    Returns where the DC ramps start and their widths, the same for AC, and each product's terms.
    """
    axes = [[c.v_dc_axis_v for c in capabilities], [c.v_ac_axis_v for c in capabilities]]
    dc, ac = (np.ones((2, max(map(len, each)), 1, len(each), 1)) for each in axes)
    grids = np.zeros((11, len(capabilities), dc.shape[1], ac.shape[1]))
    for index, capability in enumerate(capabilities):
        dc_v, ac_v = capability.v_dc_axis_v, capability.v_ac_axis_v
        for ramps, knots in ((dc, dc_v), (ac, ac_v)):
            # The first ramp lies below any voltage, and so is always 1.
            ramps[:, : len(knots), 0, index, 0] = [-1e6, *knots[:-1]], [1, *np.diff(knots)]
        grid = np.array([[capability.at(d, a) for a in ac_v] for d in dc_v]).transpose(2, 0, 1)
        rises = np.diff(np.diff(grid, axis=1, prepend=0), axis=2, prepend=0)
        grids[:, index, : len(dc_v), : len(ac_v)] = rises
    p_min, p_max, s_max, q_min, q_max = grids[:5]
    upper, lower = grids[5:8], -grids[8:]
    c0, c1, c2 = np.stack((upper, lower) if q_sign > 0 else (lower, upper), axis=1)
    limits = (p_max if p_sign > 0 else -p_min, q_max if q_sign > 0 else -q_min, s_max)
    terms = np.stack((*limits, *c0, *(p_sign * c1), *c2), axis=1)
    return dc, ac, terms.reshape(*terms.shape[:2], -1)


def _ramps(voltages_v: Array, starts_v: Array, widths_v: Array) -> Array:
    return np.minimum(np.maximum((voltages_v - starts_v) / widths_v, 0.0), 1.0)


def _apexes(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Where each side's neighbours would meet, and how far from the side that is.

    That is at a corner if the side cuts one, and otherwise near its middle.
    """
    dx, dy = x[:, :-1] - x[:, 1:], y[:, 1:] - y[:, :-1]
    headings = np.zeros((len(x), x.shape[1] + 1))  # the edge is taken to leave each axis squarely
    headings[:, 1:-1], headings[:, -1] = np.arctan2(dx, dy), math.pi / 2
    turns = np.minimum(np.abs(headings[:, 1:] - headings[:, :-1]), 1.5) + 1e-4
    before, after = turns[:, :-1], turns[:, 1:]
    length = np.hypot(dx, dy) * np.sin(after) / np.sin(before + after)
    heading = headings[:, 1:-1] - before
    apex_x, apex_y = x[:, :-1] - length * np.sin(heading), y[:, :-1] + length * np.cos(heading)
    return apex_x, apex_y, length * np.sin(before)
