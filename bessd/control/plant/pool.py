"""The units that are in service, seen as one store and one converter."""

import math
from collections.abc import Iterator, Sequence

from bessd.control.plant.allocation import region_of, separate
from bessd.control.plant.allocation.level import merit_of
from bessd.control.plant.allocation.total import PlantSet
from bessd.control.plant.connection.offset import Span
from bessd.control.plant.endurance import shares
from bessd.control.readings import Point
from bessd.control.solver import search
from bessd.control.solver.feasible import DcUncertainty, FeasibleSet
from bessd.control.unit.endurance import Load
from bessd.control.unit.outcome import UnitAvailability

UNLIMITED = Span(-math.inf, math.inf)


class Pool:
    def __init__(self, offers: Sequence[UnitAvailability], room: Span = UNLIMITED) -> None:
        """`room` is what the connection point leaves for the sum of their P."""
        self.offers, self.room = offers, room

    @property
    def largest_kva(self) -> float:
        return sum([offer.solver.rules.capability.largest_kva for offer in self.offers])

    @property
    def gives_q(self) -> bool:
        return any(offer.step.q_kvar for offer in self.offers)

    @property
    def p_dc_kw(self) -> float:
        return sum([offer.now.v_dc_v * offer.now.i_dc_a for offer in self.offers]) / 1000

    def charge(self) -> tuple[float, float]:
        """The SoC in per cent, and the fill, for which 0 and 1 are the ends of the SoC windows."""
        stored = capacity = above = usable = 0.0
        for offer in self.offers:
            now, rules = offer.now, offer.solver.rules
            kwh, window = rules.capacity_kwh, rules.soc_pct
            stored += kwh * now.soc_pct
            capacity += kwh
            above += kwh * (now.soc_pct - window.min)
            usable += kwh * (window.max - window.min)
        return stored / capacity, above / usable

    def lasting(self, load: Load) -> Iterator[float | None]:
        """None after each part of the work, and then for how many seconds the load can be met."""
        return shares.rounds(self._settled(), load)

    def lasts_s(self, load: Load) -> float:
        return next(s for s in self.lasting(load) if s is not None)

    def furthest(self, start: Point, end: Point) -> Point:
        """How far along this line the power may settle. Both ends lie in one quadrant."""
        low_kw, high_kw = min(self.room.low, start.p_kw), max(self.room.high, start.p_kw)
        end, offers = Point(min(max(end.p_kw, low_kw), high_kw), end.q_kvar), self._settled()
        if len(offers) == 1:
            region = FeasibleSet(offers[0].solver.rules, offers[0].now, end)
            end = region.corner
            return end if region.contains(end) else search.bisect(region, start, end)
        regions = [region_of(offer, end) for offer in offers]
        if points := separate.split(end, regions, merit_of(offers, end.p_kw > 0)):
            p_kw = sum([point.p_kw for point in points])
            return end if math.isclose(p_kw, end.p_kw) else Point(p_kw, 0.0)
        sizes = (Point(abs(p_kw), abs(q_kvar)) for p_kw, q_kvar in (start, end))
        return Point(*map(math.copysign, PlantSet(offers, end).furthest(*sizes), end))

    def _settled(self) -> list[UnitAvailability]:
        """Without the doubt that only shortens a unit's next step."""
        return [
            offer._replace(
                now=offer.now._replace(doubt=DcUncertainty(offer.now.doubt.other_v_dc_v))
            )
            for offer in self.offers
        ]
