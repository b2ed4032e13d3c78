"""Britain's dynamic services, and the energy that must be in store at each half-hour."""

import math

from bessd.config import services as settings
from bessd.config.services.windows import british_block
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import ChargeInputs, Service, restoring
from bessd.control.services.signals import Piecewise
from bessd.control.services.state import BritishState, DeliveredEnergy
from bessd.control.services.status import Mode

AT_REST_KW = 1e-6
HALF_HOUR_S = 1800


class BritishService(Service):
    """Recovery starts sooner than the ledger asks, since the next block must begin full."""

    entry: settings.British
    state: BritishState
    state_type = BritishState

    def __init__(self, entry: settings.British, site: Site) -> None:
        super().__init__(entry, site)
        self._curve = Piecewise(entry.curve, 1, entry.capacity_kw)
        self._sold_kw, self._restore_s = entry.sold_kw, entry.restore_s
        self._recovery_kw = entry.recovery_share * entry.capacity_kw

    def respond(self, grid: GridReading, dt_s: float) -> float:
        p_kw = self._curve.at(grid.frequency_hz)
        if p_kw > AT_REST_KW:
            self.state.discharged.recent_s[-1] += dt_s * p_kw / self._sold_kw.discharge
        elif p_kw < -AT_REST_KW:
            self.state.charged.recent_s[-1] -= dt_s * p_kw / self._sold_kw.charge
        return p_kw

    def manage(self, now: ChargeInputs) -> None:
        state = self.state
        way = restoring(state.restoring, self.endurance, now.fill, self._restore_s)
        # Recovery that began in the midst of an event would take away from the response.
        if way == state.restoring or -way * self._curve.at(now.frequency_hz) <= self._recovery_kw:
            state.restoring = way
        self.baseline_kw = self._recovery_kw * state.ramp_toward(state.restoring, now.dt_s)
        if not self.active:
            state.half_hour, state.unavailable = None, False
        elif math.isfinite(now.wall_s) and now.wall_s // HALF_HOUR_S != state.half_hour:
            self._begin_half_hour(now.wall_s)

    def _begin_half_hour(self, wall_s: float) -> None:
        state, volume_s = self.state, 60 * self.entry.endurance_min
        half_hour, block = int(wall_s // HALF_HOUR_S), british_block(wall_s)
        if block != state.block or state.half_hour is None:
            state.discharged, state.charged = DeliveredEnergy(), DeliveredEnergy()
        else:
            for _ in range(min(half_hour - state.half_hour, 10)):
                state.discharged.next_half_hour(volume_s)
                state.charged.next_half_hour(volume_s)
        state.half_hour, state.block = half_hour, block
        state.unavailable = (
            self.endurance.discharge_s < state.discharged.required_s(volume_s)
        ) or self.endurance.charge_s < state.charged.required_s(volume_s)

    @property
    def mode(self) -> Mode:
        return Mode.UNAVAILABLE if self.state.unavailable else super().mode
