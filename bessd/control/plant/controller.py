"""One cycle of control: inputs in, a decision out. The daemon and the simulator both run this."""

import math
from collections.abc import Callable

from bessd.config.site import Control, Site
from bessd.control.faults import Fault
from bessd.control.plant.arbiter import CommandArbiter
from bessd.control.plant.availability import AvailabilityCheck, with_limits
from bessd.control.plant.chain import Chain
from bessd.control.plant.commands import (
    Action,
    Command,
    CommandResult,
    Quantity,
    check,
    ends_meter_test,
)
from bessd.control.plant.connection import ConnectionPoint
from bessd.control.plant.connection.output import Span
from bessd.control.plant.decision import Decision
from bessd.control.plant.energy import Energy
from bessd.control.plant.grid import GridSupervision
from bessd.control.plant.grid_code.functions import NO_GRID_CODE, GridCodeFunctions
from bessd.control.plant.inputs import CycleClock, CycleInputs
from bessd.control.plant.orders import InForce
from bessd.control.plant.redistribution import Redistribution
from bessd.control.plant.service_sum import ServiceSum
from bessd.control.plant.site_change import RemovedUnit, devices_of, fitted
from bessd.control.readings import GridReading, Point
from bessd.control.services.awards import AwardBook
from bessd.control.services.python import PythonService
from bessd.control.snapshot import Document, Retained, Stateful
from bessd.control.solver.feasible import Limit
from bessd.control.unit.availability import PowerRange
from bessd.control.unit.controller import UnitController
from bessd.control.unit.grid_reactance import GridReactance
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State
from bessd.errors import BessdError

SNAPSHOT_VERSION = 1
MOST_TABLES = 32  # each takes up to 2 MB
STALE_AFTER_S = 3600.0  # after a longer outage, the services start afresh
_NO_FAULTS: frozenset[Fault] = frozenset()
# The plant is in the first of these states that any of its units is in.
_NEAREST_TO_SERVICE = (
    State.SERVING,
    State.RECOVERING,
    State.PAUSED,
    State.FAULTED,
    State.LATCHED,
    State.WAITING,
    State.MAINTENANCE,
)


