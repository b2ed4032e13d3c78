"""Many units' sets at once. Each is given by its reach along the same rays from the origin."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bessd.control.readings import Point

Floats = NDArray[np.float64]

PER_QUADRANT = 90
_ANGLES = np.linspace(0, 2 * np.pi, 4 * PER_QUADRANT + 1)
RAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).round(12)  # exact on the axes
_FACES = 18  # directions in a quadrant, which put a circle's polygon within 0.1 % of it


def reaches_of(polygon: Sequence[Point]) -> Floats:
    """For a polygon around the origin, with a corner at least every few degrees."""
    p_kw, q_kvar = np.array(polygon).T
    return np.interp(_ANGLES, np.arctan2(q_kvar, p_kw), np.hypot(p_kw, q_kvar), period=2 * np.pi)


def within(reaches_kva: Floats, boxes: Floats) -> Floats:
    """Each row cut by its box: the highest P, the lowest P, the highest Q and the lowest Q."""
    for axis, (high, low) in enumerate(abs(boxes).T.reshape(2, 2, -1, 1)):
        along = RAYS[:, axis]
        with np.errstate(divide="ignore", invalid="ignore"):  # a ray that runs beside a wall
            reaches_kva = np.fmin(reaches_kva, np.where(along > 0, high, low) / abs(along))
    return reaches_kva


def summed(reaches_kva: Floats) -> Floats:
    """The corners of the sum of the rows' sets, quadrant by quadrant, as no unit opposes another.

    At each corner, every unit stands at its own farthest point in one common direction.
    """
    corners = []
    for first in range(0, 4 * PER_QUADRANT, PER_QUADRANT):
        span = slice(first, first + PER_QUADRANT + 1)
        rays, reaches = RAYS[span], reaches_kva[:, span]
        corners.append(reaches[:, 0].sum() * rays[0])
        # Just off an axis, so that a flat side gives its far end.
        for angle in _ANGLES[first] + np.linspace(0.01, np.pi / 2 - 0.01, _FACES + 1):
            best = (reaches * (rays @ (np.cos(angle), np.sin(angle)))).argmax(axis=1)
            corners.append(reaches[np.arange(len(best)), best] @ rays[best])
    return np.array(corners)
