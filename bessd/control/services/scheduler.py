"""The site's services: which are active now, and which takes over whose state."""

import json
import math
import zlib
from collections.abc import Callable
from typing import Any

from bessd.config import services as settings
from bessd.config.services.windows import open_at
from bessd.config.site import Site
from bessd.control.services import afrr, british, continental, droop, ffr, nordic, reactive
from bessd.control.services.awards import Award, AwardBook
from bessd.control.services.base import BaseService, Signals
from bessd.control.services.python import PythonService
from bessd.control.services.status import Mode, ServiceOutput
from bessd.control.snapshot import Document, Stateful
from bessd.control.unit.endurance import UNKNOWN

FAMILIES: dict[type[settings.Entry], Callable[[Any, Site], BaseService]] = {
    settings.FrequencyDroop: droop.FrequencyDroopService,
    settings.VoltageDroop: reactive.VoltageDroopService,
    settings.FrequencyCurve: droop.FrequencyCurveService,
    settings.VoltageCurve: reactive.VoltageCurveService,
    settings.PowerFactor: reactive.PowerFactorService,
    settings.QOfP: reactive.QOfPService,
    settings.Ieee1547Droop: droop.Ieee1547DroopService,
    settings.Continental: continental.ContinentalService,
    settings.Nordic: nordic.NordicService,
    settings.Ffr: ffr.FfrService,
    settings.British: british.BritishService,
    settings.Afrr: afrr.AfrrService,
    settings.PythonEntry: PythonService,
}
# A changed entry works these out anew.
OF_A_WINDOW = ("in_window", "active", "coming", "edge_s", "capacity_kw")


