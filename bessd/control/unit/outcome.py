"""What a cycle decided for one unit, and what that rests on."""

from typing import NamedTuple

from bessd.control.faults import Fault
from bessd.control.readings import BatteryReading, ConverterReading
from bessd.control.solver.feasible import Conditions
from bessd.control.solver.solver import Solution
from bessd.control.unit.availability import NO_POWER, PowerRange
from bessd.control.unit.derating import Deratings
from bessd.control.unit.supervisor import State
from bessd.control.unit.writes import Write


class Estimate(NamedTuple):
    """NaN where the BMS cannot be trusted."""

    soc_pct: float
    rs_ohm: float
    model_voltage_v: float
    capacity_kwh: float


class Recalibration(NamedTuple):
    """A jump in the BMS's SoC that has lasted, and is accepted."""

    at_s: float
    from_pct: float
    to_pct: float


class Learned(NamedTuple):
    deratings: Deratings
    refusals: int  # since start-up
    recalibration: Recalibration | None = None  # the latest


class UnitMeasurements(NamedTuple):
    """What a unit's decision rests on. None is what could not be trusted."""

    converter: ConverterReading | None
    battery: BatteryReading | None
    conditions: Conditions | None
    estimate: Estimate
    learned: Learned
    suspect: tuple[str, ...] = ()  # the readings that are not being used, such as "soc_pct"


class UnitDecision(NamedTuple):
    name: str
    state: State
    faults: frozenset[Fault]
    seen: UnitMeasurements
    solution: Solution
    writes: tuple[Write, ...]
    can_give: PowerRange = NO_POWER  # nothing while it is out of service
    error: str = ""  # the exception behind an internal_error
