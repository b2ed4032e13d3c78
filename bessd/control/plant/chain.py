"""From the orders to the units' set-points, stage by stage. Nothing else changes P or Q."""

import math
from typing import NamedTuple

from bessd.config.grid_code import FIXED
from bessd.config.site import Site
from bessd.control.faults import describe_error
from bessd.control.plant.allocation import allocate, try_alone
from bessd.control.plant.commands import LIMITS
from bessd.control.plant.connection import ConnectionPoint, MeterQuality
from bessd.control.plant.grid_code.functions import GridCodeFunctions
from bessd.control.plant.inputs import CycleInputs
from bessd.control.plant.limiter import Bounds, limited, other_leg, within_range
from bessd.control.plant.orders import InForce
from bessd.control.plant.pool import Pool
from bessd.control.plant.redistribution import Redistribution, Sharing, require_finite
from bessd.control.plant.service_sum import ServiceSum
from bessd.control.plant.stages import Cause, Restriction, Stage, Stages
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import Solution
from bessd.control.unit.availability import PowerRange
from bessd.control.unit.controller import UnitController
from bessd.control.unit.outcome import UnitDecision


class ChainOutput(NamedTuple):
    stages: Stages
    request: Point  # the `grid_code` stage, within the cap
    solution: Solution  # the sum of the set-points
    units: tuple[UnitDecision, ...]


