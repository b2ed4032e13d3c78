"""The grid code's events, for the log, the status and the metrics."""

from bessd.control.plant.grid_code.functions import GridCodeStatus, GridEvent

OVER_AFTER_S = 5.0  # a frequency that hovers at a threshold is one event

NAMES = {
    GridEvent.OVERFREQUENCY: "Over-frequency response (LFSM-O)",
    GridEvent.UNDERFREQUENCY: "Under-frequency response (LFSM-U)",
    GridEvent.AFTER_EVENT: "Slow ramp after a frequency event",
    GridEvent.RIDE_THROUGH: "Voltage ride-through",
}


class GridEventDetector:
    def __init__(self) -> None:
        self._spans_s: dict[GridEvent, tuple[float, float]] = {}  # first and last seen

    def changes(self, now_s: float, now: GridCodeStatus) -> list[tuple[GridEvent, float | None]]:
        """Each event that has begun, with None, or that is over, with its duration."""
        spans_s, found = self._spans_s, list[tuple[GridEvent, float | None]]()
        for event, (first_s, last_s) in list(spans_s.items()):
            if now_s - last_s > OVER_AFTER_S:
                found.append((event, last_s - first_s))
                del spans_s[event]
        for event in now.events:
            if event not in spans_s:
                found.append((event, None))
            spans_s[event] = spans_s.get(event, (now_s,))[0], now_s
        return found
