"""The plant as a master sees it. It is worked out on a front's thread, from the last cycle."""

import math
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.plant.decision import Decision
from bessd.control.readings import Point
from bessd.control.solver.feasible import Conditions, DcUncertainty, FeasibleSet, UnitLimits
from bessd.control.unit.supervisor import State
from bessd.gil import rest
from bessd.monitoring.status.store import StatusStore

KEEP_S_PER_UNIT = 0.01  # what a large plant can give is worked out less often than every cycle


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
    """One for each front. It has rules of its own, so it shares nothing with the loop's solvers."""

    def __init__(self, store: StatusStore) -> None:
        self._store = store
        self._cycle: Cycle | None = None
        self._values = Measurands()
        self._control, self._rules = store.site.control, _rules_of(store.site)
        self._serving: list[Conditions | None] = []
        self._reach_kw, self._reached_s = (0.0, 0.0), -math.inf

    def read(self) -> Measurands:
        return self.of(self._store.current())

    def of(self, cycle: Cycle | None) -> Measurands:
        if cycle is None:
            return Measurands(fault=self._store.state(None) == "stalled")
        if cycle is not self._cycle:
            self._cycle, self._values = cycle, self._work_out(cycle)
        return self._values

    def _work_out(self, cycle: Cycle) -> Measurands:
        now, site = cycle.decision, self._store.site
        p_kw, q_kvar = _power(now, site)
        up_kw, down_kw = self._reach(cycle)
        room, cap_kw = now.connection.room, site.control.max_request_kva or math.inf
        return Measurands(
            p_kw=p_kw,
            q_kvar=q_kvar,
            soc_pct=now.soc_pct,
            frequency_hz=now.grid.frequency_hz if now.grid else math.nan,
            voltage_v=now.grid.voltage_v if now.grid else math.nan,
            can_discharge_kw=max(0.0, min(up_kw, room.high, cap_kw)),
            can_charge_kw=max(0.0, min(down_kw, -room.low, cap_kw)),
            serving=self._store.ready(cycle),
            fault=any(fault.effect is not Effect.WARN for fault in now.faults),
        )

    def _reach(self, cycle: Cycle) -> tuple[float, float]:
        if (site := self._store.site).control != self._control:  # after a reload
            self._control, self._rules = site.control, _rules_of(site)
        serving = [
            unit.seen.conditions if unit.state is State.SERVING and not cycle.dry_run else None
            for unit in cycle.decision.units
        ]
        is_due = cycle.monotonic_s - self._reached_s >= KEEP_S_PER_UNIT * len(serving)
        if is_due or list(map(bool, serving)) != list(map(bool, self._serving)):
            up_kw = down_kw = 0.0
            for rules, now in zip(self._rules, serving, strict=True):
                if now:
                    up_kw += _furthest_kw(rules, now, 1)
                    down_kw += _furthest_kw(rules, now, -1)
                    rest()
            self._reach_kw, self._reached_s = (up_kw, down_kw), cycle.monotonic_s
        self._serving = serving
        return self._reach_kw


def _rules_of(site: Site) -> list[UnitLimits]:
    rules = []
    for unit in site.units:
        rules.append(UnitLimits(unit, site.control))
        rest()
    return rules


def _power(now: Decision, site: Site) -> Point:
    """A meter that gives no Q leaves that to the converters."""
    unknown = Point(math.nan, math.nan)
    units = Point(*converter[:2]) if (converter := now.converter) else unknown
    if not site.connection.meter:
        return units
    if not (meter := now.connection.meter):
        return unknown
    return Point(meter.p_kw, units.q_kvar) if math.isnan(meter.q_kvar) else meter


def _furthest_kw(rules: UnitLimits, now: Conditions, sign: int) -> float:
    settled = now._replace(doubt=DcUncertainty(now.doubt.other_v_dc_v))
    region = FeasibleSet(rules, settled, Point(sign * rules.capability.largest_kva, 0.0))
    p_kw = most_kw = abs(region.corner.p_kw)
    # Less power sags less and so reaches further. Every odd round errs on the safe side.
    for _ in range(3):
        last_kw, p_kw = p_kw, min(region.reach_kva(p_kw, sign, 0.0), most_kw)
        if p_kw == last_kw:
            break
    return p_kw
