"""Which grid source can be trusted. Its faults stop every unit."""

import math
from functools import partial

from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.readings import GridReading
from bessd.control.unit.validation import DeviceWatchdog

GRID_STALE_S = 0.6
BACKUP_RETURN_S = 2.0
FREQUENCY_BAND = 0.1  # of nominal
VOLTAGE_BAND = (0.5, 1.5)  # of nominal, where a service acts on the voltage
DEAD_VOLTAGE = 0.01  # of nominal: a concentrator may pass a dead station off as good


class GridSupervision:
    def __init__(self, site: Site) -> None:
        self.reconfigure(site)
        self._source, self._backup = (
            DeviceWatchdog[GridReading](
                GRID_STALE_S, partial(self._grid_defect, i), Fault.GRID_SILENT, Fault.GRID_FROZEN
            )
            for i in (0, 1)
        )
        self._first_of_timestamp: list[GridReading | None] = [None, None]
        self._source_failed_s = -math.inf

    def reconfigure(self, site: Site) -> None:
        self._period_s = site.control.period_s
        self._nominal_hz = site.grid.nominal_frequency_hz
        self._nominal_v = site.grid.nominal_voltage_v
        self._uses_voltage = any(entry.uses_voltage for entry in site.services)

    def judge(
        self,
        now_s: float,
        newest: tuple[GridReading | None, ...],
        faults: set[Fault],
    ) -> GridReading | None:
        """The reading to go by. What is wrong is added to `faults`."""
        if (source := self._source.judge(now_s, newest[0], self._period_s)) is None:
            self._source_failed_s = now_s
        if len(newest) > 1:
            if (backup := self._backup.judge(now_s, newest[1], self._period_s)) is None:
                faults.add(Fault.GRID_BACKUP_LOST)
            elif now_s - self._source_failed_s < BACKUP_RETURN_S:
                faults.add(Fault.GRID_ON_BACKUP)
                return backup
        if source is None:
            faults.add(self._source.fault)
        return source

    def _grid_defect(self, index: int, reading: GridReading) -> Fault | None:
        first = self._first_of_timestamp[index]
        if first is None or reading.timestamp_s != first.timestamp_s:
            self._first_of_timestamp[index] = reading
        elif reading.at_s != first.at_s:
            return Fault.GRID_FROZEN
        if not reading.valid or not math.isfinite(reading.frequency_hz + reading.voltage_v):
            return Fault.GRID_INVALID
        if abs(reading.frequency_hz / self._nominal_hz - 1) > FREQUENCY_BAND + 1e-12:
            return Fault.GRID_IMPLAUSIBLE
        voltage_pu = reading.voltage_v / self._nominal_v
        if self._uses_voltage and not VOLTAGE_BAND[0] <= voltage_pu <= VOLTAGE_BAND[1]:
            return Fault.GRID_IMPLAUSIBLE
        return Fault.GRID_IMPLAUSIBLE if voltage_pu < DEAD_VOLTAGE else None
