"""The one rule for a reading that jumps: it is suspect until it has lasted.

Meanwhile it may tighten a limit, but it loosens none, and nothing is learned from it. The time is
counted on the readings' own stamps, so one sample never lasts, however long it stands.
"""

import math

from bessd.control.snapshot import Stateful

GLITCH_S = 0.35  # a few replies
STALEST_S = 5.0  # a device may show one sample for this long, or show it this late


class OnDelay(Stateful):
    """For how long the readings have shown one value."""

    on: bool = False
    _since_s: float = 0.0
    _value: float = 0.0

    def lasted_s(self, at_s: float, value: float = 0.0, within: float = math.inf) -> float:
        """A value that is not `within` the last one starts afresh."""
        if not self.on or abs(value - self._value) > within:
            self.on, self._since_s = True, at_s
        self._value = value
        return at_s - self._since_s
