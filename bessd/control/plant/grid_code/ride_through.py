"""Voltage ride-through: when the readings tell of a fault on the grid, and not of the plant."""

import math
from statistics import median

from bessd.config.grid_code import RideThroughSettings
from bessd.config.links import ConverterSource
from bessd.config.site import Site
from bessd.control.plant.connection.output import MeterTiming
from bessd.control.plant.grid import GRID_STALE_S
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import GridReading
from bessd.control.snapshot import Stateful

HOLD_S = 1.0 + 1e-6  # after the voltage has returned, for the converters to recover
EARLIER_S = 0.25  # the last reading within the band may already be part of the dip


class RideThrough(Stateful):
    _disturbed: bool = False  # the voltage is outside the band, or has just been
    _began_s: float = -math.inf
    _outside_s: float = -math.inf
    _before: tuple[GridReading, GridReading] | None = None  # two readings, EARLIER_S apart
    _frequency_hz: float = math.nan  # the last that was valid

    def __init__(self, site: Site) -> None:
        self.on = site.grid_code.ride_through is not None
        band = site.grid_code.ride_through or RideThroughSettings()
        nominal_v, meter = site.grid.nominal_voltage_v, site.connection.meter
        self._low_v, self._high_v = band.below_pu * nominal_v, band.above_pu * nominal_v
        self._longest_s = band.longest_s + 1e-6
        self._fresh_s = max(GRID_STALE_S, 1.5 * site.control.period_s)
        self._own_sources = [not isinstance(each, ConverterSource) for each in site.grid.sources]
        self._ratios = [nominal_v / unit.converter.nominal_voltage_v for unit in site.units]
        self._coupling_ohm = [unit.converter.coupling_reactance_ohm for unit in site.units]
        late_s = MeterTiming(meter.new_value_s, meter.late_s).oldest_s if meter else 0.0
        self._meter_hold_s = HOLD_S + late_s
        self.held: GridReading | None = None  # to go by, for as long as the plant rides through
        self.freezes_meter = False  # for longer, since it shows the fault late
        self._measured_v = math.nan

    def update(self, inputs: CycleInputs, trusted: list[bool]) -> None:
        """`trusted` says of each unit whether its last readings were valid."""
        now_s, voltages_v = inputs.time_s, self._voltages_v(inputs, trusted)
        if any(not self._low_v <= v <= self._high_v for v in voltages_v):
            if not self._disturbed:  # with no earlier voltage, there is none to freeze
                self._began_s = now_s if self._before else -math.inf
            self._outside_s = now_s
        self._disturbed = now_s - self._outside_s <= HOLD_S
        in_time = self._outside_s - self._began_s <= self._longest_s
        self.freezes_meter = in_time and now_s - self._outside_s <= self._meter_hold_s
        self.held, self._measured_v = None, voltages_v[0] if voltages_v else math.nan
        if self._disturbed and in_time and self._before:
            self.held = GridReading(now_s, self._frequency_hz, self._before[0].voltage_v)

    def note(self, grid: GridReading | None) -> None:
        """With the reading that this cycle goes by."""
        if grid:
            self._frequency_hz = grid.frequency_hz
        if self.held:
            return
        if grid is None or self._disturbed:
            self._before = None
        elif self._before is None or grid.at_s - self._before[1].at_s >= EARLIER_S:
            self._before = self._before[1] if self._before else grid, grid

    def as_measured(self, grid: GridReading | None) -> GridReading | None:
        """For the status and the records."""
        if grid and self.held and self._measured_v >= 0:
            return grid._replace(voltage_v=self._measured_v)
        return grid

    def _voltages_v(self, inputs: CycleInputs, trusted: list[bool]) -> list[float]:
        """By each source, and by the converters, which may see a dip sooner or be alone in it."""
        oldest_s = inputs.time_s - self._fresh_s
        found = [
            reading.voltage_v
            for reading, own in zip(inputs.grid, self._own_sources, strict=False)
            if own and reading and reading.valid and reading.at_s >= oldest_s
        ]
        behind_v: list[float] = []  # their coupling reactances, where the plant's Q adds nothing
        for index, unit in enumerate(inputs.units):
            own = unit.converter
            if own and trusted[index] and own.at_s >= oldest_s and not (own.stopped or own.fault):
                v_v = own.v_ac_v
                v_v -= 1000 * self._coupling_ohm[index] * own.q_kvar / v_v if v_v else 0.0
                if math.isfinite(v_v):
                    behind_v.append(max(v_v, 0.0) * self._ratios[index])
        if behind_v:
            found.append(median(behind_v))
        return [v for v in found if math.isfinite(v)]
