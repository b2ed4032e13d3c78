"""Keeps the endurance at every load up to date, at a cost that is spread over the cycles."""

from typing import NamedTuple

from bessd.control.plant.endurance import shares
from bessd.control.plant.endurance.shares import ShareSearch
from bessd.control.plant.pool import Pool
from bessd.control.snapshot import Stateful
from bessd.control.solver.feasible import BatteryLimits, DeratedLimits
from bessd.control.unit.endurance import Load

SPACING_S = 5.0  # between two runs of the battery model
OLDEST_S = 30.0  # unless a result would then grow older than this
AMPLE_S = 600.0  # with this much left of every load, and steady limits, none is renewed sooner


class Forecast(NamedTuple):
    load: Load
    left_s: float
    has_power: bool  # if not, no charge would give it, and `left_s` is by the energy alone


class EnduranceForecast(Stateful):
    """The model runs for one load at a time. In between, the power that flows is counted off.

    For many units one load takes a few cycles.
    """

    _known: list[Forecast]  # the stalest first
    unknown: list[Load]
    due_in_s: float = 0.0
    _spacing_s: float = 0.0
    _search: ShareSearch | None = None  # under way
    _limits: list[tuple[BatteryLimits, DeratedLimits]]  # of each unit, when last looked at
    _unsettled: int = 0  # so many more loads are renewed at the usual pace
    _hurried: int = 0  # so many more loads are renewed without a pause

    def __init__(self) -> None:
        self._known, self.unknown, self._limits = [], [], []

    def of(self, load: Load) -> Forecast | None:
        for known in self._known:
            if known.load == load:
                return known
        return None

    def follow(self, loads: list[Load]) -> None:
        wanted = dict.fromkeys(loads)
        self._known = [known for known in self._known if known.load in wanted]
        self.unknown = [load for load in wanted if self.of(load) is None]
        self._search = None
        self.due_in_s, self._spacing_s = 0.0, min(SPACING_S, OLDEST_S / max(len(wanted), 1))

    def forget(self) -> bool:
        """Returns whether anything was known."""
        if not self._known:
            return False
        self.unknown += [known.load for known in self._known]
        self._known, self.due_in_s, self._search = [], 0.0, None
        return True

    def hurry(self) -> None:
        """Every result is out of date, but is better than none until it has been renewed."""
        self._hurried, self.due_in_s = len(self._known) + len(self.unknown) + 1, 0.0

    def count_off(self, pool: Pool, dt_s: float) -> None:
        # No counting can follow a change in the limits that the model ran under.
        limits = [(unit.now.allowed, unit.now.derated) for unit in pool.units]
        if limits != self._limits:
            self._limits, self._unsettled = limits, len(self._known)
            self.due_in_s = min(self.due_in_s, self._spacing_s)
        moved_kw_s = dt_s * pool.p_dc_kw
        for index, known in enumerate(self._known):
            if known.left_s:  # zero may be for want of voltage, which this does not follow
                left_s = max(known.left_s - moved_kw_s / known.load[-1].p_kw, 0.0)
                self._known[index] = Forecast(known.load, left_s, known.has_power)

    def renew_one(self, pool: Pool) -> None:
        if self.unknown or self._known:
            load = self.unknown[-1] if self.unknown else self._known[0].load
            found = shares.advance(pool.settled(), load, self._search)
            if not isinstance(found, float):
                self._search = found
                return
            self._search, self._hurried = None, max(self._hurried - 1, 0)
            if self.unknown:
                self.unknown.pop()
            else:
                self._known.pop(0)
            has_power = found > 0 or pool.charge_would_give(load[0].p_kw)
            left_s = found if has_power else pool.energy_s(load[-1].p_kw)
            self._known.append(Forecast(load, left_s, has_power))
            self._unsettled = max(self._unsettled - 1, 0)
        if self.unknown or self._hurried:
            self.due_in_s = 0.0
        elif self._unsettled or min([k.left_s for k in self._known], default=0.0) < AMPLE_S:
            self.due_in_s = self._spacing_s
        else:
            self.due_in_s = OLDEST_S / len(self._known)
