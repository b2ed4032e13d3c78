"""Plays a drawn case in closed loop, and records what was true and what was decided."""

import json
import math
from collections import deque
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.plant.commands import Command
from bessd.control.plant.controller import PlantController
from bessd.control.plant.decision import Decision
from bessd.control.readings import ZERO, Point, UnitReadings
from bessd.control.solver.solver import NOTHING, Solver
from bessd_sim.closed_loop import ClosedLoop
from tests.rules.awards import Awarded
from tests.rules.changing_units import suits
from tests.rules.draw import EPOCH_S, GRID_LOST, Grid, Invalid, Reload, Restart, Restore
from tests.rules.orders import LIMITS, Orders, Standing
from tests.rules.slow_units import slow_names

RESTORED_CYCLES = 25  # for so long a restored controller runs beside the first


class TrueUnit(NamedTuple):
    name: str
    faults: dict[str, float]
    raised: bool  # an exception, in this cycle
    sent: Point  # by the writes
    held: Point  # by its converter once the writes have arrived, or have not
    soc_pct: float
    unreachable: bool  # it is silent, or has missed a write and has had no other since


class Record(NamedTuple):
    """One cycle. Only `decision` and `restored` are the controller's word."""

    time_s: float
    dt_s: float
    site: Site
    after: set[type]  # the kinds of event since the last cycle
    commands: list[tuple[Command, bool]]  # and whether each is valid
    orders: Standing
    limits_kw: tuple[float, float]  # export and import: the tightest, as far as its ramp has come
    grid: Grid
    faults: dict[str, float]  # of the grid source and the meter, and the other power
    units: list[TrueUnit]
    zeroed: bool  # a converter's protection has reset a set-point
    connection_kw: float  # at the end of the cycle
    voltage_pu: float  # there, as the cycle began
    decision: Decision
    restored: Decision | None
    awarded_kw: dict[str, float]  # by the kind of each awarded service
    ordered_limits_kw: tuple[float, float]


class FailingSolver(Solver):
    failing = raised = False

    def solve(self, *args, **kwargs):
        if self.failing:
            self.raised = True
            raise IndexError("injected")
        return super().solve(*args, **kwargs)


class EmptySolver(Solver):
    """A unit that has this one raises as soon as it takes in its readings."""

    def __init__(self):
        pass


def through_json(snapshot):
    return json.loads(json.dumps(snapshot, allow_nan=False))


def run(case):
    return list(_Run(case).records())


