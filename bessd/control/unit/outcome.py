"""What one unit offers the plant in a cycle, and what came of it."""

from typing import NamedTuple

from bessd.control.faults import Fault
from bessd.control.readings import BatteryReading, ConverterReading, Point
from bessd.control.solver.battery import AT_REST, Branches
from bessd.control.solver.feasible import Conditions
from bessd.control.solver.solver import Solution, Solver
from bessd.control.unit.derating import Deratings
from bessd.control.unit.supervisor import State
from bessd.control.unit.writes import Write


class Cells(NamedTuple):
    """The battery's state beyond what its BMS reports."""

    branches_v: Branches = AT_REST
    rs_ratio: float = 1.0  # of the model's Rs


class UnitAvailability(NamedTuple):
    """All that the plant needs to know of a unit, to give it a share."""

    solver: Solver
    now: Conditions
    step: Point  # of its set-point registers; 0 for an axis that it lacks
    cells: Cells = Cells()
    giving: Point | None = None  # its output while that stays short; NaN on an axis that follows


class Estimate(NamedTuple):
    """NaN where the BMS cannot be trusted."""

    soc_pct: float
    rs_ohm: float
    model_voltage_v: float
    capacity_kwh: float


class Recalibration(NamedTuple):
    """A jump in the BMS's SoC that has lasted, and is believed."""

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
    doubted: tuple[str, ...] = ()  # the readings that are being set aside, such as "soc_pct"


class UnitDecision(NamedTuple):
    name: str
    state: State
    faults: frozenset[Fault]
    seen: UnitMeasurements
    solution: Solution
    writes: tuple[Write, ...]
    pause_left_s: float = 0.0  # of its own pause, apart from the plant's
