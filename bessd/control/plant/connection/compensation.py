"""Block 2, the loss compensation: the opposite of the other power, clamped and then lagged.

The request is fed forward past it. It is no integrator, so it has nothing to wind up.
"""

import math

from bessd.control.snapshot import Document, Stateful

LAG_S = 1.0
AT_CAP_S = 60.0  # for so long at its cap, it is no longer making up for losses


class LossCompensation(Stateful):
    output: float = 0.0
    _at_cap_s: float = 0.0

    def __init__(self, most_kva: float) -> None:
        self._most_kva = most_kva

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        invalid = super().load(saved, retained_only)
        self.output = min(max(self.output, -self._most_kva), self._most_kva)  # after a reload
        return invalid

    @property
    def stays_at_cap(self) -> bool:
        return self._at_cap_s >= AT_CAP_S

    def follow(self, other: float, dt_s: float) -> None:
        wanted = min(max(-other, -self._most_kva), self._most_kva)
        self.output += (wanted - self.output) * -math.expm1(-dt_s / LAG_S)
        self._at_cap_s = self._at_cap_s + dt_s if 0 < self._most_kva < abs(other) else 0.0