class _Run:
    def __init__(self, case):
        self.case, self.site, self.orders = case, case.site, Orders(case.site)
        self.controller, self.restored, self.restored_until = self.new_controller(), None, 0
        self.loop = ClosedLoop(case.site, case.socs_pct, controller=self.controller)
        self.loop.epoch_s, self.started_s, self.awarded = EPOCH_S, 0.0, Awarded()
        self.listed = list(range(len(case.site.units)))  # the plant's units, in the file's order
        self.sent, self.missed = {}, set()  # by each unit's last writes; who did not get those
        self.events, self.changes_s = deque(case.events), deque(case.scenario.changes_s())

    def new_controller(self):
        controller = PlantController(self.site)
        failing = {f.unit for f in self.case.scenario.faults if f.fault == "solver_raises"}
        for unit, settings in zip(controller.units, self.site.units, strict=True):
            if unit.name in failing:
                unit.solver = FailingSolver(settings, self.site.control)
        return controller

    def records(self):
        loop, last_s = self.loop, math.nan
        while loop.time_s < self.case.duration_s:
            self.commands, after = [], set()
            while self.events and self.events[0][0] <= loop.time_s:
                event = self.events.popleft()[1]
                self.take(event)
                after.add(type(event))
            dt_s = loop.period_s if Restart in after or not loop.cycles else loop.time_s - last_s
            last_s = loop.time_s
            yield self.cycle(dt_s, after)

    def take(self, event):
        match event:
            case Grid():
                self.grid = event
            case Command():
                self.commands.append((event, True))
            case Invalid(command):
                self.commands.append((command, False))
            case Reload(site):
                old, self.site = self.controller, site
                self.controller = self.new_controller()
                self.controller.reload(old.snapshot())
                self.relist(old.site)
                self.loop.change_period(site.control.period_s)
                self.take(Restore())  # one that is built for the new settings must decide alike
            case Restart(outage_s):
                self.restart(outage_s)
                self.take(Restore())  # as a rerun of the input log does
            case Restore():
                self.restored = self.new_controller()
                self.restored.restore(through_json(self.controller.snapshot()))
                self.restored_until = self.loop.cycles + RESTORED_CYCLES

    def relist(self, before):
        """A unit that is removed gets a last zero, or else someone switches it off."""
        names = [unit.name for unit in self.site.units]
        self.listed = [[unit.name for unit in self.case.site.units].index(n) for n in names]
        for index, unit in enumerate(self.case.site.units):
            if unit in before.units and unit.name not in names:
                self.orders.remove_unit(unit.name)
                self.sent.pop(unit.name, None)
                self.missed.discard(unit.name)
                for axis in Point._fields:
                    self.loop.plant.units[index].command(axis, 0.0, math.inf)

    def of_listed(self, values):
        return [values[index] for index in self.listed]

    def of_the_plant(self, decision):
        """With a zero for each unit that is not listed."""
        own = dict(zip(self.listed, decision.units, strict=True))
        idle = decision.units[0]._replace(solution=NOTHING, writes=())
        return decision._replace(units=tuple(own.get(n, idle) for n in range(len(self.case.steps))))

    def restart(self, outage_s):
        """As after a kill: no zero is written."""
        loop, saved = self.loop, through_json(self.controller.snapshot(retained_only=True))
        saved_s = max(loop.inputs.time_s, self.started_s)  # it may not have stepped yet
        while loop.time_s < saved_s + outage_s:
            self.inject()
            loop.read(self.site.grid.nominal_frequency_hz, self.grid.voltage_pu)
            loop.advance(None)
        self.controller, self.restored, self.started_s = self.new_controller(), None, loop.time_s
        self.controller.resume(saved, loop.time_s - saved_s)
        self.orders.restart()
        self.sent.clear()
        for wire in loop.wires:
            wire.restart()

    def inject(self):
        scenario, now_s = self.case.scenario, self.loop.time_s
        while self.changes_s and self.changes_s[0] <= now_s:
            self.changes_s.popleft()
            self.loop.inject(scenario, now_s)
            self.faults = scenario.active(now_s)
            self.unit_faults = [
                {k: v for k, v in scenario.active(now_s, unit.name).items() if k not in self.faults}
                for unit in self.case.site.units
            ]

    def inputs(self):
        lost = GRID_LOST in self.faults
        hz = math.nan if lost else self.site.grid.nominal_frequency_hz + self.grid.off_hz
        inputs = self.loop.read(hz, self.grid.voltage_pu)
        units = list(map(self.readings, inputs.units, self.case.steps, self.unit_faults))
        return inputs._replace(
            grid=tuple(map(self.since_start, inputs.grid)),
            units=tuple(self.of_listed(units)),
            meter=self.since_start(inputs.meter),
            commands=tuple(command for command, _ in self.commands),
        )

    def since_start(self, reading):
        return reading if reading and reading.at_s > self.started_s - 1e-6 else None

    def readings(self, own, step, faults):
        converter, battery = self.since_start(own.converter), self.since_start(own.battery)
        error = "KeyError: injected" if "driver_raises" in faults else ""
        return UnitReadings(converter and converter._replace(step=step), battery, error)

    def step(self, controller, inputs):
        solvers = [unit.solver for unit in controller.units]
        for unit, faults in zip(controller.units, self.of_listed(self.unit_faults), strict=True):
            if isinstance(unit.solver, FailingSolver):
                unit.solver.failing, unit.solver.raised = "solver_raises" in faults, False
            if "logic_raises" in faults:
                unit.solver = EmptySolver()
        decision = controller.step(inputs)
        for unit, solver in zip(controller.units, solvers, strict=True):
            unit.solver = solver
        return decision

    def cycle(self, dt_s, after):
        self.inject()
        loop, now_s, inputs = self.loop, self.loop.time_s, self.inputs()
        commands = [
            (c, valid and (self.site.sells_afrr or not _is_afrr(c)) and self.orders.take(now_s, c))
            for c, valid in [
                (c, ok and Awarded.suit(c, self.site) and suits(c, self.site))
                for c, ok in self.commands
            ]
        ]
        self.awarded += [award for c, valid in commands if valid for award in c.awards]
        orders, decision = self.orders.at(now_s), self.step(self.controller, inputs)
        beside = self.restored and loop.cycles < self.restored_until
        restored = self.step(self.restored, inputs) if beside else None
        units = [self.true_unit(n, inputs.units[n], own) for n, own in enumerate(decision.units)]
        zeroed_cycles = loop.zeroed_cycles
        voltage_pu = self.grid.voltage_pu + loop.plant.connection.rise_pu
        loop.advance(self.of_the_plant(decision))
        limits_kw = ordered_kw = tuple(
            min(orders.tightest(quantity), math.inf if kw is None else kw)
            for quantity, kw in zip(LIMITS, self.site.connection.limits_kw, strict=True)
        )
        if self.site.grid_code.ramp_pct_per_s.limit:  # rule 2 checks the ramp itself
            limits_kw = tuple(decision.connection.limits)
        return Record(
            *(now_s, dt_s, self.site, after, commands, orders, limits_kw, self.grid, self.faults),
            *(
                units,
                loop.zeroed_cycles > zeroed_cycles,
                loop.plant.at_connection.real,
                voltage_pu,
                decision,
                restored,
                self.awarded.sold_kw(self.site, inputs.wall_s),
                ordered_kw,
            ),
        )

    def true_unit(self, index, readings, decided):
        model, faults = (
            self.loop.plant.units[self.listed[index]],
            self.unit_faults[self.listed[index]],
        )
        raised = getattr(self.controller.units[index].solver, "raised", False)
        raised |= bool(readings.driver_error or "logic_raises" in faults)
        if self.loop.wires[self.listed[index]].missed_its_turn:
            faults = faults | {"converter_silent": 1.0}
        name, silent = decided.name, "converter_silent" in faults
        missed_before = name in self.missed
        if decided.writes:
            self.sent[name] = Point(**dict(decided.writes))
            self.missed = self.missed | {name} if silent else self.missed - {name}
        sent, unreachable = self.sent.get(name, ZERO), silent or name in self.missed
        held = Point(**model.set_point) if unreachable else sent
        # Between two readings, only the write that it misses can show a converter to be silent.
        is_first = name in self.missed and not missed_before and decided.state == "serving"
        if is_first and name in slow_names(self.site):
            held = sent
        return TrueUnit(name, faults, raised, sent, held, model.battery.soc_pct, unreachable)


def _is_afrr(command):
    return any(quantity == "afrr_kw" for quantity, _ in command.schedules)
