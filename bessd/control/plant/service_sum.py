"""The `baseline` and `services` stages: the dispatch, charge management and the responses.

Responses are worked out in every cycle. Charge management and the share of a dispatch that can be
granted change slowly, and are worked out once a second.
"""

import math
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.plant.baseline import Baseline, GridCodeTerms, between_zero_and
from bessd.control.plant.connection import NO_LIMITS, Limits
from bessd.control.plant.dispatchable import NOT_DISPATCHABLE, Dispatchable, dispatchable
from bessd.control.plant.endurance.monitor import EnduranceMonitor
from bessd.control.plant.grid_code.functions import GridCodeFunctions, LastCycle
from bessd.control.plant.grid_code.lfsm import ROUNDING_KW
from bessd.control.plant.limiter import Bounds
from bessd.control.plant.orders import InForce
from bessd.control.plant.pool import Pool
from bessd.control.plant.stages import Cause, Restriction, Stage
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.services.base import ChargeInputs
from bessd.control.services.scheduler import ServiceScheduler
from bessd.control.services.status import ServiceOutput
from bessd.control.snapshot import Document, Stateful
from bessd.control.solver.feasible import Limit, UnitLimits
from bessd.control.unit.endurance import UNKNOWN, Endurance

TICK_S = 1.0 - 1e-6  # ten periods of 0.1 s add up to a hair under 1
_NO_TERMS = GridCodeTerms()
_OF_A_LIMIT = (Limit.EXPORT, Limit.IMPORT)


class RequestParts(NamedTuple):
    baseline: Point = ZERO  # charge management and dispatch
    dispatch: Point = ZERO  # as much of it as was granted
    endurance: Endurance = UNKNOWN  # at the power sold, or else at the rated power
    services: tuple[ServiceOutput, ...] = ()  # in the order of the site file
    dispatchable: Dispatchable = NOT_DISPATCHABLE
    usable_kwh: tuple[float, float] = (math.nan, math.nan)  # to discharge and to charge


