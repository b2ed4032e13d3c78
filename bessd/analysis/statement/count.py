"""Fills the blocks that were sold with what the ledgers recorded. What they did not is lost."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from bessd.analysis.reader.hints import Notify
from bessd.analysis.statement.ledgers import Ledgers
from bessd.analysis.statement.model import LostCause, SoldBlock, Statement
from bessd.analysis.statement.sold import SoldBlocks
from bessd.analysis.stored import check_exist, record_files
from bessd.analysis.times import TimeZone
from bessd.errors import InputError
from bessd.records.ledger_format import (
    BRIDGED_S,
    FORMAT,
    WHOLE_PLANT,
    ServiceDelivery,
    ServiceTerms,
    StretchLine,
    TermsLine,
)

STILL_RUNNING_S = 3.0  # a running daemon's newest stretch is never older
NOT_RUNNING = LostCause("not_running", "bessd was not running, or kept no record")
NOT_AWARDED = LostCause("not_awarded", "bessd was running, but did not have this award")
_UTC = TimeZone()


def read_statement(
    folders: Sequence[Path],
    start_s: float = -math.inf,
    end_s: float = math.inf,
    zone: TimeZone = _UTC,
    notify: Notify = lambda notice: None,
) -> Statement:
    """Of one state directory, or of the two of a pair. Without an end, as far as is known."""
    check_exist(folders)
    ledgers, notes = Ledgers(folders, start_s, end_s, notify), []
    older = record_files(folders, start_s, min(end_s, ledgers.first_s - 2 * STILL_RUNNING_S))
    if older and ledgers.first_s >= end_s:
        return _from_rows(older, start_s, end_s, zone, notify)
    if ledgers.first_s == math.inf:
        cause = "no records in this period" if record_files(folders) else "no records of bessd"
        raise InputError(f"{folders[0]}: holds {cause}")
    if older:
        start_s = max(start_s, ledgers.first_s) if start_s > -math.inf else start_s
        notes.append(
            f"The records before {zone.show(ledgers.first_s)} do not say what was sold. "
            "Give that time as --end for a statement of them."
        )
    sold = SoldBlocks(start_s, end_s, zone)
    for line in ledgers.sales():
        sold.add(line)
    if not sold.terms:
        begin = zone.show(ledgers.first_s)
        raise InputError(f"{folders[0]}: holds no records in this period; they begin at {begin}")
    if not set.intersection(*ledgers.sites.values()):
        names = " and ".join(sorted(set.union(*ledgers.sites.values())))
        raise InputError(f"these folders are of different sites: {names}")
    sold.advance(end_s := _known_until_s(end_s, ledgers.last_s, sold))
    start_s = start_s if start_s > -math.inf else min(ledgers.first_s, end_s)
    return _counted(sold, ledgers.stretches(), start_s, end_s, zone, notes)


def _known_until_s(end_s: float, last_s: float, sold: SoldBlocks) -> float:
    """What is yet to come is not lost. A replay's records may lie in the future."""
    assert sold.terms
    last_s, now_s = max(last_s, sold.terms.time_s), time.time()
    if now_s < last_s + STILL_RUNNING_S:
        return min(end_s, last_s)
    return min(now_s, end_s if end_s < math.inf else max(last_s, sold.awarded_until_s))


def _from_rows(
    paths: list[Path], start_s: float, end_s: float, zone: TimeZone, notify: Notify
) -> Statement:
    from bessd.analysis.statement.rows import stretches_of_rows

    stretches = list(stretches_of_rows(paths, start_s, end_s, notify))
    first_s, last_s = min(s.start_s for s in stretches), max(s.end_s for s in stretches)
    sold = SoldBlocks(start_s, end_s, zone)
    sold.add(TermsLine(FORMAT, first_s, "", 0.0, [ServiceTerms(WHOLE_PLANT, WHOLE_PLANT)]))
    sold.advance(end_s := _known_until_s(end_s, last_s, sold))
    note = "These records do not say what was sold. The figures are the plant's time in service."
    return _counted(sold, [stretches], min(first_s, end_s), end_s, zone, [note])


