"""A voltage service that hunts on a weak grid is slowed until it stops.

Noise turns a response round too, but not by the same amount time after time.
"""

from bessd.control.snapshot import Stateful

SWING = 0.02  # of the rating: anything less is left alone
ALIKE = 0.1  # how much one swing may differ from the last
LONGEST_SWING_S = 8.0
SWINGS = 8
SLOWEST_S = 600.0


class Damper(Stateful):
    least_s: float = 0.0  # the response time that it has come to need
    _last_kvar: float = 0.0
    _turned_at_kvar: float = 0.0
    _swing_kvar: float = 0.0
    _since_turn_s: float = 0.0
    _rising: bool = False
    _alike: int = 0

    def __init__(self, rating_kva: float) -> None:
        self._rating_kva = rating_kva

    def slowed(self, response_time_s: float, q_kvar: float, dt_s: float) -> float:
        """Take in the service's last response, and return the response time to use."""
        q_kvar = min(max(q_kvar, -self._rating_kva), self._rating_kva)
        response_time_s = max(response_time_s, self.least_s)
        self._since_turn_s += dt_s
        if q_kvar != self._last_kvar and (q_kvar > self._last_kvar) != self._rising:
            self._turn()
            if self._alike >= SWINGS:
                self.least_s, self._alike = min(max(3 * response_time_s, 1.0), SLOWEST_S), 0
        self._last_kvar = q_kvar
        return response_time_s

    def _turn(self) -> None:
        swing_kvar = abs(self._last_kvar - self._turned_at_kvar)
        hunting = (
            swing_kvar > SWING * self._rating_kva
            and abs(swing_kvar - self._swing_kvar) <= ALIKE * swing_kvar
            and self._since_turn_s < LONGEST_SWING_S
        )
        self._alike = self._alike + 1 if hunting else 0
        self._rising, self._since_turn_s = not self._rising, 0.0
        self._turned_at_kvar, self._swing_kvar = self._last_kvar, swing_kvar
