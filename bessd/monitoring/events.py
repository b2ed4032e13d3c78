"""One log line for each change: of state, of a fault, of a link, of the loop's pace."""

import math
from collections.abc import Sequence
from typing import Any

import structlog

from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.plant.decision import Decision
from bessd.control.plant.stages import Cause
from bessd.control.readings import LinkStatus, Point
from bessd.control.unit.derating import Deratings
from bessd.control.unit.outcome import Learned, UnitDecision
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import (
    OF_THE_CONNECTION,
    ChangeDetector,
    Changes,
    grouped,
    out_of_service,
)
from bessd.monitoring.grid_events import GridEventDetector
from bessd.text import listed

log = structlog.get_logger()

QUIET_AT_START_S = 1.0  # the devices need a moment to connect, which is no fault
PACE_SPAN_S = 5.0
PACE_TOLERANCE = 0.1  # share of ticks missed
REPEAT_S = 60.0
PROBLEMS_PER_OUTAGE = 5
NAMED = 10  # units in one line; the records have them all
MOST_LINES = 4  # of one event in one cycle

Facts = tuple[tuple[str, Any], ...]


class EventLog:
    def __init__(self) -> None:
        self._started_s = math.nan
        self._state: State | None = None
        self._detector = ChangeDetector()
        self._several = False
        self._grid_events = GridEventDetector()
        self._reactive_mode: str | None = None
        # Already reported in this outage, by link.
        self._problems: dict[tuple[str, str | None], set[str]] = {}
        self._learned: dict[str, Learned] = {}
        self._suspect_logged_s: dict[tuple[str, str], float] = {}  # by unit and reading
        self._errors: list[tuple[Facts, str | None]] = []
        self._fell_back_s = self._held_s = self._wild_s = -math.inf
        self._wild_samples = 0
        self._pace_since_s, self._cycles, self._missed = math.nan, 0, 0
        self._slow = False

    def observe(self, cycle: Cycle) -> None:
        now_s, decision = cycle.monotonic_s, cycle.decision
        if math.isnan(self._started_s):
            self._started_s = self._pace_since_s = now_s
        self._several = len(decision.units) > 1
        self._log_links(cycle.links)
        if cycle.standby:  # the plant's events are in the log of the node in control
            self._state = None
            self._log_pace(cycle)
            return
        starting = now_s - self._started_s < QUIET_AT_START_S
        if changes := self._detector.changes(now_s, decision, starting=starting):
            self._log_changes(changes, decision)
        if decision.state is not self._state:
            self._state = decision.state
            log.info("state", state=str(decision.state))
        self._log_grid_code(now_s, decision)
        self._log_learning(decision.units)
        self._log_suspect_readings(now_s, decision.units)
        if decision.solution.fallbacks and now_s - self._fell_back_s >= REPEAT_S:
            self._fell_back_s = now_s
            names = [unit.name for unit in decision.units if unit.solution.fallbacks]
            log.warning(
                "solver fell back",
                to=str(decision.solution.fallbacks[-1]),
                request=decision.request,
                **self._unit_field(names),
            )
        for _, cause in decision.stages:
            if cause and cause.limit in OF_THE_CONNECTION and cause.value < math.inf:
                self._log_holding(now_s, cause, decision.request.p_kw)
        if wild := decision.connection.wild_sample:
            self._log_wild_sample(now_s, wild)
        self._log_errors(decision)
        self._log_pace(cycle)

    def _log_grid_code(self, now_s: float, decision: Decision) -> None:
        for event, lasted_s in self._grid_events.changes(now_s, decision.grid_code):
            if lasted_s is not None:
                log.info("grid event over", kind=str(event), lasted_s=round(lasted_s, 1))
            elif grid := decision.grid:
                hz, v = round(grid.frequency_hz, 3), round(grid.voltage_v)
                log.info("grid event", kind=str(event), frequency_hz=hz, voltage_v=v)
            else:
                log.info("grid event", kind=str(event))
        if (mode := decision.grid_code.reactive_mode) != self._reactive_mode:
            self._reactive_mode = mode
            log.info("reactive mode", mode=mode)

    def _log_holding(self, now_s: float, cause: Cause, asked_kw: float) -> None:
        """A curve's limit is routine. The connection's may cost a service that was sold."""
        if now_s - self._held_s >= REPEAT_S:
            kw, asked_kw = round(cause.value, 1), round(asked_kw, 1)
            log.info("held at a limit", limit=str(cause.limit), kw=kw, asked_kw=asked_kw)
        self._held_s = now_s

    def _log_wild_sample(self, now_s: float, wild: Point) -> None:
        self._wild_samples += 1
        if now_s - self._wild_s >= REPEAT_S:
            self._wild_s = now_s
            values = {key: round(x, 1) for key, x in wild._asdict().items() if math.isfinite(x)}
            log.warning("wild meter sample ignored", **values, total=self._wild_samples)

    def _log_errors(self, decision: Decision) -> None:
        before, units = self._errors, decision.units if decision.faults else ()
        self._errors = [((("cause", unit.error),), unit.name) for unit in units if unit.error]
        if self._errors != before:
            self._log_grouped(
                "error", "internal error", [e for e in self._errors if e not in before]
            )

    def _unit_field(self, names: Sequence[str]) -> dict[str, str]:
        return {"unit": listed(names, NAMED)} if names and self._several else {}

    def _log_grouped(
        self, level: str, event: str, items: Sequence[tuple[Facts, str | None]]
    ) -> None:
        """A line for each set of facts, with its units. Of too many, one stands for the rest."""
        groups = list(grouped(items).items())
        for index, (facts, names) in enumerate(groups[:MOST_LINES], 1):
            others = [name for _, more in groups[index:] for name in more] * (index == MOST_LINES)
            likewise = {"likewise": listed(others, NAMED)} if others else {}
            getattr(log, level)(event, **dict(facts), **self._unit_field(names), **likewise)

    def _log_links(self, links: Sequence[LinkStatus]) -> None:
        problems = self._problems
        lost: list[tuple[Facts, str | None]] = []
        back: list[tuple[Facts, str | None]] = []
        for link in links:
            if link.problem:
                logged = problems.setdefault((link.name, link.unit), set())
                if link.problem not in logged and len(logged) < PROBLEMS_PER_OUTAGE:
                    logged.add(link.problem)
                    lost.append(((("device", link.name), ("cause", link.problem)), link.unit))
            elif problems and link.up and (link.name, link.unit) in problems:
                del problems[link.name, link.unit]
                back.append(((("device", link.name),), link.unit))
        if lost or back:
            self._log_grouped("warning", "waiting for device", lost)
            self._log_grouped("info", "device is back", back)

    def _log_changes(self, changes: Changes, decision: Decision) -> None:
        for fault, names, after_s in changes.cleared:
            unit = self._unit_field(names)
            log.info("fault cleared", fault=str(fault), after_s=round(after_s, 1), **unit)
        for fault in sorted(changes.raised, key=str):
            write = log.warning if fault.effect is Effect.WARN else log.error
            unit = self._unit_field(changes.raised[fault])
            write(
                "fault", fault=str(fault), effect=str(fault.effect), meaning=fault.meaning, **unit
            )
        for state, names in changes.entered.items():
            count = len(decision.units)
            serving = f"{count - len(out_of_service(decision))} of {count}"
            log.info("unit state", state=str(state), **self._unit_field(names), serving=serving)

    def _log_learning(self, units: Sequence[UnitDecision]) -> None:
        before, self._learned = self._learned, {unit.name: unit.seen.learned for unit in units}
        if before == self._learned:
            return
        derated: list[tuple[Facts, str | None]] = []
        jumped: list[tuple[Facts, str | None]] = []
        for unit in units:
            old, new = before.get(unit.name, Learned(Deratings(), 0)), unit.seen.learned
            if any(now > then for now, then in zip(new.deratings, old.deratings, strict=True)):
                pct = ((f"{k}_pct", round(100 * v, 1)) for k, v in new.deratings._asdict().items())
                derated.append((tuple(pct), unit.name))
            if (jump := new.recalibration) and jump != old.recalibration:
                ends = ("from_pct", round(jump.from_pct, 1)), ("to_pct", round(jump.to_pct, 1))
                jumped.append((ends, unit.name))
        self._log_grouped("warning", "limit derated: the site file is too generous", derated)
        self._log_grouped("warning", "SoC recalibrated", jumped)

    def _log_suspect_readings(self, now_s: float, units: Sequence[UnitDecision]) -> None:
        logged_s = self._suspect_logged_s
        if fresh := [
            (unit.name, reading)
            for unit in units
            for reading in unit.seen.suspect
            if now_s - logged_s.get((unit.name, reading), -math.inf) >= REPEAT_S
        ]:
            logged_s.update(dict.fromkeys(fresh, now_s))
            items = [((("reading", reading),), name) for name, reading in fresh]
            self._log_grouped("warning", "suspect reading", items)

    def _log_pace(self, cycle: Cycle) -> None:
        self._cycles += 1
        self._missed += cycle.missed
        span_s = cycle.monotonic_s - self._pace_since_s
        if span_s < PACE_SPAN_S:
            return
        slow = self._missed > PACE_TOLERANCE * (self._cycles + self._missed)
        if slow and not self._slow:
            log.warning(
                "this host cannot sustain the period, so the loop runs slower",
                period_ms=round(cycle.period_s * 1000, 1),
                achieved_ms=round(span_s / self._cycles * 1000, 1),
            )
        elif self._slow and not slow:
            log.info("the loop holds its period again")
        self._slow, self._pace_since_s, self._cycles, self._missed = slow, cycle.monotonic_s, 0, 0
