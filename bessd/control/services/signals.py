"""The pieces that responses are made of."""

from bisect import bisect_right
from itertools import pairwise

from bessd.config.services.entry import Points
from bessd.control.services.base import AT_THE_EDGE


def droop(deviation: float, gain: float, deadband: float) -> float:
    """The line passes through nominal, so the request steps at the band's edge."""
    return -gain * deviation if abs(deviation) > deadband + AT_THE_EDGE else 0.0


def lagged(value: float, target: float, dt_s: float, response_time_s: float) -> float:
    """First order, making 90 % of a change in the response time."""
    if not response_time_s:
        return target
    gap: float = (value - target) * 0.1 ** (dt_s / response_time_s)
    return target + gap if abs(gap) > AT_THE_EDGE else target


class Piecewise:
    """Linear between its points, and flat beyond them."""

    def __init__(self, points: Points, x_unit: float, y_unit: float) -> None:
        scaled = [(x * x_unit, y * y_unit) for x, y in points]
        sloping = [(x0, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(scaled)]
        self._knots = [x for x, _ in scaled]
        self._lines = [(*scaled[0], 0.0), *sloping, (*scaled[-1], 0.0)]

    def at(self, x: float) -> float:
        x0, y0, slope = self._lines[bisect_right(self._knots, x)]
        return y0 + slope * (x - x0)
