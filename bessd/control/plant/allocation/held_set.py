"""The plant's set, kept for a few cycles while no unit's operating point moves much.

Drawing it is the dearest part of a cycle at a limit. It only proposes, so an older one is as safe:
each unit's guard judges its share by the present readings.
"""

import math
from collections.abc import Sequence

from bessd.control.plant.allocation.operating_point import operating_points
from bessd.control.plant.allocation.total import PlantSet
from bessd.control.readings import Point
from bessd.control.snapshot import Stateful
from bessd.control.unit.availability import UnitAvailability

HOLD_S = 0.5 - 1e-6
MOVED = 0.0025  # of any of the numbers: more than a voltmeter's noise


class HeldSet(Stateful):
    _at: tuple[float, ...] = ()  # the operating points that it is drawn for
    _used_s: float = 0.0

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._drawn: tuple[object, PlantSet] | None = None

    def of(self, units: Sequence[UnitAvailability], toward: Point) -> PlantSet:
        """At most once in a cycle."""
        now = operating_points(units, toward)
        if self._used_s >= HOLD_S or _has_moved(self._at, now):
            self._at, self._used_s = now, 0.0
        self._used_s += self._period_s
        signs = math.copysign(1, toward.p_kw), math.copysign(1, toward.q_kvar)
        key = self._at, signs, [unit.solver.rules for unit in units]
        if self._drawn is None or self._drawn[0] != key:
            self._drawn = key, PlantSet(units, toward, self._at)
        return self._drawn[1]


def _has_moved(held: tuple[float, ...], now: tuple[float, ...]) -> bool:
    return len(held) != len(now) or not all(
        abs(new - old) <= MOVED * abs(old) for old, new in zip(held, now, strict=True)
    )
