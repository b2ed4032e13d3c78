"""In which cycles a device is read. No I/O."""

import math


class Pace:
    def __init__(self, interval_s: float) -> None:
        self.interval_s, self._last_s = interval_s, -math.inf

    def takes_turn(self, now_s: float, period_s: float) -> bool:
        """Once in each interval, which is rounded to whole periods."""
        if now_s - self._last_s < self.interval_s - period_s / 2:
            return False
        self._last_s = now_s
        return True

    def restart(self) -> None:
        """Its turn comes at once."""
        self._last_s = -math.inf
