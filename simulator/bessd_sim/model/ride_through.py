"""What a converter does by itself while there is a fault on the grid."""

import math

from bessd.config.grid_code import RideThroughSettings
from bessd.config.unit import Converter

NORMAL_PU = 0.9, 1.1  # or as far as its curves go
NORMAL_WITH_ONE_VOLTAGE_PU = 0.85, 1.15
K_FACTOR = 2.0  # reactive current for each per unit beyond the normal voltages
RECOVERY_S = 0.5  # its own reactive current takes a moment to go


class ConverterRideThrough:
    """It keeps its set-points, supports the voltage, and stays within its rated current."""

    def __init__(self, converter: Converter, agreed: RideThroughSettings | None) -> None:
        self._rating_kva = converter.rating_kva
        axis_pu = [v / converter.nominal_voltage_v for v in converter.capability.v_ac_axis_v]
        low_pu, high_pu = NORMAL_PU if axis_pu[1:] else NORMAL_WITH_ONE_VOLTAGE_PU
        self._low_pu, self._high_pu = min(low_pu, axis_pu[0]), max(high_pu, axis_pu[-1])
        if agreed:  # it has been set up for the same connection agreement
            self._low_pu = max(self._low_pu, agreed.below_pu)
            self._high_pu = min(self._high_pu, agreed.above_pu)
        self._began_s = self._seen_s = -math.inf
        self.beyond_pu = 0.0  # positive in a dip
        self.active = False

    def advance(self, now_s: float, dt_s: float, grid_pu: float, longest_s: float) -> None:
        """`grid_pu` leaves out what the plant's own power does, which is no fault on the grid."""
        self.beyond_pu = min(max(grid_pu, self._low_pu), self._high_pu) - grid_pu
        if self.beyond_pu:
            if now_s > self._seen_s + RECOVERY_S:
                self._began_s = now_s
            self._seen_s = now_s + dt_s
        self.active = now_s <= self._seen_s + RECOVERY_S and now_s < self._began_s + longest_s

    def supporting(self, q_kvar: float, voltage_pu: float) -> float:
        """The Q that it aims at in place of this set-point."""
        if not self.active:
            return q_kvar
        return (q_kvar + K_FACTOR * self.beyond_pu * self._rating_kva) * voltage_pu

    def within_current(self, p_kw: float, q_kvar: float, voltage_pu: float) -> tuple[float, float]:
        """Reactive current comes first."""
        most_kva = self._rating_kva * voltage_pu
        q_kvar = min(max(q_kvar, -most_kva), most_kva)
        most_kw = math.sqrt(most_kva * most_kva - q_kvar * q_kvar)
        return min(max(p_kw, -most_kw), most_kw), q_kvar
