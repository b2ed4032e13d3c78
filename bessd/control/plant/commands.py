"""The one type by which a command enters the controller, and the one check that it must pass."""

import difflib
import math
from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from bessd.config import services
from bessd.config.parties import SCADA_MASTERS, Right
from bessd.config.services.reactive import LEAST_COS_PHI
from bessd.config.site import Site
from bessd.control.plant.parties import party_name, terms_of
from bessd.control.services.awards import Award, check_awards
from bessd.errors import InputError
from bessd.text import listed

HTTP = "http"  # the master of every command that is not a SCADA's
PLANT_STOP = "plant_stop"  # the operator's stop of all units. That of one unit is `HTTP`'s
SEQUENCER = "sequencer"  # holds a unit at zero while it starts or resets it


class Quantity(StrEnum):
    P = "p_set_kw"
    Q = "q_set_kvar"
    EXPORT_LIMIT = "export_limit_kw"
    IMPORT_LIMIT = "import_limit_kw"
    AFRR = "afrr_kw"
    PAUSE = "pause"
    STOP = "stop"
    MAINTENANCE = "maintenance"
    Q_MODE = "q_mode"  # its number: 0 is the Q set-point
    COS_PHI = "cos_phi_set"  # negative absorbs Q


LIMITS = (Quantity.EXPORT_LIMIT, Quantity.IMPORT_LIMIT)
# The one way to hold the plant, or a unit, at zero.
HOLDS = (Quantity.PAUSE, Quantity.STOP, Quantity.MAINTENANCE)
LIMITS_AND_HOLDS = (*LIMITS, *HOLDS)
POWERS = (Quantity.P, Quantity.Q, Quantity.AFRR)
# No party owns these, so any that may operate can end them.
OF_THE_PLANT = (Quantity.STOP, Quantity.MAINTENANCE)

# A duration and a value for each step. None asks for nothing, as in a gap between clock times.
Schedule = tuple[tuple[float, float | None], ...]
_CANCEL: tuple[tuple[Quantity, Schedule], ...] = ((Quantity.P, ()), (Quantity.Q, ()))


class Action(StrEnum):
    ORDER = auto()  # each schedule replaces this party's last, and an empty one withdraws it
    KEEP_ALIVE = auto()  # the sender counts as connected for `for_s` from now
    RESET = auto()  # release the latched faults
    TEST_METER = auto()
    RETIRE = auto()  # a reload is about to remove the unit, so the others take its share
    START = auto()  # this and the next order nothing by themselves: their sequences do
    STOP = "stop_sequence"
    AWARD = auto()
    SWITCH_OVER = auto()  # the daemon carries it out, and no step sees it
    RELEASE = auto()  # end the orders of the party `target`


RIGHTS: dict[Quantity | Action, Right] = {
    Quantity.P: Right.DISPATCH,
    **dict.fromkeys((Quantity.Q, Quantity.Q_MODE, Quantity.COS_PHI), Right.REACTIVE),
    **dict.fromkeys(LIMITS, Right.LIMIT),
    Quantity.AFRR: Right.AFRR,
    Action.SWITCH_OVER: Right.OPERATE,
    Action.AWARD: Right.AWARD,
    Quantity.PAUSE: Right.PAUSE,
    **dict.fromkeys(OF_THE_PLANT, Right.OPERATE),
    **dict.fromkeys((Action.RESET, Action.TEST_METER, Action.RELEASE), Right.OPERATE),
    **dict.fromkeys((Action.START, Action.STOP, Action.RETIRE), Right.OPERATE),
}
MOST_RATINGS = 2  # a party's set-point beyond this is taken for a mistake of scale


class Forbidden(InputError):
    """The party may not give this command."""


class Command(NamedTuple):
    action: Action
    master: str = HTTP  # or modbus, iec104, or one of the two above
    sender: str = ""
    schedules: tuple[tuple[Quantity, Schedule], ...] = ()
    unit: str | None = None  # for a hold or a reset; None is the whole plant
    for_s: float = 0.0
    at_s: float | None = None  # when it arrived, if that was before the cycle that takes it
    party: str = ""  # if a token or a certificate has shown it; else it follows from the sender
    target: str = ""
    number: int = 0  # by which the daemon finds its result
    awards: tuple[Award, ...] = ()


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
    """These steps in place of any earlier ones. An axis that none of them gives gets no order."""
    p = tuple([(step.duration_s, step.p_kw) for step in steps])
    q = tuple([(step.duration_s, step.q_kvar) for step in steps])
    schedules = ((Quantity.P, _unless_empty(p)), (Quantity.Q, _unless_empty(q)))
    return Command(Action.ORDER, HTTP, sender, schedules)


def _unless_empty(schedule: Schedule) -> Schedule:
    return schedule if any(value is not None for _, value in schedule) else ()


def order(
    quantity: Quantity,
    value: float | None,
    for_s: float,
    master: str = HTTP,
    sender: str = "",
    unit: str | None = None,
) -> Command:
    """One value for a time. None withdraws the order. A hold's value is 1."""
    schedule: Schedule = () if value is None else ((for_s, value),)
    return Command(Action.ORDER, master, sender, ((quantity, schedule),), unit)


def links_up(site: Site) -> list[Command]:
    """For a run with no SCADA server: each party is connected, unless a later command ends that."""
    return [
        Command(Action.KEEP_ALIVE, "iec104", "simulator", for_s=1e12, party=party.name)
        for party in site.parties
        if party.uses_scada
    ]


