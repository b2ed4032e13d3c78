"""Which node may take over when reversion timers are the only witness. No clock and no I/O.

A timer cannot carry a claim, so the two nodes get separate times. The node that has stood by for
an active partner may take over just after the writes have ended. The preferred node may do so
long after. At any other time, a take-over needs the link or a command.
"""

import math

from bessd.devices.drivers.witness import TIMER_STEP_S

SILENCES = 3  # for so long after the last sign of its partner, a standby is next in line


class Precedence:
    def __init__(self, now_s: float, *, in_control: bool) -> None:
        self.note_role(now_s, in_control=in_control)

    def note_role(self, now_s: float, *, in_control: bool) -> None:
        """When it has taken or left control."""
        self._standing_by_s = math.inf if in_control else now_s
        self._next_until_s = -math.inf

    def note_active_partner(self, answered_s: float, silence_s: float) -> None:
        """It has answered a report of that time. A message that was held up gives no turn."""
        if answered_s >= self._standing_by_s:
            self._next_until_s = max(self._next_until_s, answered_s + SILENCES * silence_s)

    def note_write(self, seen_s: float, silence_s: float) -> None:
        """Without the link, the turn lasts only while writes are seen without a break."""
        if seen_s < self._next_until_s:
            self._next_until_s = max(self._next_until_s, seen_s + SILENCES * silence_s)

    def is_next(self, now_s: float) -> bool:
        return now_s < self._next_until_s

    def has_waited(self, now_s: float, silence_s: float) -> bool:
        return now_s - self._standing_by_s >= long_quiet_s(silence_s)


def long_quiet_s(silence_s: float) -> float:
    """Longer than the partner's turn, even one that a stall has prolonged, and its first lease."""
    return TIMER_STEP_S + (2 * SILENCES + 1) * silence_s