class PlantController(Stateful):
    _clock: CycleClock
    _arbiter: CommandArbiter
    _units: dict[str, UnitController]
    _removed: Retained[tuple[RemovedUnit, ...]] = ()
    _lost: Retained[frozenset[Fault]] = frozenset()  # with a restart file; until a reset
    _grid: GridSupervision
    _reactance: GridReactance
    _connection: ConnectionPoint
    _awards: AwardBook
    _grid_code: GridCodeFunctions
    _services: ServiceSum
    _redistribution: Redistribution
    _availability: AvailabilityCheck
    _energy: Energy = Energy()
    _limited: bool = False  # the last set-point fell short of its request

    def __init__(
        self, site: Site, *, dry_run: bool = False, rest: Callable[[], None] | None = None
    ) -> None:
        """`rest` is called between units, to let another thread work."""
        self.site, control = site, _units_control(site)
        self._grid_code = code = GridCodeFunctions(site)
        self.units: list[UnitController] = []
        for unit in site.units:
            rides = code.ride_through.on
            self.units.append(UnitController(unit, control, dry_run=dry_run, rides_through=rides))
            if rest:
                rest()
        self._units = {unit.name: unit for unit in self.units}
        self._clock, self._arbiter = CycleClock(control.period_s), CommandArbiter(site)
        self._grid, self._connection = GridSupervision(site), ConnectionPoint(site)
        self._services = ServiceSum(site, [unit.solver.rules for unit in self.units], code)
        self._awards, self._reactance = self._services.scheduler.book, GridReactance(site)
        services = self._services.scheduler.all
        self.user_services = [each for each in services if isinstance(each, PythonService)]
        self._redistribution = Redistribution(site)
        self._availability = AvailabilityCheck(site)
        self._chain = Chain(
            site, self.units, self._services, code, self._connection, self._redistribution
        )
        self._cap_kva = control.max_request_kva or math.inf
        self._dry_run, self._nominal_v = dry_run, site.grid.nominal_voltage_v
        self._devices: Document | None = None  # worked out when a snapshot first needs them

    def step(self, inputs: CycleInputs) -> Decision:
        inputs, dt_s = self._clock.advance(inputs)
        now_s = inputs.time_s
        results = tuple([self._carry_out(inputs, command) for command in inputs.commands])
        ordered = self._arbiter.at(now_s)
        code = self._grid_code
        in_force = self._ramp_limits(dt_s, ordered) if code.limit_ramp.on else ordered
        grid = self._observe(inputs, dt_s, in_force)
        stages, request, solution, sent = self._chain.run(inputs, dt_s, grid, in_force)
        self._limited = solution.limit is not Limit.NONE
        state, faults = _as_one(sent)
        if state is not State.SERVING:
            self._connection.test.cut_short("a pause" if state is State.PAUSED else "a fault")
        can_give, services = (
            self._can_give([u.can_give for u in sent]),
            self._services.parts.services,
        )
        unavailable = self._availability.update(state, faults, stages, services, sent)
        if any(unavailable):
            unavailable = with_limits(unavailable, services, self._chain, can_give, in_force)
        return Decision(
            time_s=now_s,
            state=state,
            faults=faults,
            commands=results,
            ordered=ordered,
            grid=code.ride_through.as_measured(grid) if code.on else grid,
            grid_code=code.status(state is State.SERVING) if code.on else NO_GRID_CODE,
            connection=self._connection.status,
            plan=self._services.parts,
            stages=stages,
            request=request,
            solution=solution,
            can_give=can_give,
            units=sent,
            unavailable=unavailable,
            energy=self._energy,
            awards=self._awards.awards,
        )

    def snapshot(self, retained_only: bool = False) -> Document:
        """All that the controller remembers, or only what is to outlast a restart."""
        head = {"version": SNAPSHOT_VERSION, "site": self.site.name, "devices": self.devices()}
        return head | self.save(retained_only)

    def devices(self) -> Document:
        if self._devices is None:
            self._devices = devices_of(self.site)
        return self._devices

    def may_hold_power(self, unit: str) -> bool:
        """False once its converter has shown zero and was sent no more, or its timer has ended."""
        return self._redistribution.may_hold_power(self._clock.now_s, unit)

    def restore(self, snapshot: Document, taken_at_s: float | None = None) -> None:
        """Before its first step, continue where another controller took this snapshot.

        `taken_at_s` is that moment by the clock of the coming inputs, if that is another clock.
        """
        try:
            self._restore(snapshot, retained_only=False)
        finally:
            self._arbiter.review(list(self._units), after_outage=False)
            if taken_at_s is not None:
                self._clock.align(taken_at_s)

    def reload(self, snapshot: Document, taken_at_s: float | None = None) -> None:
        """The same, from a controller that had other settings."""
        self.restore(snapshot | {"site": self.site.name}, taken_at_s)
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
            self._arbiter.review(list(self._units), after_outage=True)
            for service in self._services.scheduler.all:
                service.watch(None, outage_s)

    def report_lost_state(self, may_lack_limits: bool) -> None:
        """Before its first step. A plant that answers to parties must not guess their orders."""
        self._lost |= {Fault.RESTART_FILE_LOST}
        if may_lack_limits and self.site.parties:
            self._lost |= {Fault.ORDERS_LOST}

    def take_over(self, *, missed_commands: bool) -> None:
        """After any of these, if the snapshot was another process's."""
        self._arbiter.take_over(missed_commands)

    def _restore(self, snapshot: Document, retained_only: bool) -> None:
        if snapshot.get("version") != SNAPSHOT_VERSION:
            raise ValueError(f"it is no snapshot of version {SNAPSHOT_VERSION}")
        if snapshot.get("site") != self.site.name:
            raise ValueError("it is another site's")
        other_devices, invalid = snapshot.get("devices") != self.devices(), list[str]()
        if other_devices:
            try:
                snapshot = fitted(snapshot, self.devices())
            except ValueError:
                invalid = [".list of units"]
        invalid = self.load(snapshot, retained_only) + invalid
        self._arbiter.orders = self._grid_code.reactive.renumbered(self._arbiter.orders)
        if other_devices:
            self._services.review()
        if invalid:
            raise ValueError(f"its {invalid[0][1:100]} is not valid")

    def _carry_out(self, inputs: CycleInputs, command: Command) -> CommandResult:
        try:
            check(command, self.site)
            if command.action is Action.AWARD:
                self._services.scheduler.award(command.awards, inputs.wall_s)
            return CommandResult(command, self._act_on(inputs.time_s, command))
        except BessdError as error:
            return CommandResult(command, refusal=str(error))

    def _act_on(self, now_s: float, command: Command) -> tuple[Quantity, ...]:
        at_s = now_s if command.at_s is None else command.at_s
        if command.action is Action.ORDER:
            if ends_meter_test(command, self.site):
                self._connection.test.cut_short("a cancel")
            return self._arbiter.place(at_s, command)
        if command.action is Action.RELEASE:
            return self._arbiter.release(at_s, command.target)
        if command.action is Action.KEEP_ALIVE:
            self._arbiter.keep_alive(at_s, command)
        elif command.action is Action.TEST_METER:
            if self._connection.test.running:
                raise BessdError("a meter test is under way")
            ranges = [unit.availability.can_give for unit in self.units if unit.availability]
            discharge_kw, charge_kw = self._can_give(ranges)
            output = self._redistribution.expected
            self._connection.test.begin(now_s, output, Span(-charge_kw, discharge_kw))
        elif command.action is Action.RETIRE and command.unit is not None:
            self._redistribution.retire(now_s, command.unit)
        elif command.action is Action.RESET and command.unit is not None:
            self._units[command.unit].reset()
        elif command.action is Action.RESET:
            self._arbiter.acknowledge()
            self._removed, self._lost = (), frozenset()
            self._connection.reset()
            left_alone = self._arbiter.at(now_s).in_maintenance()
            for service in self.user_services:
                service.reset()
            for unit in self.units:
                if unit.name not in left_alone:
                    unit.reset()
        return ()

    def _ramp_limits(self, dt_s: float, ordered: InForce) -> InForce:
        """With the parties' limits as far as their ramp has come."""
        serving, p_kw = any(unit.serving for unit in self.units), self._redistribution.expected.p_kw
        limits = self._grid_code.limit_ramp.follow(
            ordered.limits, dt_s, serving, p_kw, self._connection.kept_free
        )
        return ordered if limits == ordered.limits else ordered._replace(limits=limits)

    def _observe(self, inputs: CycleInputs, dt_s: float, ordered: InForce) -> GridReading | None:
        """Take in every reading, and settle which units serve."""
        now_s, p_kw, q_kvar = inputs.time_s, 0.0, 0.0
        lfsm, ride = self._grid_code.lfsm, self._grid_code.ride_through
        worked_on = ordered.in_maintenance()  # such a unit may be off the grid
        if ride.on:
            ride.update(
                inputs, [unit.trusted and unit.name not in worked_on for unit in self.units]
            )
        if frozen := ride.held is not None:
            self._reactance.hold()
        else:
            self._reactance.update(now_s, inputs.units)
        self._services.scheduler.signals.grid_reactance_pu = self._reactance.pu
        source = inputs.grid[0] if inputs.grid else None
        grid_pu = source.voltage_v / self._nominal_v if source else 1.0
        for unit, own in zip(self.units, inputs.units, strict=True):
            unit.observe(now_s, own, self._reactance.pu, frozen, grid_pu)
            if converter := unit.converter:
                p_kw, q_kvar = p_kw + converter.p_kw, q_kvar + converter.q_kvar
                if unit.slow and not self._dry_run:
                    moved = unit.moved_since_read
                    p_kw, q_kvar = p_kw + moved.p_kw, q_kvar + moved.q_kvar
        self._energy = self._energy.after(p_kw, dt_s, self._limited)
        expected, measured = self._redistribution.expected, Point(p_kw, q_kvar)
        faults = self._connection.observe(
            now_s, dt_s, inputs.meter, expected, measured, ordered.limits, ride.freezes_meter
        )
        faults |= self._lost
        for service in self.user_services:
            service.signals.measured_kw = expected.p_kw if frozen else p_kw
            if service.host.error:
                faults.add(Fault.SERVICE_FAILED)
        converters = [None if unit.name in worked_on else unit.converter for unit in self.units]
        grid = self._grid.select(inputs, converters, faults, ride.held)
        if ride.on:
            ride.note(grid)
        if lfsm.on:
            lfsm.update(now_s, grid)
        if frozen or lfsm.way:
            self._connection.test.cut_short("an event on the grid")
        for unit in self.units:
            holds = [hold.quantity for hold in ordered.holds_on(unit.name)] if ordered.holds else []
            paused, stopped = Quantity.PAUSE in holds, Quantity.STOP in holds
            unit.supervise(now_s, faults, paused, stopped, Quantity.MAINTENANCE in holds)
        return grid

    def _can_give(self, units: list[PowerRange]) -> PowerRange:
        discharge_kw = charge_kw = 0.0
        for unit in units:
            discharge_kw += unit.discharge_kw
            charge_kw += unit.charge_kw
        p_range = self._connection.status.p_range
        return PowerRange(
            max(min(discharge_kw, p_range.high, self._cap_kva), 0.0),
            max(min(charge_kw, -p_range.low, self._cap_kva), 0.0),
        )


def _units_control(site: Site) -> Control:
    """Like units share a table. Many unlike ones go without: they seldom solve on their own."""
    update = {"priority": site.priority}
    if len({unit.converter.capability for unit in site.units}) > MOST_TABLES:
        return site.control.model_copy(update={**update, "method": "optimizer"})
    return site.control.model_copy(update=update)


def _as_one(units: tuple[UnitDecision, ...]) -> tuple[State, frozenset[Fault]]:
    state, faults = units[0].state, _NO_FAULTS
    for unit in units:
        if unit.state is not state:
            state = min(state, unit.state, key=_NEAREST_TO_SERVICE.index)
        if unit.faults and unit.state is not State.MAINTENANCE:
            faults |= unit.faults
    return state, faults
