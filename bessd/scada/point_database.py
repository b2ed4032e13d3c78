"""The plant as every SCADA master sees it: a value, a quality and a time for each point."""

import math
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from bessd.config.points import POINTS, PlantPoint
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.plant.commands import Quantity
from bessd.control.plant.decision import Decision
from bessd.control.readings import Point
from bessd.control.unit.availability import NO_POWER
from bessd.monitoring.status.store import StatusStore

_SHOWN = [point for point in POINTS.values() if not point.is_command]


class PointValue(NamedTuple):
    value: float  # 1 or 0 for a point that is on or off; NaN unless it is valid
    valid: bool
    time_s: float  # since the epoch


PointValues = dict[str, PointValue]  # by name


class PointDatabase:
    """It is filled from the last decision, by whichever server's thread asks first."""

    def __init__(self, store: StatusStore) -> None:
        self._store, self._lock = store, threading.Lock()
        self._cycle: Cycle | None = None
        self._values: PointValues = {}

    def read(self) -> PointValues:
        return self.of(self._store.current())

    def of(self, cycle: Cycle | None) -> PointValues:
        """With no current cycle nothing is known, except that the plant does not serve."""
        if cycle is None:
            stalled = self._store.state(None) == "stalled"
            return stamped({"serving": False, "fault": stalled}, time.time())
        with self._lock:
            if cycle is not self._cycle:
                self._cycle, self._values = cycle, stamped(dict(self._from(cycle)), cycle.wall_s)
            return self._values

    def _from(self, cycle: Cycle) -> Iterator[tuple[str, float]]:
        now, site = cycle.decision, self._store.site_of(cycle)
        can_give = NO_POWER if cycle.dry_run else now.can_give
        yield from zip(("p_kw", "q_kvar"), _power(now, site), strict=True)
        yield "soc_pct", now.soc_pct
        if now.grid:
            yield "frequency_hz", now.grid.frequency_hz
            yield "voltage_v", now.grid.voltage_v
        yield "can_discharge_kw", can_give.discharge_kw
        yield "can_charge_kw", can_give.charge_kw
        yield "baseline_kw", now.plan.baseline.p_kw
        yield from zip(("can_discharge_kwh", "can_charge_kwh"), now.plan.usable_kwh, strict=True)
        if site.sells_afrr:
            yield "afrr_delivered_kw", now.afrr_delivered_kw
        yield "serving", self._store.ready(cycle)
        yield "fault", any(fault.effect is not Effect.WARN for fault in now.faults)
        for point in _SHOWN:
            if point.feedback_of:
                yield point.name, _in_force(point, now) / point.order_per_unit(site)


def stamped(known: dict[str, float], time_s: float) -> PointValues:
    """Every point that is not among the known is invalid."""
    values = ((point.name, float(known.get(point.name, math.nan))) for point in _SHOWN)
    unknown = PointValue(math.nan, False, time_s)
    return {n: PointValue(v, True, time_s) if math.isfinite(v) else unknown for n, v in values}


def _in_force(point: PlantPoint, now: Decision) -> float:
    quantity, grid_code = Quantity(point.order), now.grid_code
    if quantity is Quantity.PAUSE:
        return any(hold.quantity is quantity for hold in now.ordered.holds_on(None))
    if quantity is Quantity.Q_MODE and grid_code.reactive_mode:
        return grid_code.modes.index(grid_code.reactive_mode)
    if quantity is Quantity.COS_PHI:
        return grid_code.cos_phi
    order = now.ordered.standing(quantity)
    return math.nan if order is None or order.value is None else order.value


def _power(now: Decision, site: Site) -> Point:
    """A meter that gives no Q leaves that to the converters."""
    unknown = Point(math.nan, math.nan)
    units = Point(*converter[:2]) if (converter := now.converter) else unknown
    if not site.connection.meter:
        return units
    if not (meter := now.connection.meter):
        return unknown
    return Point(meter.p_kw, units.q_kvar) if math.isnan(meter.q_kvar) else meter
