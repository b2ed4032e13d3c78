"""What a connection agreement demands, in kW and seconds. An absent ramp is infinitely fast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bessd_sim.prequalify.judges.signals import DOWN, UP

FIXED = 0  # the reactive mode that follows the Q set-point
METER_MARGIN = 0.02  # of the rating


class AgreedDroop(NamedTuple):
    start_hz: float
    kw_per_hz: float


class AgreedRamps(NamedTuple):
    """In kW/s."""

    dispatch: float = math.inf
    limit: float = math.inf
    after_event: float = math.inf
    restart: float = math.inf


class AgreedModes(NamedTuple):
    entries: Mapping[int, Mapping[str, Any]]  # the settings of each other mode, by its number
    response_s: float  # to 90 %
    most_kvar: float

    def name(self, mode: int) -> str:
        return "fixed" if mode == FIXED else str(self.entries[mode]["name"])


class AgreedRideThrough(NamedTuple):
    below_pu: float
    above_pu: float
    longest_s: float


@dataclass(frozen=True)
class Agreement:
    """With what the tests must know of the plant, to stay within its reach."""

    rated_kw: float
    rating_kva: float
    reach_kw: Mapping[int, float]  # UP and DOWN: what the plant holds with ease
    nominal_hz: float = 50.0
    nominal_v: float = 20_000.0
    period_s: float = 0.1
    site_limits_kw: tuple[float, float] = (math.inf, math.inf)  # export and import
    idle_kw: float | None = None  # what the site draws at rest, if a meter shows that
    site_kw_per_s: float = math.inf  # control.ramp_kw_per_s
    services: Mapping[str, float] = field(default_factory=dict)  # of P: kW, by their kinds
    lfsm: Mapping[int, AgreedDroop] = field(default_factory=dict)  # LFSM-U regulates UP
    ramps: AgreedRamps = field(default_factory=AgreedRamps)
    after_event_s: float = 0.0
    reactive: AgreedModes | None = None
    ride_through: AgreedRideThrough | None = None

    def level_kw(self, way: int, pct: float) -> float:
        """So many per cent in this direction, or as near as the plant gets."""
        return way * min(pct / 100 * self.rated_kw, self.reach_kw[way])

    @property
    def main_way(self) -> int:
        """For a test that needs only one direction: discharging, unless little of it is allowed."""
        return UP if self.reach_kw[UP] >= self.reach_kw[DOWN] / 2 else DOWN

    @property
    def margin_kw(self) -> float:
        """How far inside a limit the plant may stay."""
        return 0.0 if self.idle_kw is None else METER_MARGIN * self.rating_kva

    def pct(self, power: float) -> float:
        return 100 * power / self.rated_kw
