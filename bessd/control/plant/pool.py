"""The units that are in service, seen as one store and one converter."""

import math

from bessd.control.plant.allocation import region_of, separate
from bessd.control.plant.allocation.level import merit_of
from bessd.control.plant.allocation.total import PlantSet
from bessd.control.readings import Point
from bessd.control.solver import search
from bessd.control.solver.feasible import BatteryLimits, FeasibleSet
from bessd.control.unit.availability import UnitAvailability, power_range, settled

BEST_FILL = 0.9  # of the SoC window, for a discharge


class Pool:
    def __init__(self, units: list[UnitAvailability]) -> None:
        self.units = units
        # The charge of a unit that takes no P set-point cannot be used.
        self._stores = [unit for unit in units if unit.step.p_kw]

    @property
    def names(self) -> list[str]:
        return [unit.solver.rules.name for unit in self.units]

    @property
    def largest_kva(self) -> float:
        return sum([unit.solver.rules.capability.largest_kva for unit in self.units])

    @property
    def gives_q(self) -> bool:
        return any(unit.step.q_kvar for unit in self.units)

    @property
    def p_dc_kw(self) -> float:
        return sum([unit.now.v_dc_v * unit.now.i_dc_a for unit in self.units]) / 1000

    def charge(self) -> tuple[float, float]:
        """The SoC in per cent, and the fill, for which 0 and 1 are the ends of the SoC windows."""
        stored = capacity = above = usable = 0.0
        for unit in self._stores or self.units:
            now, rules = unit.now, unit.solver.rules
            kwh, window = rules.capacity_kwh, rules.soc_pct
            stored += kwh * now.soc_pct
            capacity += kwh
            above += kwh * (now.soc_pct - window.min)
            usable += kwh * (window.max - window.min)
        return stored / capacity, above / usable

    def energy_s(self, p_kw: float) -> float:
        """How long the usable energy would last at this power, if the units had the power."""
        if not (p_kw and self._stores):
            return math.inf if p_kw else 0.0
        return sum([unit.left(p_kw > 0)[0] for unit in self._stores]) / abs(p_kw)

    def usable_kwh(self) -> tuple[float, float]:
        """To discharge and to charge, within the SoC windows."""
        return self.energy_s(1.0) / 3600, self.energy_s(-1.0) / 3600

    def charge_would_give(self, p_kw: float) -> bool:
        """Whether the units would have this power at the best charge, under the same limits."""
        fill, most_kw = BEST_FILL if p_kw > 0 else 1 - BEST_FILL, 0.0
        for unit in self._stores:
            rules, now = unit.solver.rules, unit.now
            allowed = BatteryLimits(
                False, False, now.allowed.charge_limit_a, now.allowed.discharge_limit_a
            )
            best = rules.resting_at(fill, now.v_ac_v)._replace(allowed=allowed, derated=now.derated)
            most_kw += power_range(rules, best, unit.giving).toward(p_kw)
        return most_kw >= abs(p_kw)

    def furthest(self, start: Point, end: Point) -> Point:
        """How far along this line the power may settle. Both ends lie in one quadrant."""
        if not end.q_kvar:
            most_kw = sum([unit.can_give.toward(end.p_kw) for unit in self.units])
            return end if most_kw >= abs(end.p_kw) else Point(math.copysign(most_kw, end.p_kw), 0.0)
        units = self.settled()
        if len(units) == 1:
            region = FeasibleSet(units[0].solver.rules, units[0].now, end)
            end = region.corner
            return end if region.contains(end) else search.bisect(region, start, end)
        regions = [region_of(unit, end) for unit in units]
        if separate.split(end, regions, merit_of(units, end.p_kw > 0)):
            return end
        sizes = (Point(abs(p_kw), abs(q_kvar)) for p_kw, q_kvar in (start, end))
        return Point(*map(math.copysign, PlantSet(units, end).furthest(*sizes), end))

    def settled(self) -> list[UnitAvailability]:
        return [
            UnitAvailability(u.solver, settled(u.now), u.step, u.can_give, u.cells, u.giving)
            for u in self.units
        ]
