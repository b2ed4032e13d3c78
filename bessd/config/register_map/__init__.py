"""A register map: where a Modbus device keeps what bessd needs.

Users write these in YAML. SunSpec discovery builds the same values, so one driver serves both.
"""

from bessd.config.register_map.device import (
    About,
    Action,
    MeasurandMap,
    RegisterMap,
    SetPoints,
    StatusFlags,
)
from bessd.config.register_map.reads import Condition, Measurand, Register, Scaled, Summed
from bessd.config.register_map.writes import (
    Constant,
    Direction,
    ForwardedLimit,
    PassOn,
    SequenceStep,
    SetPoint,
    Setting,
    Timer,
    Watchdog,
    Writable,
)

__all__ = [
    "About",
    "Action",
    "Condition",
    "Constant",
    "Direction",
    "ForwardedLimit",
    "Measurand",
    "MeasurandMap",
    "PassOn",
    "Register",
    "RegisterMap",
    "Scaled",
    "SequenceStep",
    "SetPoint",
    "SetPoints",
    "Setting",
    "StatusFlags",
    "Summed",
    "Timer",
    "Watchdog",
    "Writable",
]
