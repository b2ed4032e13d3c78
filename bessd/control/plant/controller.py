"""One cycle of control: inputs in, a decision out. The daemon and the simulator both run this."""

import math

from bessd.config.site import Control, Site
from bessd.control.faults import Fault, describe_error
from bessd.control.plant.allocation import try_alone
from bessd.control.plant.arbiter import CommandArbiter, InForce
from bessd.control.plant.commands import LIMITS, Action, Command, CommandResult, Quantity, check
from bessd.control.plant.connection import ConnectionPoint
from bessd.control.plant.decision import Decision
from bessd.control.plant.energy import Energy
from bessd.control.plant.grid import GridSupervision
from bessd.control.plant.inputs import CycleClock, CycleInputs
from bessd.control.plant.limiter import Bounds, limited, within_range
from bessd.control.plant.pool import Pool
from bessd.control.plant.redistribution import Redistribution, Sharing
from bessd.control.plant.service_sum import ServiceSum
from bessd.control.plant.stages import Cause, Restriction, Stage, Stages
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.snapshot import Document, Stateful
from bessd.control.solver.feasible import Limit
from bessd.control.unit.availability import PowerRange
from bessd.control.unit.controller import UnitController
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State
from bessd.errors import InputError

SNAPSHOT_VERSION = 1
MOST_TABLES = 32  # each takes up to 2 MB
STALE_AFTER_S = 3600.0  # after a longer outage, the services start afresh
# The plant is in the first of these states that any of its units is in.
_NEAREST_TO_SERVICE = (
    State.SERVING,
    State.RECOVERING,
    State.PAUSED,
    State.FAULTED,
    State.LATCHED,
    State.WAITING,
)
_AT_ZERO = Stage()


