"""P or Q at the connection point: from the meter's values to samples, and on to the blocks."""

import math

from bessd.control.plant.connection.compensation import LossCompensation
from bessd.control.plant.connection.other_power import OtherPower
from bessd.control.plant.connection.output import MeterSample, MeterTiming, OutputHistory
from bessd.control.plant.connection.response import ResponseCheck
from bessd.control.snapshot import Stateful

REPEATED_AFTER = 1.5  # refreshes: by then an equal value is a new sample


class MeterAxis(Stateful):
    output: OutputHistory
    other: OtherPower
    compensation: LossCompensation
    response: ResponseCheck
    _last: MeterSample | None = None

    def __init__(
        self,
        rating_kva: float,
        settling_s: float,
        declared: MeterTiming,
        most_correction_kva: float,
    ) -> None:
        self._rating_kva, self._settling_s, self._declared = rating_kva, settling_s, declared
        self.output = OutputHistory(rating_kva, settling_s)
        self.compensation = LossCompensation(most_correction_kva)
        self.start_afresh()

    def start_afresh(self) -> None:
        """With a meter that has been put right."""
        self.other, self._last = OtherPower(self._rating_kva), None
        self.response = ResponseCheck(self._rating_kva, self._settling_s, self._declared)

    def sample(self, now_s: float, meter: float, timing: MeterTiming) -> MeterSample | None:
        """None unless this value tells something new."""
        last = self._last
        repeated = last is not None and meter == last.meter
        if math.isnan(meter) or (
            last and repeated and now_s - last.at_s < REPEATED_AFTER * timing.refresh_s
        ):
            return None
        units = self.output.span()
        # A value that stays the same while the units move on may be frozen, and teaches nothing.
        if last and repeated and not last.units.low <= units.middle <= last.units.high:
            units = last.units
        self._last = MeterSample(now_s, meter, units)
        return self._last
