"""One cycle of control: readings in, a decision out. The daemon and the simulator both run this."""

import math
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from bessd.config.site import Control, Site
from bessd.control.faults import Fault
from bessd.control.plant.arbiter import OPERATOR, CommandArbiter, Quantity, Step
from bessd.control.plant.connection import ConnectionPoint
from bessd.control.plant.connection.point import Steered
from bessd.control.plant.decision import Decision
from bessd.control.plant.energy import Energy
from bessd.control.plant.grid import GridSupervision
from bessd.control.plant.pool import Pool
from bessd.control.plant.redistribution import Redistribution
from bessd.control.plant.service_sum import ServiceSum
from bessd.control.readings import ZERO, CycleInputs, Point
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import Solver
from bessd.control.unit.controller import UnitController
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import Pause, State

LONGEST_STEP_S = 2.0  # after a longer stall the reversion timers have zeroed the plant
MOST_TABLES = 32  # each takes up to 2 MB
STALE_AFTER_S = 3600.0  # after a longer absence, the services start afresh
# The plant is in the first of these states that any of its units is in.
_NEAREST_TO_SERVICE = (
    State.SERVING,
    State.RECOVERING,
    State.PAUSED,
    State.FAULTED,
    State.LATCHED,
    State.WAITING,
)


def solvers_for(site: Site) -> list[Solver]:
    control = _units_control(site)
    return [Solver(unit, control) for unit in site.units]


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


