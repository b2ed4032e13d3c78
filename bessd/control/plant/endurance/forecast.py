"""Keeps every endurance up to date, at a cost that is spread thin."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from bessd.config.services import Sold
from bessd.config.site import Site
from bessd.control.unit.endurance import Leg, Load

SPACING_S = 5.0  # between two runs of the battery model
OLDEST_S = 30.0  # unless a result would then grow older than this
AMPLE_S = 600.0  # with this much left of every load, and steady limits, none is renewed sooner


def load_of(entry: Sold, others: Iterable[Sold], sign: int) -> Load:
    """An entry at full power without end, beside the others for as long as each must last."""
    own_kw = entry.sold_kw[sign < 0]
    if not own_kw:
        return ()
    beside = [(60 * other.endurance_min, other.sold_kw[sign < 0]) for other in others]
    ends_s = sorted({end_s for end_s, p_kw in beside if end_s and p_kw} | {math.inf})
    return tuple(
        Leg(sign * (own_kw + sum(p_kw for end_s, p_kw in beside if end_s >= until_s)), until_s)
        for until_s in ends_s
    )


def at_units_kw(site: Site, p_kw: float) -> float:
    """What the units must give for this power to be delivered, where it is regulated for."""
    if not site.connection.regulate:
        return p_kw
    losses = site.losses
    lost_kw = losses.idle_kw + losses.load_kw * (p_kw / site.rating_kva) ** 2
    # A charge that the losses alone would absorb is still one, however slow.
    return p_kw + lost_kw if p_kw > 0 else min(p_kw + lost_kw, p_kw / 100)


class _Run(NamedTuple):
    load: Load
    rounds: Iterator[float | None]

    def __reduce__(self) -> tuple[Any, ...]:
        """A generator cannot be saved. The copy is None, so the run starts again."""
        return type(None), ()


class EnduranceForecast:
    """The model runs for one load at a time. In between, the power that flows is counted off.

    For many units one load takes a few cycles.
    """

    def __init__(self) -> None:
        self.left_s: dict[Load, float] = {}  # the stalest first
        self.unknown: list[Load] = []
        self.due_in_s = self._spacing_s = 0.0
        self._running: _Run | None = None
        self._bounds: object = None
        self._unsettled = 0  # so many more loads are renewed at the usual pace
        self._hurried = 0  # so many more loads are renewed without a pause

    def of(self, load: Load) -> float:
        """In seconds, or NaN while it is unknown."""
        return self.left_s.get(load, math.nan)

    def least_s(self, loads: list[Load]) -> float:
        return min([self.of(load) for load in loads])

    def follow(self, loads: Iterable[Load]) -> None:
        wanted = dict.fromkeys(load for load in loads if load)
        self.left_s = {load: s for load, s in self.left_s.items() if load in wanted}
        self.unknown = [load for load in wanted if load not in self.left_s]
        self._running = None
        self.due_in_s, self._spacing_s = 0.0, min(SPACING_S, OLDEST_S / max(len(wanted), 1))

    def forget(self) -> None:
        self.unknown += self.left_s
        self.left_s, self.due_in_s, self._running = {}, 0.0, None

    def hurry(self) -> None:
        """Every result is out of date, but is better than none until it has been renewed."""
        self._hurried, self.due_in_s = len(self.left_s) + len(self.unknown) + 1, 0.0

    def heed(self, bounds: object) -> None:
        """Take in the limits that the model ran under, whose changes no counting off can follow."""
        if bounds != self._bounds:
            self._bounds, self._unsettled = bounds, len(self.left_s)
            self.due_in_s = min(self.due_in_s, self._spacing_s)

    def count_off(self, p_kw: float, dt_s: float) -> None:
        for load, left_s in self.left_s.items():
            if left_s:  # zero may be for want of power, which no charge makes good
                self.left_s[load] = max(left_s - dt_s * p_kw / load[-1].p_kw, 0.0)

    def renew_one(self, lasting: Callable[[Load], Iterator[float | None]]) -> None:
        if self.unknown or self.left_s:
            if not self._running:
                load = self.unknown[-1] if self.unknown else next(iter(self.left_s))
                self._running = _Run(load, lasting(load))
            load, rounds = self._running
            if (left_s := next(rounds)) is None:
                return
            self._running, self._hurried = None, max(self._hurried - 1, 0)
            if self.left_s.pop(load, None) is None:
                self.unknown.remove(load)
            self.left_s[load], self._unsettled = left_s, max(self._unsettled - 1, 0)
        if self.unknown or self._hurried:
            self.due_in_s = 0.0
        elif self._unsettled or min(self.left_s.values(), default=0.0) < AMPLE_S:
            self.due_in_s = self._spacing_s
        else:
            self.due_in_s = OLDEST_S / len(self.left_s)
