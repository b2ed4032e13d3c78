"""The plant as a master sees it."""

import math
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.plant.decision import Decision
from bessd.control.readings import Point
from bessd.control.unit.availability import NO_POWER
from bessd.monitoring.status.store import StatusStore


class Measurands(NamedTuple):
    """NaN is unknown. P > 0 discharges, and Q > 0 raises the voltage."""

    p_kw: float = math.nan  # at the meter, if the site has one
    q_kvar: float = math.nan
    soc_pct: float = math.nan
    frequency_hz: float = math.nan
    voltage_v: float = math.nan  # line to line, at the level of grid.nominal_voltage_v
    can_discharge_kw: float = math.nan  # with no Q, by the units in service, within every limit
    can_charge_kw: float = math.nan  # a magnitude
    serving: bool = False  # never in a dry run
    fault: bool = False  # one that holds the plant or a unit at zero; or the loop has stalled


class PointDatabase:
    """The measurands of the last cycle, which are only read from its decision."""

    def __init__(self, store: StatusStore) -> None:
        self._store = store
        self._cycle: Cycle | None = None
        self._values = Measurands()

    def read(self) -> Measurands:
        return self.of(self._store.current())

    def of(self, cycle: Cycle | None) -> Measurands:
        if cycle is None:
            return Measurands(fault=self._store.state(None) == "stalled")
        if cycle is not self._cycle:
            self._cycle, self._values = cycle, self._from(cycle)
        return self._values

    def _from(self, cycle: Cycle) -> Measurands:
        now = cycle.decision
        p_kw, q_kvar = _power(now, self._store.site)
        can_give = NO_POWER if cycle.dry_run else now.can_give
        return Measurands(
            p_kw=p_kw,
            q_kvar=q_kvar,
            soc_pct=now.soc_pct,
            frequency_hz=now.grid.frequency_hz if now.grid else math.nan,
            voltage_v=now.grid.voltage_v if now.grid else math.nan,
            can_discharge_kw=can_give.discharge_kw,
            can_charge_kw=can_give.charge_kw,
            serving=self._store.ready(cycle),
            fault=any(fault.effect is not Effect.WARN for fault in now.faults),
        )


def _power(now: Decision, site: Site) -> Point:
    """A meter that gives no Q leaves that to the converters."""
    unknown = Point(math.nan, math.nan)
    units = Point(*converter[:2]) if (converter := now.converter) else unknown
    if not site.connection.meter:
        return units
    if not (meter := now.connection.meter):
        return unknown
    return Point(meter.p_kw, units.q_kvar) if math.isnan(meter.q_kvar) else meter
