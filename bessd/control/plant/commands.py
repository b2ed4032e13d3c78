"""The one type by which a command enters the controller, and the one check that it must pass."""

import difflib
import math
from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from bessd.config import services
from bessd.config.site import Site
from bessd.errors import InputError
from bessd.text import listed

OPERATOR = "http"  # the master that holds the token
PLANT_STOP = "plant_stop"  # the operator's stop of all units. That of one unit is `OPERATOR`'s
SEQUENCER = "sequencer"  # holds a unit at zero while it starts or resets it


class Quantity(StrEnum):
    P = "p_set_kw"
    Q = "q_set_kvar"
    EXPORT_LIMIT = "export_limit_kw"
    IMPORT_LIMIT = "import_limit_kw"
    AFRR = "afrr_kw"
    PAUSE = "pause"
    STOP = "stop"


LIMITS = (Quantity.EXPORT_LIMIT, Quantity.IMPORT_LIMIT)
HOLDS = (Quantity.PAUSE, Quantity.STOP)  # the one way to hold the plant, or a unit, at zero
LIMITS_AND_HOLDS = (*LIMITS, *HOLDS)

# A duration and a value for each step. None asks for nothing, as in a gap between clock times.
Schedule = tuple[tuple[float, float | None], ...]


class Action(StrEnum):
    ORDER = auto()  # each schedule replaces this master's last, and an empty one withdraws it
    KEEP_ALIVE = auto()  # the sender is still connected, so its orders last `for_s` from now
    RESET = auto()  # release the latched faults
    TEST_METER = auto()


class Command(NamedTuple):
    action: Action
    master: str = OPERATOR  # or modbus, iec104, or one of the two above
    sender: str = ""
    schedules: tuple[tuple[Quantity, Schedule], ...] = ()
    unit: str | None = None  # for a hold or a reset; None is the whole plant
    for_s: float = 0.0
    at_s: float | None = None  # when it arrived, if that was before the cycle that takes it


class CommandResult(NamedTuple):
    command: Command
    changed: tuple[Quantity, ...] = ()  # a renewal of the same value is no change
    refusal: str = ""


class Step(NamedTuple):
    """Of a dispatch."""

    duration_s: float
    p_kw: float | None
    q_kvar: float | None


def dispatch(steps: Sequence[Step], sender: str = "") -> Command:
    """The operator's steps, in place of any earlier ones."""
    p = tuple([(step.duration_s, step.p_kw) for step in steps])
    q = tuple([(step.duration_s, step.q_kvar) for step in steps])
    return Command(Action.ORDER, OPERATOR, sender, ((Quantity.P, p), (Quantity.Q, q)))


def order(
    quantity: Quantity,
    value: float | None,
    for_s: float,
    master: str = OPERATOR,
    sender: str = "",
    unit: str | None = None,
) -> Command:
    """One value for a time. None withdraws the order. A hold's value is 1."""
    schedule: Schedule = () if value is None else ((for_s, value),)
    return Command(Action.ORDER, master, sender, ((quantity, schedule),), unit)


def afrr_hold_s(site: Site) -> float:
    """For how long an aFRR set-point stands."""
    return min([e.hold_s for e in site.services if isinstance(e, services.Afrr)], default=0.0)


def check(command: Command, site: Site) -> None:
    """Raise `InputError` unless the command suits this site. Every protocol goes by this."""
    if command.unit is not None:
        _check_unit(command.unit, [unit.name for unit in site.units])
    if command.action is Action.TEST_METER and not site.connection.meter:
        raise InputError("the site has no connection.meter to test; add one to the site file")
    if not 0 <= command.for_s < math.inf:
        raise InputError(f"cannot last for {command.for_s:g} s")
    for quantity, schedule in command.schedules:
        if command.unit is not None and quantity not in HOLDS:
            raise InputError(f"{quantity} is the whole plant's, and takes no unit")
        for duration_s, value in schedule:
            if not duration_s >= 0 or (duration_s == math.inf and quantity is not Quantity.STOP):
                raise InputError(f"{quantity}: cannot last for {duration_s:g} s")
            if value is not None:
                _check_value(quantity, value, command.master, site)


def _check_unit(unit: str, names: list[str]) -> None:
    if unit not in names:
        near = difflib.get_close_matches(unit, names)
        hint = f"did you mean {near[0]}?" if near else f"the site has {listed(names)}"
        raise InputError(f"unit: none is named {unit!r}; {hint}")


def _check_value(quantity: Quantity, value: float, master: str, site: Site) -> None:
    if not math.isfinite(value):
        raise InputError(f"{quantity}: {value:g} is not a number")
    if quantity is Quantity.AFRR and not site.sells_afrr:
        raise InputError("the site has no afrr service")
    if quantity in LIMITS_AND_HOLDS and value < 0:
        raise InputError(f"{quantity}: {value:g} is negative")
    # The operator's dispatch may be of any size: the chain cuts it, and says so.
    any_size = quantity in LIMITS_AND_HOLDS or (
        master == OPERATOR and quantity is not Quantity.AFRR
    )
    if not any_size and abs(value) > site.rating_kva * (1 + 1e-6):  # it came as a 32-bit float
        raise InputError(f"{quantity}: {value:g} is beyond the rating of {site.rating_kva:g} kVA")
