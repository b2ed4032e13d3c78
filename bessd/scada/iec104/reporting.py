"""The values that go to one connection, when it asks and unasked."""

from collections.abc import Iterable, Iterator
from functools import partial

from bessd.config.scada import AddressedPoint
from bessd.scada.iec104.asdu import end_of_initialisation, measurements
from bessd.scada.iec104.link import LinkLayer, OutgoingAsdu
from bessd.scada.iec104.station import ControlledStation, RedundancyGroup, has_moved
from bessd.scada.iec104.types import Cot
from bessd.scada.point_database import PointValue, PointValues


class ValueReporter:
    """It lasts from a STARTDT to the next STOPDT."""

    def __init__(self, station: ControlledStation, group: RedundancyGroup, link: LinkLayer) -> None:
        self._station, self._group, self._link = station, group, link
        self._reported: PointValues = {}
        values, self._next_event = station.scan(), station.next_event
        if station.settings.time_tags:  # with no time, an old change would pass for a new one
            self._next_event = group.events
        if not group.initialised:
            asdu = end_of_initialisation(station.settings.common_address)
            link.send(OutgoingAsdu(asdu, partial(setattr, group, "initialised", True)))
        elif station.settings.time_tags:  # the queue has every state that this party lacks
            states = [e.point.name for e in station.monitored.values() if e.point.is_binary]
            self._reported = {name: values[name] for name in states}

    def report_changes(self) -> None:
        """A slow master gets every change of state, but only the newest measurements."""
        station, link = self._station, self._link
        values = station.scan()
        while link.has_room and self._next_event < station.next_event:
            number, entry, value = station.event(self._next_event)
            self._next_event = number + 1
            (asdu,) = self._encoded([(entry, value)], Cot.SPONTANEOUS)
            link.send(OutgoingAsdu(asdu, partial(self._acknowledged, self._next_event)))
        if link.has_room:
            moved = [(e, values[e.point.name]) for e in station.monitored.values()]
            for asdu in self._encoded([m for m in moved if self._is_due(*m)], Cot.SPONTANEOUS):
                link.send(OutgoingAsdu(asdu))

    def asked_for(
        self, entries: Iterable[AddressedPoint], cause: Cot, originator: int
    ) -> Iterator[bytes]:
        values = self._station.scan()
        return self._encoded([(e, values[e.point.name]) for e in entries], cause, originator)

    def _is_due(self, entry: AddressedPoint, value: PointValue) -> bool:
        last = self._reported.get(entry.point.name)
        return last is None or has_moved(last, value, entry.deadband or 0.0)

    def _acknowledged(self, events: int) -> None:
        self._group.events = max(self._group.events, events)

    def _encoded(
        self, values: list[tuple[AddressedPoint, PointValue]], cause: Cot, originator: int = 0
    ) -> Iterator[bytes]:
        self._reported |= {entry.point.name: value for entry, value in values}
        settings = self._station.settings
        zone = self._station.zone if settings.time_tags and cause is Cot.SPONTANEOUS else None
        return measurements(values, settings.common_address, cause, originator, zone)