class Controller(Stateful):
    _clock: CycleClock
    _arbiter: CommandArbiter
    _units: dict[str, UnitController]
    _grid: GridSupervision
    _connection: ConnectionPoint
    _services: ServiceSum
    _redistribution: Redistribution
    _energy: Energy = Energy()
    _limited: bool = False  # the last set-point fell short of its request

    def __init__(self, site: Site, *, dry_run: bool = False) -> None:
        self.site, control = site, _units_control(site)
        self.units = [UnitController(unit, control, dry_run=dry_run) for unit in site.units]
        self._units = {unit.name: unit for unit in self.units}
        self._clock, self._arbiter = CycleClock(control.period_s), CommandArbiter()
        self._grid, self._connection = GridSupervision(site), ConnectionPoint(site)
        self._services = ServiceSum(site, [unit.solver.rules for unit in self.units])
        self._redistribution = Redistribution(site)
        self._cap_kva = control.max_request_kva or math.inf

    def step(self, inputs: CycleInputs) -> Decision:
        inputs, dt_s = self._clock.advance(inputs)
        now_s, units = inputs.time_s, self.units
        results = tuple([self._carry_out(now_s, command) for command in inputs.commands])
        ordered = self._arbiter.at(now_s)
        grid = self._observe(inputs, dt_s, ordered)
        try:
            stages, sharing = self._chain(inputs, dt_s, grid, ordered)
        except Exception:
            if not self._isolate_failing_units(now_s):
                raise
            stages, sharing = self._chain(inputs, dt_s, grid, ordered)

        request, solution = stages.services.output, sharing.solution
        if self._cap_kva < math.inf:
            request = limited(request, Bounds(cap_kva=self._cap_kva))
        cause = stages.limits.cause
        if cause and solution.limit is Limit.NONE and stages.limits.output != request:
            solution = solution._replace(
                limit=cause.limit if isinstance(cause.limit, Limit) else Limit.NONE
            )
        self._limited = solution.limit is not Limit.NONE
        sent = tuple(
            [unit.send(now_s, share) for unit, share in zip(units, sharing.shares, strict=True)]
        )
        state, faults = _as_one(sent)
        return Decision(
            time_s=now_s,
            state=state,
            faults=faults,
            commands=results,
            ordered=ordered,
            grid=grid,
            connection=self._connection.status,
            plan=self._services.parts,
            stages=stages,
            request=request,
            solution=solution,
            can_give=self._can_give(sent),
            units=sent,
            energy=self._energy,
        )

    def snapshot(self, retained_only: bool = False) -> Document:
        """All that the controller remembers, or only what is to outlast a restart."""
        return {"version": SNAPSHOT_VERSION, "site": self.site.name, **self.save(retained_only)}

    def restore(self, snapshot: Document, taken_at_s: float | None = None) -> None:
        """Before its first step, continue where another controller took this snapshot.

        `taken_at_s` is that moment by the clock of the coming inputs, if that is another clock.
        """
        self._restore(snapshot, retained_only=False)
        if taken_at_s is not None:
            self._clock.align(taken_at_s)

    def reload(self, snapshot: Document) -> None:
        """The same, from a controller that had other settings."""
        self.restore(snapshot)
        self._services.review()

    def resume(self, snapshot: Document, outage_s: float) -> None:
        """The same, after an outage: orders, latches and the products' modes return, no more.

        If this raises ValueError, it has still taken all that was valid.
        """
        outage_s = max(outage_s, 0.0)  # the wall clock may have stepped back
        if outage_s > STALE_AFTER_S:
            snapshot = {key: part for key, part in snapshot.items() if key != "services"}
        try:
            self._restore(snapshot, retained_only=True)
        finally:
            self._clock.resume(outage_s)
            self._arbiter.orders = [
                order
                for order in self._arbiter.orders
                if order.outlasts_restart() and (order.unit is None or order.unit in self._units)
            ]
            for service in self._services.scheduler.all:
                service.watch(None, outage_s)

    def _restore(self, snapshot: Document, retained_only: bool) -> None:
        if snapshot.get("version") != SNAPSHOT_VERSION:
            raise ValueError(f"it is no snapshot of version {SNAPSHOT_VERSION}")
        if snapshot.get("site") != self.site.name:
            raise ValueError("it is another site's")
        invalid, saved = self.load(snapshot, retained_only), snapshot.get("units")
        # A latch is never lost: that of a unit which is now named otherwise holds every unit.
        for name, state in saved.items() if isinstance(saved, dict) else ():
            if name not in self._units:
                for unit in self.units:
                    unit.inherit_latches(state)
        if invalid:
            raise ValueError(f"its {invalid[0][1:100]} is not valid")

    def _carry_out(self, now_s: float, command: Command) -> CommandResult:
        try:
            check(command, self.site)
        except InputError as error:
            return CommandResult(command, refusal=str(error))
        at_s = now_s if command.at_s is None else command.at_s
        if command.action is Action.ORDER:
            return CommandResult(command, self._arbiter.place(at_s, command))
        if command.action is Action.KEEP_ALIVE:
            self._arbiter.keep_alive(at_s, command)
        elif command.unit is not None:
            self._units[command.unit].reset()
        else:
            self._connection.reset()
            for unit in self.units:
                unit.reset()
        return CommandResult(command)

    def _observe(self, inputs: CycleInputs, dt_s: float, ordered: InForce) -> GridReading | None:
        """Take in every reading, and settle which units serve."""
        now_s, p_kw, q_kvar = inputs.time_s, 0.0, 0.0
        for unit, own in zip(self.units, inputs.units, strict=True):
            unit.observe(now_s, dt_s, own)
            if converter := unit.converter:
                p_kw, q_kvar = p_kw + converter.p_kw, q_kvar + converter.q_kvar
        self._energy = self._energy.after(p_kw, dt_s, self._limited)
        expected, measured = self._redistribution.expected, Point(p_kw, q_kvar)
        faults = self._connection.observe(
            now_s, dt_s, inputs.meter, expected, measured, ordered.limits
        )
        grid = self._grid.select(inputs, [unit.converter for unit in self.units], faults)
        for unit in self.units:
            holds = [hold.quantity for hold in ordered.holds_on(unit.name)] if ordered.holds else []
            unit.supervise(now_s, faults, Quantity.PAUSE in holds, Quantity.STOP in holds)
        return grid

    def _chain(
        self, inputs: CycleInputs, dt_s: float, grid: GridReading | None, ordered: InForce
    ) -> tuple[Stages, Sharing]:
        """From the orders to the units' set-points. Nothing else changes P or Q."""
        services, connection, sharer = self._services, self._connection, self._redistribution
        units = [unit.availability if unit.serving else None for unit in self.units]
        serving, orders = [unit for unit in units if unit], Stage(ordered.dispatch)
        bounds = Bounds(
            connection.status.p_range.low, connection.status.p_range.high, self._cap_kva
        )
        signals = services.scheduler.signals
        signals.p_kw = sharer.expected.p_kw - connection.status.correction.p_kw
        signals.afrr_kw = ordered.afrr_kw

        if not (grid and serving):
            idle = [unit.availability for unit in self.units if unit.availability]
            services.rest(dt_s, inputs.wall_s, grid, Pool(idle) if idle else None, bounds)
            baseline = Stage(ZERO, self._why_at_zero(ordered) if ordered.dispatch != ZERO else None)
            sharing = sharer.share_out(inputs.time_s, ZERO, 0.0, bounds, units, inputs.units)
            return Stages(orders, baseline, units=sharing.stage), sharing

        summed = services.serve(dt_s, inputs.wall_s, grid, Pool(serving), ordered, bounds)
        baseline = Stage(services.parts.baseline, self._named(services.baseline.cause, ordered))
        point, p_range = connection.regulate(summed.output)
        regulation = Stage(point, Cause(Restriction.METER_TEST) if connection.testing else None)
        bounds = Bounds(p_range.low, p_range.high, self._cap_kva)
        limits = self._limits(point, bounds, ordered)
        cut_kw = point.p_kw - within_range(point.p_kw, bounds)
        sharing = sharer.share_out(
            inputs.time_s, limits.output, cut_kw, bounds, units, inputs.units
        )
        grid_code = Stage(summed.output)
        return Stages(
            orders, baseline, summed, grid_code, regulation, limits, sharing.stage
        ), sharing

    def _limits(self, point: Point, bounds: Bounds, ordered: InForce) -> Stage:
        if (output := limited(point, bounds)) == point:
            return Stage(point)
        p_kw, p_range = within_range(point.p_kw, bounds), self._connection.status.p_range
        if output != Point(p_kw, point.q_kvar):
            return Stage(output, Cause(Limit.MAX_REQUEST, self._cap_kva))
        if p_kw != p_range.nearest(point.p_kw):
            return Stage(output, Cause(Restriction.METER))
        cause = Cause(Limit.EXPORT if p_kw < point.p_kw else Limit.IMPORT)
        return Stage(output, self._named(cause, ordered))

    def _named(self, cause: Cause | None, ordered: InForce) -> Cause | None:
        """With the value of the limit, and the party that has set it."""
        if cause is None or cause.limit not in (Limit.EXPORT, Limit.IMPORT, Limit.MAX_REQUEST):
            return cause
        if cause.limit is Limit.MAX_REQUEST:
            return Cause(cause.limit, self._cap_kva, services=cause.services)
        side = int(cause.limit is Limit.IMPORT)
        limit_kw, order = self._connection.status.limits[side], ordered.standing(LIMITS[side])
        if order and order.value == limit_kw:
            return Cause(cause.limit, limit_kw, order.master, order.sender, (), cause.services)
        return Cause(cause.limit, limit_kw, services=cause.services)

    def _why_at_zero(self, ordered: InForce) -> Cause:
        names = tuple(self._units)
        if not all(holds := [ordered.holds_on(name) for name in names]):
            return Cause(Restriction.OUT_OF_SERVICE, units=names)
        hold = holds[0][0]
        limit = Restriction.PAUSE if hold.quantity is Quantity.PAUSE else Restriction.STOP
        return Cause(limit, math.nan, hold.master, hold.sender, names if hold.unit else ())

    def _isolate_failing_units(self, now_s: float) -> bool:
        """After an exception in the chain, latch each unit that raises one by itself."""
        found = False
        for unit in self.units:
            try:
                if unit.availability:
                    try_alone(unit.availability)
            except Exception as error:
                unit.fail(now_s, describe_error(error))
                found = True
        return found

    def _can_give(self, units: tuple[UnitDecision, ...]) -> PowerRange:
        discharge_kw = charge_kw = 0.0
        for unit in units:
            discharge_kw += unit.can_give.discharge_kw
            charge_kw += unit.can_give.charge_kw
        p_range = self._connection.status.p_range
        return PowerRange(
            max(min(discharge_kw, p_range.high, self._cap_kva), 0.0),
            max(min(charge_kw, -p_range.low, self._cap_kva), 0.0),
        )


def _units_control(site: Site) -> Control:
    """Like units share a table. Many unlike ones go without: they seldom solve on their own."""
    if len({unit.converter.capability for unit in site.units}) <= MOST_TABLES:
        return site.control
    return site.control.model_copy(update={"method": "optimizer"})


def _as_one(units: tuple[UnitDecision, ...]) -> tuple[State, frozenset[Fault]]:
    state, faults = units[0].state, units[0].faults
    for unit in units[1:]:
        state = min(state, unit.state, key=_NEAREST_TO_SERVICE.index)
        faults |= unit.faults
    return state, faults