class Chain:
    """It remembers nothing itself. The state of its components is the controller's."""

    def __init__(
        self,
        site: Site,
        units: list[UnitController],
        services: ServiceSum,
        code: GridCodeFunctions,
        connection: ConnectionPoint,
        redistribution: Redistribution,
    ) -> None:
        self._units, self._services, self._code = units, services, code
        self._connection, self._redistribution = connection, redistribution
        self._cap_kva = site.control.max_request_kva or math.inf
        # How far this cycle has come. After an exception, the services' time must not pass twice.
        self._summed: tuple[Stage, Stage] | None = None
        self._to_share = ZERO

    def run(
        self, inputs: CycleInputs, dt_s: float, grid: GridReading | None, ordered: InForce
    ) -> ChainOutput:
        now_s, self._summed, self._to_share = inputs.time_s, None, ZERO
        try:
            stages, sharing = self._stages(inputs, dt_s, grid, ordered)
        except Exception:
            if not self._isolate_failing_units(now_s):
                raise
            stages, sharing = self._stages(inputs, dt_s, grid, ordered)
        pairs = zip(self._units, sharing.shares, strict=True)
        units = tuple([unit.send(now_s, share) for unit, share in pairs])
        if (sent := self._redistribution.sent(sharing, [u.solution for u in units])) is not sharing:
            stages = stages._replace(units=sent.stage)

        if stages.limits.cause or stages.units.cause:
            self._services.note_cut(stages.regulation.output.p_kw - stages.units.output.p_kw)
        else:
            self._services.cut_kw = 0.0

        request, solution = stages.grid_code.output, sent.solution
        if self._cap_kva < math.inf:
            request = self._limited(request, Bounds(cap_kva=self._cap_kva))
        cause = stages.limits.cause
        if cause and solution.limit is Limit.NONE and stages.limits.output != request:
            solution = solution._replace(
                limit=cause.limit if isinstance(cause.limit, Limit) else Limit.NONE
            )
        return ChainOutput(stages, request, solution, units)

    def _stages(
        self, inputs: CycleInputs, dt_s: float, grid: GridReading | None, ordered: InForce
    ) -> tuple[Stages, Sharing]:
        services, connection, sharer = self._services, self._connection, self._redistribution
        units = [unit.availability if unit.serving else None for unit in self._units]
        serving, orders = [unit for unit in units if unit], Stage(ordered.dispatch)
        bounds = Bounds(
            connection.status.p_range.low, connection.status.p_range.high, self._cap_kva
        )
        signals = services.scheduler.signals
        signals.p_kw = sharer.expected.p_kw - connection.status.correction.p_kw
        signals.afrr_kw, code = ordered.afrr_kw, self._code
        if code.reactive.on:
            code.reactive.choose(ordered, signals)

        if not (grid and serving):
            idle = [unit.availability for unit in self._units if unit.availability]
            code.rest()
            services.rest(dt_s, inputs.wall_s, grid, Pool(idle) if idle else None, bounds)
            baseline = Stage(ZERO, self._why_at_zero(ordered) if ordered.dispatch != ZERO else None)
            sharing = sharer.share_out(inputs.time_s, ZERO, 0.0, bounds, units, inputs.units)
            return Stages(orders, baseline, units=sharing.stage), sharing

        unchosen = code.reactive.mode not in (None, FIXED) and ordered.dispatch.q_kvar != 0
        if unchosen:
            ordered = ordered._replace(dispatch=Point(ordered.dispatch.p_kw, 0.0))
        if self._summed is None:
            summed = services.serve(dt_s, inputs.wall_s, grid, Pool(serving), ordered, bounds)
            least_s = signals.least_response_s
            added = code.add_to(summed.output, dt_s, least_s) if code.on else Stage(summed.output)
            self._summed = summed, added
        summed, grid_code = self._summed
        cause = code.baseline_ramp.cause or services.baseline.cause
        if unchosen and not cause:
            cause = Cause(Restriction.REACTIVE_MODE)
        baseline = Stage(services.parts.baseline, self._named(cause, ordered))
        regulation = Stage(point := connection.regulate(inputs.time_s, grid_code.output))
        limits = self._limits(point, bounds, ordered)
        self._to_share = limits.output
        cut_kw = point.p_kw - within_range(point.p_kw, bounds)
        sharing = sharer.share_out(
            inputs.time_s, limits.output, cut_kw, bounds, units, inputs.units
        )
        return Stages(
            orders, baseline, summed, grid_code, regulation, limits, sharing.stage
        ), sharing

    def _limited(self, point: Point, bounds: Bounds) -> Point:
        if self._code.reactive.on and point.s_kva > bounds.cap_kva:  # a mode's Q comes first
            most_kw = other_leg(bounds.cap_kva, point.q_kvar)
            point = Point(min(max(point.p_kw, -most_kw), most_kw) + 0.0, point.q_kvar)
        return limited(point, bounds)

    def _limits(self, point: Point, bounds: Bounds, ordered: InForce) -> Stage:
        if (output := self._limited(point, bounds)) == point:
            return Stage(point)
        p_kw = within_range(point.p_kw, bounds)
        if output != Point(p_kw, point.q_kvar):
            return Stage(output, Cause(Limit.MAX_REQUEST, self._cap_kva))
        if self._connection.status.quality is MeterQuality.SUSPECT:
            return Stage(output, Cause(Restriction.METER))
        cause = Cause(Limit.EXPORT if p_kw < point.p_kw else Limit.IMPORT)
        return Stage(output, self._named(cause, ordered))

    def limit_at(self, can_give: PowerRange, charging: bool, ordered: InForce) -> Cause | None:
        """The limit or the cap, if that and not the units decides what the plant can give."""
        p_range = self._connection.status.p_range
        can_kw = can_give.charge_kw if charging else can_give.discharge_kw
        if can_kw >= (-p_range.low if charging else p_range.high):
            return self._named(Cause(Limit.IMPORT if charging else Limit.EXPORT), ordered)
        return Cause(Limit.MAX_REQUEST, self._cap_kva) if can_kw >= self._cap_kva else None

    def _named(self, cause: Cause | None, ordered: InForce) -> Cause | None:
        """With the value of the limit, and the party that has set it."""
        if cause is None or cause.limit not in (Limit.EXPORT, Limit.IMPORT, Limit.MAX_REQUEST):
            return cause
        if cause.limit is Limit.MAX_REQUEST:
            return Cause(cause.limit, self._cap_kva, services=cause.services)
        side = int(cause.limit is Limit.IMPORT)
        limit_kw, order = self._connection.status.limits[side], ordered.standing(LIMITS[side])
        named = Cause(cause.limit, limit_kw, services=cause.services)
        if limit_kw != ordered.limits[side] or limit_kw == math.inf:  # it is the site file's
            return named
        if order and order.value is not None and order.value <= limit_kw:
            return order.behind(named)
        return self._code.limit_ramp.ramp  # from a limit that has been eased or lifted

    def _why_at_zero(self, ordered: InForce) -> Cause:
        names = tuple([unit.name for unit in self._units])
        if not all(holds := [ordered.holds_on(name) for name in names]):
            return Cause(Restriction.OUT_OF_SERVICE, units=names)
        hold = holds[0][0]
        limit = Restriction(hold.quantity.value)  # each kind of hold has one of its name
        return hold.behind(Cause(limit, units=names if hold.unit else ()))

    def _isolate_failing_units(self, now_s: float) -> bool:
        """After an exception in the chain, latch each unit that raises one by itself."""
        found = False
        for unit in self._units:
            try:
                if unit.availability:
                    require_finite(allocate(self._to_share, [unit.availability])[0].point)
                    try_alone(unit.availability)
            except Exception as error:
                unit.fail(now_s, describe_error(error))
                found = True
        self._services.review()
        return found
