"""What a stream's timestamps say of it: out of order, too sparse, or fallen behind."""

import math
from collections import deque

REORDER_S = 0.2
SPARSE_FRAMES = 3  # in a row, before the rate counts as too low
MAX_LAG_S = 0.6
DRIFT = 1e-3  # between two clocks: ten times a crystal's, and twice what NTP slews by
LEAP_S = 1.5
LONGEST_BACKLOG_S = 600.0
STEADY_S, STEADY_WITHIN_S = 300.0, 0.3
MARKS_PER_S = 5


class FrameOrder:
    """Tells a late or repeated datagram from a clock that has stepped back or stopped."""

    def __init__(self) -> None:
        self._newest_s = -math.inf
        self._admitted_at_s = -math.inf
        self._refused_s = math.inf

    def admits(self, timestamp_s: float, now_s: float) -> bool:
        if timestamp_s <= self._newest_s:
            # Stragglers come among newer frames. If none has come for a while, it is the clock.
            stepped_or_stopped = timestamp_s > self._refused_s or timestamp_s == self._newest_s
            if now_s - self._admitted_at_s < REORDER_S or not stepped_or_stopped:
                self._refused_s = timestamp_s
                return False
        self._newest_s, self._admitted_at_s, self._refused_s = timestamp_s, now_s, math.inf
        return True


class FrameRate:
    """Notices frames that keep coming too far apart, whatever rate the configuration claims."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s, self._last_at_s, self._sparse = longest_s, math.inf, 0
        self._last_s = math.inf

    def too_slow(self, timestamp_s: float, now_s: float) -> bool:
        apart_s = min(timestamp_s - self._last_s, now_s - self._last_at_s)
        self._sparse = self._sparse + 1 if apart_s >= self._longest_s else 0
        self._last_s, self._last_at_s = timestamp_s, now_s
        return self._sparse >= SPARSE_FRAMES


class Lag:
    """How much later frames arrive than they once did. Neither clock need tell the true time.

    The least offset between arrival and timestamp stands for no delay. Any more is a backlog,
    unless there is a reason to think that the PMU's clock has stepped.
    """

    def __init__(self) -> None:
        self.behind = False
        self.stepped_s = 0.0  # how far back the clock went at the last frame, if it did
        self._prompt_s = math.inf  # the offset of a frame that is not delayed
        self._former_s: deque[float] = deque(maxlen=8)  # that offset, before each step forward
        self._last_s, self._last_at_s, self._was_unsynchronised = -math.inf, 0.0, False
        self._steady = math.inf, 0.0  # an offset, and since when it has held
        self._marks: dict[float, float] = {}  # some recent frequencies, by timestamp

    def take(
        self, timestamp_s: float, now_s: float, frequency_hz: float, unsynchronised: bool
    ) -> None:
        """`unsynchronised` is the PMU's own flag."""
        self.stepped_s = 0.0
        if timestamp_s == self._last_s:
            return  # a clock that has stopped is a fault of its own
        offset_s = now_s - timestamp_s
        self._prompt_s += DRIFT * (now_s - self._last_at_s)
        lag_s = offset_s - self._prompt_s
        if abs(offset_s - self._steady[0]) > STEADY_WITHIN_S:
            self._steady = offset_s, now_s
        if lag_s < -MAX_LAG_S:
            self._former_s.append(self._prompt_s)
        elif lag_s > MAX_LAG_S and (
            self._stepped_back(timestamp_s, offset_s, unsynchronised)
            # A backlog would repeat what was measured at that time.
            or abs(self._marks.get(timestamp_s, frequency_hz) - frequency_hz) > 0
            # And it would not stay the same through hundreds of new connections.
            or now_s - self._steady[1] >= STEADY_S
        ):
            self._prompt_s, self.stepped_s = offset_s, lag_s
            self._marks.clear()
        self._prompt_s = min(self._prompt_s, offset_s)
        self.behind = offset_s - self._prompt_s > MAX_LAG_S
        if not self.behind and timestamp_s * MARKS_PER_S // 1 != self._last_s * MARKS_PER_S // 1:
            self._marks[timestamp_s] = frequency_hz
            if len(self._marks) > MARKS_PER_S * LONGEST_BACKLOG_S:
                del self._marks[next(iter(self._marks))]
        self._last_s, self._last_at_s, self._was_unsynchronised = timestamp_s, now_s, unsynchronised

    def _stepped_back(self, timestamp_s: float, offset_s: float, unsynchronised: bool) -> bool:
        lag_s = offset_s - self._prompt_s
        if self.behind:
            return False
        return lag_s > LONGEST_BACKLOG_S or (
            timestamp_s < self._last_s
            and (
                lag_s < LEAP_S
                or unsynchronised
                or self._was_unsynchronised
                or any(abs(offset_s - former_s) < MAX_LAG_S for former_s in self._former_s)
            )
        )
