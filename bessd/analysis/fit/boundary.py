"""The curves that pass closest to a set of boundary points, in units of the points' own size.

A curve is a row of 11 numbers: how far each of KEYS lies from the origin, then the tilt and the
bend of each parabola, the lower one turned upside down so that both read Q <= c0 + t P - b P^2.
"""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.fit.descent import Prior, covariance, descend, spread
from bessd.analysis.reader.numbers import Floats

KEYS = ("p_min_kw", "p_max_kw", "s_max_kva", "q_min_kvar", "q_max_kvar", "q_upper", "q_lower")
P_MIN, P_MAX, S_MAX, Q_MIN, Q_MAX, Q_UPPER, Q_LOWER = range(7)
SHAPE = {Q_UPPER: slice(7, 9), Q_LOWER: slice(9, 11)}
WIDTH = 11
FAR = 1e3
LEAST = 1e-3  # every limit keeps the origin inside
LEAST_NOISE = 2e-4
SHAPE_SPREAD = 0.04  # of a parabola's tilt and bend, from one curve to another
TRIED_SHAPES = np.array(
    [*itertools.product(np.linspace(-0.36, 0.36, 13), np.linspace(0.15, 1.05, 9) ** 2)]
)

Keys = tuple[int, ...]


def reaches(curves: Floats, angle: Floats, keys: Keys) -> Floats:
    """How far each limit (the last axis) lies in each direction. An absent one is FAR."""
    cos, sin = np.cos(angle), np.sin(angle)
    toward = (-cos, cos, 1.0, -sin, sin, sin, -sin)
    found = np.full((*np.broadcast_shapes(curves.shape[:-1], angle.shape), len(KEYS)), FAR)
    for key in keys:
        offset, slope = curves[..., key], toward[key]
        if key in SHAPE:  # the positive root of bend (s cos)^2 + s slope = offset
            tilt, bend = np.moveaxis(curves[..., SHAPE[key]], -1, 0)
            slope = slope - tilt * cos
            slope = (slope + np.sqrt(slope**2 + 4 * bend * cos**2 * offset)) / 2
        found[..., key] = offset / np.maximum(slope, offset / FAR)
    return found


def offsets(curves: Floats, angle: Floats, radius: Floats, key: int) -> Floats:
    """Where a limit would lie, were it to pass through each of these points."""
    p, q = radius * np.cos(angle), radius * np.sin(angle)
    offset: Floats = (-p, p, radius, -q, q, q, -q)[key]
    if key in SHAPE:
        tilt, bend = np.moveaxis(curves[..., SHAPE[key]], -1, 0)
        return np.asarray(offset - tilt * p + bend * p * p)
    return offset


def reach_slopes(curves: Floats, angle: Floats, keys: Keys) -> Floats:
    """The derivative of the reach in each direction by each of a curve's numbers."""
    binding = reaches(curves, angle, keys).argmin(axis=-1)[None, :, None]
    nudged = curves + 1e-7 * np.eye(WIDTH + 1, WIDTH)[:, None, :]  # the last is not nudged
    reach = np.take_along_axis(reaches(nudged, angle, keys), binding, axis=-1)[..., 0]
    return np.asarray((reach[:-1] - reach[-1]).T / 1e-7)


