"""Watch a reversion timer count down, since on some converters a set-point does not restart it."""

import math

from bessd.config.register_map import Timer

LOW_FOR_S = 0.3  # a count in whole seconds may dip for a moment although it is restarted
REWRITE_EVERY_S = 0.5
LATE = 1.5  # intervals: by so much a timer may have run down before the next set-point
SURE_AFTER = 2  # times that it was seen running down
FUTILE_AFTER = 3  # rewrites after which it still read zero
TRY_AGAIN_S = 60.0


class Countdown:
    """The setting may live in flash, so it is rewritten only where the count shows the need."""

    def __init__(self, timer: Timer) -> None:
        self.timer, self.axis = timer, timer.axis
        self.remaining, self.slow = timer.remaining, timer.remaining.slow
        self._written_at_s = self._first_futile_s = -math.inf
        self._low_since_s = math.inf
        self._highest = 0.0  # devices round the time left up or down
        self._ran_down = self._futile = 0
        self._wanted = True  # one that an earlier run left set may have run out since

    @property
    def needs_rewriting(self) -> bool:
        return self._ran_down >= SURE_AFTER

    @property
    def never_counts(self) -> bool:
        return self._futile >= FUTILE_AFTER

    def see(self, now_s: float, left: float, *, holds_power: bool, interval_s: float = 0.0) -> None:
        """Take the time left as read while set-points are being written."""
        self._highest = max(self._highest, left)
        if left > 0:
            self._futile = 0
        if left == 0 and holds_power:
            if self.never_counts and now_s - self._first_futile_s > TRY_AGAIN_S:
                self._futile -= 1
                self._first_futile_s = now_s
            if not (self._wanted or self.never_counts) and now_s - self._written_at_s > LOW_FOR_S:
                self._ran_down += self._highest > 0 and not self._futile
                self._wanted, self._futile, self._first_futile_s = True, self._futile + 1, now_s
        elif not 0 <= left < self._highest - math.ceil(LATE * interval_s):
            self._low_since_s = math.inf
        elif self._low_since_s > now_s:
            self._low_since_s = now_s
        elif now_s - self._low_since_s >= LOW_FOR_S - 1e-3 and left and not self._wanted:
            self._wanted, self._ran_down = True, self._ran_down + 1

    def due(self, now_s: float) -> bool:
        regular = self.needs_rewriting and now_s - self._written_at_s >= REWRITE_EVERY_S
        return self._wanted or regular

    def written(self, now_s: float) -> None:
        self._written_at_s, self._low_since_s, self._wanted = now_s, math.inf, False