class Controller:
    def __init__(self, site: Site, *, dry_run: bool = False) -> None:
        self._site = site
        self._grid = GridSupervision(site)
        control = _units_control(site)
        self.units = [UnitController(unit, control, dry_run=dry_run) for unit in site.units]
        self._services = ServiceSum(site, [unit.solver.rules for unit in self.units])
        self._connection = ConnectionPoint(site)
        self._redistribution = Redistribution(site)
        self.orders, self._pause = CommandArbiter(), Pause()
        self._energy, self._limited = Energy(), False
        self._last_s = math.nan

    def step(self, now_s: float, readings: CycleInputs) -> Decision:
        dt_s, self._last_s = now_s - self._last_s, now_s
        if not dt_s <= LONGEST_STEP_S:
            dt_s = self._site.control.period_s if math.isnan(dt_s) else LONGEST_STEP_S
        connection = self._connection
        shared = set(connection.faults)  # by every unit
        grid = self._grid.judge(now_s, readings.grid, shared)
        ordered = self.orders.at(now_s)
        units, paused = self.units, self._pause.holds(now_s) or ordered.paused
        for unit, own in zip(units, readings.units, strict=True):
            unit.observe(now_s, dt_s, own, shared, paused)
        p_kw = q_kvar = 0.0
        for unit in units:
            if converter := unit.converter:
                p_kw, q_kvar = p_kw + converter.p_kw, q_kvar + converter.q_kvar
        measured = Point(p_kw, q_kvar)
        connection.observe(now_s, dt_s, readings.meter, self.expected, measured, ordered.limits)
        self._energy = self._energy.after(p_kw, dt_s, self._limited)

        asked, signals = ordered.dispatch, self._services.scheduler.signals
        signals.p_kw = self.expected.p_kw - connection.status.correction.p_kw
        signals.afrr_kw = ordered.afrr_kw
        offers = [unit.offer if unit.serving and grid else None for unit in units]
        if grid and (serving := [offer for offer in offers if offer]):
            pool = Pool(serving, connection.room)
            if not (gives_q := pool.gives_q):
                asked = Point(asked.p_kw, 0.0)
            request = self._services.request(dt_s, readings.wall_s, grid, pool, asked)
            if not gives_q:
                request = Point(request.p_kw, 0.0)
            steered = connection.steer(request)
        else:
            idle = [unit.offer for unit in units if unit.offer]
            self._services.rest(dt_s, readings.wall_s, grid, Pool(idle) if idle else None)
            request, steered = ZERO, Steered(ZERO)
        solution, shares = self._redistribution.share_out(
            now_s, steered, offers, readings.units, connection.room
        )
        self._limited = solution.limit is not Limit.NONE

        sent = tuple([unit.send(share) for unit, share in zip(units, shares, strict=True)])
        state, faults = _as_one(sent)
        return Decision(
            state=state,
            faults=faults,
            grid=grid,
            ordered=ordered,
            plan=self._services.plan,
            request=request,
            connection=connection.status,
            solution=solution,
            units=sent,
            energy=self._energy,
        )

    def reconfigure(self, site: Site, solvers: Sequence[Solver]) -> None:
        """Take new services and control settings. The solvers are built aside, off the loop."""
        self._site = site
        self._grid.reconfigure(site)
        for unit, solver in zip(self.units, solvers, strict=True):
            unit.solver = solver
        self._services.reconfigure(site, [solver.rules for solver in solvers])

    def dispatch(self, now_s: float, steps: Sequence[Step], sender: str = "") -> None:
        """Follow the operator's steps from now, in place of any earlier ones."""
        place = self.orders.place
        place(now_s, Quantity.P, OPERATOR, sender, [(s.duration_s, s.p_kw) for s in steps])
        place(now_s, Quantity.Q, OPERATOR, sender, [(s.duration_s, s.q_kvar) for s in steps])

    def reset(self, unit: str | None = None) -> None:
        """Release the latched faults of one unit, or of all."""
        self._connection.reset()
        for each in self.units if unit is None else [self.unit_named(unit)]:
            each.supervisor.reset()

    def pause(self, now_s: float, for_s: float, unit: str | None = None) -> None:
        """Hold the plant or one unit at zero for this long, or until `resume`."""
        self._pause_of(unit).begin(now_s, for_s)

    def resume(self, unit: str | None = None) -> None:
        """A unit's own pause outlasts the plant's: someone may be working on it."""
        self._pause_of(unit).end()

    @property
    def pause_left_s(self) -> float:
        """As of the last step."""
        return self._pause.left_s

    @property
    def expected(self) -> Point:
        """What the units give in sum, as of the last step, once they have settled.

        It counts what a short unit really gives, and what an unreachable one still holds.
        """
        return self._redistribution.expected

    def unit_named(self, name: str) -> UnitController:
        return {unit.name: unit for unit in self.units}[name]

    def _pause_of(self, unit: str | None) -> Pause:
        return self._pause if unit is None else self.unit_named(unit).pause

    def remember(self) -> dict[str, Any]:
        """What a restart must not forget, as a copy that JSON can hold."""
        held = [unit for unit in self.units if unit.supervisor.latched or unit.pause.left_s]
        return {
            "site": self._site.name,
            "latched": sorted({str(fault) for unit in held for fault in unit.supervisor.latched}),
            "pause_left_s": self.pause_left_s,
            "units": {
                unit.name: {
                    "latched": sorted(map(str, unit.supervisor.latched)),
                    "pause_left_s": unit.pause.left_s,
                }
                for unit in held
            },
            "orders": self.orders.remember(),
            "services": self._services.scheduler.remember(),
        }

    def recall(self, saved: dict[str, Any], away_s: float) -> None:
        """Before the first step, take up what was remembered `away_s` ago, or raise ValueError.

        A latch never grows stale, and is kept even if what follows it cannot be read. One whose
        unit is not named, or is now named otherwise, holds every unit.
        """
        away_s = max(away_s, 0.0)  # the clock may have stepped back
        try:
            if saved["site"] != self._site.name:
                raise ValueError("it is another site's")
            own = saved.get("units") or {}
            known = {unit.name: own[unit.name] for unit in self.units if unit.name in own}
            placed = {name for each in known.values() for name in each["latched"]}
            adrift = {name for key in own.keys() - known for name in own[key]["latched"]}
            adrift |= set(saved["latched"]) - placed
            for unit in self.units:
                names = adrift.union(known[unit.name]["latched"] if unit.name in known else ())
                unit.supervisor.latched |= {Fault[name.upper()] for name in names}
            for name, each in (*known.items(), (None, saved)):
                self.pause(0.0, max(each["pause_left_s"] - away_s, 0.0), name)
            self.orders.recall(saved.get("orders", []), away_s)
            if away_s <= STALE_AFTER_S:
                self._services.scheduler.recall(saved["services"], away_s)
        except (LookupError, TypeError, AttributeError, OverflowError, ValidationError) as error:
            raise ValueError("its contents are not valid") from error
