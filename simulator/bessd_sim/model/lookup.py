"""Linear interpolation in the site file's tables."""

from bisect import bisect_left
from collections.abc import Sequence


def bracket(knots: Sequence[float], x: float) -> tuple[int, int, float]:
    """The knots on either side of x and the weight of the upper one. Ends are held."""
    upper = bisect_left(knots, x)
    if upper == 0:
        return 0, 0, 0.0
    if upper == len(knots):
        return upper - 1, upper - 1, 0.0
    return upper - 1, upper, (x - knots[upper - 1]) / (knots[upper] - knots[upper - 1])


def blend(knots: Sequence[float], rows: Sequence[Sequence[float]], x: float) -> list[float]:
    lower, upper, weight = bracket(knots, x)
    return [a + weight * (b - a) for a, b in zip(rows[lower], rows[upper], strict=True)]
