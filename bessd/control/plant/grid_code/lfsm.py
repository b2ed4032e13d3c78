"""Limited frequency sensitive mode: a droop beyond a threshold, and a hold on what would oppose it.

    P = held power + the frequency services' responses + droop

The held power starts at what the plant really gave. It may move only with the droop.
"""

import math
from typing import Annotated

from pydantic import Field

from bessd.config.grid_code import LfsmSettings
from bessd.config.site import Site
from bessd.control.plant.stages import Cause, Restriction, Stage
from bessd.control.readings import GridReading, Point
from bessd.control.services.retained import Direction
from bessd.control.snapshot import Retained, Stateful

ROUNDING_KW = 1e-6


class Lfsm(Stateful):
    way: Direction = 0  # the sign of the response: -1 while the frequency is too high
    p_kw: float = 0.0
    _acted_s: Retained[Annotated[float, Field(le=1e12)]] = -math.inf
    holds_way: Direction = 0  # for which the next two were taken
    _held_kw: float = 0.0  # the baseline and aFRR together
    _afrr_kw: float = 0.0

    def __init__(self, site: Site) -> None:
        code = site.grid_code
        over, under = code.overfrequency, code.underfrequency
        self.on = bool(over or under)
        self._over_hz = over.start_hz if over else math.inf
        self._under_hz = under.start_hz if under else -math.inf
        self._over_kw_per_hz, self._under_kw_per_hz = _gain(site, over), _gain(site, under)
        self._after_s = code.after_event_s if code.ramp_pct_per_s.after_event else 0.0
        self._ramp = Cause(Restriction.RAMP, site.control.ramp_kw_per_s or math.inf)
        self.after_event = False

    def update(self, now_s: float, grid: GridReading | None) -> None:
        hz = grid.frequency_hz if grid else math.nan
        if hz > self._over_hz:
            self.way, self.p_kw = -1, self._over_kw_per_hz * (self._over_hz - hz)
        elif hz < self._under_hz:
            self.way, self.p_kw = 1, self._under_kw_per_hz * (self._under_hz - hz)
        else:
            self.way, self.p_kw = 0, 0.0
        if self.way:
            self._acted_s = now_s
        self.after_event = not self.way and now_s - self._acted_s <= self._after_s

    @property
    def cause(self) -> Cause:
        return Cause(Restriction.OVERFREQUENCY if self.way < 0 else Restriction.UNDERFREQUENCY)

    def opposed_by(self, move_kw: float) -> bool:
        return move_kw * self.way < 0

    def begin_hold(self, given_kw: float, afrr_kw: float) -> None:
        """From what the plant gave beside the frequency services, and what aFRR asked of that."""
        self.holds_way, self._held_kw, self._afrr_kw = self.way, given_kw, afrr_kw

    def hold(self, asked: Stage, baseline_kw: float, afrr_kw: float, dt_s: float) -> Stage:
        """The `services` stage while LFSM acts. The frequency services pass as they are."""
        step_kw = self._ramp.value * dt_s if dt_s else 0.0
        if not self.opposed_by(afrr_kw - self._afrr_kw):
            self._afrr_kw = afrr_kw
        if not self.opposed_by((asked_kw := baseline_kw + self._afrr_kw) - self._held_kw):
            self._held_kw = min(max(asked_kw, self._held_kw - step_kw), self._held_kw + step_kw)
        if abs(withheld_kw := baseline_kw + afrr_kw - self._held_kw) <= ROUNDING_KW:
            return asked
        cause = self.cause if self.opposed_by(withheld_kw) else self._ramp
        return Stage(asked.output.minus(Point(withheld_kw, 0.0)), cause)


def _gain(site: Site, settings: LfsmSettings | None) -> float:
    if settings is None:
        return 0.0
    return site.rated_kw / (site.grid.nominal_frequency_hz * settings.droop_pct / 100)
