"""The grid code's metrics. A site gets only those of the functions that it has."""

from collections.abc import Iterator

from prometheus_client import Metric

from bessd.config.grid_code import GridCode
from bessd.control.plant.grid_code.functions import GridCodeStatus, GridEvent
from bessd.monitoring.families import Families


def grid_code_metrics(
    settings: GridCode, now: GridCodeStatus, counts: dict[GridEvent, int], families: Families
) -> Iterator[Metric]:
    gauge = families.gauge
    if settings.reactive:
        modes = {name: name == now.reactive_mode for name in settings.reactive.names}
        yield gauge("reactive_mode", "1 for the reactive mode in force.", modes, "mode")
    if settings.has_lfsm or settings.ride_through:
        under_way = {event: event in now.events for event in GridEvent}
        yield gauge("grid_event", "1 while the event is under way.", under_way, "event")
        yield families.counter("grid_events", "Events that have begun.", counts, "event")
    if settings.has_lfsm:
        yield gauge("lfsm_watts", "P that LFSM adds to the request.", now.lfsm_kw * 1e3)
