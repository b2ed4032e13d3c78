"""The orders that the parties have given, and those of them that stand."""

import math
from typing import Annotated, NamedTuple

from pydantic import Field

from bessd.config.parties import SCADA_MASTERS
from bessd.control.plant.commands import HOLDS, LIMITS, SEQUENCER, Quantity
from bessd.control.plant.connection import NO_LIMITS, Limits
from bessd.control.plant.stages import Cause
from bessd.control.readings import ZERO, Point

FALLBACK = "on_loss"  # the master of a lost party's fallback limit

# When a step ends, and its value. The bounds are for a damaged restart file.
Leg = tuple[Annotated[float, Field(ge=-1e12)], Annotated[float, Field(allow_inf_nan=False)] | None]


class Order(NamedTuple):
    """Its times are on the clock of `Decision.time_s`."""

    quantity: Quantity
    master: str
    sender: str
    unit: str | None
    legs: Annotated[tuple[Leg, ...], Field(min_length=1)]  # the present step, and those to come
    party: str = ""  # empty for a hold that is the plant's own, as after a stop
    # The arbiter works out the rest.
    wins: bool = False
    lapses_s: float = math.inf  # when its party's loss releases it, unless a keep-alive comes first
    while_connected: bool = False  # a keep-alive is indeed expected
    held: bool = False  # it is still there although its party is lost

    @property
    def value(self) -> float | None:
        """None in a gap of a schedule."""
        return self.legs[0][1]

    @property
    def until_s(self) -> float:
        return min(self.legs[-1][0], self.lapses_s)

    def behind(self, cause: Cause) -> Cause:
        """That cause, as one that this order has brought about."""
        return cause._replace(master=self.master, sender=self.sender, party=self.party)

    def outlasts_restart(self) -> bool:
        return outlasts_restart(self.quantity, self.master)


def outlasts_restart(quantity: Quantity, master: str) -> bool:
    """Power that a SCADA has asked for does not, for it may have been withdrawn meanwhile."""
    if quantity is Quantity.P:
        return master not in SCADA_MASTERS
    return quantity is not Quantity.AFRR and master != SEQUENCER


class PartyState(NamedTuple):
    name: str
    connected: bool | None = None  # None for a party that only uses HTTP
    lost: bool = False  # for longer than its `after_s`
    lost_at_s: float = math.inf
    sender: str = ""  # its host that was last heard from


class InForce(NamedTuple):
    dispatch: Point = ZERO
    limits: Limits = NO_LIMITS
    afrr_kw: float | None = None
    holds: tuple[Order, ...] = ()
    orders: tuple[Order, ...] = ()  # all of them, the oldest first
    parties: tuple[PartyState, ...] = ()  # by rank
    unrenewed: tuple[str, ...] = ()  # parties whose last commands a standby node may have missed

    def standing(self, quantity: Quantity) -> Order | None:
        return next((o for o in self.orders if o.wins and o.quantity is quantity), None)

    def in_maintenance(self) -> list[str]:
        return [h.unit for h in self.holds if h.unit and h.quantity is Quantity.MAINTENANCE]

    def holds_on(self, unit: str | None) -> list[Order]:
        """The holds on the whole plant, and those on this unit."""
        return [hold for hold in self.holds if hold.unit is None or hold.unit == unit]


def arbitrated(
    orders: list[Order], ranks: dict[str, int], parties: tuple[PartyState, ...]
) -> InForce:
    """Every hold stands, the tightest limit, and the newest set-point of the highest rank."""
    values: dict[Quantity, float] = {}
    winners: dict[Quantity, int] = {}
    lowest: dict[Quantity, float] = {}
    for index, order in enumerate(orders):
        quantity, value = order.quantity, order.value
        if value is not None:
            score = value if quantity in LIMITS else float(ranks.get(order.party, 0))
            if score <= lowest.get(quantity, score):
                winners[quantity], values[quantity], lowest[quantity] = index, value, score
    marked = [
        order._replace(wins=order.quantity in HOLDS or index in winners.values())
        for index, order in enumerate(orders)
    ]
    return InForce(
        dispatch=Point(values.get(Quantity.P, 0.0), values.get(Quantity.Q, 0.0)),
        limits=Limits(*[values.get(quantity, math.inf) for quantity in LIMITS]),
        afrr_kw=values.get(Quantity.AFRR),
        holds=tuple([order for order in marked if order.quantity in HOLDS]),
        orders=tuple(marked),
        parties=parties,
    )
