"""The command arbiter: what each master has ordered, and which of those orders stand.

Every hold stands, and the tightest of the limits. Of the set-points for one quantity, the newest
stands, and the others are kept. An order ends only by its own master, or when its time is up.
"""

import math
from itertools import accumulate
from typing import Annotated, NamedTuple

from pydantic import Field

from bessd.control.plant.commands import (
    HOLDS,
    LIMITS,
    LIMITS_AND_HOLDS,
    OPERATOR,
    SEQUENCER,
    Command,
    Quantity,
    Schedule,
)
from bessd.control.plant.connection import NO_LIMITS, Limits
from bessd.control.readings import ZERO, Point
from bessd.control.snapshot import Retained, Stateful

# When a step ends, and its value. The bounds are for a damaged restart file.
Leg = tuple[Annotated[float, Field(ge=-1e12)], Annotated[float, Field(allow_inf_nan=False)] | None]


class Order(NamedTuple):
    """Its times are on the clock of `Decision.time_s`."""

    quantity: Quantity
    master: str
    sender: str
    unit: str | None
    legs: Annotated[tuple[Leg, ...], Field(min_length=1)]  # the present step, and those to come
    kept_alive_s: float = -math.inf  # when its master's connection last renewed it
    wins: bool = False

    @property
    def value(self) -> float | None:
        """None in a gap of a schedule."""
        return self.legs[0][1]

    @property
    def until_s(self) -> float:
        return self.legs[-1][0]

    def outlasts_restart(self) -> bool:
        """A SCADA's set-point does not, for it may have been withdrawn meanwhile."""
        if self.quantity in LIMITS_AND_HOLDS:
            return self.master != SEQUENCER
        return self.master == OPERATOR and self.quantity is not Quantity.AFRR


class InForce(NamedTuple):
    dispatch: Point = ZERO
    limits: Limits = NO_LIMITS
    afrr_kw: float | None = None
    holds: tuple[Order, ...] = ()
    orders: tuple[Order, ...] = ()  # all of them, the oldest first

    def standing(self, quantity: Quantity) -> Order | None:
        return next((o for o in self.orders if o.wins and o.quantity is quantity), None)

    def holds_on(self, unit: str | None) -> list[Order]:
        """The holds on the whole plant, and those on this unit."""
        return [hold for hold in self.holds if hold.unit is None or hold.unit == unit]


class CommandArbiter(Stateful):
    orders: Retained[list[Order]]  # the oldest first

    def __init__(self) -> None:
        self.orders = []
        self._in_force, self._valid_until_s = InForce(), -math.inf

    def place(self, now_s: float, command: Command) -> tuple[Quantity, ...]:
        """Returns the quantities that have changed: a renewal of the same value has not."""
        self._valid_until_s = -math.inf
        return tuple([q for q, steps in command.schedules if self._place(now_s, command, q, steps)])

    def keep_alive(self, now_s: float, command: Command) -> None:
        """It renews any limit or hold of its kind of master, but only its own set-points.

        An aFRR set-point has to keep coming, and an order that has run out stays ended.
        """
        self._valid_until_s = -math.inf
        for index, order in enumerate(self.orders):
            own = order.sender == command.sender and order.quantity is not Quantity.AFRR
            renewed = own or order.quantity in LIMITS_AND_HOLDS
            if renewed and order.master == command.master and order.until_s > now_s:
                legs = (*order.legs[:-1], (now_s + command.for_s, order.legs[-1][1]))
                self.orders[index] = order._replace(legs=legs, kept_alive_s=now_s)

    def at(self, now_s: float) -> InForce:
        """Time only moves forward."""
        if now_s >= self._valid_until_s:
            self.orders = [_from(now_s, order) for order in self.orders if order.until_s > now_s]
            self._valid_until_s = min([o.legs[0][0] for o in self.orders], default=math.inf)
            self._in_force = _arbitrated(self.orders)
        return self._in_force

    def _place(self, now_s: float, command: Command, quantity: Quantity, steps: Schedule) -> bool:
        key = quantity, command.master, command.unit
        old = next((o for o in self.orders if (o.quantity, o.master, o.unit) == key), None)
        values = [value for _, value in steps]
        before = [value for until_s, value in old.legs if until_s > now_s] if old else []
        changed = len(values) > 1 or values != before
        place = len(self.orders)
        if old:  # a renewal keeps its place, so that it does not pass a newer order
            place = place if changed else self.orders.index(old)
            self.orders.remove(old)
        if steps:
            ends_s = list(accumulate([duration_s for duration_s, _ in steps], initial=now_s))
            legs = tuple(zip(ends_s[1:], values, strict=True))
            new = Order(quantity, command.master, command.sender, command.unit, legs)
            self.orders.insert(place, new)
        return changed


def _from(now_s: float, order: Order) -> Order:
    if order.legs[0][0] > now_s:
        return order
    return order._replace(legs=tuple([leg for leg in order.legs if leg[0] > now_s]))


def _arbitrated(orders: list[Order]) -> InForce:
    values: dict[Quantity, float] = {}
    winners: dict[Quantity, int] = {}
    for index, order in enumerate(orders):
        quantity, value = order.quantity, order.value
        if value is not None and not (quantity in LIMITS and value > values.get(quantity, value)):
            winners[quantity], values[quantity] = index, value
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
    )
