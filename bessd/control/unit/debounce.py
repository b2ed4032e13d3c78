"""The one rule for a reading that breaks with what was believed.

It is set aside until it has lasted. Meanwhile it may make the unit more careful, but it opens
nothing and teaches nothing. Lasting is counted on the readings' own times, so one sample never
lasts, however long it stands.
"""

import math

BLIP_S = 0.35  # a few replies
STALEST_S = 5.0  # a device may show one sample for this long, or show it this late


class OnDelay:
    """For how long the readings have been making one claim."""

    def __init__(self) -> None:
        self.on = False
        self._since_s = self._claim = 0.0

    def lasted_s(self, at_s: float, claim: float = 0.0, within: float = math.inf) -> float:
        """A claim that is not `within` the last one starts afresh."""
        if not self.on or abs(claim - self._claim) > within:
            self.on, self._since_s = True, at_s
        self._claim = claim
        return at_s - self._since_s
