"""The sum of the services, their baselines and the dispatch.

Responses are worked out in every cycle. Charge management and the room for a dispatch change
slowly, and are seen to once a second.
"""

import math
from collections.abc import Iterator, Sequence

from bessd.config.services.entry import Sides
from bessd.config.site import Site
from bessd.control.plant import headroom
from bessd.control.plant.decision import RequestParts
from bessd.control.plant.endurance.forecast import EnduranceForecast, at_units_kw, load_of
from bessd.control.plant.pool import Pool
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.services.base import ChargeInputs, Service
from bessd.control.services.scheduler import ServiceScheduler
from bessd.control.solver.feasible import UnitLimits
from bessd.control.unit.endurance import UNKNOWN, Endurance, Leg, Load, rated_kw

TICK_S = 1.0 - 1e-6  # ten periods of 0.1 s add up to a hair under 1
ROOM_TOLERANCE = 0.05  # the room at a limit has margins in it, and what is sold may fill it


class ServiceSum:
    def __init__(self, site: Site, rules: Sequence[UnitLimits]) -> None:
        self.scheduler, self._forecast = ServiceScheduler(), EnduranceForecast()
        self.plan = RequestParts()
        self._dispatch, self._endurance = ZERO, UNKNOWN
        self._asked: Point | None = None  # None while the plant is not serving
        self._sum = self._last = ZERO  # before and after the site's limits on a request
        self._spare_kw = 0.0  # the part of the baseline that has no power reserved
        self._since_tick_s, self._out_of_date = 0.0, True
        self.reconfigure(site, rules)

    def reconfigure(self, site: Site, rules: Sequence[UnitLimits]) -> None:
        self._site, self._rating_kva = site, site.rating_kva
        self._limited = bool(site.control.max_request_kva or site.control.ramp_kw_per_s)
        self._rated_kw = {
            own: (rated_kw(unit, own, 1), rated_kw(unit, own, -1))
            for unit, own in zip(site.units, rules, strict=True)
        }
        self._pooled = list(rules)  # of the units that the forecasts are for
        self.scheduler.reconfigure(site)
        self._regroup()

    def request(
        self, dt_s: float, wall_s: float, grid: GridReading, pool: Pool, asked: Point
    ) -> Point:
        """One cycle of service. `asked` is the dispatch in force."""
        changed = self._keep_up(dt_s, wall_s, grid, pool, asked)
        for service in self.scheduler.active:
            response = service.respond(grid, dt_s)
            if response != service.shown:
                service.show(response)
                changed = True
        if changed:
            self._add_up()
        self._last = self._within_limits(dt_s) if self._limited else self._sum
        return self._last

    def rest(self, dt_s: float, wall_s: float, grid: GridReading | None, pool: Pool | None) -> None:
        """One cycle with the plant at zero. Lags and ramps will start from there."""
        for service in self.scheduler.active:
            service.watch(grid, dt_s)
        if pool is None and self._forecast.left_s:
            self._forecast.forget()
            self._out_of_date = True
        if self._keep_up(dt_s, wall_s, grid, pool, None):
            self._add_up()
        self._last = ZERO

    def _keep_up(
        self,
        dt_s: float,
        wall_s: float,
        grid: GridReading | None,
        pool: Pool | None,
        asked: Point | None,
    ) -> bool:
        """Do whatever slow work is due, and say whether there was any."""
        scheduler, forecast = self.scheduler, self._forecast
        if scheduler.keep_up(wall_s):
            self._regroup()
        self._since_tick_s += dt_s
        forecast.due_in_s -= dt_s
        tick = self._since_tick_s >= TICK_S or self._out_of_date or asked != self._asked
        # In a fast loop the battery model waits for a cycle that has nothing else to do.
        if forecast.due_in_s <= 0 and pool and (not tick or dt_s > 0.2 or forecast.due_in_s < -1):
            first_round = bool(forecast.unknown)
            forecast.renew_one(lambda load: self._lasting(pool, load))
            self._out_of_date = first_round and not forecast.unknown
        elif tick:
            self._out_of_date = False
        if tick:
            self._asked = asked
            self._tick(wall_s, grid, pool)
        return tick

    def _lasting(self, pool: Pool, load: Load) -> Iterator[float | None]:
        """What is sold is owed at the connection point. The rated power is the units' own."""
        if load not in self._rated:
            load = tuple(leg._replace(p_kw=at_units_kw(self._site, leg.p_kw)) for leg in load)
            first_kw = load[0].p_kw
            if abs(first_kw - pool.room.nearest(first_kw)) > ROOM_TOLERANCE * abs(first_kw):
                return iter([0.0])
        return pool.lasting(load)

    def _regroup(self) -> None:
        scheduler = self.scheduler
        self._rated = [
            (Leg(sum([self._rated_kw[rules][side] for rules in self._pooled]), math.inf),)
            for side in (0, 1)
        ]
        self._awake = scheduler.active + scheduler.coming
        self._loads: dict[Service, list[Load]] = {
            service: [load_of(service.sold, scheduler.beside(service), sign) for sign in (1, -1)]
            for service in self._awake
            if service.sold
        }
        sold = [service for service in scheduler.active if service.sold]
        self._site_loads = [
            [load for s in sold if (load := self._loads[s][side])] or [self._rated[side]]
            for side in (0, 1)
        ]
        reserved_kw = [service.sold.reserved_kw for service in sold if service.sold]
        self._reserved_kw = Sides(*(sum(kw[side] for kw in reserved_kw) for side in (0, 1)))
        every = (*self._loads.values(), *self._site_loads)
        self._forecast.follow(load for loads in every for load in loads)
        self._out_of_date = True

    def _tick(self, wall_s: float, grid: GridReading | None, pool: Pool | None) -> None:
        dt_s, self._since_tick_s = self._since_tick_s, 0.0
        for service in self.scheduler.coming:
            service.watch(grid, dt_s)
        if pool and (pooled := [offer.solver.rules for offer in pool.offers]) != self._pooled:
            self._pooled = pooled
            self._regroup()
            self._forecast.hurry()
        if pool:
            self._forecast.heed([(offer.now.allowed, offer.now.derated) for offer in pool.offers])
            self._forecast.count_off(pool.p_dc_kw, dt_s)
        if pool is None or not self._forecast.unknown:
            self._hand_out_endurance()
        if grid and pool:
            moment = ChargeInputs(dt_s, wall_s, grid.frequency_hz, *pool.charge())
            for service in self._awake:
                if not (service.sold and self._forecast.unknown) or service.endurance.known:
                    service.manage(moment)
        if pool and self._asked:
            self._share_out(self._asked, pool)
        else:
            self._dispatch, self._spare_kw = ZERO, 0.0
            for service in self._awake:
                service.granted = service.held_kw = 0.0
        for service in self._awake:
            service.describe()

    def _hand_out_endurance(self) -> None:
        forecast = self._forecast
        ups, downs = self._site_loads
        self._endurance = Endurance(forecast.least_s(ups), forecast.least_s(downs))
        for service in self._awake:
            if loads := self._loads.get(service):
                service.endurance = Endurance(forecast.of(loads[0]), forecast.of(loads[1]))
            elif not service.entry.gives_q:
                service.endurance = self._endurance

    def _share_out(self, asked: Point, pool: Pool) -> None:
        """A product's baseline has power reserved for it. Any other takes what is left."""
        active, spare = self.scheduler.active, []
        for service in self._awake:
            service.granted = float(service.active and service.sold is not None)
            # A target band gives way to a dispatch, or the two would only cancel out.
            if service.baseline_kw and not service.granted and (service.sold or not asked.p_kw):
                spare.append(service)
        if asked == ZERO and not spare and not self._spare_kw and self._dispatch == ZERO:
            return
        dispatch_kw = headroom.within_energy(asked.p_kw, self._awake)
        wanted_kw = dispatch_kw + sum(service.baseline_kw for service in spare)
        p_kw = headroom.within_energy(wanted_kw, active) if spare else wanted_kw
        uncertain = self._loads and self._forecast.unknown  # for a few cycles after any change
        if uncertain or any(service.holds_baseline for service in active):
            p_kw = headroom.between_zero_and(self._dispatch.p_kw + self._spare_kw, p_kw)
        q_kvar = sum(service.status.response.q_kvar for service in active)
        wanted, reserved_kw = Point(p_kw, asked.q_kvar), self._reserved_kw
        if (cap_kva := self._site.control.max_request_kva) and any(reserved_kw):
            wanted = headroom.within_cap(wanted, reserved_kw, q_kvar, cap_kva)
        p_kw, q_kvar = headroom.within_power(wanted, reserved_kw, q_kvar, pool)
        share = p_kw / wanted_kw if wanted_kw else 1.0
        self._dispatch = Point(dispatch_kw * share + 0.0 if spare else p_kw, q_kvar)
        self._spare_kw = p_kw - self._dispatch.p_kw
        for service in spare:
            service.granted = share
        for service in active:
            service.held_kw = p_kw

    def _add_up(self) -> None:
        baseline_kw, p_kw, q_kvar = self._dispatch.p_kw, 0.0, self._dispatch.q_kvar
        for service in self._awake:
            status = service.status
            baseline_kw += status.baseline_kw
            p_kw += status.response.p_kw
            q_kvar += status.response.q_kvar
        self._sum = Point(p_kw + baseline_kw, q_kvar)
        self.plan = RequestParts(
            baseline=Point(baseline_kw, self._dispatch.q_kvar),
            dispatch=self._dispatch,
            endurance=self._endurance,
            services=tuple([service.status for service in self.scheduler.all]),
        )

    def _within_limits(self, dt_s: float) -> Point:
        control, (p_kw, q_kvar) = self._site.control, self._sum
        if control.max_request_kva and (s_kva := math.hypot(p_kw, q_kvar)):
            share = min(1.0, control.max_request_kva / s_kva)
            p_kw, q_kvar = p_kw * share, q_kvar * share
        if control.ramp_kw_per_s:
            # Beyond the rating a ramp would only wind up, and be late on its way back.
            from_kw = min(max(self._last.p_kw, -self._rating_kva), self._rating_kva)
            step_kw = control.ramp_kw_per_s * dt_s
            p_kw = min(max(p_kw, from_kw - step_kw), from_kw + step_kw)
        return Point(p_kw, q_kvar)
