"""The site's services: which are on duty now, and what each carries over a reload or restart."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from operator import attrgetter
from typing import Any

from pydantic import TypeAdapter

from bessd.config import services as settings
from bessd.config.services.windows import open_at
from bessd.config.site import Site
from bessd.control.services import afrr, british, continental, droop, ffr, nordic, reactive
from bessd.control.services.base import Service, Signals
from bessd.control.unit.endurance import UNKNOWN

FAMILIES: dict[type[settings.Entry], Callable[[Any, Site], Service]] = {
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
}


class ServiceScheduler:
    def __init__(self) -> None:
        self.signals = Signals()
        self.all: list[Service] = []
        self.active: list[Service] = []
        self.coming: list[Service] = []  # their windows open soon, so they manage the charge
        self._overrunning: list[Service] = []  # still active, as their windows closed in an event
        self._since_s = self._until_s = -math.inf  # by the wall clock, the lists hold in between

    def reconfigure(self, site: Site) -> None:
        """An unchanged entry keeps its service. A changed one inherits the memory of its kind."""
        old = list(self.all)
        kept = [_take(old, "entry", entry) for entry in site.services]
        self.all = []
        for entry, service in zip(site.services, kept, strict=True):
            if service is None:
                service = FAMILIES[type(entry)](entry, site)
                service.signals = self.signals
                if before := _take(old, "entry.kind", entry.kind):
                    service.state, service.endurance = before.state, before.endurance
            self.all.append(service)
        self.active = [service for service in self.all if service.active]
        self.coming = [service for service in self.coming if service in self.all]
        self._until_s = -math.inf

    def keep_up(self, wall_s: float) -> bool:
        """Follow the clock and the events, and say whether the lists were drawn up anew."""
        due = wall_s >= self._until_s or wall_s < self._since_s
        for service in self._overrunning:
            due = not _runs_on(service, wall_s) or due
        if due:
            self._turn_to(wall_s)
        return due

    def _turn_to(self, wall_s: float) -> None:
        stepped_back, awake = wall_s < self._since_s, self.active + self.coming
        self.active, self.coming, self._overrunning = [], [], []
        self._since_s, self._until_s = wall_s, math.inf
        for service in self.all:
            if stepped_back or wall_s >= service.edge_s:
                service.in_window, service.edge_s = open_at(service.entry.windows, wall_s)
            next_s = service.edge_s
            wakes_s = next_s - 60 * service.sold.prepare_min if service.sold else next_s
            service.active = service.in_window or _runs_on(service, wall_s)
            service.successors = []
            if service.in_window:
                service.state.closes_s = next_s if next_s < math.inf else None
                service.late_s = 0.0
                self.active.append(service)
            elif service.active:
                self._overrunning.append(service)
            elif wall_s >= wakes_s:
                self.coming.append(service)
            else:
                next_s = wakes_s
                if service in awake:  # by its next window, all that it knows will be out of date
                    service.state, service.endurance = service.state_type(), UNKNOWN
                    service.baseline_kw = 0.0
                    service.watch(None, 0.0)
                    service.describe()
            self._until_s = min(self._until_s, next_s)
        self._hand_over(wall_s)

    def _hand_over(self, wall_s: float) -> None:
        """Those that overrun respond last, when they know what their successors give."""
        free = list(self.active)
        for service in self._overrunning:
            last_open_s = wall_s - service.late_s - 1e-3
            service.successors = [
                other
                for other in free
                if other.entry.kind == service.entry.kind
                and not open_at(other.entry.windows, last_open_s)[0]
            ]
            free = [other for other in free if other not in service.successors]
        self.active += self._overrunning

    def beside(self, service: Service) -> list[settings.Sold]:
        """What else is sold while this one runs: now, or when its window opens."""
        if service.active:
            others = [o for o in self.active if service not in o.successors]
            others = [o for o in others if o not in service.successors]
        else:
            others = [o for o in self.active if o.in_window and o.edge_s > service.edge_s]
            others += [other for other in self.coming if other.edge_s <= service.edge_s]
        return [other.sold for other in others if other.sold and other is not service]

    def remember(self) -> list[dict[str, Any]]:
        return [{"kind": s.entry.kind, "memory": _plain(s.state)} for s in self.all]

    def recall(self, saved: list[dict[str, Any]], away_s: float) -> None:
        """Entries are matched by kind, in order. Nothing is taken unless all of it is valid."""
        waiting, found = list(self.all), []
        for item in saved:
            if service := _take(waiting, "entry.kind", item["kind"]):
                state = TypeAdapter(service.state_type).validate_python(item["memory"])
                found.append((service, state))
        for service, state in found:
            service.state = state
            service.watch(None, away_s)


def _runs_on(service: Service, wall_s: float) -> bool:
    """Outside its window. One that a reload or the clock has cut short counts as closing now."""
    state = service.state
    if service.in_event:
        if state.closes_s is None or wall_s < state.closes_s:
            state.closes_s = wall_s
        service.late_s = wall_s - state.closes_s
    return service.in_event


def _take(services: list[Service], attribute: str, value: object) -> Service | None:
    found = next((s for s in services if attrgetter(attribute)(s) == value), None)
    if found:
        services.remove(found)
    return found


def _plain(value: Any) -> Any:
    """A copy that JSON can hold. It is made in the loop, where `asdict` would be too slow."""
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return list(value) if isinstance(value, list | deque) else value
