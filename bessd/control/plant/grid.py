"""Which grid source can be trusted. Its faults stop every unit."""

import math
from statistics import median

from bessd.config.links import ConverterSource, MeterSource, Source
from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import ConverterReading, GridReading
from bessd.control.snapshot import Stateful
from bessd.control.unit.validation import DeviceWatchdog

GRID_STALE_S = 0.6
BACKUP_RETURN_S = 2.0
FREQUENCY_BAND = 0.1  # of nominal
VOLTAGE_BAND = (0.5, 1.5)  # of nominal, where a service acts on the voltage
DEAD_VOLTAGE = 0.01  # of nominal: a concentrator may pass a dead station off as good
FINE_HZ = 0.01  # the resolution that a frequency service needs


class SourceValidation(Stateful):
    watchdog: DeviceWatchdog[GridReading]
    _timestamp_s: float = math.nan  # the newest, and when it first came
    _stamped_at_s: float = math.nan

    def __init__(self, site: Site, stale_s: float = GRID_STALE_S) -> None:
        self._nominal_hz = site.grid.nominal_frequency_hz
        self._nominal_v = site.grid.nominal_voltage_v
        self._uses_voltage = any(entry.uses_voltage for entry in site.services)
        self.watchdog = DeviceWatchdog[GridReading](
            stale_s, self._defect, Fault.GRID_SILENT, Fault.GRID_FROZEN
        )

    def _defect(self, reading: GridReading) -> Fault | None:
        if reading.timestamp_s != self._timestamp_s:
            self._timestamp_s, self._stamped_at_s = reading.timestamp_s, reading.at_s
        elif reading.at_s != self._stamped_at_s:
            return Fault.GRID_FROZEN
        return self.defect_of_values(reading)

    def defect_of_values(self, reading: GridReading) -> Fault | None:
        if not reading.valid or not math.isfinite(reading.frequency_hz + reading.voltage_v):
            return Fault.GRID_INVALID
        if abs(reading.frequency_hz / self._nominal_hz - 1) > FREQUENCY_BAND + 1e-12:
            return Fault.GRID_IMPLAUSIBLE
        voltage_pu = reading.voltage_v / self._nominal_v
        if self._uses_voltage and not VOLTAGE_BAND[0] <= voltage_pu <= VOLTAGE_BAND[1]:
            return Fault.GRID_IMPLAUSIBLE
        return Fault.GRID_IMPLAUSIBLE if voltage_pu < DEAD_VOLTAGE else None


class GridSupervision(Stateful):
    _source: SourceValidation
    _backup: SourceValidation
    _source_failed_s: float = -math.inf

    def __init__(self, site: Site) -> None:
        self._source = SourceValidation(site, _stale_s(site, site.grid.sources[0]))
        self._backup = SourceValidation(site, _stale_s(site, site.grid.sources[-1]))
        self._period_s = site.control.period_s
        least_s = max(GRID_STALE_S, 1.5 * self._period_s)
        self._fresh_s = [unit.converter.timeout_s(least_s) for unit in site.units]
        self._speeds = sorted(set(self._fresh_s))
        self._at_converters = [isinstance(each, ConverterSource) for each in site.grid.sources]
        nominal_v = site.grid.nominal_voltage_v
        self._ratios = [nominal_v / unit.converter.nominal_voltage_v for unit in site.units]

    def select(
        self,
        inputs: CycleInputs,
        valid: list[ConverterReading | None],
        faults: set[Fault],
        held: GridReading | None = None,
    ) -> GridReading | None:
        """The reading to go by. `valid` has each unit's, and what is wrong is added to `faults`.

        `held` is the grid as it was before a fault that the plant is riding through.
        """
        now_s, watchdog = inputs.time_s, self._source.watchdog
        has_backup = len(self._at_converters) > 1
        first = self.newest(0, inputs, valid)
        second = self.newest(1, inputs, valid) if has_backup else None
        if held:
            first, second = self._frozen([first, second], held)
        if (source := watchdog.validate(now_s, first, self._period_s)) is None:
            self._source_failed_s = now_s
        if has_backup:
            if (backup := self._backup.watchdog.validate(now_s, second, self._period_s)) is None:
                faults.add(Fault.GRID_BACKUP_LOST)
            elif now_s - self._source_failed_s < BACKUP_RETURN_S:
                faults.add(Fault.GRID_ON_BACKUP)
                return backup
        if source is None:
            faults.add(watchdog.fault)
        return source

    def _frozen(
        self, newest: list[GridReading | None], held: GridReading
    ) -> list[GridReading | None]:
        """Each with the held voltage, and with the first frequency that is valid."""
        frozen = [own._replace(voltage_v=held.voltage_v) if own else None for own in newest]
        sound = [own for own in frozen if own and not self._source.defect_of_values(own)]
        fresh = [own for own in sound if held.at_s - own.at_s <= GRID_STALE_S]
        hz = (fresh[0] if fresh else held).frequency_hz
        return [
            own._replace(frequency_hz=hz, valid=True) if own and own not in sound else own
            for own in frozen
        ]

    def newest(
        self, index: int, inputs: CycleInputs, valid: list[ConverterReading | None]
    ) -> GridReading | None:
        """Of the source, or of its backup."""
        if not self._at_converters[index]:
            return inputs.grid[index]
        for fresh_s in self._speeds if len(valid) > 1 else []:  # the fastest that can be had
            if shared := self._of_converters(inputs.time_s, valid, fresh_s):
                return shared
        first = inputs.units[0].converter  # what is wrong with it names the fault
        return _at_terminals(first, self._ratios[0], first.heartbeat) if first else None

    def _of_converters(
        self, now_s: float, valid: list[ConverterReading | None], fresh_s: float
    ) -> GridReading | None:
        """The median of those that are fresh and fine enough, or else the first that is fresh.

        One that has stopped or has a fault may be off the grid, so it counts only if no other can.
        """
        fine, unhealthy, coarse = list[GridReading](), list[GridReading](), list[GridReading]()
        for converter, ratio, own_s in zip(valid, self._ratios, self._fresh_s, strict=True):
            if converter and own_s == fresh_s and now_s - converter.at_s < fresh_s:
                reading = _at_terminals(converter, ratio, math.nan)  # its unit checks the heartbeat
                if self._source.defect_of_values(reading) is not None:
                    continue
                if converter.frequency_step_hz > FINE_HZ:
                    coarse.append(reading)
                else:
                    (unhealthy if converter.stopped or converter.fault else fine).append(reading)
        if not (fine := fine or unhealthy):
            return coarse[0] if coarse else None
        return GridReading(
            max([reading.at_s for reading in fine]),
            median([reading.frequency_hz for reading in fine]),
            median([reading.voltage_v for reading in fine]),
        )


def _stale_s(site: Site, source: Source) -> float:
    if isinstance(source, ConverterSource):
        measuring = [unit.converter for unit in site.units if unit.converter.has_frequency]
        return max([converter.timeout_s(GRID_STALE_S) for converter in measuring])
    return source.timeout_s(GRID_STALE_S) if isinstance(source, MeterSource) else GRID_STALE_S


def _at_terminals(converter: ConverterReading, ratio: float, heartbeat: float) -> GridReading:
    voltage_v = converter.v_ac_v * ratio
    return GridReading(converter.at_s, converter.frequency_hz, voltage_v, heartbeat=heartbeat)