class ServiceSum(Stateful):
    scheduler: ServiceScheduler
    _endurance: EnduranceMonitor
    baseline: Baseline
    _dispatch: Point | None = None  # as ordered at the last tick; None while nothing serves
    _limits: Limits = NO_LIMITS  # the same
    _dispatchable: Dispatchable = NOT_DISPATCHABLE
    _usable_kwh: tuple[float, float] = (math.nan, math.nan)
    _since_tick_s: float = 0.0
    _tick_due: bool = True
    _p_kw: float = 0.0  # of the last output, from which a ramp goes on, even one that a reload adds
    cut_kw: float = 0.0  # what the later stages took off that

    def __init__(self, site: Site, units: list[UnitLimits], code: GridCodeFunctions) -> None:
        self._code, self._ramp, self._lfsm = code, code.baseline_ramp, code.lfsm
        self._kw_per_s, cap_kva = site.control.ramp_kw_per_s, site.control.max_request_kva
        # Beyond the cap or the rating a ramp would only wind up, and be late on its way back.
        self._ramp_end = Cause(Restriction.RATING, site.rating_kva)
        if cap_kva and cap_kva < site.rating_kva:
            self._ramp_end = Cause(Limit.MAX_REQUEST, cap_kva)
        self.scheduler = ServiceScheduler(site)
        self._endurance = EnduranceMonitor(site, self.scheduler, units)
        self.baseline = Baseline(self.scheduler)
        self._add_up()

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        invalid = super().load(saved, retained_only)
        self._add_up()
        return invalid

    def review(self) -> None:
        """The settings have changed, so nothing waits for its usual time."""
        self._endurance.regroup()
        self._tick_due = True

    def serve(
        self,
        dt_s: float,
        wall_s: float,
        grid: GridReading,
        pool: Pool,
        ordered: InForce,
        bounds: Bounds,
    ) -> Stage:
        """One cycle of service. Returns the `services` stage."""
        if ordered.limits != self._limits:
            self._limits, self._tick_due = ordered.limits, True
        given_kw = 0.0
        if self._code.on:
            last = LastCycle(
                self._sum.output, self.parts.baseline.p_kw, self._afrr_kw(), self._p_kw, self.cut_kw
            )
            given_kw = self._code.go_on_from(last, serving=self._dispatch is not None)
            self.scheduler.signals.q_kvar = self._code.reactive.q_kvar
        changed = self._keep_up(dt_s, wall_s, grid, pool, ordered.dispatch, bounds)
        for service in self.scheduler.active:
            response = service.respond(grid, dt_s)
            if response != service.shown:
                service.show(response)
                changed = True
        if changed:
            self._add_up()
        if self._ramp.on:
            self._ramp.follow(self._granted_kw, given_kw, dt_s)
            if self._ramp.p_kw != self.parts.baseline.p_kw:
                self._add_up()
        if self._lfsm.way:
            stage = self._lfsm.hold(self._sum, self.parts.baseline.p_kw, self._afrr_kw(), dt_s)
        elif self._kw_per_s:
            stage = self._ramped(self._kw_per_s * dt_s, self._kw_per_s)
        else:
            stage = self._sum
        self._p_kw = stage.output.p_kw
        if stage.output.q_kvar and not pool.gives_q:
            return Stage(
                Point(stage.output.p_kw, 0.0), stage.cause or Cause(Restriction.NO_REACTIVE)
            )
        return stage

    def rest(
        self,
        dt_s: float,
        wall_s: float,
        grid: GridReading | None,
        pool: Pool | None,
        bounds: Bounds,
    ) -> None:
        """One cycle with the plant at zero. Lags and ramps will start from there."""
        for service in self.scheduler.active:
            service.watch(grid, dt_s)
        if pool is None and self._endurance.forget():
            self._tick_due = True
        self._keep_up(dt_s, wall_s, grid, pool, None, bounds)
        self._add_up()  # a service's mode may change in any cycle
        self._p_kw = self.cut_kw = 0.0

    def note_cut(self, cut_kw: float) -> None:
        """What the later stages have taken off the request. It comes off LFSM's part first."""
        self.cut_kw = between_zero_and(cut_kw, cut_kw - self._lfsm.p_kw)

    def _keep_up(
        self,
        dt_s: float,
        wall_s: float,
        grid: GridReading | None,
        pool: Pool | None,
        dispatch: Point | None,
        bounds: Bounds,
    ) -> bool:
        """Do whatever slow work is due, and say whether there was any."""
        if self.scheduler.keep_up(wall_s):
            self.review()
        self._since_tick_s += dt_s
        tick = self._since_tick_s >= TICK_S or self._tick_due or dispatch != self._dispatch
        self._tick_due = self._endurance.run_model(dt_s, pool, busy=tick)
        if tick:
            self._dispatch = dispatch
            self._tick(wall_s, grid, pool, bounds)
        return tick

    def _tick(
        self, wall_s: float, grid: GridReading | None, pool: Pool | None, bounds: Bounds
    ) -> None:
        dt_s, self._since_tick_s, endurance = self._since_tick_s, 0.0, self._endurance
        for service in self.scheduler.coming:
            service.watch(grid, dt_s)
        self._tick_due |= endurance.update(dt_s, pool, bounds)
        self._usable_kwh = pool.usable_kwh() if pool else (math.nan, math.nan)
        if grid and pool:
            inputs = ChargeInputs(dt_s, wall_s, grid.frequency_hz, *pool.charge())
            for service in self.scheduler.awake:
                if not (service.sold and endurance.pending) or service.endurance.known:
                    service.manage_charge(inputs)
        if pool and self._dispatch:
            self._grant(wall_s, self._dispatch, pool, bounds)
            if not endurance.pending:
                self._dispatchable = dispatchable(self.scheduler, endurance, pool, bounds)
        else:
            self.baseline.clear()
            self._dispatchable = NOT_DISPATCHABLE
        for service in self.scheduler.awake:
            service.describe()

    def _grant(self, wall_s: float, ordered: Point, pool: Pool, bounds: Bounds) -> None:
        ramp, reactive, pending = self._ramp, self._code.reactive, self._endurance.pending
        terms = _NO_TERMS
        if self._code.on:
            behind_kw = ramp.p_kw - self._granted_kw if ramp.on else 0.0
            q_kvar = reactive.q_kvar if reactive.on else None
            terms = GridCodeTerms(wall_s, ramp.rate.value, behind_kw, q_kvar)
        self.baseline.grant(ordered, pool, bounds, pending, terms)
        if not ramp.on:
            return
        ramp.review(pending)
        if ramp.p_kw:
            most_kw, limit = self.baseline.beside_sold(ramp.p_kw, pool, bounds, terms)
            if limit and abs(most_kw - ramp.p_kw) > ROUNDING_KW:
                by_party = limit in _OF_A_LIMIT and self._limits[limit is Limit.IMPORT] < math.inf
                cause = self.baseline.cause
                ramp.make_room(most_kw, by_party, cause is None or cause.limit is not limit)

    def _add_up(self) -> None:
        dispatch = self.baseline.dispatch
        baseline_kw, p_kw, q_kvar = dispatch.p_kw, 0.0, dispatch.q_kvar
        for service in self.scheduler.awake:
            status = service.status
            baseline_kw += status.baseline_kw
            p_kw += status.response.p_kw
            q_kvar += status.response.q_kvar
        self._granted_kw = baseline_kw
        if self._ramp.on and not math.isnan(self._ramp.p_kw):
            baseline_kw = self._ramp.p_kw
        self._sum = Stage(Point(p_kw + baseline_kw, q_kvar))
        self.parts = RequestParts(
            baseline=Point(baseline_kw, dispatch.q_kvar),
            dispatch=dispatch,
            endurance=self._endurance.of_plant,
            services=self.scheduler.outputs(),
            dispatchable=self._dispatchable,
            usable_kwh=self._usable_kwh,
        )

    def _afrr_kw(self) -> float:
        return sum([own.response.p_kw for own in self.parts.services if own.kind == "afrr"])

    def _ramped(self, step_kw: float, kw_per_s: float) -> Stage:
        (p_kw, q_kvar), end_kw = self._sum.output, self._ramp_end.value
        from_kw = min(max(self._p_kw, -end_kw), end_kw)
        to_kw = min(max(p_kw, from_kw - step_kw), from_kw + step_kw)
        if to_kw == p_kw:
            return self._sum
        at_end = abs(to_kw) > end_kw
        cause = self._ramp_end if at_end else Cause(Restriction.RAMP, kw_per_s)
        return Stage(Point(to_kw, q_kvar), cause)
