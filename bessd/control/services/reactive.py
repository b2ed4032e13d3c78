"""Services that ask for Q: by the voltage, or by the plant's own active power."""

import math

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import Service
from bessd.control.services.damper import Damper, DamperState
from bessd.control.services.signals import Piecewise, droop, lagged
from bessd.control.services.status import Mode

_Entry = settings.VoltageDroop | settings.VoltageCurve | settings.PowerFactor | settings.QOfP


class _Reactive(Service):
    entry: _Entry
    _q_kvar: float = 0.0
    _damper: Damper

    def __init__(self, entry: _Entry, site: Site) -> None:
        super().__init__(entry, site)
        self._damper = Damper(site)

    def _target_kvar(self, grid: GridReading) -> float:
        raise NotImplementedError

    def respond(self, grid: GridReading, dt_s: float) -> float:
        own_s, damper = self.entry.response_time_s, self._damper
        if self.entry.uses_voltage and damper.update(
            own_s, self._q_kvar, self.signals.grid_reactance_pu, dt_s
        ):
            self._q_kvar = 0.0  # the longer lag would hold the last swing
            self.describe()  # so that this step and its cause show together
        response_time_s = max(own_s, damper.least_s)
        self._q_kvar = lagged(self._q_kvar, self._target_kvar(grid), dt_s, response_time_s)
        return self._q_kvar

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        self._q_kvar = 0.0

    @property
    def mode(self) -> Mode:
        return Mode.NORMAL if self._damper.state is DamperState.NORMAL else Mode.DAMPED


class VoltageDroopService(_Reactive):
    entry: settings.VoltageDroop

    def __init__(self, entry: settings.VoltageDroop, site: Site) -> None:
        super().__init__(entry, site)
        self._nominal_v = site.grid.nominal_voltage_v

    def _target_kvar(self, grid: GridReading) -> float:
        return droop(grid.voltage_v - self._nominal_v, self.entry.kvar_per_v, self.entry.deadband_v)


class VoltageCurveService(_Reactive):
    def __init__(self, entry: settings.VoltageCurve, site: Site) -> None:
        super().__init__(entry, site)
        base_kva = entry.base_kva or site.rating_kva
        self._curve = Piecewise(entry.curve, site.grid.nominal_voltage_v, base_kva)

    def _target_kvar(self, grid: GridReading) -> float:
        return self._curve.at(grid.voltage_v)


class PowerFactorService(_Reactive):
    def __init__(self, entry: settings.PowerFactor, site: Site) -> None:
        super().__init__(entry, site)
        self._kvar_per_kw = math.tan(math.acos(entry.cos_phi))
        self._kvar_per_kw *= -1 if entry.direction == "absorb" else 1
        self._turns = entry.when_charging == "opposite"

    def _target_kvar(self, grid: GridReading) -> float:
        p_kw = self.signals.p_kw
        return self._kvar_per_kw * (p_kw if self._turns else abs(p_kw)) + 0.0


class QOfPService(_Reactive):
    def __init__(self, entry: settings.QOfP, site: Site) -> None:
        super().__init__(entry, site)
        base_kva = entry.base_kva or site.rating_kva
        self._curve = Piecewise(entry.curve, base_kva, base_kva)

    def _target_kvar(self, grid: GridReading) -> float:
        return self._curve.at(self.signals.p_kw)
