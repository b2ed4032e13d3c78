"""Continental FCR: the alert state, in which charge may not be restored, and reserve mode."""

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import AT_THE_EDGE, BaseService, ChargeInputs
from bessd.control.services.retained import ContinentalState, Direction
from bessd.control.services.signals import droop
from bessd.control.services.status import Mode


class ContinentalService(BaseService):
    entry: settings.Continental
    _ignored_hz: float = 0.0

    def __init__(self, entry: settings.Continental, site: Site) -> None:
        super().__init__(entry, site)
        self.retained = self._retained = ContinentalState()
        self._normal_hz = entry.alerts[0][0] - AT_THE_EDGE
        self.scale()

    def scale(self) -> None:
        self._kw_per_hz = self.entry.capacity_kw / self.entry.full_hz

    def respond(self, grid: GridReading, dt_s: float) -> float:
        entry, off_hz = self.entry, grid.frequency_hz - self.nominal_hz
        if self._retained.beyond_s or abs(off_hz) >= self._normal_hz:
            self._time_alert(abs(off_hz), dt_s)
        p_kw = droop(off_hz - self._ignored_hz, self._kw_per_hz, entry.deadband_hz)
        return min(max(p_kw, -entry.capacity_kw), entry.capacity_kw)

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        if grid:
            self._time_alert(abs(grid.frequency_hz - self.nominal_hz), dt_s)

    def _time_alert(self, off_hz: float, dt_s: float) -> None:
        """An alert lasts only while some level has been passed for its time."""
        retained, timers_s, alert = self._retained, [], False
        for index, (level_hz, after_s) in enumerate(self.entry.alerts):
            if off_hz < level_hz - AT_THE_EDGE:
                break
            timers_s.append(
                retained.beyond_s[index] + dt_s if index < len(retained.beyond_s) else 0.0
            )
            alert = alert or timers_s[-1] >= after_s - 1e-6
        retained.beyond_s = timers_s
        if alert != retained.alert:
            retained.alert, retained.ramp, self.baseline_kw = alert, 0.0, 0.0
            self.describe()

    def manage(self, now: ChargeInputs) -> None:
        entry, retained, off_hz = self.entry, self._retained, now.frequency_hz - self.nominal_hz
        retained.restoring = self.restoring(now.fill)
        self.ramp_baseline(0 if retained.alert else retained.restoring, now.dt_s)

        retained.exhausted = self._exhausted(off_hz)
        step = now.dt_s / entry.mean_s
        retained.weight = min(
            max(retained.weight + (step if retained.exhausted else -step), 0.0), 1.0
        )
        self._ignored_hz = retained.weight * retained.departure_hz.add(
            off_hz, now.dt_s, entry.mean_s
        )

    def _exhausted(self, off_hz: float) -> Direction:
        entry, retained = self.entry, self._retained
        way = retained.exhausted
        if retained.alert and abs(off_hz) >= self._normal_hz:
            way = 1 if off_hz < 0 else -1
        left_min = self.endurance[way < 0] / 60
        if way != retained.exhausted:  # a new alert, or one whose response will restore the charge
            return way if left_min < entry.reserve_below_min else 0
        # A store too small to reach its endurance leaves reserve mode once it is balanced.
        recovering = retained.alert or retained.restoring
        return way if recovering and left_min < entry.endurance_min else 0

    @property
    def mode(self) -> Mode:
        if self._retained.exhausted:
            return Mode.RESERVE
        return Mode.ALERT if self._retained.alert else super().mode
