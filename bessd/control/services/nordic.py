"""Nordic FCR-N and FCR-D, with normal (NEM) and alert (AEM) energy management."""

import math

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import AT_THE_EDGE, BaseService, ChargeInputs
from bessd.control.services.retained import NordicState
from bessd.control.services.status import Mode
from bessd.control.unit.endurance import Endurance

STANDARD_RANGE_HZ = 0.1  # NEM acts only within this of nominal
OVERRUN_S, RAMP_DOWN_S = 900.0, 300.0  # for FCR-D that is activated as its window closes


class NordicService(BaseService):
    entry: settings.Nordic
    _reference_hz: float = 0.0

    def __init__(self, entry: settings.Nordic, site: Site) -> None:
        super().__init__(entry, site)
        self.retained = self._retained = NordicState()
        self._limits_hz = {
            "both": (-entry.band_hz, entry.band_hz),
            "up": (-math.inf, 0.0),
            "down": (0.0, math.inf),
        }[entry.serves]
        self._exhausted = Endurance(*(0.0 if share else math.nan for share in entry.shares))
        self._for_disturbances = entry.serves != "both"
        self.scale()

    def scale(self) -> None:
        self._kw_per_hz = self.entry.capacity_kw / self.entry.band_hz
        self._reserved_kw = self.entry.reserved_kw

    def _limited_hz(self, frequency_hz: float) -> float:
        off_hz, (low_hz, high_hz) = frequency_hz - self.entry.zero_hz, self._limits_hz
        return low_hz if off_hz < low_hz else high_hz if off_hz > high_hz else off_hz

    def respond(self, grid: GridReading, dt_s: float) -> float:
        off_hz = self._limited_hz(grid.frequency_hz)
        self._retained.activated = self._for_disturbances and abs(off_hz) > AT_THE_EDGE
        p_kw = self._kw_per_hz * (self._reference_hz - off_hz)
        up_kw, down_kw = self._reserved_kw
        if not -down_kw <= p_kw + self.baseline_kw <= up_kw:
            p_kw = (up_kw if p_kw > 0 else -down_kw) - self.baseline_kw
        if self.in_window:
            return p_kw
        share = min((OVERRUN_S + RAMP_DOWN_S - self.late_s) / RAMP_DOWN_S, 1.0)
        share = max(share, self.capacity_kw / self.entry.capacity_kw)  # a smaller award follows
        return self.less_successors(share * p_kw)

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        if grid and self.active:
            self.respond(grid, dt_s)  # to know whether an event begins or ends meanwhile

    @property
    def in_event(self) -> bool:
        return self._retained.activated and self.late_s < OVERRUN_S + RAMP_DOWN_S

    def manage(self, now: ChargeInputs) -> None:
        entry, retained = self.entry, self._retained
        retained.restoring = self.restoring(now.fill)
        in_range = abs(now.frequency_hz - self.nominal_hz) < STANDARD_RANGE_HZ - AT_THE_EDGE
        mean = retained.nem_mean.add(retained.restoring if in_range else 0, now.dt_s, entry.mean_s)
        self.baseline_kw = self.recovery_kw * min(max(mean, -1.0), 1.0)

        least_s = 60 * (entry.aem_off_min if retained.aem else entry.aem_on_min)
        retained.aem = self.endurance.discharge_s < least_s or self.endurance.charge_s < least_s
        off_hz = self._limited_hz(now.frequency_hz) if retained.aem else 0.0
        self._reference_hz = retained.reference_hz.add(off_hz, now.dt_s, entry.mean_s)

    @property
    def mode(self) -> Mode:
        if self._retained.aem:
            return Mode.AEM
        if self.active and not self.in_window:
            return Mode.OVERRUN
        return Mode.NEM if self._retained.restoring else Mode.NORMAL

    def describe(self) -> None:
        nem, aem = self._retained.restoring, self._retained.aem
        endurance = self._exhausted if aem else self.deliverable
        self.status, self.shown = self._described(self.mode, endurance, nem, aem), math.nan
