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

    def update(self, step_v: float, step_a: float, i_a: float, rs_ohm: float) -> None:
        """With the changes from one report to the next, and the current in the newer one."""
        # A small current or a large step shows little of the drift, so a pause does not erase it.
        per_a = i_a / (i_a * i_a + step_a * step_a + self._small_a * self._small_a)
        was_ohm, explained_v = self.likely_ohm, rs_ohm * step_a
        change_ohm = per_a * (-step_v - explained_v - was_ohm * i_a)
        self.likely_ohm = max(was_ohm + max(change_ohm, FALL_SHARE * change_ohm), 0.0)
        # After a rise in current, Rs and the drift cannot be told apart. All of it may be drift.
        hidden_ohm = max(per_a * explained_v, 0.0)
        most_ohm = GROWTH * self.likely_ohm + hidden_ohm
        self.most_ohm = max(most_ohm - abs(per_a) * self._ignored_v, 0.0)
