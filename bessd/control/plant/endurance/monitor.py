"""Which loads the plant must be able to carry, and each service's endurance at them.

Charge management goes by the stored energy alone. A limit, or a lack of power that no charge can
cure, shows in the endurance that is reported, and is no reason to charge or discharge.
"""

import math
from collections.abc import Iterable

from bessd.config.services import Sold
from bessd.config.site import Site
from bessd.control.plant.endurance.forecast import EnduranceForecast
from bessd.control.plant.limiter import Bounds, within_range
from bessd.control.plant.pool import Pool
from bessd.control.services.base import BaseService
from bessd.control.services.scheduler import ServiceScheduler
from bessd.control.snapshot import Document, Stateful
from bessd.control.solver.feasible import UnitLimits
from bessd.control.unit.endurance import UNKNOWN, Endurance, Leg, Load, rated_kw

RANGE_TOLERANCE = (
    0.05  # the range within the limits has margins in it, and what is sold may fill it
)


def load_of(site: Site, entry: Sold, others: Iterable[Sold], sign: int) -> Load:
    """An entry at full power without end, beside the others for as long as each must last."""
    own_kw = entry.sold_kw[sign < 0]
    if not own_kw:
        return ()
    beside = [(60 * other.endurance_min, other.sold_kw[sign < 0]) for other in others]
    legs = []
    for until_s in sorted({end_s for end_s, p_kw in beside if end_s and p_kw} | {math.inf}):
        total_kw = own_kw + sum([p_kw for end_s, p_kw in beside if end_s >= until_s])
        legs.append(Leg(at_units_kw(site, sign * total_kw), until_s))
    return tuple(legs)


def at_units_kw(site: Site, p_kw: float) -> float:
    """What the units must give for this power to be delivered, where it is regulated for."""
    if not site.connection.regulate:
        return p_kw
    losses = site.losses
    lost_kw = losses.idle_kw + losses.load_kw * (p_kw / site.rating_kva) ** 2
    # A charge that the losses alone would absorb is still one, however slow.
    return p_kw + lost_kw if p_kw > 0 else min(p_kw + lost_kw, p_kw / 100)


class EnduranceMonitor(Stateful):
    of_plant: Endurance = UNKNOWN  # at the power sold, or else at the rated power
    _forecast: EnduranceForecast
    _units: list[str]  # those that the forecasts are for

    def __init__(self, site: Site, scheduler: ServiceScheduler, units: list[UnitLimits]) -> None:
        self._site, self._scheduler = site, scheduler
        self._rated_kw = {
            unit.name: (rated_kw(unit, own, 1), rated_kw(unit, own, -1))
            for unit, own in zip(site.units, units, strict=True)
        }
        self._forecast, self._units = EnduranceForecast(), list(self._rated_kw)
        self.regroup()

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        invalid = super().load(saved, retained_only)
        self._find_loads()
        return invalid

    @property
    def pending(self) -> bool:
        """Some sold service's endurance is not known, as for a few cycles after any change."""
        return bool(self._loads and self._forecast.unknown)

    def regroup(self) -> None:
        """Other services are active, or other units serve."""
        self._find_loads()
        every = (*self._loads.values(), *self._plant_loads)
        self._forecast.follow([load for loads in every for load in loads if load])

    def forget(self) -> bool:
        """No unit can be read. Returns whether there was anything to forget."""
        return self._forecast.forget()

    def run_model(self, dt_s: float, pool: Pool | None, busy: bool) -> bool:
        """In every cycle. Returns whether the last unknown endurance has just been found."""
        forecast = self._forecast
        forecast.due_in_s -= dt_s
        # In a fast loop the battery model waits for a cycle that has nothing else to do.
        if forecast.due_in_s <= 0 and pool and (not busy or dt_s > 0.2 or forecast.due_in_s < -1):
            first_round = bool(forecast.unknown)
            forecast.renew_one(pool)
            return first_round and not forecast.unknown
        return False

    def update(self, dt_s: float, pool: Pool | None, bounds: Bounds) -> bool:
        """Once a second, give each service its endurance. Returns whether the units changed."""
        forecast, regrouped = self._forecast, False
        if pool:
            if regrouped := pool.names != self._units:
                self._units = pool.names
                self.regroup()
                forecast.hurry()
            forecast.count_off(pool, dt_s)
        if pool is None or not forecast.unknown:
            stored, self.of_plant = self._of(*self._plant_loads, bounds)
            for service in self._scheduler.awake:
                if loads := self._loads.get(service):
                    service.endurance, service.deliverable = self._of(loads[:1], loads[1:], bounds)
                elif not service.entry.gives_q:
                    service.endurance, service.deliverable = stored, self.of_plant
        return regrouped

    def spare_kwh(self, service: BaseService, side: int, kept_s: float) -> float:
        """The energy that is left after its load has run for this long. Infinite if it has none."""
        return self._kwh_after(self._loads[service][side], kept_s)

    def stored_kwh(self, side: int) -> float:
        """All that the plant can discharge or charge, at the power that `of_plant` is for."""
        return min([self._kwh_after(load, 0.0) for load in self._plant_loads[side]])

    def _kwh_after(self, load: Load, from_s: float) -> float:
        if (result := self._forecast.of(load)) is None:
            return math.inf
        kw_s = 0.0
        for leg in load:
            if (until_s := min(leg.until_s, result.left_s)) > from_s:
                kw_s, from_s = kw_s + abs(leg.p_kw) * (until_s - from_s), until_s
        return kw_s / 3600

    def _of(
        self, discharges: list[Load], charges: list[Load], bounds: Bounds
    ) -> tuple[Endurance, Endurance]:
        """By the stored energy, and as it can be delivered."""
        up_s, given_up_s = self._least_s(discharges, bounds)
        down_s, given_down_s = self._least_s(charges, bounds)
        return Endurance(up_s, down_s), Endurance(given_up_s, given_down_s)

    def _least_s(self, loads: list[Load], bounds: Bounds) -> tuple[float, float]:
        least_s, has_power = math.inf, True
        for load in loads:
            if (result := self._forecast.of(load)) is None:
                return math.nan, math.nan
            least_s = min(least_s, result.left_s)
            has_power &= result.has_power and (load in self._rated or _fits(load[0].p_kw, bounds))
        return least_s, least_s if has_power else 0.0

    def _find_loads(self) -> None:
        scheduler, site = self._scheduler, self._site
        rated_kw = [kw for name, kw in self._rated_kw.items() if name in self._units]
        self._rated = [(Leg(sum([kw[side] for kw in rated_kw]), math.inf),) for side in (0, 1)]
        self._loads: dict[BaseService, list[Load]] = {
            service: [load_of(site, service.sold, scheduler.beside(service), s) for s in (1, -1)]
            for service in scheduler.awake
            if service.sold
        }
        sold = [self._loads[service] for service in scheduler.active if service.sold]
        discharges, charges = (
            [loads[side] for loads in sold if loads[side]] or [self._rated[side]] for side in (0, 1)
        )
        self._plant_loads = discharges, charges


def _fits(p_kw: float, bounds: Bounds) -> bool:
    cut_kw = max(abs(p_kw - within_range(p_kw, bounds)), abs(p_kw) - bounds.cap_kva)
    return cut_kw <= RANGE_TOLERANCE * abs(p_kw)
