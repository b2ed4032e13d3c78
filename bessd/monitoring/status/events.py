"""The recent events, in an operator's words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import ChangeDetector, Changes
from bessd.monitoring.status.formatting import about, span
from bessd.monitoring.status.model import Level, StatusEvent
from bessd.monitoring.status.summary import LIMITS, gravest_first, limit_in_words

KEPT = 20
# A request that hovers at a limit must not push the faults off the list.
LIMIT_NEWS_AFTER_S = 1.0
LIMIT_OVER_AFTER_S = 5.0
# Nor must many units that do one thing, a few cycles apart.
TOGETHER_S = 10.0

_STATES: dict[State, tuple[Level, str]] = {
    State.SERVING: ("good", "Serving."),
    State.PAUSED: ("stopped", "Paused."),
}


class _Told(NamedTuple):
    event: StatusEvent
    at_s: float
    units: Sequence[str]


class EventList:
    def __init__(self) -> None:
        self.events: tuple[StatusEvent, ...] = ()  # replaced whole, as another thread reads it
        self._state = State.WAITING
        self._watch, self._began_s = ChangeDetector(), math.inf
        self._told: dict[object, _Told] = {}  # the last event on each topic
        self._limited_from_s = self._limited_at_s = -math.inf
        self._limit_told = False

    def add(self, wall_s: float, level: Level, text: str) -> None:
        self.events = (StatusEvent(time_s=wall_s, level=level, text=text), *self.events[: KEPT - 1])

    def observe(self, cycle: Cycle) -> None:
        state, now_s = cycle.decision.state, cycle.monotonic_s
        if state is State.WAITING:  # devices that have yet to connect are no event
            return
        self._began_s = min(self._began_s, now_s)
        starting = now_s - self._began_s < TOGETHER_S
        if news := self._watch.news(now_s, cycle.decision, starting=starting):
            self._note(cycle, news)
        if state is not self._state and state in _STATES:
            self.add(cycle.wall_s, *_STATES[state])
        self._state = state
        self._note_limit(cycle)

    def _note(self, cycle: Cycle, news: Changes) -> None:
        for fault, units, after_s in news.cleared:
            text = f"Cleared after {span(after_s)}: {fault}."
            self._tell(cycle, ("cleared", fault), units, "good", text)
        for fault in gravest_first(frozenset(news.raised)):
            level: Level = "warning" if fault.effect is Effect.WARN else "stopped"
            self._tell(cycle, fault, news.raised[fault], level, fault.meaning)
        for state, units in news.entered.items():
            if state in _STATES:
                self._tell(cycle, state, units, *_STATES[state])

    def _tell(
        self, cycle: Cycle, topic: object, units: Sequence[str], level: Level, text: str
    ) -> None:
        """More units on a recent topic join its event. The same unit again is a new event."""
        wall_s, at_s, told = cycle.wall_s, cycle.monotonic_s, self._told.get(topic)
        if units and told and at_s - told.at_s < TOGETHER_S and set(units).isdisjoint(told.units):
            units = [*told.units, *units]
            self.events = tuple(event for event in self.events if event is not told.event)
        self.add(wall_s, level, about(units, text))
        self._told[topic] = _Told(self.events[0], at_s, units)

    def _note_limit(self, cycle: Cycle) -> None:
        now_s = cycle.monotonic_s
        if cycle.decision.solution.limit in LIMITS:
            if now_s - self._limited_at_s > LIMIT_OVER_AFTER_S and not self._limit_told:
                self._limited_from_s = now_s
            self._limited_at_s = now_s
            if not self._limit_told and now_s - self._limited_from_s >= LIMIT_NEWS_AFTER_S:
                self._limit_told = True
                self.add(cycle.wall_s, "limited", f"Reached {limit_in_words(cycle.decision)}.")
        elif self._limit_told and now_s - self._limited_at_s > LIMIT_OVER_AFTER_S:
            self._limit_told = False
            lasted = span(self._limited_at_s - self._limited_from_s)
            self.add(cycle.wall_s, "good", f"Clear of the limits, after {lasted}.")