class ServiceScheduler(Stateful):
    services: dict[str, BaseService]  # by `key_of`, in the order of the site file
    # For each awarded service, a second one. It never responds, but brings the charge into range
    # for a coming block that is larger than the one for which the first is sized.
    _preparers: dict[str, BaseService]
    _since_s: float = -math.inf  # by the wall clock, nothing opens or closes between these two
    _until_s: float = -math.inf

    def __init__(self, site: Site) -> None:
        self.signals, self.services, self._preparers = Signals(), {}, {}
        self.book = AwardBook()  # the controller's state, since it outlasts any outage
        for entry in site.services:
            key = key_of(entry)
            while key in self.services:
                key += "+"
            self.services[key] = service = FAMILIES[type(entry)](entry, site)
            service.signals = self.signals
            if service.offered:
                self._preparers[key] = FAMILIES[type(entry)](entry, site)
        self.all = list(self.services.values())
        self._sort()

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        """An unchanged entry gets its own state. A changed one gets that of another of its kind."""
        states = saved.get("services")
        if isinstance(states, dict) and states.keys() != self.services.keys():
            saved = {"services": self._matched(states)}  # and every window is looked at afresh
        invalid = super().load(saved, retained_only)
        for service in [*self.all, *self._preparers.values()]:
            service.take_size()
            service.status = service.status._replace(name=service.name)
        self._sort()
        return invalid

    def award(self, awards: tuple[Award, ...], wall_s: float) -> None:
        self.book.place(awards, wall_s)
        self._until_s = -math.inf

    def _matched(self, states: dict[str, Any]) -> dict[str, Any]:
        found = {key: state for key, state in states.items() if key in self.services}
        spare = [key for key in states if key not in found]
        for key, service in self.services.items():
            alike = [old for old in spare if old.partition("/")[0] == service.entry.kind]
            if key not in found and alike and isinstance(states[alike[0]], dict):
                spare.remove(alike[0])
                found[key] = {k: v for k, v in states[alike[0]].items() if k not in OF_A_WINDOW}
        return found

    def keep_up(self, wall_s: float) -> bool:
        """Follow the clock and the events, and say whether the lists were drawn up anew."""
        due = wall_s >= self._until_s or wall_s < self._since_s
        for service in self._overrunning:
            due = not _runs_on(service, wall_s) or due
        if due:
            self._turn_to(wall_s)
        return due

    def _turn_to(self, wall_s: float) -> None:
        stepped_back = wall_s < self._since_s
        self._since_s, self._until_s = wall_s, math.inf
        for key, service in self.services.items():
            if offered := service.offered:
                self._follow_awards(service, offered, self._preparers[key], wall_s)
            elif stepped_back or wall_s >= service.edge_s:
                service.in_window, service.edge_s = open_at(service.entry.windows, wall_s)
                sold = service.sold
                service.capacity_kw = sold.capacity_kw if sold and service.in_window else 0.0
            next_s = service.edge_s
            wakes_s = next_s - 60 * service.sold.prepare_min if service.sold else next_s
            service.active = service.in_window or _runs_on(service, wall_s)
            service.coming = not service.active and wall_s >= wakes_s
            if service.in_window:
                service.retained.closes_s = next_s if next_s < math.inf else None
                service.late_s = 0.0
            elif not (service.active or service.coming):
                next_s = wakes_s
                _put_to_rest(service)
            self._until_s = min(self._until_s, next_s)
        self._find_successors(wall_s)
        self._sort()

    def _follow_awards(
        self, service: BaseService, offered: settings.Sold, preparer: BaseService, wall_s: float
    ) -> None:
        """A block is a window. In an event, a fall in capacity is like the close of one."""
        blocks = self.book.coming(service.name, wall_s)
        first = blocks[0] if blocks else Award(service.name, math.inf, math.inf, 0.0)
        size_kw, begun = min(first.capacity_kw, offered.capacity_kw), first.start_s <= wall_s
        service.capacity_kw = size_kw if begun else 0.0
        service.edge_s = first.end_s if begun else first.start_s
        overruns = service.capacity_kw < service.size_kw and _runs_on(service, wall_s)
        service.in_window = begun and not overruns
        if not overruns:
            service.resize(size_kw)

        largest, largest_kw = None, service.size_kw
        for block in blocks:
            if (wakes_s := block.start_s - 60 * offered.prepare_min) > wall_s:
                self._until_s = min(self._until_s, wakes_s)
                break
            if (size_kw := min(block.capacity_kw, offered.capacity_kw)) > largest_kw:
                largest, largest_kw = block, size_kw
        preparer.coming = largest is not None
        if largest:
            preparer.edge_s = largest.start_s
            preparer.resize(largest_kw)
        else:
            _put_to_rest(preparer)

    def _find_successors(self, wall_s: float) -> None:
        free = {key: service for key, service in self.services.items() if service.in_window}
        for service in self.all:
            keys, last_open_s = [], wall_s - service.late_s - 1e-3
            if service.active and not service.in_window:
                keys = [
                    key
                    for key, other in free.items()
                    if other.entry.kind == service.entry.kind
                    and not open_at(other.entry.windows, last_open_s)[0]
                ]
            service.successor_keys = tuple(keys)
            free = {key: other for key, other in free.items() if key not in keys}

    def _sort(self) -> None:
        """Those that overrun their windows respond last, when they know what successors give."""
        self._overrunning = [s for s in self.all if s.active and not s.in_window]
        self.active = [s for s in self.all if s.in_window] + self._overrunning
        self._preparing = [s for s in self._preparers.values() if s.coming]
        self.coming = [s for s in self.all if s.coming] + self._preparing
        self.awake = self.active + self.coming
        for service in self.all:
            keys = service.successor_keys
            service.successors = [other for key, other in self.services.items() if key in keys]

    def beside(self, service: BaseService) -> list[settings.Sold]:
        """What else is sold while this one runs: now, or when its window opens."""
        if service.active:
            others = [o for o in self.active if service not in o.successors]
            others = [o for o in others if o not in service.successors]
            return [other.sold for other in others if other.sold and other is not service]
        opens_s = service.edge_s
        others = [o for o in self.active if o.in_window and o.edge_s > opens_s]
        others += [other for other in self.coming if other.edge_s <= opens_s]
        found = [o.sold for o in others if o.sold and o is not service and not o.offered]
        for other in self.all:
            offered = other.offered if other.name != service.name else None
            if offered and (won_kw := self.book.capacity_kw(other.name, opens_s)):
                found.append(offered.at_capacity(min(won_kw, offered.capacity_kw)))
        return found

    def outputs(self) -> tuple[ServiceOutput, ...]:
        """One for each entry. The preparation for a larger block shows as the entry's baseline."""
        found = [service.status for service in self.all]
        for preparer in self._preparing:
            index, extra = [own.name for own in self.all].index(preparer.name), preparer.status
            own = found[index]
            found[index] = own._replace(
                baseline_kw=own.baseline_kw + extra.baseline_kw,
                advised_kw=None if own.advised_kw is None else own.advised_kw + preparer.advised_kw,
                mode=Mode.RECOVERY if extra.baseline_kw and own.mode is Mode.NORMAL else own.mode,
            )
        return tuple(found)


def key_of(entry: settings.Entry) -> str:
    """Its kind, and a checksum of its settings. Its name counts only if awards go by it."""
    ignored = None if isinstance(entry, settings.Sold) and entry.awarded else {"name"}
    text = json.dumps(entry.model_dump(warnings=False, exclude=ignored), default=_in_order)
    return f"{entry.kind}/{zlib.crc32(text.encode()):08x}"


def _in_order(value: object) -> object:
    return sorted(map(str, value)) if isinstance(value, frozenset) else str(value)


def _put_to_rest(service: BaseService) -> None:
    """By its next window, all that it knows will be out of date."""
    service.retained.load(type(service.retained)().save())
    service.baseline_kw = service.advised_kw = 0.0
    service.endurance = service.deliverable = UNKNOWN
    service.watch(None, 0.0)
    service.describe()


def _runs_on(service: BaseService, wall_s: float) -> bool:
    """Outside its window. One that a reload or the clock has cut short counts as closing now."""
    retained = service.retained
    if service.in_event:
        if retained.closes_s is None or wall_s < retained.closes_s:
            retained.closes_s = wall_s
        service.late_s = wall_s - retained.closes_s
    return service.in_event
