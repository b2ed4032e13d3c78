"""The pieces that responses are made of."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from bessd.config.services.entry import Points
from bessd.control.services.base import AT_THE_EDGE, Memory

# How long a value held, and the value. The bounds are for one that is read from a file.
Run = tuple[Annotated[float, Field(ge=0, le=1e4)], Annotated[float, Field(ge=-100, le=100)]]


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


@dataclass
class RunningMean:
    """By elapsed time, in constant time. What came before the first value counts as zero."""

    __pydantic_config__ = Memory.__pydantic_config__

    runs: deque[Run] = field(default_factory=deque)

    def __post_init__(self) -> None:
        self._covered_s = sum(for_s for for_s, _ in self.runs)
        self._total = sum(for_s * value for for_s, value in self.runs)

    def add(self, value: float, dt_s: float, span_s: float) -> float:
        """Take a value that has held for `dt_s`, and return the mean of the last `span_s`."""
        runs = self.runs
        if runs and runs[-1][1] == value:
            runs[-1] = runs[-1][0] + dt_s, value
        else:
            runs.append((dt_s, value))
        self._covered_s += dt_s
        self._total += value * dt_s
        excess_s = self._covered_s - span_s
        if excess_s > 0:
            while len(runs) > 1 and runs[0][0] <= excess_s + AT_THE_EDGE:
                for_s, oldest = runs.popleft()
                excess_s -= for_s
                self._total -= oldest * for_s
            for_s, oldest = runs[0]
            runs[0] = for_s - excess_s, oldest
            self._covered_s = span_s
            self._total -= oldest * excess_s
        if len(runs) == 1:  # shed the rounding, so that a mean of zeros is zero
            self._total = value * self._covered_s
        return self._total / span_s
