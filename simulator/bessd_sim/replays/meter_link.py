"""What the driver would make of the connection's meter, with no socket between."""

import math

from bessd.config.connection import Meter
from bessd.control.readings import MeterReading, Point
from bessd.devices.pace import Pace
from bessd_sim.model.meter import MeterModel


class MeterLink:
    """Like a SunSpec meter, it has no heartbeat."""

    def __init__(self, meter: MeterModel, settings: Meter) -> None:
        self._meter, self._pace, profile = meter, Pace(settings.interval_s), settings.profile
        self._flagged = {  # the faults that its registers show
            "meter_phase_lost": not profile or bool(profile.measurements.v_l2_v),
            "meter_phase_event": not profile or bool(profile.status.power_invalid),
        }
        self._last: MeterReading | None = None
        self.faults: dict[str, float] = {}

    @property
    def lost(self) -> bool:
        return "meter_silent" in self.faults or "meter_offline" in self.faults

    def read(self, now_s: float, period_s: float) -> MeterReading | None:
        if self.lost or not self._pace.takes_turn(now_s, period_s):
            return self._last
        power = Point(self._meter.shown.real, self._meter.shown.imag)
        if "meter_invalid" in self.faults:
            power = Point(math.nan, math.nan)
        elif "meter_frozen" in self.faults and self._last:
            power = self._last.power
        valid = not any(map(self._flagged.get, self.faults))
        full_scale_kw = self._meter.full_scale_kw if "meter_wraps" in self.faults else math.inf
        self._last = MeterReading(now_s, power, valid, 0.0, full_scale_kw)
        return self._last