@dataclass(frozen=True)
class Boundary:
    angle: Floats
    radius: Floats
    curve: NDArray[np.intp]  # the nearest to each point
    weights: Floats
    curves: Floats
    keys: Keys = tuple(range(len(KEYS)))
    noise: float = 0.01

    def reaches(self) -> Floats:
        return reaches(self.weights @ self.curves, self.angle, self.keys)

    def misses(self) -> Floats:
        """Positive where a curve passes outside a point."""
        return np.asarray(self.reaches().min(axis=1) - self.radius)

    def covariance(self) -> Floats:
        return covariance(self._slopes(), self._prior().rows)

    def settled(self) -> "Boundary":
        def at(x: Floats) -> Boundary:
            return replace(self, curves=x.reshape(-1, WIDTH))

        low = np.tile([LEAST] * len(KEYS) + [-np.inf, 0, -np.inf, 0], len(self.curves))
        x = descend(
            lambda x: at(x).misses() / self.noise,
            lambda x: at(x)._slopes(),
            self._prior(),
            self.curves.ravel(),
            low,
            np.full_like(low, np.inf),
        )
        return replace(at(x), noise=max(spread(at(x).misses()), LEAST_NOISE))

    def _slopes(self) -> Floats:
        slopes = reach_slopes(self.weights @ self.curves, self.angle, self.keys) / self.noise
        return (self.weights[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)

    def _prior(self) -> Prior:
        """What no point touches stays where it is, and a parabola is shaped like the others."""
        count = len(self.curves)
        alike = np.kron(np.eye(count) - 1 / count, np.eye(WIDTH)[len(KEYS) :]) / SHAPE_SPREAD
        stay = np.eye(count * WIDTH) / 0.3
        targets = np.append(stay @ self.curves.ravel(), np.zeros(len(alike)))
        return Prior(np.vstack([stay, alike]), targets)


def closest_boundary(
    angle: Floats, radius: Floats, curve: NDArray[np.intp], weights: Floats
) -> Boundary:
    """With only those of the optional keys that the points call for."""
    curves = np.zeros((weights.shape[1], WIDTH))
    curves[:, : len(KEYS)] = 2 * radius.max()
    blank = Boundary(angle, radius, curve, weights, curves)
    # Whichever of a line and a parabola is placed first may take the other's points: try both.
    starts = [
        functools.reduce(_placed, (S_MAX, P_MIN, P_MAX, *order), blank)
        for order in ((Q_MIN, Q_MAX, Q_UPPER, Q_LOWER), (Q_UPPER, Q_LOWER, Q_MIN, Q_MAX))
    ]
    best = min(map(_refined, starts), key=_squares)
    # Scatter in a voltage may be real, and have moved the boundary, or be only in the reading.
    if not np.allclose(weights, at_steps := np.eye(len(curves))[curve]):
        best = min(best, _refined(replace(best, weights=at_steps)), key=_squares)
    for key in (Q_UPPER, Q_LOWER, Q_MIN, Q_MAX):
        without = replace(best, keys=tuple(k for k in best.keys if k != key))
        # A parabola that flattens to stand in for a line is wrong on the way to the next curve.
        if key in SHAPE:
            without = _refined(without, rounds=1)
        # Each free number gains about one unit of chi-squared from noise alone.
        by_chance = 2 * len(curves) * (2 if key in SHAPE else 1) + 8
        if _squares(without) - _squares(best) < by_chance * best.noise**2:
            best = without
    return best.settled()


def _squares(boundary: Boundary) -> float:
    return float(np.sum(boundary.misses() ** 2))


def _refined(boundary: Boundary, rounds: int = 2) -> Boundary:
    """A limit that binds no point has no slope to follow, so each is also tried in new places."""
    boundary = boundary.settled()
    for _ in range(rounds):
        moved = functools.reduce(_placed, reversed(boundary.keys), boundary)
        boundary = min(boundary, moved.settled(), key=_squares)
    return boundary


def _placed(boundary: Boundary, key: int) -> Boundary:
    """One limit of every curve at the best of a range of places; a parabola, of shapes too."""
    shapes = boundary.curves[None]
    if key in SHAPE:
        shapes = shapes.repeat(1 + len(TRIED_SHAPES), axis=0)
        shapes[1:, :, SHAPE[key]] = TRIED_SHAPES[:, None]
    shapes, costs = shapes.copy(), np.zeros(len(shapes))
    others = np.delete(boundary.reaches(), key, axis=1).min(axis=1)
    # A point's own voltages put this limit a little to one side of its curve's.
    aside = (boundary.weights @ boundary.curves - boundary.curves[boundary.curve])[:, key]
    for index in range(len(boundary.curves)):
        own = np.flatnonzero(boundary.curve == index)
        own = own[:: 1 + len(own) // 150]
        angle, radius, curves = boundary.angle[own], boundary.radius[own], shapes[:, index, None]
        needed = np.atleast_2d(offsets(curves, angle, radius, key)) - aside[own]
        ranks = [min(rank, len(own) // 4) for rank in (0, 1, 3, 6, 12)]
        places = np.column_stack([curves[:, 0, key], -np.sort(-needed)[:, ranks]]).clip(LEAST)
        candidates = np.broadcast_to(curves[:, None], (*places.shape, len(own), WIDTH)).copy()
        candidates[..., key] = (places[..., None] + aside[own]).clip(LEAST)
        reach = np.minimum(reaches(candidates, angle, (key,))[..., key], others[own])
        squares = np.sum((reach - radius) ** 2, axis=-1)
        squares[:, 0] += 1e-12  # of two places that fit as well, take the one that touches a point
        shapes[:, index, key] = places[np.arange(len(places)), squares.argmin(axis=1)]
        costs += squares.min(axis=1)
    return replace(boundary, curves=shapes[costs.argmin()])
