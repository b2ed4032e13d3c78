"""Nordic fast frequency reserve: one burst when the frequency falls to a level."""

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import AT_THE_EDGE, BaseService, ChargeInputs
from bessd.control.services.retained import FfrState
from bessd.control.services.status import Mode


class FfrService(BaseService):
    entry: settings.Ffr

    def __init__(self, entry: settings.Ffr, site: Site) -> None:
        super().__init__(entry, site)
        self.retained = self._retained = FfrState()
        self._trigger_hz = entry.trigger_hz + AT_THE_EDGE
        self._supports_until_s = entry.full_s + entry.support_s
        self._released_s = self._supports_until_s + entry.release_s

    def respond(self, grid: GridReading, dt_s: float) -> float:
        entry, retained = self.entry, self._retained
        if retained.fired_s is not None:
            self.watch(grid, dt_s)
        elif grid.frequency_hz <= self._trigger_hz:
            retained.fired_s = 0.0
        if retained.fired_s is None:
            return 0.0
        if self.mode is not self.status.mode:
            self.describe()
        share = min(max((self._released_s - retained.fired_s) / entry.release_s, 0.0), 1.0)
        return self.less_successors(share * entry.support_share * entry.capacity_kw)

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        retained = self._retained
        if retained.fired_s is not None:
            retained.fired_s += dt_s
            waited = retained.fired_s >= self._released_s + self.entry.wait_s
            if waited and grid and grid.frequency_hz > self._trigger_hz:
                retained.fired_s = None

    @property
    def in_event(self) -> bool:
        return self._retained.fired_s is not None and self._retained.fired_s < self._released_s

    @property
    def holds_baseline(self) -> bool:
        """The response counts from the power at the trigger, which may not fall meanwhile."""
        fired_s = self._retained.fired_s
        return fired_s is not None and fired_s < self._released_s + self.entry.wait_s

    def manage(self, now: ChargeInputs) -> None:
        retained = self._retained
        retained.restoring = self.restoring(now.fill)
        if not self.holds_baseline:
            retained.ramp_toward(retained.restoring if retained.fired_s is None else 0, now.dt_s)
        self.baseline_kw = retained.ramp * self.recovery_kw

    @property
    def mode(self) -> Mode:
        fired_s = self._retained.fired_s
        if fired_s is None or fired_s >= self._released_s:
            return super().mode
        return Mode.SUPPORT if fired_s <= self._supports_until_s else Mode.RELEASE