def _counted(
    sold: SoldBlocks,
    days: Iterable[list[StretchLine]],
    start_s: float,
    end_s: float,
    zone: TimeZone,
    notes: list[str],
) -> Statement:
    assert sold.terms
    parts = {name: own for name, own in sold.parts.items() if own}
    start_s = min([start_s, *(own[0].start_s for own in parts.values())])
    statement = Statement(sold.terms.site, start_s, max(end_s, start_s), zone, parts, notes=notes)
    counters = [_BlockCounter(own, sold.period_s + BRIDGED_S) for own in parts.values()]
    for stretches in days:
        for counter in counters:
            counter.add(stretches)
        unsure = [stretch for stretch in stretches if stretch.unsynchronised]
        for from_s, until_s, _ in _best_of(unsure, ""):
            statement.unsynchronised_s += max(min(until_s, end_s) - max(from_s, start_s), 0.0)
    for counter in counters:
        counter.finish()
    return statement


class _BlockCounter:
    """Goes once through one service's blocks, so that each moment is counted once."""

    def __init__(self, blocks: list[SoldBlock], longest_step_s: float) -> None:
        self._service, self._longest_step_s = blocks[0].service, longest_step_s
        self._blocks = iter(blocks)
        self._block: SoldBlock | None = next(self._blocks)
        self._at_s = -math.inf
        self._delivery: ServiceDelivery | None = None  # of the last stretch
        self._unawarded: list[tuple[SoldBlock, float, float]] = []

    def add(self, stretches: list[StretchLine]) -> None:
        for from_s, until_s, stretch in _best_of(stretches, self._service):
            if from_s - self._at_s <= BRIDGED_S:  # the last decision stood meanwhile
                self._count(from_s, math.inf)
            self._lose_unrecorded(from_s)
            self._delivery = stretch.services.get(self._service)
            self._count(until_s, stretch.end_s - stretch.start_s)

    def finish(self) -> None:
        self._lose_unrecorded(math.inf)
        self._settle_unawarded(math.inf)

    def _count(self, until_s: float, stretch_s: float) -> None:
        if (delivery := self._delivery) is None:
            self._unawarded += self._pieces(until_s)
            return
        self._settle_unawarded(self._at_s)
        for block, at_s, seconds in self._pieces(until_s):
            _credit(block, delivery, seconds / stretch_s)
            _lose_as(block, delivery, seconds, at_s)

    def _lose_unrecorded(self, until_s: float) -> None:
        for block, at_s, seconds in self._pieces(until_s):
            block.lose(NOT_RUNNING, seconds, at_s)

    def _settle_unawarded(self, served_from_s: float) -> None:
        """The moment between a block's start and its first cycle goes with that cycle."""
        for block, at_s, seconds in self._unawarded:
            if self._delivery and served_from_s - at_s <= self._longest_step_s:
                _lose_as(block, self._delivery, seconds, at_s)
            else:
                block.lose(NOT_AWARDED, seconds, at_s)
        self._unawarded.clear()

    def _pieces(self, until_s: float) -> Iterator[tuple[SoldBlock, float, float]]:
        """The time that was sold up to then: each block, and the start and length of its piece."""
        while block := self._block:
            from_s, to_s = max(self._at_s, block.start_s), min(until_s, block.end_s)
            if from_s < to_s:
                yield block, from_s, to_s - from_s
            if until_s < block.end_s:
                break
            self._block = next(self._blocks, None)
        self._at_s = max(self._at_s, until_s)


def _lose_as(block: SoldBlock, delivery: ServiceDelivery, seconds: float, at_s: float) -> None:
    for code, words, share in delivery.lost:
        block.lose(LostCause(code, words), share * seconds, at_s)


def _credit(block: SoldBlock, delivery: ServiceDelivery, share: float) -> None:
    block.discharged_kwh += share * delivery.discharged_kwh
    block.charged_kwh += share * delivery.charged_kwh
    block.tracked_s += share * delivery.tracked_s
    block.squared_error_kw2s += share * delivery.squared_error_kw2s


def _best_of(
    stretches: list[StretchLine], service: str
) -> Iterator[tuple[float, float, StretchLine]]:
    """In order and apart. Where two nodes both recorded, the one that served the better counts."""

    def lost_share(stretch: StretchLine) -> float:
        delivery = stretch.services.get(service)
        return sum([share for _, _, share in delivery.lost]) if delivery else math.inf

    edges_s = sorted({at_s for each in stretches for at_s in (each.start_s, each.end_s)})
    places = {at_s: place for place, at_s in enumerate(edges_s)}
    owners: list[StretchLine | None] = [None] * len(edges_s)
    for stretch in sorted(stretches, key=lost_share, reverse=True):
        for place in range(places[stretch.start_s], places[stretch.end_s]):
            owners[place] = stretch
    for (from_s, until_s), owner in zip(pairwise(edges_s), owners, strict=False):
        if owner:
            yield from_s, until_s, owner
