"""Services that follow a line or a curve, with no market's rules around it."""

import math

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import BaseService, ChargeInputs
from bessd.control.services.signals import Piecewise, droop, lagged


class _Lagging(BaseService):
    _output: float = 0.0

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        self._output = 0.0


class _Banded(_Lagging):
    entry: settings.FrequencyDroop | settings.Ieee1547Droop

    def manage(self, now: ChargeInputs) -> None:
        """From outside the target band, go back to its middle."""
        if band := self.entry.target_soc:
            retained = self.retained
            if not band.min_pct <= now.soc_pct <= band.max_pct:
                retained.restoring = -1 if now.soc_pct < band.min_pct else 1
            elif retained.restoring * (now.soc_pct - (band.min_pct + band.max_pct) / 2) <= 0:
                retained.restoring = 0
            self.baseline_kw = band.power_kw * retained.ramp_toward(retained.restoring, now.dt_s)


class FrequencyDroopService(_Banded):
    entry: settings.FrequencyDroop

    def respond(self, grid: GridReading, dt_s: float) -> float:
        entry = self.entry
        return droop(grid.frequency_hz - self.nominal_hz, entry.kw_per_hz, entry.deadband_hz)


class Ieee1547DroopService(_Banded):
    """The line begins at the dead-band's edge, and adds to the power held on leaving the band."""

    entry: settings.Ieee1547Droop
    _outside: bool = False

    @property
    def holds_baseline(self) -> bool:
        return self._outside

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        super().watch(grid, dt_s)
        self._outside = False

    def respond(self, grid: GridReading, dt_s: float) -> float:
        entry, off_hz = self.entry, grid.frequency_hz - self.nominal_hz
        beyond_hz, target_kw = abs(off_hz) - entry.deadband_hz, 0.0
        self._outside = beyond_hz > 0
        if self._outside:
            way = -math.copysign(1, off_hz)
            asked_kw = entry.capacity_kw * beyond_hz / (self.nominal_hz * entry.droop_pct / 100)
            target_kw = way * min(asked_kw, max(entry.capacity_kw - way * self.held_kw, 0.0))
        self._output = lagged(self._output, target_kw, dt_s, entry.response_time_s)
        return self._output


class FrequencyCurveService(_Lagging):
    entry: settings.FrequencyCurve

    def __init__(self, entry: settings.FrequencyCurve, site: Site) -> None:
        super().__init__(entry, site)
        self.scale()

    def scale(self) -> None:
        self._curve = Piecewise(self.entry.curve, 1, self.entry.capacity_kw)

    def respond(self, grid: GridReading, dt_s: float) -> float:
        target_kw = self._curve.at(grid.frequency_hz)
        self._output = lagged(self._output, target_kw, dt_s, self.entry.response_time_s)
        return self._output
