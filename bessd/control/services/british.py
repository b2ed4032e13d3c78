"""Britain's dynamic services, and the energy that must be in store at each half-hour."""

import math

from bessd.config import services as settings
from bessd.config.services.windows import british_block
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import Moment, Service, restoring
from bessd.control.services.signals import Piecewise
from bessd.control.services.state import BritishMemory, Ledger
from bessd.control.services.status import Mode

AT_REST_KW = 1e-6
HALF_HOUR_S = 1800


class British(Service):
    """Recovery starts sooner than the ledger asks, since the next block must begin full."""

    entry: settings.British
    memory: BritishMemory
    memory_type = BritishMemory

    def __init__(self, entry: settings.British, site: Site) -> None:
        super().__init__(entry, site)
        self._curve = Piecewise(entry.curve, 1, entry.capacity_kw)
        self._sold_kw, self._restore_s = entry.sold_kw, entry.restore_s
        self._recovery_kw = entry.recovery_share * entry.capacity_kw

    def respond(self, grid: GridReading, dt_s: float) -> float:
        p_kw = self._curve.at(grid.frequency_hz)
        if p_kw > AT_REST_KW:
            self.memory.discharged.recent_s[-1] += dt_s * p_kw / self._sold_kw.discharge
        elif p_kw < -AT_REST_KW:
            self.memory.charged.recent_s[-1] -= dt_s * p_kw / self._sold_kw.charge
        return p_kw

    def manage(self, now: Moment) -> None:
        memory = self.memory
        way = restoring(memory.restoring, self.endurance, now.fill, self._restore_s)
        # Recovery that began in the midst of an event would take away from the response.
        if way == memory.restoring or -way * self._curve.at(now.frequency_hz) <= self._recovery_kw:
            memory.restoring = way
        self.baseline_kw = self._recovery_kw * memory.ramp_toward(memory.restoring, now.dt_s)
        if not self.active:
            memory.half_hour, memory.unavailable = None, False
        elif math.isfinite(now.wall_s) and now.wall_s // HALF_HOUR_S != memory.half_hour:
            self._begin_half_hour(now.wall_s)

    def _begin_half_hour(self, wall_s: float) -> None:
        memory, volume_s = self.memory, 60 * self.entry.endurance_min
        half_hour, block = int(wall_s // HALF_HOUR_S), british_block(wall_s)
        if block != memory.block or memory.half_hour is None:
            memory.discharged, memory.charged = Ledger(), Ledger()
        else:
            for _ in range(min(half_hour - memory.half_hour, 10)):
                memory.discharged.next_half_hour(volume_s)
                memory.charged.next_half_hour(volume_s)
        memory.half_hour, memory.block = half_hour, block
        memory.unavailable = (
            self.endurance.discharge_s < memory.discharged.required_s(volume_s)
        ) or self.endurance.charge_s < memory.charged.required_s(volume_s)

    @property
    def mode(self) -> Mode:
        return Mode.UNAVAILABLE if self.memory.unavailable else super().mode
