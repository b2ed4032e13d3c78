"""All that enters one step, and the controller's own clock."""

import math
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from bessd.control.plant.commands import Command
from bessd.control.readings import (
    GridReading,
    MeterReading,
    UnitReadings,
)
from bessd.control.snapshot import Retained, Stateful

LONGEST_STEP_S = 2.0  # after a longer stall the reversion timers have zeroed the plant


class CycleInputs(NamedTuple):
    """Each reading is the device's newest, however old, and None until there has been one."""

    time_s: float  # monotonic, as is every `at_s`
    grid: tuple[GridReading | None, ...]  # the source and its backup; None for the converters
    units: tuple[UnitReadings, ...]  # in the order of the site file
    wall_s: float = math.nan  # since the epoch. It may step, so it only ever tells the time of day
    meter: MeterReading | None = None
    commands: tuple[Command, ...] = ()  # those that have arrived since the last cycle, in order


class CycleClock(Stateful):
    """The controller keeps its own time, which goes on from a snapshot's on any computer.

    So the other times in a snapshot count from its `now_s`, and none is rounded by a conversion.
    """

    now_s: Retained[Annotated[float, Field(ge=-1e12, le=1e12)]] = 0.0
    _offset_s: float = 0.0  # from the time of the inputs; NaN until the first step after an outage
    _running: bool = False

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s

    def align(self, taken_at_s: float) -> None:
        self._offset_s = self.now_s - taken_at_s

    def resume(self, outage_s: float) -> None:
        """The next step comes this long after the snapshot."""
        self.now_s, self._offset_s = self.now_s + outage_s, math.nan

    def advance(self, inputs: CycleInputs) -> tuple[CycleInputs, float]:
        """The inputs in the controller's time, and the time since the last step."""
        if math.isnan(self._offset_s):
            self.align(inputs.time_s)
        if self._offset_s:
            inputs = _shifted(inputs, self._offset_s)
        dt_s = min(inputs.time_s - self.now_s, LONGEST_STEP_S) if self._running else self._period_s
        self.now_s, self._running = inputs.time_s, True
        return inputs, dt_s


def _shifted(inputs: CycleInputs, by_s: float) -> CycleInputs:
    units = [
        UnitReadings(_later(own.converter, by_s), _later(own.battery, by_s), own.driver_error)
        for own in inputs.units
    ]
    commands = [c if c.at_s is None else c._replace(at_s=c.at_s + by_s) for c in inputs.commands]
    return CycleInputs(
        inputs.time_s + by_s,
        tuple([_later(reading, by_s) for reading in inputs.grid]),
        tuple(units),
        inputs.wall_s,
        _later(inputs.meter, by_s),
        tuple(commands),
    )


def _later(reading: Any, by_s: float) -> Any:
    return reading._replace(at_s=reading.at_s + by_s) if reading else None
