"""Reactive modes: the choice of one, a clamp, and the one lag that they all share."""

import math

from bessd.config.grid_code import FIXED
from bessd.config.site import Site
from bessd.control.plant.commands import Quantity
from bessd.control.plant.orders import InForce, Order
from bessd.control.plant.stages import Cause, Restriction
from bessd.control.services.base import Signals
from bessd.control.services.signals import lagged
from bessd.control.snapshot import Retained, Stateful

SETTLED = 0.01  # of the rated power: closer than this, the lag is not named as a cause


class ReactiveModes(Stateful):
    q_kvar: float = math.nan  # NaN until the block has run
    _numbered: Retained[tuple[str, ...]]  # the modes, as the orders number them

    def __init__(self, site: Site) -> None:
        settings = site.grid_code.reactive
        self.on, self.names = settings is not None, settings.names if settings else ()
        self._numbered, self._default = self.names, settings.default if settings else FIXED
        self._response_s = settings.response_time_s if settings else 0.0
        self._most_kvar = site.rated_kw * settings.max_pct / 100 if settings else math.inf
        self._settled_kvar = SETTLED * site.rated_kw
        self._cos_phis = {entry.name: entry.signed_cos_phi for entry in site.power_factor_modes}
        self.mode: str | None = None
        self.cos_phi = math.nan

    def choose(self, ordered: InForce, signals: Signals) -> None:
        chosen, factor = ordered.standing(Quantity.Q_MODE), ordered.standing(Quantity.COS_PHI)
        number = chosen.value if chosen else None
        self.mode = mode = self._default if number is None else self.names[int(number)]
        self.cos_phi = self._cos_phis.get(mode, next(iter(self._cos_phis.values()), math.nan))
        if factor and factor.value and self._cos_phis:
            self.cos_phi = factor.value
        signals.reactive_mode, signals.cos_phi = mode, self.cos_phi
        signals.least_response_s = 0.0

    def follow(self, asked_kvar: float, dt_s: float, least_response_s: float) -> Cause | None:
        target_kvar = min(max(asked_kvar, -self._most_kvar), self._most_kvar)
        response_s = max(self._response_s, least_response_s)
        self.q_kvar = lagged(self.q_kvar, target_kvar, dt_s, response_s)
        if abs(self.q_kvar - target_kvar) > self._settled_kvar:
            return Cause(Restriction.REACTIVE_LAG)
        clamped = target_kvar != asked_kvar
        return Cause(Restriction.REACTIVE_MAX, self._most_kvar) if clamped else None

    def renumbered(self, orders: list[Order]) -> list[Order]:
        """After a restore: a choice goes with its mode's name, and ends if that mode is gone."""
        numbers: dict[float | None, float] = {
            float(old): float(self.names.index(name))
            for old, name in enumerate(self._numbered)
            if name in self.names
        }
        self._numbered, kept = self.names, []
        for order in orders:
            if order.quantity is not Quantity.Q_MODE:
                kept.append(order)
            elif any(value in numbers for _, value in order.legs):
                legs = tuple([(until_s, numbers.get(value)) for until_s, value in order.legs])
                kept.append(order._replace(legs=legs))
        return kept
