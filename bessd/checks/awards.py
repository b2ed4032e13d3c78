"""Whether the plant can serve the blocks that have just been awarded."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby

from bessd.checks.capacity import WAYS, names_of, oversold
from bessd.config.services import Sold
from bessd.config.services.windows import open_at
from bessd.config.site import Site
from bessd.control.plant.decision import Decision
from bessd.control.services.awards import Award, awarded_entries
from bessd.gil import rest

SOON_S = 3600.0  # within this, the plant is taken to stay as it is


def award_warnings(site: Site, new: Sequence[Award], now: Decision, wall_s: float) -> list[str]:
    """By the site file for every block, and by the plant's present state for the near ones."""
    groups = _groups(site, now.awards, new, wall_s)
    if not groups:
        return []
    starts_s = {id(group): at_s for at_s, group in groups}
    found = [(starts_s[id(g)], cause) for g, cause in oversold(site, [g for _, g in groups])]
    for at_s, group in groups:
        if not found and at_s <= wall_s + SOON_S:
            found = [(at_s, cause) for cause in _lacking_now(group, now, at_s - wall_s)]
    return [f"From {_when(at_s)}, {cause}." for at_s, cause in found]


def _groups(
    site: Site, awards: Sequence[Award], new: Sequence[Award], wall_s: float
) -> list[tuple[float, list[Sold]]]:
    """What runs together as a block starts during a new one. Each group once, at its first time."""
    offered = awarded_entries(site)
    fixed = [entry for entry in site.services if isinstance(entry, Sold) and not entry.awarded]
    known = [award for award in awards if award.service in offered and award.end_s > wall_s]
    known.sort(key=lambda award: award.start_s)
    fresh, running = set(new), list[Award]()
    groups: dict[object, tuple[float, list[Sold]]] = {}
    for at_s, starting in groupby(known, lambda award: max(award.start_s, wall_s)):
        running = [award for award in running if award.end_s > at_s] + [*starting]
        beside = [index for index, e in enumerate(fixed) if open_at(e.windows, at_s)[0]]
        key = *sorted((award.service, award.capacity_kw) for award in running), *beside
        if key not in groups and fresh.intersection(running):
            sold = [offered[award.service].at_capacity(award.capacity_kw) for award in running]
            groups[key] = at_s, sold + [fixed[index] for index in beside]
        rest()
    return list(groups.values())


def _lacking_now(group: list[Sold], now: Decision, ahead_s: float) -> Iterator[str]:
    recovery_kw = sum(entry.recovery_share * entry.capacity_kw for entry in group)
    for side, (_, doing) in enumerate(WAYS):
        needed_kw = sum(entry.sold_kw[side] for entry in group)
        needed_kwh = sum(entry.sold_kw[side] * entry.endurance_min / 60 for entry in group)
        has_kw, has_kwh = now.can_give[side], now.plan.usable_kwh[side]
        needs = f"of {doing} must be there for {names_of(group)}, and the plant now has"
        if has_kw < needed_kw:
            yield f"{needed_kw:.0f} kW {needs} {has_kw:.0f} kW"
        elif has_kwh + recovery_kw * ahead_s / 3600 < needed_kwh:
            yield f"{needed_kwh:.0f} kWh {needs} {has_kwh:.0f} kWh, with no time to restore it"


def _when(wall_s: float) -> str:
    return datetime.fromtimestamp(wall_s, UTC).strftime("%Y-%m-%d %H:%M UTC")
