"""Saying a thing once, however many units it is true of."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

from bessd.config.site import Site
from bessd.config.unit import Unit

MOST_NAMES = 8
T = TypeVar("T")


def some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def grouped(site: Site, facts_of: Callable[[Unit], Iterable[T]]) -> list[tuple[T, str]]:
    """Each fact once, with " (its units)" unless that is all of them."""
    names: dict[T, list[str]] = defaultdict(list)
    for unit in site.units:
        for fact in dict.fromkeys(facts_of(unit)):
            names[fact].append(unit.name)
    everyone = len(site.units)
    return [(fact, f" ({some(of)})" if len(of) < everyone else "") for fact, of in names.items()]
