"""What the masters have ordered, and who wins. Every order ends by itself."""

import math
from collections import deque
from collections.abc import Iterable
from enum import StrEnum
from itertools import accumulate
from typing import Any, NamedTuple

from bessd.control.plant.connection import NO_LIMITS, Limits
from bessd.control.readings import ZERO, Point

OPERATOR = "http"  # the master that holds the token


class Quantity(StrEnum):
    P = "p_set_kw"
    Q = "q_set_kvar"
    EXPORT_LIMIT = "export_limit_kw"
    IMPORT_LIMIT = "import_limit_kw"
    AFRR = "afrr_kw"
    PAUSE = "pause"


# The tightest of these wins, whoever set it, and they outlast a restart. Of the rest, the newest.
LIMITS_AND_PAUSE = (Quantity.EXPORT_LIMIT, Quantity.IMPORT_LIMIT, Quantity.PAUSE)


class Step(NamedTuple):
    """Of a schedule. None asks for nothing, as between two steps that have clock times."""

    duration_s: float
    p_kw: float | None
    q_kvar: float | None


class Order(NamedTuple):
    """As it stands now."""

    quantity: Quantity
    master: str  # http, modbus or iec104
    sender: str
    value: float | None  # None in a gap of a schedule
    until_s: float  # monotonic: when its last step ends
    wins: bool = False


class InForce(NamedTuple):
    dispatch: Point = ZERO
    limits: Limits = NO_LIMITS
    afrr_kw: float | None = None
    paused: bool = False
    orders: tuple[Order, ...] = ()  # the oldest first


class _Leg(NamedTuple):
    until_s: float
    value: float | None


class _Entry(NamedTuple):
    sender: str
    legs: deque[_Leg]


class CommandArbiter:
    def __init__(self) -> None:
        self._entries: dict[tuple[Quantity, str], _Entry] = {}  # the oldest first
        self._recalled: list[tuple[Quantity, str, str, list[tuple[float, float | None]]]] = []
        self._in_force, self._changes_s = InForce(), math.inf
        self._now_s = math.nan
        self.revision = 0  # counts the changes that a restart should not forget

    def place(
        self,
        now_s: float,
        quantity: Quantity,
        master: str,
        sender: str,
        steps: Iterable[tuple[float, float | None]],
    ) -> bool:
        """Put these (duration, value) pairs in place of the master's last. No pairs withdraw it.

        Returns whether that is news: a renewal of the same value is not.
        """
        steps = list(steps)
        for duration_s, value in steps:
            if not (0 <= duration_s < math.inf and math.isfinite(value or 0.0)):
                raise ValueError(f"not a usable step: {value} for {duration_s} s")
        self._take_up_recalled(now_s)
        ends_s = accumulate((duration_s for duration_s, _ in steps), initial=now_s)
        legs = deque(map(_Leg, list(ends_s)[1:], (value for _, value in steps)))
        key, entries = (quantity, master), self._entries
        before = (
            [leg.value for leg in entries[key].legs if leg.until_s > now_s]
            if key in entries
            else []
        )
        is_news = len(legs) > 1 or before != [leg.value for leg in legs]
        if is_news:
            entries.pop(key, None)
            self.revision += _outlasts_restart(*key)
        if legs:
            entries[key] = _Entry(sender, legs)
        self._changes_s = -math.inf
        return is_news

    def keep_alive(self, now_s: float, master: str, sender: str, for_s: float) -> None:
        """This sender is still there. Only an aFRR set-point has to keep coming.

        It keeps up any restraint of its kind of master, but no power that another sender asked for.
        """
        self._take_up_recalled(now_s)
        for (quantity, owner), (placer, legs) in self._entries.items():
            kept = quantity in LIMITS_AND_PAUSE or (
                placer == sender and quantity is not Quantity.AFRR
            )
            if owner == master and kept and legs[-1].until_s > now_s:
                legs[-1] = _Leg(now_s + for_s, legs[-1].value)
                self._changes_s = -math.inf

    def at(self, now_s: float) -> InForce:
        """Time only moves forward."""
        self._now_s = now_s
        if now_s >= self._changes_s:
            self._take_up_recalled(now_s)
            self._drop_what_has_ended(now_s)
            self._in_force = _settled(
                [
                    Order(quantity, master, sender, legs[0].value, legs[-1].until_s)
                    for (quantity, master), (sender, legs) in self._entries.items()
                ]
            )
        return self._in_force

    def remember(self) -> list[dict[str, Any]]:
        """As of the last step. A SCADA's set-point is left out: it may have been withdrawn."""
        return [
            {
                "quantity": str(quantity),
                "master": master,
                "sender": sender,
                "ends_in_s": [leg.until_s - self._now_s for leg in legs],
                "values": [leg.value for leg in legs],
            }
            for (quantity, master), (sender, legs) in self._entries.items()
            if _outlasts_restart(quantity, master)
        ]

    def recall(self, saved: list[dict[str, Any]], away_s: float) -> None:
        """Before the first step. A schedule resumes at the step that is due."""
        recalled = []
        for order in saved:
            ends_s = [max(float(end_s) - away_s, 0.0) for end_s in order["ends_in_s"]]
            values = [None if value is None else float(value) for value in order["values"]]
            if not all(math.isfinite(number or 0.0) for number in (*ends_s, *values)):
                raise ValueError("an order in it is not valid")
            legs = list(zip(ends_s, values, strict=True))
            recalled.append(
                (Quantity(order["quantity"]), str(order["master"]), str(order["sender"]), legs)
            )
        self._recalled, self._changes_s = recalled, -math.inf

    def _take_up_recalled(self, now_s: float) -> None:
        while self._recalled:
            quantity, master, sender, legs = self._recalled.pop(0)
            if legs:
                due = deque(_Leg(now_s + ends_in_s, value) for ends_in_s, value in legs)
                self._entries[quantity, master] = _Entry(sender, due)

    def _drop_what_has_ended(self, now_s: float) -> None:
        for key, (_, legs) in list(self._entries.items()):
            while legs and legs[0].until_s <= now_s:
                legs.popleft()
            if not legs:
                del self._entries[key]
        ends_s = (entry.legs[0].until_s for entry in self._entries.values())
        self._changes_s = min(ends_s, default=math.inf)


def _outlasts_restart(quantity: Quantity, master: str) -> bool:
    return quantity in LIMITS_AND_PAUSE or (master == OPERATOR and quantity is not Quantity.AFRR)


def _settled(orders: list[Order]) -> InForce:
    winners: dict[Quantity, Order] = {}
    values: dict[Quantity, float] = {}
    for order in orders:
        quantity = order.quantity
        most = values.get(quantity, math.inf) if quantity in LIMITS_AND_PAUSE else math.inf
        if order.value is not None and order.value <= most:
            winners[quantity], values[quantity] = order, order.value
    value = values.get
    limits = Limits(value(Quantity.EXPORT_LIMIT, math.inf), value(Quantity.IMPORT_LIMIT, math.inf))
    return InForce(
        dispatch=Point(value(Quantity.P, 0.0), value(Quantity.Q, 0.0)),
        limits=NO_LIMITS if limits == NO_LIMITS else limits,
        afrr_kw=value(Quantity.AFRR),
        paused=Quantity.PAUSE in winners,
        orders=tuple(o._replace(wins=winners.get(o.quantity) is o) for o in orders),
    )
