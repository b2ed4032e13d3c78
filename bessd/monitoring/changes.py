"""Who has which fault, and what is new, grouped so that 200 units doing one thing are one item.

No names stand for the plant as a whole. That is all that a site with one converter ever gets.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from bessd.control.faults import Effect, Fault
from bessd.control.plant.decision import Decision
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State

K = TypeVar("K")

OF_THE_CONNECTION = (Limit.EXPORT, Limit.IMPORT)  # in the order of `Limits`
OF_THE_METER = frozenset(f for f in Fault if f.name.startswith(("METER_", "LIMITS_")))
# Every unit carries these, but they are no unit's doing.
SHARED = OF_THE_METER | {fault for fault in Fault if fault.name.startswith("GRID_")}
SHARED |= {Fault.RESTART_FILE_LOST, Fault.ORDERS_LOST, Fault.SERVICE_FAILED}
STOPPED = frozenset({Fault.CONVERTER_STOPPED, Fault.BATTERY_STOPPED})
_SEVERITY = (Effect.LATCH, Effect.ZERO, Effect.WARN)
# A device that trips also stops and loses its settings, so those faults come after the others.
_BY_SEVERITY = sorted(
    Fault, key=lambda f: (_SEVERITY.index(f.effect), f is Fault.CONVERTER_UNARMED, f in STOPPED)
)
RANKS = {fault: rank for rank, fault in enumerate(_BY_SEVERITY)}


def most_severe_first(faults: Iterable[Fault]) -> list[Fault]:
    return sorted(faults, key=RANKS.__getitem__)


def leading_fault(faults: frozenset[Fault]) -> Fault | None:
    """The one to act on, among those that hold the output at zero."""
    first = min(faults, key=RANKS.__getitem__, default=None)
    if first is Fault.LIMITS_UNGUARDED and (behind := faults & OF_THE_METER - {first}):
        return most_severe_first(behind)[0]
    return first if first and first.effect is not Effect.WARN else None


def grouped(pairs: Iterable[tuple[K, str | None]]) -> dict[K, list[str]]:
    groups: dict[K, list[str]] = {}
    for key, name in pairs:
        groups.setdefault(key, []).extend([name] if name else [])
    return groups


def units_by_fault(decision: Decision) -> dict[Fault, list[str]]:
    """Each of the plant's faults, and the units whose own it is."""
    units = decision.units if len(decision.units) > 1 else ()
    faulty = [unit for unit in units if unit.faults and unit.state is not State.MAINTENANCE]
    own = grouped((fault, unit.name) for unit in faulty for fault in unit.faults - SHARED)
    return {fault: own.get(fault, []) for fault in decision.faults}


def out_of_service(decision: Decision) -> list[str]:
    return [unit.name for unit in decision.units if unit.state is not State.SERVING]


class Cleared(NamedTuple):
    fault: Fault
    units: Sequence[str]
    after_s: float  # the longest


class Changes(NamedTuple):
    cleared: list[Cleared]
    raised: dict[Fault, list[str]]
    entered: dict[State, list[str]]  # by units, unless the whole plant just did the same


class ChangeDetector:
    """While nothing changes, a cycle costs two comparisons for each unit."""

    def __init__(self) -> None:
        self._seen: object = None
        self._state = State.WAITING
        self._states: dict[str, State] = {}
        self._since_s: dict[tuple[Fault, str | None], float] = {}

    def changes(self, now_s: float, decision: Decision, *, starting: bool) -> Changes | None:
        """While `starting`, a device that has yet to connect has no fault."""
        units = decision.units
        states = {unit.name: unit.state for unit in units}
        seen = starting, decision.faults, states, [unit.faults for unit in units]
        if seen == self._seen:
            return None
        self._seen = seen
        excused: set[str | None] = set()
        if starting:
            excused = {unit.name for unit in units if unit.state is State.WAITING}
            excused |= {None} if decision.state is State.WAITING else set()
        before = self._since_s
        self._since_s = present = {
            (fault, name): before.get((fault, name), now_s)
            for fault, names in units_by_fault(decision).items()
            for name in names or (None,)
            if name not in excused
        }
        # The faults of a unit that a reload has removed have not cleared.
        gone = [key for key in before if key not in present and key[1] in (None, *states)]
        cleared = [
            Cleared(fault, names, now_s - min(before[fault, name] for name in names or (None,)))
            for fault, names in sorted(grouped(gone).items(), key=lambda item: str(item[0]))
        ]
        entered = grouped(
            (unit.state, unit.name)
            for unit in units
            if (state := self._states.get(unit.name, unit.state)) is not unit.state
            and not (starting and state is State.WAITING)
        )
        if decision.state is not self._state and len(set(states.values())) == 1:
            entered = {}
        self._state, self._states = decision.state, states
        return Changes(cleared, grouped(key for key in present if key not in before), entered)
