"""The recent events, in an operator's words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.plant.stages import Restriction
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import ChangeDetector, Changes, most_severe_first
from bessd.monitoring.grid_events import NAMES, GridEventDetector
from bessd.monitoring.status.causes import cause_text
from bessd.monitoring.status.formatting import about, span
from bessd.monitoring.status.model import Level, StatusEvent

KEPT = 20
# A request that hovers at a limit must not push the faults off the list.
LIMIT_LISTED_AFTER_S = 1.0
LIMIT_OVER_AFTER_S = 5.0
# Nor must many units that do one thing, a few cycles apart.
TOGETHER_S = 10.0

_NO_LIMITS = frozenset(
    {
        *[ramp for ramp in Restriction if ramp.endswith("ramp")],
        *(Restriction.OVERFREQUENCY, Restriction.UNDERFREQUENCY, Restriction.REACTIVE_LAG),
    }
)
_STATES: dict[State, tuple[Level, str]] = {
    State.SERVING: ("good", "Serving."),
    State.PAUSED: ("stopped", "Paused."),
    State.MAINTENANCE: ("limited", "In maintenance."),
}


class _Listed(NamedTuple):
    event: StatusEvent
    at_s: float
    units: Sequence[str]


class EventList:
    def __init__(self) -> None:
        self.events: tuple[StatusEvent, ...] = ()  # replaced whole, as another thread reads it
        self._state = State.WAITING
        self._detector, self._began_s = ChangeDetector(), math.inf
        self._listed: dict[object, _Listed] = {}  # the last event on each topic
        self._limited_from_s = self._limited_at_s = -math.inf
        self._limit_listed = False
        self._grid_events = GridEventDetector()

    def add(self, wall_s: float, level: Level, text: str) -> None:
        self.events = (StatusEvent(time_s=wall_s, level=level, text=text), *self.events[: KEPT - 1])

    def observe(self, cycle: Cycle) -> None:
        state, now_s = cycle.decision.state, cycle.monotonic_s
        if state is State.WAITING:  # devices that have yet to connect are no event
            return
        self._began_s = min(self._began_s, now_s)
        starting = now_s - self._began_s < TOGETHER_S
        if changes := self._detector.changes(now_s, cycle.decision, starting=starting):
            self._note(cycle, changes)
        if state is not self._state and state in _STATES:
            self.add(cycle.wall_s, *_STATES[state])
        self._state = state
        for event, lasted_s in self._grid_events.changes(now_s, cycle.decision.grid_code):
            if lasted_s is None:
                self.add(cycle.wall_s, "limited", f"{NAMES[event]} began.")
            else:
                self.add(cycle.wall_s, "good", f"{NAMES[event]} ended after {span(lasted_s)}.")
        self._note_limit(cycle)

    def _note(self, cycle: Cycle, changes: Changes) -> None:
        for fault, units, after_s in changes.cleared:
            text = f"Cleared after {span(after_s)}: {fault}."
            self._add_grouped(cycle, ("cleared", fault), units, "good", text)
        for fault in reversed(most_severe_first(changes.raised)):  # the newest is listed first
            level: Level = "warning" if fault.effect is Effect.WARN else "stopped"
            self._add_grouped(cycle, fault, changes.raised[fault], level, fault.meaning)
        for state, units in changes.entered.items():
            if state in _STATES:
                self._add_grouped(cycle, state, units, *_STATES[state])

    def _add_grouped(
        self, cycle: Cycle, topic: object, units: Sequence[str], level: Level, text: str
    ) -> None:
        """More units on a recent topic join its event. The same unit again is a new event."""
        wall_s, at_s, last = cycle.wall_s, cycle.monotonic_s, self._listed.get(topic)
        if units and last and at_s - last.at_s < TOGETHER_S and set(units).isdisjoint(last.units):
            units = [*last.units, *units]
            self.events = tuple(event for event in self.events if event is not last.event)
        self.add(wall_s, level, about(units, text))
        self._listed[topic] = _Listed(self.events[0], at_s, units)

    def _note_limit(self, cycle: Cycle) -> None:
        now_s, now = cycle.monotonic_s, cycle.decision
        causes = [cause for _, cause in now.stages if cause and cause.limit not in _NO_LIMITS]
        if causes and now.state is State.SERVING:
            if now_s - self._limited_at_s > LIMIT_OVER_AFTER_S and not self._limit_listed:
                self._limited_from_s = now_s
            self._limited_at_s = now_s
            if not self._limit_listed and now_s - self._limited_from_s >= LIMIT_LISTED_AFTER_S:
                self._limit_listed = True
                self.add(cycle.wall_s, "limited", cause_text(causes[-1], now, "Reached"))
        elif self._limit_listed and now_s - self._limited_at_s > LIMIT_OVER_AFTER_S:
            self._limit_listed = False
            lasted = span(self._limited_at_s - self._limited_from_s)
            self.add(cycle.wall_s, "good", f"Clear of the limits, after {lasted}.")
