"""The converters as the witness of which node writes, and how many devices a node reaches."""

import asyncio
import math
from collections.abc import Awaitable

from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.witness import Sign, Witness
from bessd.devices.equipment import Equipment
from bessd.devices.errors import DeviceError

LEAST_INTERVAL_S = 0.2  # between a node's signs of life, on the link and on the converters
LEASE_INTERVALS = 2
MARGIN_S = 0.05  # from the end of a lease to the earliest claim by the partner
UNSEEN_AFTER_S = 3.0  # a converter that shows none of an active partner's writes is no witness
SPARE = 3  # witnesses with quick heartbeats, beyond the half that a lease needs
SLOW_HEARTBEAT_S = 1.0  # on the other witnesses, while the lease comes from the partner
READ_EVERY_S = {True: 2.0, False: 0.5}  # in control, by whether the partner answers


def interval_s(period_s: float) -> float:
    """With devices that keep up with the period."""
    return math.ceil(LEAST_INTERVAL_S / period_s - 1e-9) * period_s


def silence_s(interval_s: float) -> float:
    return LEASE_INTERVALS * interval_s + MARGIN_S


class Witnesses:
    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._all: list[Witness] = []
        self._best: list[tuple[ConverterDriver, Witness]] = []
        self._unseen: dict[Witness, float] = {}  # with the last write that each did show
        self.interval_s = self.least_interval_s = LEAST_INTERVAL_S
        self.sign = Sign.NONE

    def review(self, period_s: float, *, odd: bool, watching: bool, answered: bool) -> None:
        """Follow the units, and the speed of their links."""
        least_s, found = interval_s(period_s), []
        for _, converter, _ in self._equipment.units:
            if not converter.link.settings.is_exclusive:
                witness = converter.witness = converter.witness or Witness(converter.client)
                witness.watch(watching)
                witness.odd, witness.write_every_s = odd, least_s
                witness.read_every_s = READ_EVERY_S[answered]
                found.append((converter, witness))
        signs = {witness.sign for _, witness in found}
        self.sign = next((sign for sign in Sign if sign in signs), Sign.NONE)
        self._all = [witness for _, witness in found]
        self._best = [each for each in found if each[1].sign is self.sign is not Sign.NONE]
        self.least_interval_s = least_s
        # On a slow link a heartbeat goes with each reading, and takes time of its own.
        apart_s = max([witness.readings_apart_s for _, witness in self._best], default=0.0)
        self.interval_s = max(least_s, 1.5 * apart_s if apart_s > 1.25 * period_s else 0.0)

    def slow_unneeded_heartbeats(self) -> None:
        """Until the next review. A lease counts only real writes, so this cannot lengthen one."""
        for witness in self.answering[math.ceil(len(self._best) / 2) + SPARE :]:
            witness.write_every_s = max(SLOW_HEARTBEAT_S, witness.write_every_s)

    def dismiss(self) -> None:
        for _, converter, _ in self._equipment.units:
            converter.witness = None

    def begin_term(self, *, handed_over: bool) -> None:
        self._unseen.clear()
        for witness in self._all if handed_over else ():
            witness.forget()

    @property
    def answering(self) -> list[Witness]:
        return [
            witness
            for converter, witness in self._best
            if not converter.failures and converter.reading and not converter.reading.local
        ]

    @property
    def able(self) -> list[Witness]:
        """Those that would show a write of the partner."""
        return [w for w in self.answering if self._unseen.get(w) != w.other_wrote_s]

    @property
    def other_wrote_s(self) -> float:
        """When a write of another node was last seen."""
        return max([witness.other_wrote_s for witness in self._all], default=-math.inf)

    @property
    def last_write_s(self) -> float:
        """When that write was made, as nearly as the converters tell."""
        return max([w.other_wrote_s - w.lag_s for w in self._all], default=-math.inf)

    @property
    def watched_since_s(self) -> float:
        return min([witness.first_read_s for _, witness in self._best], default=math.inf)

    def expect_writes(self, since_s: float) -> None:
        """The partner says that it has been active since then."""
        for each in self.answering:
            shown_s = max(since_s, each.other_wrote_s, each.first_read_s)
            if each.read_s - shown_s > UNSEEN_AFTER_S + silence_s(self.interval_s):
                self._unseen[each] = each.other_wrote_s

    def quiet(self, for_s: float, of: int) -> bool:
        """Whether more than half have shown no write for that long, out of `of` at least."""
        able, wrote_s = self.able, self.other_wrote_s
        quiet = sum(each.read_s - max(wrote_s, each.first_read_s) >= for_s for each in able)
        return 2 * quiet > max(of, len(able))

    async def read(self) -> None:
        """The heartbeats alone, between two cycles."""
        await asyncio.gather(*[_unless_failed(each.read()) for each in self.answering])

    def lease_until_s(self, of: int, since_s: float) -> float:
        """By this node's writes since then to half of `of`: the partner then has no majority."""
        writes_s = sorted([w.own_write_s + w.lag_s / 2 for _, w in self._best], reverse=True)
        needed = max(math.ceil(min(of, len(writes_s)) / 2), 1)
        if len(writes_s) < needed or writes_s[needed - 1] < since_s:
            return -math.inf
        return writes_s[needed - 1] + LEASE_INTERVALS * self.interval_s

    async def claim(self, of: int) -> float:
        """The end of the lease that the converters give. Another node's write spoils it."""
        seen_s = self.other_wrote_s
        made_s = await asyncio.gather(*[_unless_failed(each.claim()) for each in self.answering])
        won_s = [each for each in made_s if each is not None]
        if self.other_wrote_s != seen_s or 2 * len(won_s) < max(min(of, len(self._best)), 1):
            return -math.inf
        return min(won_s) + LEASE_INTERVALS * self.interval_s


async def _unless_failed(work: Awaitable[float | None]) -> float | None:
    try:
        return await work
    except DeviceError:
        return None
