"""Each unit's metrics. Its state and faults have a series only while they hold, so that a unit
costs 16 series and not 50."""

import math
from collections.abc import Iterator

from prometheus_client import Metric

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.faults import Effect
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import SHARED
from bessd.monitoring.families import Families

DEVICES = ("converter", "battery")
# Name, help, the path to the value within a unit's decision, and the factor to base units.
GAUGES = (
    ("setpoint_watts", "The unit's share of P.", "solution.point.p_kw", 1e3),
    ("setpoint_vars", "The unit's share of Q.", "solution.point.q_kvar", 1e3),
    ("power_watts", "Its measured active power.", "seen.converter.p_kw", 1e3),
    ("power_vars", "Its measured reactive power.", "seen.converter.q_kvar", 1e3),
    ("soc_ratio", "Its state of charge, as control uses it.", "seen.estimate.soc_pct", 0.01),
    ("battery_voltage_volts", "Its measured DC voltage.", "seen.battery.v_dc_v", 1),
    ("battery_model_voltage_volts", "That by its model.", "seen.estimate.model_voltage_v", 1),
    ("battery_current_amperes", "Its DC current.", "seen.battery.i_dc_a", 1),
)


def reached(value: object, path: str) -> float:
    """NaN if a reading on the way is None."""
    for attribute in path.split("."):
        value = getattr(value, attribute, math.nan)
    return value if isinstance(value, int | float) else math.nan


class UnitMetrics:
    def __init__(self, site: Site, families: Families, before: "UnitMetrics | None") -> None:
        self._families = families
        self._ratings_va = {unit.name: unit.converter.rating_kva * 1e3 for unit in site.units}
        trips, error_va_s = (before._trips, before._error_va_s) if before else ({}, {})
        self._trips: dict[str, int] = {name: trips.get(name, 0) for name in self._ratings_va}
        self._error_va_s: dict[str, float] = {name: error_va_s.get(name, 0) for name in self._trips}

    def observe(self, last: Cycle, cycle: Cycle) -> None:
        dt_ms = 0.0 if cycle.dry_run else 1e3 * (cycle.monotonic_s - last.monotonic_s)
        serving, error_va_s = State.SERVING, self._error_va_s
        for before, now in zip(last.decision.units, cycle.decision.units, strict=False):
            if before.state is not serving or before.name != now.name:
                continue
            if measured := now.seen.converter:
                p_kw, q_kvar = before.solution.point
                error_kva = math.hypot(measured.p_kw - p_kw, measured.q_kvar - q_kvar)
                error_va_s[now.name] += error_kva * dt_ms
            if now.state is not serving and now.state not in (State.PAUSED, State.MAINTENANCE):
                self._trips[now.name] += any(
                    f.effect is not Effect.WARN for f in now.faults - SHARED
                )

    def collect(self, cycle: Cycle) -> Iterator[Metric]:
        gauge, counter, names = self._families.gauge, self._families.counter, self._ratings_va
        # A unit is not among these before its first cycle.
        units = {unit.name: unit for unit in cycle.decision.units if unit.name in names}
        states = {name: units[name].state if name in units else State.WAITING for name in names}
        serving = {name: state is State.SERVING for name, state in states.items()}
        yield gauge("unit_serving", "1 while the unit is in service.", serving, "unit")
        text = "1, for the unit's present state only."
        yield gauge("unit_state", text, dict.fromkeys(states.items(), 1), "unit", "state")
        faults = {(name, fault): 1 for name, unit in units.items() for fault in unit.faults}
        text = "1, for the unit's present faults only."
        yield gauge("unit_fault", text, faults, "unit", "fault")
        text = "Times that a fault of its own took the unit out of service."
        yield counter("unit_trips", text, self._trips, "unit")
        up = {(name, device): False for name in names for device in DEVICES}
        up |= {(link.unit, link.name): link.up for link in cycle.links if link.unit in names}
        yield gauge("unit_link_up", "1 while the unit's device answers.", up, "unit", "device")
        yield gauge("unit_rating_voltamperes", "The unit's rating.", self._ratings_va, "unit")
        for metric, text, path, factor in GAUGES:
            values = {name: reached(units.get(name), path) * factor for name in names}
            yield gauge(f"unit_{metric}", text, values, "unit")
        refusals = {n: units[n].seen.learned.refusals if n in units else 0 for n in names}
        yield counter("unit_zeroed_setpoints", "Set-points that it refused.", refusals, "unit")
        text = "Distance from its set-point to its measured power, integrated while serving."
        yield counter("unit_tracking_error_voltampere_seconds", text, self._error_va_s, "unit")
