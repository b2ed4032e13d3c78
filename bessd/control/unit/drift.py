"""How far the DC voltage will move at a steady current, before the BMS reports again.

Near empty and near full, that is far more than a model knows. So the next interval between reports
is taken to be like the last. The drift grows with the current, so it is kept as a resistance.
"""

from bessd.control.snapshot import Stateful

GROWTH = 2.0  # a knee steepens, so the next drift may be this many times the last
FALL_SHARE = 0.5  # a greater drift counts at once, and a smaller one by this share in each report
IGNORED = 0.001  # of the DC window: so small a move may be a reading's last digit


class VoltageDrift(Stateful):
    likely_ohm: float = 0.0
    most_ohm: float = 0.0

    def __init__(self, small_a: float, window_v: float) -> None:
        self._small_a, self._ignored_v = small_a, IGNORED * window_v

    def update(
        self, step_v: float, step_a: float, i_a: float, rs_ohm: float, rs_was_ohm: float
    ) -> None:
        """With the changes between two reports, the newer current, and Rs after and before."""
        # A small current or a large step shows little of the drift, so a pause does not erase it.
        per_a = i_a / (i_a * i_a + step_a * step_a + self._small_a * self._small_a)
        explained_ohm = per_a * rs_ohm * step_a
        seen_ohm = -per_a * step_v - explained_ohm
        # After a rise in current, Rs and the drift cannot be told apart. All of it may be drift.
        doubt_ohm = explained_ohm if explained_ohm > 0 else 0.0
        # A rest between two reports lifts the voltage, and so also makes Rs look smaller.
        # That gain may be gone by the next report.
        if seen_ohm < 0:
            doubt_ohm, seen_ohm = doubt_ohm - seen_ohm, 0.0
        if rs_ohm < rs_was_ohm:
            doubt_ohm += rs_was_ohm - rs_ohm
        change_ohm = seen_ohm - per_a * i_a * self.likely_ohm
        self.likely_ohm += change_ohm if change_ohm > 0 else FALL_SHARE * change_ohm
        most_ohm = GROWTH * self.likely_ohm + doubt_ohm - abs(per_a) * self._ignored_v
        self.most_ohm = most_ohm if most_ohm > 0 else 0.0
