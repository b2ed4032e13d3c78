"""The capacities won at auction, block by block."""

from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from bessd.config.schema import hint
from bessd.config.services import Sold
from bessd.config.site import Site
from bessd.control.snapshot import Document, Retained, Stateful
from bessd.errors import InputError

MOST_AWARDS = 4000  # that have not ended: quarter-hours of five services for eight days
LEAST_KW = 0.001  # as for a capacity in the site file

# The bounds are for a damaged restart file.
Instant = Annotated[float, Field(ge=0, le=1e11)]


class Award(NamedTuple):
    """Its times are by the wall clock. It includes its start, but not its end."""

    service: str
    start_s: Instant
    end_s: Instant
    capacity_kw: Annotated[float, Field(ge=0, le=1e12)]  # in a command, 0 is a block not won


class AwardBook(Stateful):
    awards: Retained[tuple[Award, ...]] = ()  # by service and start. Those of one service are apart

    def __init__(self) -> None:
        self._saved = super().save()  # they are many, and change about once a day

    def save(self, retained_only: bool = False) -> Document:
        return self._saved

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        invalid = super().load(saved, retained_only)
        self._saved = super().save()
        return invalid

    def place(self, awards: Sequence[Award], wall_s: float) -> None:
        after = merged(self.awards, awards, wall_s)
        if len(after) > MOST_AWARDS:
            raise InputError(f"{len(after)} awards would be kept; the limit is {MOST_AWARDS}")
        self.awards = after
        self._saved = super().save()

    def coming(self, service: str, wall_s: float) -> list[Award]:
        """The present block of this service, if it has one, and those that follow."""
        return [a for a in self.awards if a.end_s > wall_s and a.service == service]

    def capacity_kw(self, service: str, wall_s: float) -> float:
        blocks = self.coming(service, wall_s)
        return blocks[0].capacity_kw if blocks and blocks[0].start_s <= wall_s else 0.0


def merged(earlier: Sequence[Award], later: Sequence[Award], wall_s: float) -> tuple[Award, ...]:
    """The later awards replace the earlier for the time that they cover. What has ended goes."""
    covering, index = sorted(later, key=_order), 0
    kept = [award for award in covering if award.capacity_kw >= LEAST_KW]
    for award in earlier:
        service, start_s = award.service, award.start_s
        while index < len(covering) and _ends_by(covering[index], service, start_s):
            index += 1
        at = index
        while at < len(covering) and _order(covering[at]) < (service, award.end_s):
            if covering[at].start_s > start_s:
                kept.append(Award(service, start_s, covering[at].start_s, award.capacity_kw))
            start_s, at = covering[at].end_s, at + 1
        if start_s < award.end_s:
            kept.append(Award(service, start_s, award.end_s, award.capacity_kw))
    return tuple(sorted([award for award in kept if not award.end_s <= wall_s], key=_order))


def _order(award: Award) -> tuple[str, float]:
    return award.service, award.start_s


def _ends_by(award: Award, service: str, at_s: float) -> bool:
    return (award.service, award.end_s) <= (service, at_s)


def awarded_entries(site: Site) -> dict[str, Sold]:
    return {e.label: e for e in site.services if isinstance(e, Sold) and e.awarded}


def check_awards(awards: Iterable[Award], site: Site) -> None:
    """Raise `InputError` unless they suit this site, and those of each service lie apart."""
    most_kw = {name: entry.capacity_kw for name, entry in awarded_entries(site).items()}
    before: Award | None = None
    for award in sorted(awards, key=_order):
        name, capacity_kw = award.service, award.capacity_kw
        if name not in most_kw:
            raise InputError(_not_awarded(name, site))
        if not 0 <= award.start_s < award.end_s <= 1e11:
            raise InputError(f"an award of {name} does not end after its start")
        if not 0 <= capacity_kw <= most_kw[name] * (1 + 1e-9):
            raise InputError(
                f"an award of {capacity_kw:g} kW is not between 0 and the capacity_kw of {name}, "
                f"which is {most_kw[name]:g}"
            )
        if before and not _ends_by(before, name, award.start_s):
            raise InputError(f"two of these awards of {name} overlap")
        before = award


def _not_awarded(name: str, site: Site) -> str:
    if any(entry.label == name for entry in site.services):
        return f"the service {name} takes no awards; give it awarded: true in the site file"
    if names := list(awarded_entries(site)):
        return f"no awarded service is named {name[:100]!r}{hint(name, names)}"
    return "no service takes awards; give one awarded: true in the site file"
