"""Britain's dynamic services, and the energy that must be in store at each half-hour."""

import math

from bessd.config import services as settings
from bessd.config.services.windows import british_block
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import BaseService, ChargeInputs
from bessd.control.services.retained import BritishState, DeliveredEnergy
from bessd.control.services.signals import Piecewise
from bessd.control.services.status import Mode

AT_REST_KW = 1e-6
HALF_HOUR_S = 1800


class BritishService(BaseService):
    """Recovery starts sooner than the rules ask, since the next block must begin full."""

    entry: settings.British

    def __init__(self, entry: settings.British, site: Site) -> None:
        super().__init__(entry, site)
        self.retained = self._retained = BritishState()
        self.scale()

    def scale(self) -> None:
        self._curve = Piecewise(self.entry.curve, 1, self.entry.capacity_kw)
        self._sold_kw = self.entry.sold_kw

    def respond(self, grid: GridReading, dt_s: float) -> float:
        p_kw = self._curve.at(grid.frequency_hz)
        if p_kw > AT_REST_KW:
            self._retained.discharged.recent_s[-1] += dt_s * p_kw / self._sold_kw.discharge
        elif p_kw < -AT_REST_KW:
            self._retained.charged.recent_s[-1] -= dt_s * p_kw / self._sold_kw.charge
        return p_kw

    def manage(self, now: ChargeInputs) -> None:
        retained = self._retained
        way = self.restoring(now.fill)
        # Recovery that began in the midst of an event would take away from the response.
        if way == retained.restoring or -way * self._curve.at(now.frequency_hz) <= self.recovery_kw:
            retained.restoring = way
        self.ramp_baseline(retained.restoring, now.dt_s)
        if not self.active:
            retained.half_hour, retained.unavailable = None, False
        elif math.isfinite(now.wall_s) and now.wall_s // HALF_HOUR_S != retained.half_hour:
            self._begin_half_hour(now.wall_s)

    def _begin_half_hour(self, wall_s: float) -> None:
        retained, volume_s = self._retained, 60 * self.entry.endurance_min
        half_hour, block = int(wall_s // HALF_HOUR_S), british_block(wall_s)
        if block != retained.block or retained.half_hour is None:
            retained.discharged, retained.charged = DeliveredEnergy(), DeliveredEnergy()
        else:
            for _ in range(min(half_hour - retained.half_hour, 10)):
                retained.discharged.next_half_hour(volume_s)
                retained.charged.next_half_hour(volume_s)
        retained.half_hour, retained.block = half_hour, block
        retained.unavailable = (
            self.endurance.discharge_s < retained.discharged.required_s(volume_s)
        ) or self.endurance.charge_s < retained.charged.required_s(volume_s)

    @property
    def mode(self) -> Mode:
        return Mode.UNAVAILABLE if self._retained.unavailable else super().mode
