"""The chain that P and Q pass through, and the causes for which a stage may cut them."""

import math
from enum import StrEnum, auto
from typing import NamedTuple

from bessd.control.readings import ZERO, Point
from bessd.control.solver.feasible import Limit


class Restriction(StrEnum):
    """A cause of a cut that is no `Limit` on the set-point."""

    PAUSE = auto()
    STOP = auto()  # by a start or stop sequence
    MAINTENANCE = auto()
    OUT_OF_SERVICE = auto()  # no unit serves; the faults say why
    SOLD_POWER = auto()  # the power is reserved for the sold services
    SOLD_ENERGY = auto()  # and so is the energy
    EVENT = auto()  # a service is responding to an event, and holds the baseline meanwhile
    FORECAST = auto()  # the endurance is being worked out, which takes a few cycles
    RATING = auto()  # far more is asked than the converters have
    NO_REACTIVE = auto()  # no converter in service takes a Q set-point
    RAMP = auto()
    DISPATCH_RAMP = auto()  # this and the next eight are the grid code's
    LIMIT_RAMP = auto()
    AFTER_EVENT_RAMP = auto()
    RESTART_RAMP = auto()
    OVERFREQUENCY = auto()
    UNDERFREQUENCY = auto()
    REACTIVE_MODE = auto()  # the Q set-point is not the mode that has been chosen
    REACTIVE_LAG = auto()
    REACTIVE_MAX = auto()
    METER = auto()  # it is suspect, so the limits are kept with more care
    UNDER_DELIVERY = auto()  # a unit gives less than it is sent
    UNREACHABLE = auto()  # a unit may still hold an earlier set-point
    SLOW_UNIT = auto()  # a unit takes a set-point only once in its interval


class Cause(NamedTuple):
    limit: Limit | Restriction
    value: float = math.nan  # of the limit, in kW, kvar, kVA or kW/s
    master: str = ""  # with `sender` and `party`, who ordered it; empty for the site file
    sender: str = ""
    units: tuple[str, ...] = ()  # that are behind it
    services: tuple[str, ...] = ()  # the kinds for which power or energy is reserved
    party: str = ""


class Stage(NamedTuple):
    output: Point = ZERO
    cause: Cause | None = None  # None unless this stage cut something


class Stages(NamedTuple):
    """In order. Nothing outside them changes P or Q."""

    orders: Stage = Stage()  # the dispatch that stands, as it was ordered
    baseline: Stage = Stage()  # as much of it as the sold services leave, plus charge management
    services: Stage = Stage()  # plus their responses, and slowed by the ramp
    grid_code: Stage = Stage()  # plus LFSM, and with the reactive mode's Q
    regulation: Stage = Stage()  # plus the loss compensation
    limits: Stage = Stage()  # cut to the export and import limits, and then to the cap
    units: Stage = Stage()  # what the units give, once they have settled
