"""The set-point writes that wait for a converter's link, and which of them goes next. No I/O.

A converter that keeps up is sent P in every cycle, and Q unless that is known to stand. One that
does not is sent only the newest set-point, and of that only what has changed or would run out.
"""

import math
from collections.abc import Sequence

from bessd.control.unit.writes import Write

REFRESH_S = 0.5  # an unchanged axis is written again after this, to restart its reversion timer
MOST_IN_A_ROW = 4  # then a read is served


class WriteQueue:
    def __init__(self, step_kw: float) -> None:
        """A change of more than `step_kw` goes ahead of everything else."""
        self._step_kw = step_kw
        self.held = {"p_kw": 0.0, "q_kvar": 0.0}  # once the write under way has arrived
        self._sent_at_s = dict.fromkeys(self.held, -math.inf)
        self._queue: list[Write] = []
        self._whole = self._begun = self._overtook = False
        self.waiting = False  # a set-point has been put, even one that needs no write

    def put(
        self,
        writes: Sequence[Write],
        now_s: float,
        *,
        behind: bool,
        q_stands: bool = False,
        quick: bool = False,
    ) -> None:
        """`writes` lead safely from `held`, so they keep their order.

        A `quick` link is behind only because the host was late, so it still gets P.
        """
        if behind:
            # Each may overtake only once, or P could keep Q from ever being written.
            overtakes = self._begun and bool(self._queue)
            if overtakes and (self._overtook or not any(map(self._is_step, writes))):
                return
            self._overtook = overtakes
            writes = self._needed(writes, now_s, quick)
        elif q_stands and len(writes) == 2 and self._can_go_without(writes[1], now_s):
            writes = writes[:1]
        self._queue, self._whole, self._begun, self.waiting = list(writes), not behind, False, True

    def clear(self) -> None:
        self._queue, self.waiting = [], False

    @property
    def urgent(self) -> bool:
        return any(map(self._is_step, self._queue))

    def take(self, now_s: float, in_a_row: int) -> Write | None:
        """The next write, or None when a read may have the link."""
        queue = self._queue
        if not queue or in_a_row >= MOST_IN_A_ROW:
            self.waiting = bool(queue)
            return None
        if in_a_row and not (self._whole or self._cannot_wait(now_s)):
            return None
        write = queue.pop(0)
        self.held[write.axis], self._sent_at_s[write.axis] = write.value, now_s
        self._begun = bool(queue) and not self._whole and self._cannot_wait(now_s)
        return write

    def _needed(self, writes: Sequence[Write], now_s: float, quick: bool) -> list[Write]:
        held, needed = dict(self.held), []
        for write in writes:
            due = self._is_due(write, now_s) or (quick and write.axis == "p_kw")
            if due or write.value != held[write.axis]:
                needed.append(write)
            held[write.axis] = write.value
        # A write that changes nothing is safe anywhere, so it waits for those that do.
        unchanged = len(needed) == 2 and needed[0].value == self.held[needed[0].axis]
        return needed[::-1] if unchanged and needed[0].axis != needed[1].axis else needed

    def _can_go_without(self, write: Write, now_s: float) -> bool:
        unchanged = write.axis == "q_kvar" and math.isclose(write.value, self.held[write.axis])
        return unchanged and not self._is_due(write, now_s)

    def _cannot_wait(self, now_s: float) -> bool:
        return any(self._is_step(write) or self._is_due(write, now_s) for write in self._queue)

    def _is_step(self, write: Write) -> bool:
        return abs(write.value - self.held[write.axis]) > self._step_kw

    def _is_due(self, write: Write, now_s: float) -> bool:
        return now_s - self._sent_at_s[write.axis] >= REFRESH_S
