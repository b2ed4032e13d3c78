"""What a service shows of itself."""

from enum import StrEnum
from typing import NamedTuple

from bessd.control.readings import ZERO, Point
from bessd.control.unit.endurance import UNKNOWN, Endurance


class Mode(StrEnum):
    NORMAL = "normal"
    RECOVERY = "recovery"  # the baseline is restoring the charge
    ALERT = "alert"  # Continental FCR
    RESERVE = "reserve"
    NEM = "nem"  # Nordic FCR: normal and alert energy management
    AEM = "aem"
    OVERRUN = "overrun"  # FCR-D: its window has closed, but the disturbance goes on
    SUPPORT = "support"  # FFR
    RELEASE = "release"
    DAMPED = "damped"  # a voltage service that hunted, and has been slowed
    STANDBY = "standby"  # a Q service that is not the chosen reactive mode
    NO_SIGNAL = "no_signal"  # aFRR: no set-point is coming
    FAILED = "failed"  # a user's own service that has been switched off
    UNAVAILABLE = "unavailable"  # Britain: the half-hour began with too little in store


class ServiceOutput(NamedTuple):
    kind: str
    active: bool  # within one of its windows, or finishing an event that began in one
    response: Point = ZERO
    baseline_kw: float = 0.0
    mode: Mode = Mode.NORMAL
    endurance: Endurance = UNKNOWN  # at its own capacity
    nem: int = 0  # -1 while it is on for a low store, +1 for a high one
    aem: bool = False
    name: str = ""  # or its kind, if it has none
    capacity_kw: float = 0.0  # that is sold at this moment
    advised_kw: float | None = None  # the baseline that it needs, if that is left to the trader
