"""The state of charge and the current limits, from the BMS's values, debounced."""

import math

from bessd.config.unit import Battery
from bessd.control.snapshot import Stateful
from bessd.control.solver.battery import BatteryModel
from bessd.control.unit.debounce import GLITCH_S, STALEST_S, OnDelay
from bessd.control.unit.outcome import Recalibration

SOC_STUCK_PCT = 3.0
SOC_REOPEN_PCT = 0.5
SOC_AT_BOUND_PCT = 1e-3  # the count nears a bound without ever landing on it
SOC_JUMP_PCT = 2.0  # many a BMS counts in whole points
SOC_OPENING_PCT = 0.25  # of a step that leads away from a bound that has been reached
SOC_STEP_S = 1.5  # how long a larger step must last, if it is no jump: over one refresh of a BMS
FIRST_SOC_S = 2.0  # and a first SoC of 0 or 100, which a BMS gives as it boots
LIMIT_RISE_S = 10.0  # for a BMS limit to climb by max_current_a
LIMIT_DIP_S = 0.55
LIMIT_RAISED_S = 1.0


class SocEstimator(Stateful):
    """Counted from the current, and anchored on each credible change in the BMS's value."""

    soc_pct: float = math.nan
    _anchor_pct: float = math.nan
    _unseen_pct: float = 0.0  # what may have flowed while the BMS was away
    _counted_empty: bool = False  # these two go by the count alone
    _counted_full: bool = False
    empty: bool = False
    full: bool = False
    suspect: OnDelay
    recalibration: Recalibration | None = None

    def __init__(self, battery: Battery, model: BatteryModel) -> None:
        self._window_pct, self._model = (battery.soc_pct.min, battery.soc_pct.max), model
        self._max_current_a = battery.max_current_a
        self.suspect = OnDelay()

    @property
    def stuck(self) -> bool:
        return abs(self.soc_pct - self._anchor_pct) >= SOC_STUCK_PCT

    def miss(self, for_s: float) -> None:
        i_a = self._max_current_a
        self._unseen_pct = i_a * for_s / self._model.amp_seconds_per_pct(i_a)

    def update(self, at_s: float, bms_pct: float, i_a: float, dt_s: float) -> None:
        suspect_s = 0.0
        self.soc_pct -= i_a * dt_s / self._model.amp_seconds_per_pct(i_a)
        if bms_pct == self._anchor_pct:
            self.suspect.on = False
        elif math.isnan(self._anchor_pct):
            self.soc_pct = bms_pct
            if not (0 < bms_pct < 100 or self.suspect.lasted_s(at_s, bms_pct, 0) >= FIRST_SOC_S):
                self.empty = self.full = True
                return
            self._anchor(bms_pct)
        elif self._credible(bms_pct):
            self._anchor(bms_pct)
        else:
            suspect_s = self.suspect.lasted_s(at_s, bms_pct, SOC_JUMP_PCT)
            jump = abs(bms_pct - self.soc_pct) > SOC_JUMP_PCT
            if suspect_s > (STALEST_S if jump else SOC_STEP_S):
                if jump:
                    self.recalibration = Recalibration(at_s, self.soc_pct, bms_pct)
                self._anchor(bms_pct)
        # A reading flickers at a bound, so a blocked direction reopens only well inside.
        low_pct, high_pct = self._window_pct
        above_pct, below_pct = self.soc_pct - low_pct, high_pct - self.soc_pct
        self.empty = self._counted_empty = above_pct < (
            SOC_REOPEN_PCT if self._counted_empty else SOC_AT_BOUND_PCT
        )
        self.full = self._counted_full = below_pct < (
            SOC_REOPEN_PCT if self._counted_full else SOC_AT_BOUND_PCT
        )
        if suspect_s > GLITCH_S:
            self.empty |= bms_pct <= low_pct
            self.full |= bms_pct >= high_pct

    def _credible(self, bms_pct: float) -> bool:
        step_pct = bms_pct - self.soc_pct
        if abs(step_pct) <= SOC_OPENING_PCT:
            return True
        if (self._counted_empty and step_pct > 0) or (self._counted_full and step_pct < 0):
            return abs(step_pct) <= SOC_OPENING_PCT + self._unseen_pct
        # A BMS that is behind lies between its last value and the count.
        low_pct, high_pct = sorted((self._anchor_pct, self.soc_pct))
        margin_pct = SOC_JUMP_PCT + self._unseen_pct
        return low_pct - margin_pct <= bms_pct <= high_pct + margin_pct

    def _anchor(self, soc_pct: float) -> None:
        self.soc_pct = self._anchor_pct = soc_pct
        self._unseen_pct, self.suspect.on = 0.0, False


class CurrentLimit(Stateful):
    """Down at once, and up gradually once the higher limit has lasted. A dip leaves no trace."""

    now_a: float = math.inf
    _firm_a: float = math.inf
    _lasting_a: float = math.inf  # which stays in force if the BMS stops giving a limit
    _change: OnDelay

    def __init__(self, max_current_a: float) -> None:
        self._rise_a_per_s = max_current_a / LIMIT_RISE_S
        self._change = OnDelay()

    def restart(self) -> None:
        """The next limit applies at once."""
        self._firm_a, self._change.on = math.inf, False

    def update(self, at_s: float, bms_a: float, dt_s: float) -> None:
        bms_a = abs(bms_a) if math.isfinite(bms_a) else self._lasting_a
        if bms_a == self._firm_a:
            self._change.on, self.now_a = False, bms_a
            return
        higher = bms_a > self._firm_a
        lasted = self._change.lasted_s(at_s, higher, 0) >= (
            LIMIT_RAISED_S if higher else LIMIT_DIP_S
        )
        if lasted or (self._firm_a == math.inf and 0 < bms_a == self.now_a):  # or a first, twice
            self._lasting_a = bms_a
            self._firm_a = min(bms_a, self._firm_a + self._rise_a_per_s * dt_s)
        self.now_a = min(bms_a, self._firm_a)
