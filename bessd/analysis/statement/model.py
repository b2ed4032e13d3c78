"""What a statement holds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bessd.analysis.times import TimeZone

VERSION = 1


class LostCause(NamedTuple):
    code: str  # a word that does not change
    words: str


class LostTime(NamedTuple):
    seconds: float
    first_s: float  # when it began


@dataclass(slots=True)
class SoldBlock:
    """One service at one capacity, within one day until the statement joins the days."""

    service: str
    kind: str
    start_s: float
    end_s: float
    capacity_kw: float | None
    continues: bool = False  # the block before it, across midnight
    discharged_kwh: float = 0.0
    charged_kwh: float = 0.0
    tracked_s: float = 0.0
    squared_error_kw2s: float = 0.0
    lost: dict[LostCause, LostTime] = field(default_factory=dict)

    def lose(self, cause: LostCause, seconds: float, at_s: float) -> None:
        before = self.lost.get(cause, LostTime(0.0, at_s))
        self.lost[cause] = LostTime(before.seconds + seconds, before.first_s)


class DeliveryTotals:
    """Of some blocks of one service, which are in order."""

    def __init__(self, blocks: list[SoldBlock]) -> None:
        self.first, self.end_s = blocks[0], blocks[-1].end_s
        self.seconds = math.fsum(block.end_s - block.start_s for block in blocks)
        self.discharged_kwh = math.fsum(block.discharged_kwh for block in blocks)
        self.charged_kwh = math.fsum(block.charged_kwh for block in blocks)
        tracked_s = math.fsum(block.tracked_s for block in blocks)
        squared_kw2s = math.fsum(block.squared_error_kw2s for block in blocks)
        self.tracking_error_kw = math.sqrt(squared_kw2s / tracked_s) if tracked_s else None
        whole, self.sold_mw_h, self.lost_mw_h = SoldBlock("", "", 0, 0, None), 0.0, 0.0
        for block in blocks:
            mw_per_h = (block.capacity_kw or 0.0) / 3.6e6
            self.sold_mw_h += mw_per_h * (block.end_s - block.start_s)
            for cause, time in block.lost.items():
                whole.lose(cause, *time)
                self.lost_mw_h += mw_per_h * time.seconds
        self.lost = _by_words(whole.lost)
        self.lost_s = math.fsum(time.seconds for time in self.lost.values())

    @property
    def available_pct(self) -> float:
        """Rounded down, so that 100 means that no time was lost."""
        return max(math.floor(1e6 * (1 - self.lost_s / self.seconds) + 1e-3), 0) / 1e4

    def figures(self, zone: TimeZone) -> dict[str, Any]:
        error_kw = self.tracking_error_kw
        return {
            "available_pct": self.available_pct,
            "seconds": round(self.seconds, 3),
            "lost_s": round(self.lost_s, 3),
            "discharged_kwh": round(self.discharged_kwh, 3),
            "charged_kwh": round(self.charged_kwh, 3),
            "tracking_error_kw": None if error_kw is None else round(error_kw, 3),
            "lost": [
                {"cause": words, "seconds": round(seconds, 3), "code": code}
                | {"first": zone.iso(first_s)}
                for (code, words), (seconds, first_s) in self.lost.items()
            ],
        }


def _by_words(lost: dict[LostCause, LostTime]) -> dict[LostCause, LostTime]:
    """The longest first. Causes in the same words are one, with the code that held the longest."""
    alike = defaultdict[str, list[LostCause]](list)
    for cause in sorted(lost, key=lambda cause: -lost[cause].seconds):
        alike[cause.words].append(cause)
    joined = [
        (own[0], LostTime(sum(lost[c].seconds for c in own), min(lost[c].first_s for c in own)))
        for own in alike.values()
    ]
    joined.sort(key=lambda pair: -pair[1].seconds)
    return {cause: time for cause, time in joined if round(time.seconds, 3)}


@dataclass
class Statement:
    site: str
    start_s: float
    end_s: float
    zone: TimeZone
    parts: dict[str, list[SoldBlock]]  # by service, in order, and cut at each midnight
    unsynchronised_s: float = 0.0
    notes: list[str] = field(default_factory=list)

    def services(self) -> list[DeliveryTotals]:
        return [DeliveryTotals(parts) for parts in self.parts.values()]

    def blocks(self) -> Iterator[DeliveryTotals]:
        """By service, and then by time."""
        for parts in self.parts.values():
            firsts = [index for index, part in enumerate(parts) if not part.continues]
            for first, end in zip(firsts, [*firsts[1:], len(parts)], strict=True):
                yield DeliveryTotals(parts[first:end])

    def days(self, service: str) -> dict[str, DeliveryTotals]:
        """By their dates."""
        days = defaultdict[str, list[SoldBlock]](list)
        for part in self.parts[service]:
            days[self.zone.show(part.start_s, "%Y-%m-%d")].append(part)
        return {day: DeliveryTotals(parts) for day, parts in days.items()}

    def figures(self) -> dict[str, Any]:
        """For JSON."""
        return self.summary() | {"blocks": list(self.block_figures())}

    def summary(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "site": self.site,
            "start": self.zone.iso(self.start_s),
            "end": self.zone.iso(self.end_s),
            "clock_unsynchronised_s": round(self.unsynchronised_s, 3),
            "notes": self.notes,
            "services": [
                {"service": each.first.service, "kind": each.first.kind}
                | {"sold_mw_h": round(each.sold_mw_h, 6), "lost_mw_h": round(each.lost_mw_h, 6)}
                | each.figures(self.zone)
                for each in self.services()
            ],
        }

    def block_figures(self) -> Iterable[dict[str, Any]]:
        zone = self.zone
        for block in self.blocks():
            first = block.first
            times = {"start": zone.iso(first.start_s), "end": zone.iso(block.end_s)}
            sold = {"service": first.service, **times, "capacity_kw": first.capacity_kw}
            yield sold | block.figures(zone)
