"""Whether a unit may serve. Faults count only by their effect."""

import math
from collections.abc import Set
from enum import StrEnum, auto

from bessd.control.faults import Effect, Fault

SETTLE_S = 1.0  # so that a link which comes and goes does not switch the plant on and off


class State(StrEnum):
    WAITING = "waiting"  # for the devices, since start-up
    SERVING = "serving"
    PAUSED = "paused"  # by command; it would serve otherwise
    FAULTED = "faulted"
    RECOVERING = "recovering"
    LATCHED = "latched"


class SupervisorEvent(StrEnum):
    CLEAR = auto()  # no fault asks for zero
    SETTLED = auto()  # and none has for SETTLE_S
    PAUSE = auto()  # no fault asks for zero, but the operator does
    ZERO = auto()
    LATCH = auto()


_STOPS = {SupervisorEvent.ZERO: State.FAULTED, SupervisorEvent.LATCH: State.LATCHED}
_READY = {SupervisorEvent.SETTLED: State.SERVING, SupervisorEvent.PAUSE: State.PAUSED}
_RESUMES = _READY | {SupervisorEvent.CLEAR: State.RECOVERING}
_SERVES = _READY | {SupervisorEvent.CLEAR: State.SERVING}

TRANSITIONS = {
    State.WAITING: _SERVES
    | {SupervisorEvent.ZERO: State.WAITING, SupervisorEvent.LATCH: State.LATCHED},
    State.SERVING: _SERVES | _STOPS,
    State.PAUSED: _RESUMES | _STOPS,
    State.FAULTED: _RESUMES | _STOPS,
    State.RECOVERING: _RESUMES | _STOPS,
    State.LATCHED: _RESUMES | _STOPS,  # every event is LATCH until the reset
}


class Pause:
    """An operator's hold on the plant or on one unit."""

    def __init__(self) -> None:
        self.left_s = 0.0  # as of the last step
        self._until_s, self._now_s = -math.inf, math.nan

    def begin(self, now_s: float, for_s: float) -> None:
        """Before the first step, a pause counts from that."""
        if not 0 <= for_s < math.inf:
            raise ValueError(f"cannot pause for {for_s} s")
        self._until_s = now_s + for_s
        self.left_s = for_s if math.isnan(self._now_s) else max(self._until_s - self._now_s, 0.0)

    def end(self) -> None:
        self._until_s, self.left_s = -math.inf, 0.0

    def holds(self, now_s: float) -> bool:
        if self.left_s:
            if math.isnan(self._now_s):
                self._until_s = now_s + self.left_s
            self.left_s = max(self._until_s - now_s, 0.0)
        self._now_s = now_s
        return self.left_s > 0


class Supervisor:
    def __init__(self) -> None:
        self.state = State.WAITING
        self.faults: frozenset[Fault] = frozenset()
        self.latched: set[Fault] = set()
        self._last_zero_s = -math.inf

    def reset(self) -> None:
        """The operator's act. A cause that is still there latches again."""
        self.latched.clear()

    def update(self, now_s: float, faults: Set[Fault], paused: bool) -> None:
        if faults or self.latched or self.faults:
            self.latched.update(fault for fault in faults if fault.effect is Effect.LATCH)
            self.faults = frozenset(faults | self.latched)
        if self.latched or (faults and any(fault.effect is Effect.ZERO for fault in faults)):
            event = SupervisorEvent.LATCH if self.latched else SupervisorEvent.ZERO
            self._last_zero_s = now_s
        elif paused:
            event = SupervisorEvent.PAUSE
        else:
            event = (
                SupervisorEvent.SETTLED
                if now_s - self._last_zero_s >= SETTLE_S
                else SupervisorEvent.CLEAR
            )
        self.state = TRANSITIONS[self.state][event]
