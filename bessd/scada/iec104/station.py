"""What the connections share: the point list, and the changes of state that are to be delivered."""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

from bessd.config.scada import AddressedPoint, Iec104ServerSettings
from bessd.config.services.windows import zone
from bessd.scada.context import ScadaContext
from bessd.scada.iec104.types import MASTER, MAX_EVENTS
from bessd.scada.point_database import PointValue, PointValues
from bessd.scada.presence import KeepAlives

MAX_GROUPS = 1024  # that are remembered


@dataclass
class RedundancyGroup:
    """What one party has acknowledged, on any of its connections."""

    initialised: bool = False  # the end of initialisation
    events: int = 0  # those before this number


class ControlledStation:
    def __init__(self, settings: Iec104ServerSettings, context: ScadaContext) -> None:
        self.settings, self.context, self.zone = settings, context, zone(settings.time_zone)
        self.keep_alives = KeepAlives(MASTER, context.submit)
        self.group_of = lru_cache(MAX_GROUPS)(lambda party: RedundancyGroup())
        self._events: deque[tuple[AddressedPoint, PointValue]] = deque(maxlen=MAX_EVENTS)
        self.next_event = 0
        self._values: PointValues = {}
        self._list_points()

    def scan(self) -> PointValues:
        """The present values. Each change of state among them is queued."""
        if self._site is not self.context.store.site:
            self._list_points()
        before, self._values = self._values, self.context.database.read()
        for entry in self.monitored.values() if before and before is not self._values else ():
            name = entry.point.name
            if entry.point.is_binary and has_moved(before[name], self._values[name], 0.0):
                self._events.append((entry, self._values[name]))
                self.next_event += 1
        return self._values

    def event(self, number: int) -> tuple[int, AddressedPoint, PointValue]:
        """This one, or the oldest if this one has been pushed out of the queue."""
        number = max(number, self.next_event - len(self._events))
        return number, *self._events[number - self.next_event]

    def _list_points(self) -> None:
        self._site = site = self.context.store.site
        entries = self.settings.point_list
        self.commanded = {e.address: e for e in entries if e.point.is_command}
        self.monitored = {
            e.address: e._replace(deadband=e.deadband_at(site))
            for e in entries
            if not e.point.is_command and e.point.applies_to(site)
        }


def has_moved(old: PointValue, new: PointValue, deadband: float) -> bool:
    return old.valid != new.valid or abs(new.value - old.value) > deadband
