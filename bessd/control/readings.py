"""What the devices tell the core.

P > 0 and i > 0 discharge; Q > 0 raises the voltage. AC voltages are line to line, RMS. `at_s` is
monotonic. A value that the device does not give is NaN.
"""

import math
from typing import NamedTuple


def size_of(p: float, q: float) -> float:
    """As `math.hypot`, which is too slow to be called for every point."""
    if not (p and q):
        return abs(p + q)
    square = p * p + q * q
    return math.sqrt(square) if 1e-300 < square < 1e300 else math.hypot(p, q)


class Point(NamedTuple):
    p_kw: float
    q_kvar: float

    @property
    def s_kva(self) -> float:
        return size_of(self.p_kw, self.q_kvar)

    def plus(self, other: "Point") -> "Point":
        return Point(self.p_kw + other.p_kw, self.q_kvar + other.q_kvar)

    def minus(self, other: "Point") -> "Point":
        return Point(self.p_kw - other.p_kw, self.q_kvar - other.q_kvar)

    def times(self, share: float) -> "Point":
        return Point(self.p_kw * share, self.q_kvar * share)

    def distance_kva(self, other: "Point") -> float:
        return size_of(self.p_kw - other.p_kw, self.q_kvar - other.q_kvar)


ZERO = Point(0.0, 0.0)
GRID_NAMES = ("grid", "grid_backup")


class GridReading(NamedTuple):
    at_s: float
    frequency_hz: float
    voltage_v: float  # referred to the level of grid.nominal_voltage_v
    valid: bool = True  # false when the source itself flags its data
    timestamp_s: float = math.nan  # by the source's clock; only whether it moves matters
    heartbeat: float = math.nan  # for a source with no clock


class ConverterReading(NamedTuple):
    at_s: float
    p_kw: float
    q_kvar: float
    v_ac_v: float
    frequency_hz: float = math.nan
    held: Point = ZERO  # the set-point now in its registers
    zeroed: bool = False  # it has just cleared a set-point that it had acknowledged
    step: Point = Point(0.001, 0.001)  # of its set-point registers; 0 for an axis that it lacks
    armed: bool = True  # timers, modes and enables are in place
    stopped: bool = False
    fault: bool = False
    warning: bool = False
    local: bool = False
    heartbeat: float = math.nan
    rearmed: bool = False  # it had lost a setting, which has just been put back
    frequency_step_hz: float = 0.0  # the resolution of its frequency register; 0 for a float


class BatteryReading(NamedTuple):
    at_s: float
    soc_pct: float
    v_dc_v: float
    i_dc_a: float
    charge_limit_a: float = math.nan  # both limits are magnitudes
    discharge_limit_a: float = math.nan
    stopped: bool = False
    fault: bool = False
    warning: bool = False
    local: bool = False
    heartbeat: float = math.nan
    charge_limit_kw: float = math.nan  # at the AC side, from a unit that has no DC side
    discharge_limit_kw: float = math.nan


class MeterReading(NamedTuple):
    """At the connection point. P > 0 is export."""

    at_s: float
    power: Point  # Q is NaN if the meter gives P alone
    valid: bool = True  # false when the meter itself flags its data
    heartbeat: float = 0.0  # anything that moves while it is alive; 0 if it has no such thing
    full_scale_kw: float = math.inf  # the most that its register for P can hold


class UnitReadings(NamedTuple):
    converter: ConverterReading | None
    battery: BatteryReading | None
    driver_error: str = ""  # an exception in one of its drivers since the last cycle, in one line


class LinkStatus(NamedTuple):
    """For the operator. The core goes by the readings alone."""

    name: str  # one of GRID_NAMES, meter, converter or battery
    up: bool
    problem: str | None
    errors: int  # failed Modbus exchanges since start-up
    unit: str | None = None  # whose converter or battery it is
