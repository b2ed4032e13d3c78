"""The sum of many units' sets, quadrant by quadrant, as no unit opposes another."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PER_QUADRANT = 90
_ANGLES = np.linspace(0, 2 * np.pi, 4 * PER_QUADRANT + 1)
RAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).round(12)  # exact on the axes
# These put a circle's polygon within 0.1 % of it. Just off an axis, a flat side gives its far end.
_DIRECTIONS = np.linspace(0.01, np.pi / 2 - 0.01, 19)


def added(x: Floats, y: Floats) -> Floats:
    """The corners of the sum, in the first quadrant. A row runs from the x axis to the y axis.

    At each corner, every unit stands at its own farthest point in one common direction.
    """
    rows = np.arange(len(x))
    best = [(x * np.cos(angle) + y * np.sin(angle)).argmax(axis=1) for angle in _DIRECTIONS]
    return np.array([(x[rows, at].sum(), y[rows, at].sum()) for at in (0, *best, -1)])


def summed(reaches_kva: Floats) -> Floats:
    """The same all round, for rows that give each unit's reach along `RAYS`."""
    cos, sin = RAYS[: PER_QUADRANT + 1].T
    corners = []
    for quadrant in range(4):
        reaches = reaches_kva[:, quadrant * PER_QUADRANT :][:, : PER_QUADRANT + 1]
        corners.append(added(reaches * cos, reaches * sin) @ (1, 1j) * 1j**quadrant)
    return np.column_stack([np.real(corners).ravel(), np.imag(corners).ravel()])