def afrr_hold_s(site: Site) -> float:
    """For how long an aFRR set-point stands."""
    return min([e.hold_s for e in site.services if isinstance(e, services.Afrr)], default=0.0)


def check(command: Command, site: Site) -> None:
    """Raise `InputError` unless the command suits this site. Every protocol goes by this."""
    _check_rights(command, site)
    if command.unit is not None:
        _check_unit(command.unit, [unit.name for unit in site.units])
    if command.action is Action.TEST_METER and not site.connection.meter:
        raise InputError("the site has no connection.meter to test; add one to the site file")
    if command.awards:
        check_awards(command.awards, site)
    if not 0 <= command.for_s < math.inf:
        raise InputError(f"cannot last for {command.for_s:g} s")
    for quantity, schedule in command.schedules:
        if command.unit is not None and quantity not in HOLDS:
            raise InputError(f"{quantity} is the whole plant's, and takes no unit")
        if command.unit is None and quantity is Quantity.MAINTENANCE:
            names = listed([unit.name for unit in site.units])
            raise InputError(f"unit: maintenance is for one unit; the site has {names}")
        may_be_untimed = quantity in OF_THE_PLANT or (
            command.master in SCADA_MASTERS and quantity is not Quantity.AFRR
        )
        for duration_s, value in schedule:
            if not duration_s >= 0 or (duration_s == math.inf and not may_be_untimed):
                raise InputError(f"{quantity}: cannot last for {duration_s:g} s")
            if value is not None:
                _check_value(quantity, value, command.master, site)


def ends_meter_test(command: Command, site: Site) -> bool:
    """A cancel does, if its party has the right to begin one."""
    if command.schedules != _CANCEL:
        return False
    party = party_name(site, command.master, command.sender, command.party)
    return RIGHTS[Action.TEST_METER] in terms_of(site, party).rights


def _check_rights(command: Command, site: Site) -> None:
    """It needs the right to all that it orders. If it only withdraws, one right is enough."""
    is_our_own = not command.party and command.master not in SCADA_MASTERS  # as a sequence's
    if is_our_own or command.action is Action.KEEP_ALIVE or ends_meter_test(command, site):
        return
    party = party_name(site, command.master, command.sender, command.party)
    rights = terms_of(site, party).rights
    if command.action is not Action.ORDER:
        needed = [RIGHTS[command.action]]
    elif not (needed := [RIGHTS[quantity] for quantity, steps in command.schedules if steps]):
        any_of = [RIGHTS[quantity] for quantity, _ in command.schedules]
        needed = any_of[:1] if rights.isdisjoint(any_of) else []
    for right in needed:
        if right not in rights:
            if not rights:
                raise Forbidden(f"{party} has no rights, so it can only read")
            has = listed([str(each) for each in Right if each in rights], named=len(Right))
            raise Forbidden(f"{party} lacks the right {right}; it has {has}")


def _check_unit(unit: str, names: list[str]) -> None:
    if unit not in names:
        near = difflib.get_close_matches(unit, names)
        hint = f"did you mean {near[0]}?" if near else f"the site has {listed(names)}"
        raise InputError(f"unit: none is named {unit!r}; {hint}")


def reactive_modes(site: Site) -> tuple[str, ...]:
    """Their names, by number."""
    if site.grid_code.reactive is None:
        raise InputError("the site has no grid_code.reactive, so it has no reactive modes")
    return site.grid_code.reactive.names


def _check_reactive(quantity: Quantity, value: float, site: Site) -> None:
    names = reactive_modes(site)
    if quantity is Quantity.Q_MODE:
        if value != int(value) or not 0 <= value < len(names):
            modes = ", ".join([f"{number} ({name})" for number, name in enumerate(names)])
            raise InputError(f"{quantity}: there is no mode {value:g}; choose from {modes}")
    elif not site.power_factor_modes:
        raise InputError(f"{quantity}: none of the reactive modes is a power_factor service")
    elif not LEAST_COS_PHI - 1e-4 <= abs(value) <= 1:  # it may have come as 16 bits
        raise InputError(f"{quantity}: the size of {value:g} is not from {LEAST_COS_PHI} to 1")


def _check_value(quantity: Quantity, value: float, master: str, site: Site) -> None:
    if not math.isfinite(value):
        raise InputError(f"{quantity}: {value:g} is not a number")
    if quantity is Quantity.AFRR and not site.sells_afrr:
        raise InputError("the site has no afrr service")
    if quantity in LIMITS_AND_HOLDS and value < 0:
        raise InputError(f"{quantity}: {value:g} is negative")
    if quantity in (Quantity.Q_MODE, Quantity.COS_PHI):
        _check_reactive(quantity, value, site)
    ratings = abs(value) / site.rating_kva / (1 + 1e-6)  # it may have come as a 32-bit float
    rating = f"the rating of {site.rating_kva:g} kVA"
    if quantity in POWERS and site.parties and ratings > MOST_RATINGS:
        raise Forbidden(f"{quantity}: {value:g} is beyond twice {rating}")
    # With no parties, a dispatch by HTTP may be of any size: the chain cuts it, and says so.
    any_size = site.parties or (master == HTTP and quantity is not Quantity.AFRR)
    if quantity in POWERS and not any_size and ratings > 1:
        raise InputError(f"{quantity}: {value:g} is beyond {rating}")
