"""Services that ask for Q: by the voltage, or by the plant's own active power."""

import math

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import BaseService
from bessd.control.services.damper import Damper, DamperState
from bessd.control.services.signals import Piecewise, droop, lagged
from bessd.control.services.status import Mode

_Entry = settings.VoltageDroop | settings.VoltageCurve | settings.PowerFactor | settings.QOfP


class _Reactive(BaseService):
    entry: _Entry
    _q_kvar: float = 0.0
    _damper: Damper

    def __init__(self, entry: _Entry, site: Site) -> None:
        super().__init__(entry, site)
        self._damper, modes = Damper(site), site.grid_code.reactive
        self._modes_response_s = modes.response_time_s if modes else None

    def _target_kvar(self, grid: GridReading) -> float:
        raise NotImplementedError

    def respond(self, grid: GridReading, dt_s: float) -> float:
        if self._modes_response_s is not None:
            return self._respond_as_mode(grid, dt_s, self._modes_response_s)
        own_s, damper = self.entry.response_time_s, self._damper
        if self.entry.uses_voltage and damper.update(
            own_s, self._q_kvar, self.signals.grid_reactance_pu, dt_s
        ):
            self._q_kvar = 0.0  # the longer lag would hold the last swing
            self.describe()  # so that this step and its cause show together
        response_time_s = max(own_s, damper.least_s)
        self._q_kvar = lagged(self._q_kvar, self._target_kvar(grid), dt_s, response_time_s)
        return self._q_kvar

    def _respond_as_mode(self, grid: GridReading, dt_s: float, response_s: float) -> float:
        """With no lag of its own: the modes share one, which the damper lengthens if it must."""
        signals, chosen = self.signals, not self.stands_by
        self._q_kvar = signals.q_kvar if chosen else 0.0
        if chosen and self.entry.uses_voltage:
            self._damper.update(response_s, self._q_kvar, signals.grid_reactance_pu, dt_s)
            signals.least_response_s = self._damper.least_s
        if self.mode is not self.status.mode:
            self.describe()
        return self._target_kvar(grid) if chosen else 0.0

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        self._q_kvar = 0.0

    @property
    def mode(self) -> Mode:
        if self.stands_by:
            return Mode.STANDBY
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
        self._kvar_per_kw = _kvar_per_kw(entry.signed_cos_phi)
        self._turns = entry.when_charging == "opposite"

    def _target_kvar(self, grid: GridReading) -> float:
        p_kw, cos_phi = self.signals.p_kw, self.signals.cos_phi
        kvar_per_kw = self._kvar_per_kw if math.isnan(cos_phi) else _kvar_per_kw(cos_phi)
        return kvar_per_kw * (p_kw if self._turns else abs(p_kw)) + 0.0


def _kvar_per_kw(signed_cos_phi: float) -> float:
    return math.copysign(math.tan(math.acos(abs(signed_cos_phi))), signed_cos_phi)


class QOfPService(_Reactive):
    def __init__(self, entry: settings.QOfP, site: Site) -> None:
        super().__init__(entry, site)
        base_kva = entry.base_kva or site.rating_kva
        self._curve = Piecewise(entry.curve, base_kva, base_kva)

    def _target_kvar(self, grid: GridReading) -> float:
        return self._curve.at(self.signals.p_kw)
