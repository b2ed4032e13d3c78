"""Prometheus metrics. A cycle only adds to a few counters; a scrape does the rest.

Every series exists from start-up, so that an alert sees the first event. A value that is not
known is NaN.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Metric, ProcessCollector

from bessd.config.site import SOLE_UNIT, Site
from bessd.config.unit import Window
from bessd.control.cycle import Cycle
from bessd.control.faults import Fault
from bessd.control.plant.decision import Decision
from bessd.control.plant.grid_code.functions import GridEvent
from bessd.control.readings import GRID_NAMES, LinkStatus
from bessd.control.services.status import Mode, ServiceOutput
from bessd.control.solver.battery import BatteryModel
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import Fallback
from bessd.control.unit.supervisor import State
from bessd.monitoring.connection_metrics import ConnectionMetrics
from bessd.monitoring.families import Durations, Families
from bessd.monitoring.grid_code_metrics import grid_code_metrics
from bessd.monitoring.grid_events import GridEventDetector
from bessd.monitoring.pair_metrics import pair_metrics
from bessd.monitoring.party_metrics import party_metrics
from bessd.monitoring.security_metrics import SecurityState, security_metrics
from bessd.monitoring.status.model import PairStatus
from bessd.monitoring.unit_metrics import UnitMetrics, reached

JOULES_PER_KWH = 3.6e6
DIRECTIONS = ("discharge", "charge")

# Name, help, the path to the value within a decision, and the factor to base units.
GAUGES = (
    ("grid_frequency_hertz", "Grid frequency.", "grid.frequency_hz", 1),
    ("grid_voltage_volts", "Grid voltage, line to line.", "grid.voltage_v", 1),
    ("request_watts", "Active power asked for, in all.", "request.p_kw", 1e3),
    ("request_vars", "Reactive power asked for, in all.", "request.q_kvar", 1e3),
    ("baseline_watts", "Planned P: charge management and dispatch.", "plan.baseline.p_kw", 1e3),
    ("baseline_vars", "Planned Q.", "plan.baseline.q_kvar", 1e3),
    ("dispatch_watts", "Dispatched P, as far as it was granted.", "plan.dispatch.p_kw", 1e3),
    ("dispatch_vars", "Dispatched Q, as far as it was granted.", "plan.dispatch.q_kvar", 1e3),
    ("setpoint_watts", "Active power set-point. Positive discharges.", "set_point.p_kw", 1e3),
    ("setpoint_vars", "Reactive set-point. Positive raises the voltage.", "set_point.q_kvar", 1e3),
    ("converter_power_watts", "Measured active power.", "converter.p_kw", 1e3),
    ("converter_power_vars", "Measured reactive power.", "converter.q_kvar", 1e3),
    ("converter_voltage_volts", "AC voltage at the converter.", "converter.v_ac_v", 1),
    ("battery_voltage_volts", "Measured DC voltage.", "battery.v_dc_v", 1),
    ("battery_model_voltage_volts", "DC voltage by the site's model.", "model_voltage_v", 1),
    ("battery_current_amperes", "DC current. Positive discharges.", "battery.i_dc_a", 1),
    ("battery_soc_ratio", "State of charge that control uses.", "soc_pct", 0.01),
    ("battery_reported_soc_ratio", "State of charge by the BMS.", "battery.soc_pct", 0.01),
    ("battery_series_resistance_ohms", "Rs, tracked from steps in current.", "rs_ohm", 1),
)
ENERGIES = (
    ("discharged_joules", "Energy discharged at the AC side (TDE)."),
    ("charged_joules", "Energy charged at the AC side (TCE)."),
    ("sustained_joules", "Energy delivered while the request was infeasible (TSE)."),
)


class Metrics:
    def __init__(self, site: Site, dropped_rows: Callable[[], int] = lambda: 0) -> None:
        self._dropped_rows = dropped_rows
        self._units: UnitMetrics | None = None
        self.follow(site)
        self._version = version("bessd")
        self._last = _before_the_first_cycle(site)
        self._cycles = self._overruns = self._missed = 0
        self._tracking_error_kva_s = 0.0
        self._limited = dict.fromkeys(Limit, 0)
        self._faults = dict.fromkeys(Fault, 0)
        self._grid_events, self._grid_detector = dict.fromkeys(GridEvent, 0), GridEventDetector()
        self._fallbacks = dict.fromkeys(Fallback, 0)
        self._cycle_time, self._solve_time = Durations(), Durations()
        self.reloads = {"applied": 0, "refused": 0}
        self.restart_file_failing: Callable[[], bool] = bool
        self.security: Callable[[], SecurityState] = SecurityState
        self.pair: Callable[[], PairStatus | None] = lambda: None
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def follow(self, site: Site) -> None:
        """The counters go on through a reload, each unit's under its name."""
        self._site = site
        self._families = families = Families(site.name)
        self._models = [BatteryModel(unit.battery) for unit in site.units]
        self._gauge, self._counter = families.gauge, families.counter
        self._histogram, self._families = families.histogram, families
        listed = [unit.name for unit in site.units] != [SOLE_UNIT]
        self._units = UnitMetrics(site, families, self._units) if listed else None
        self._connection = ConnectionMetrics(site.connection, families)

    def observe(self, cycle: Cycle) -> None:
        now, before = cycle.decision, self._last.decision
        self._cycles += 1
        self._overruns += cycle.missed > 0 or cycle.cycle_s > cycle.period_s
        self._missed += cycle.missed
        self._cycle_time.add(cycle.cycle_s)
        self._solve_time.add(cycle.solve_s)
        if cycle.standby:
            self._last = cycle
            return
        self._limited[now.solution.limit] += 1
        for fallback in now.solution.fallbacks:
            self._fallbacks[fallback] += 1
        if now.faults and now.state is not State.WAITING:
            for fault in now.faults - before.faults:
                self._faults[fault] += 1
        if before.state is State.SERVING and not cycle.dry_run and (measured := now.converter):
            sent = before.set_point
            error_kva = math.hypot(measured.p_kw - sent.p_kw, measured.q_kvar - sent.q_kvar)
            self._tracking_error_kva_s += error_kva * (cycle.monotonic_s - self._last.monotonic_s)
        for event, lasted_s in self._grid_detector.changes(cycle.monotonic_s, now.grid_code):
            self._grid_events[event] += lasted_s is None
        if self._units:
            self._units.observe(self._last, cycle)
        self._last = cycle

    def collect(self) -> Iterator[Metric]:
        cycle = self._last  # read once: the loop may replace it at any moment
        yield self._gauge("build_info", "Always 1.", {self._version: 1}, "version")
        yield from pair_metrics(self.pair(), self._families)
        yield from self._links(cycle)
        yield from self._loop(cycle)
        yield from security_metrics(self.security(), Families(self._site.name))
        if cycle.standby:  # so that a plant has one series of each kind, and raises each alert once
            return
        yield from self._condition(cycle)
        yield from self._plant(cycle.decision)
        yield from self._connection.collect(cycle.decision.connection)
        yield from self._services(cycle.decision.plan.services)
        yield self._unavailable(cycle.decision)
        if any(status.kind == "afrr" for status in cycle.decision.plan.services):
            yield from self._afrr(cycle.decision)
        yield from grid_code_metrics(
            self._site.grid_code, cycle.decision.grid_code, self._grid_events, self._families
        )
        if units := self._units:
            yield from units.collect(cycle)

    def _condition(self, cycle: Cycle) -> Iterator[Metric]:
        now, gauge, counter = cycle.decision, self._gauge, self._counter
        yield gauge("dry_run", "1 if nothing is written.", cycle.dry_run)
        states = {state: state is now.state for state in State}
        yield gauge("state", "1 for the present state.", states, "state")
        applicable = self._connection.applicable
        faults = applicable({fault: fault in now.faults for fault in Fault})
        yield gauge("fault", "1 while the fault is present.", faults, "fault")
        yield counter("faults", "Entries into each fault.", applicable(self._faults), "fault")
        yield from party_metrics(now.ordered, self._families)
        text = "Parties that must renew their orders, after a take-over with old state."
        yield gauge("parties_unrenewed", text, len(now.ordered.unrenewed))

    def _links(self, cycle: Cycle) -> Iterator[Metric]:
        links, gauge, counter = cycle.links, self._gauge, self._counter
        up: dict[str, bool] = {}
        errors: dict[str, int] = {}
        for link, excused in zip(links, self._in_maintenance(cycle), strict=True):
            up[link.name] = up.get(link.name, True) and (link.up or excused)
            errors[link.name] = errors.get(link.name, 0) + link.errors
        text = "1 while every such device answers, or is in maintenance."
        yield gauge("link_up", text, up, "device")
        yield counter("modbus_errors", "Failed Modbus exchanges.", errors, "device")

    def _in_maintenance(self, cycle: Cycle) -> list[bool]:
        """For each link. A grid source that is no device of its own has the first converter's."""
        names, site = cycle.decision.ordered.in_maintenance(), self._site
        sources = zip(GRID_NAMES, site.grid.sources, strict=False)
        owners = {name: site.units[0].name for name, own in sources if own.kind == "converter"}
        return [(link.unit or owners.get(link.name)) in names for link in cycle.links]

    def _plant(self, now: Decision) -> Iterator[Metric]:
        gauge, counter, site = self._gauge, self._counter, self._site
        yield gauge("rating_voltamperes", "The site file's rating.", site.rating_kva * 1e3)
        for name, text, path, factor in GAUGES:
            yield gauge(name, text, reached(now, path) * factor)
        rs_ohm = self._mean(
            [
                model.circuit(unit.seen.estimate.soc_pct, 0).rs_ohm
                if unit.seen.battery and not math.isnan(unit.seen.estimate.rs_ohm)
                else math.nan
                for model, unit in zip(self._models, now.units, strict=False)
            ]
        )
        yield gauge("battery_model_series_resistance_ohms", "Rs by the site's model.", rs_ohm)
        window_v = self._mean_window([unit.dc_window for unit in site.units], 1)
        yield gauge("battery_voltage_window_volts", "The DC window.", window_v, "bound")
        window = self._mean_window([unit.battery.soc_pct for unit in site.units], 100)
        yield gauge("battery_soc_window_ratio", "The SoC window.", window, "bound")
        text = "How long the power sold, or else the rated power, stays feasible."
        endurance_s = dict(zip(DIRECTIONS, now.plan.endurance, strict=True))
        yield gauge("endurance_seconds", text, endurance_s, "direction")
        for (name, text), kwh in zip(ENERGIES, now.energy, strict=True):
            yield counter(name, text, kwh * JOULES_PER_KWH)

        applicable = self._connection.applicable
        limits = applicable({limit: limit is now.solution.limit for limit in Limit})
        yield gauge("limit", "1 for the limit that binds.", limits, "limit")
        yield counter(
            "limit_cycles", "Cycles by the limit that bound.", applicable(self._limited), "limit"
        )
        text = "How far a limit is derated after refused set-points."
        yield gauge("limit_pulled_in_ratio", text, now.deratings._asdict(), "limit")
        yield counter("zeroed_setpoints", "Set-points that the converter refused.", now.refusals)
        text = "Distance from the set-point to the measured power, integrated while serving."
        yield counter("tracking_error_voltampere_seconds", text, self._tracking_error_kva_s * 1e3)

    def _mean(self, values: Sequence[float]) -> float:
        """Weighted by energy, as the readings that it is compared with are."""
        pairs = zip(values, self._site.units, strict=False)
        known = [(x, unit.battery.capacity_kwh) for x, unit in pairs if not math.isnan(x)]
        total_kwh = sum(kwh for _, kwh in known)
        return math.fsum(x * (kwh / total_kwh) for x, kwh in known) if known else math.nan

    def _mean_window(self, windows: Sequence[Window | None], per: float) -> dict[str, float]:
        return {
            "min": self._mean([window.min if window else math.nan for window in windows]) / per,
            "max": self._mean([window.max if window else math.nan for window in windows]) / per,
        }

    def _services(self, statuses: Sequence[ServiceOutput]) -> Iterator[Metric]:
        """By kind, so that a series keeps its meaning when a reload reorders the entries."""
        kinds: dict[str, list[ServiceOutput]] = {}
        for status in statuses or _idle_services(self._site):
            kinds.setdefault(status.kind, []).append(status)

        def total(name: str, text: str, part: Callable[[ServiceOutput], float]) -> Metric:
            sums = {kind: sum(map(part, entries)) for kind, entries in kinds.items()}
            return self._gauge(f"service_{name}", text, sums, "kind")

        yield total("active", "Entries within one of their windows.", lambda s: s.active)
        yield total("response_watts", "P asked in response.", lambda s: s.response.p_kw * 1e3)
        yield total("response_vars", "Q asked in response.", lambda s: s.response.q_kvar * 1e3)
        yield total("baseline_watts", "P asked to restore charge.", lambda s: s.baseline_kw * 1e3)
        modes = {
            (kind, mode): sum(entry.active and entry.mode == mode for entry in entries)
            for kind, entries in kinds.items()
            for mode in Mode
        }
        yield self._gauge("service_mode", "Active entries in each mode.", modes, "kind", "mode")
        endurance_s = {
            (kind, direction): _least([entry.endurance[side] for entry in entries if entry.active])
            for kind, entries in kinds.items()
            for side, direction in enumerate(DIRECTIONS)
        }
        text = "How long the full capacity stays feasible: the least among the active entries."
        yield self._gauge("service_endurance_seconds", text, endurance_s, "kind", "direction")

    def _unavailable(self, now: Decision) -> Metric:
        lost = dict.fromkeys((entry.kind for entry in self._site.services), 0.0)
        for status, cause in zip(now.plan.services, now.unavailable, strict=False):
            lost[status.kind] = lost.get(status.kind, 0.0) + 1e3 * status.capacity_kw * bool(cause)
        text = "The capacity that is sold now, of the entries that are not fully available."
        return self._gauge("service_unavailable_watts", text, lost, "kind")

    def _afrr(self, now: Decision) -> Iterator[Metric]:
        set_kw = math.nan if now.ordered.afrr_kw is None else now.ordered.afrr_kw
        yield self._gauge("afrr_set_point_watts", "The operator's, while it comes.", set_kw * 1e3)
        text = "P measured, less the baseline and the other services."
        yield self._gauge("afrr_delivered_watts", text, now.afrr_delivered_kw * 1e3)

    def _loop(self, cycle: Cycle) -> Iterator[Metric]:
        counter, histogram = self._counter, self._histogram
        yield self._gauge("period_seconds", "The configured period.", cycle.period_s)
        yield counter("cycles", "Cycles completed.", self._cycles)
        yield counter("overruns", "Cycles over the period, or that cost a tick.", self._overruns)
        yield counter("missed_cycles", "Ticks skipped: over half a period late.", self._missed)
        text = "From waking to the last write's reply."
        yield histogram("cycle_duration_seconds", text, self._cycle_time)
        yield histogram("solve_duration_seconds", "Time in the control step.", self._solve_time)
        yield counter("fallbacks", "Times that a later method took over.", self._fallbacks, "to")
        yield counter("reloads", "Reloads of the site file.", self.reloads, "result")
        text = "Rows that did not reach the disk."
        yield counter("recorder_dropped_rows", text, self._dropped_rows())
        text = "1 while the restart file cannot be saved."
        yield self._gauge("restart_file_failing", text, self.restart_file_failing())


def _least(values: list[float]) -> float:
    return min((value for value in values if not math.isnan(value)), default=math.nan)


def _idle_services(site: Site) -> tuple[ServiceOutput, ...]:
    return tuple(ServiceOutput(service.kind, active=False) for service in site.services)


def _before_the_first_cycle(site: Site) -> Cycle:
    devices = (*GRID_NAMES[: len(site.grid.sources)], "converter", "battery")
    devices += ("meter",) if site.connection.meter else ()
    links = tuple(LinkStatus(name, up=False, problem=None, errors=0) for name in devices)
    return Cycle(0.0, 0.0, Decision(), 0.0, period_s=site.control.period_s, links=links)
