"""Whether a unit may serve. Faults count only by their effect."""

import math
from collections.abc import Set
from enum import StrEnum, auto

from bessd.control.faults import Effect, Fault
from bessd.control.snapshot import Retained, Stateful

SETTLE_S = 1.0  # so that a link which comes and goes does not switch the plant on and off


class State(StrEnum):
    WAITING = "waiting"  # for the devices, since start-up
    SERVING = "serving"
    PAUSED = "paused"  # by command; it would serve otherwise
    FAULTED = "faulted"
    RECOVERING = "recovering"
    LATCHED = "latched"
    MAINTENANCE = "maintenance"  # by command, whatever faults it has


class SupervisorEvent(StrEnum):
    CLEAR = auto()  # no fault asks for zero
    SETTLED = auto()  # and none has for SETTLE_S
    PAUSE = auto()  # no fault asks for zero, but the operator does
    ZERO = auto()
    LATCH = auto()
    MAINTENANCE = auto()


_STOPS = {
    SupervisorEvent.ZERO: State.FAULTED,
    SupervisorEvent.LATCH: State.LATCHED,
    SupervisorEvent.MAINTENANCE: State.MAINTENANCE,
}
_READY = {SupervisorEvent.SETTLED: State.SERVING, SupervisorEvent.PAUSE: State.PAUSED}
_RESUMES = _READY | {SupervisorEvent.CLEAR: State.RECOVERING}
_SERVES = _READY | {SupervisorEvent.CLEAR: State.SERVING}

TRANSITIONS = {
    State.WAITING: _SERVES | _STOPS | {SupervisorEvent.ZERO: State.WAITING},
    State.SERVING: _SERVES | _STOPS,
    State.PAUSED: _RESUMES | _STOPS,
    State.FAULTED: _RESUMES | _STOPS,
    State.RECOVERING: _RESUMES | _STOPS,
    State.LATCHED: _RESUMES | _STOPS,  # every event is LATCH until the reset
    State.MAINTENANCE: _RESUMES | _STOPS,
}


class Supervisor(Stateful):
    state: State = State.WAITING
    faults: frozenset[Fault] = frozenset()
    latched: Retained[frozenset[Fault]] = frozenset()  # its own; the plant latches the meter's
    _last_zero_s: float = -math.inf

    def reset(self) -> None:
        """The operator's act. A cause that is still there latches again."""
        self.latched = frozenset()

    def update(
        self,
        now_s: float,
        own: Set[Fault],
        plants: Set[Fault],
        paused: bool,
        maintenance: bool = False,
    ) -> None:
        effects: list[Effect] = []
        if own or plants or self.latched or self.faults:
            self.latched |= {fault for fault in own if fault.effect is Effect.LATCH}
            self.faults = self.latched.union(own, plants)
            effects = [fault.effect for fault in self.faults]
        if Effect.LATCH in effects or Effect.ZERO in effects:
            event = SupervisorEvent.LATCH if Effect.LATCH in effects else SupervisorEvent.ZERO
            self._last_zero_s = now_s
        elif paused:
            event = SupervisorEvent.PAUSE
        else:
            event = (
                SupervisorEvent.SETTLED
                if now_s - self._last_zero_s >= SETTLE_S
                else SupervisorEvent.CLEAR
            )
        if maintenance:  # its devices may be off, which is no news
            event, self.faults = SupervisorEvent.MAINTENANCE, self.latched
        self.state = TRANSITIONS[self.state][event]
