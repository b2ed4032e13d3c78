"""Prometheus metrics. A cycle only adds to a few counters; a scrape does the rest."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.feasible import Limit
from bessd.control.solver import Fallback
from bessd.control.supervisor import State
from bessd.telemetry.cycle import Cycle

JOULES_PER_KWH = 3.6e6
BUCKETS_S = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)

# Name, help, the path to the value within a decision, and the factor to base units.
GAUGES = (
    ("grid_frequency_hertz", "Grid frequency.", "grid.frequency_hz", 1),
    ("grid_voltage_volts", "Grid voltage, line to line.", "grid.voltage_v", 1),
    ("request_watts", "Active power that the services ask for.", "request.p_kw", 1e3),
    ("request_vars", "Reactive power that the services ask for.", "request.q_kvar", 1e3),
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
        self._site, self._dropped_rows = site, dropped_rows
        self._last: Cycle | None = None
        self._cycles = self._overruns = self._missed = 0
        self._limited = dict.fromkeys(Limit, 0)
        self._faults = dict.fromkeys(Fault, 0)
        self._fallbacks = dict.fromkeys(Fallback, 0)
        self.reloads = {"applied": 0, "refused": 0}
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._cycle_time, self._solve_time = (
            Histogram(
                name, text, ["site"], "bessd", buckets=BUCKETS_S, registry=self.registry
            ).labels(site.name)
            for name, text in (
                ("cycle_duration_seconds", "From waking to the last write's reply."),
                ("solve_duration_seconds", "Time in the control step."),
            )
        )

    def observe(self, cycle: Cycle) -> None:
        decision = cycle.decision
        self._cycles += 1
        self._overruns += bool(cycle.missed)
        self._missed += cycle.missed
        self._limited[decision.limit] += 1
        for fallback in decision.fallbacks:
            self._fallbacks[fallback] += 1
        if decision.state is not State.WAITING:
            before = self._last.decision.faults if self._last else frozenset()
            for fault in decision.faults - before:
                self._faults[fault] += 1
        self._cycle_time.observe(cycle.cycle_s)
        self._solve_time.observe(cycle.solve_s)
        self._last = cycle

    def collect(self) -> Iterator[Metric]:
        if (cycle := self._last) is None:
            return
        now, gauge, counter = cycle.decision, self._gauge, self._counter
        for name, text, path, factor in GAUGES:
            value: Any = now
            for attribute in path.split("."):
                value = getattr(value, attribute, math.nan)
            yield gauge(name, text, value * factor)
        for (name, text), kwh in zip(ENERGIES, now.energy, strict=True):
            yield counter(name, text, kwh * JOULES_PER_KWH)

        yield gauge("rating_voltamperes", "The rating.", self._site.converter.rating_kva * 1e3)
        yield gauge("period_seconds", "The configured period.", cycle.period_s)
        yield gauge("dry_run", "1 if nothing is written.", cycle.dry_run)
        yield gauge("state", "1 for the present state.", state=[(s, s is now.state) for s in State])
        yield gauge(
            "limit", "1 for the limit that binds.", limit=[(x, x is now.limit) for x in Limit]
        )
        yield gauge("fault", "1 while present.", fault=[(f, f in now.faults) for f in Fault])
        yield gauge("link_up", "1 while it answers.", device=[(x.name, x.up) for x in cycle.links])
        yield gauge(
            "limit_pulled_in_ratio",
            "How far a limit is pulled in after refused set-points.",
            limit=now.pulls._asdict().items(),
        )
        yield counter("cycles", "Cycles completed.", self._cycles)
        yield counter("overruns", "Cycles that ran into the next tick.", self._overruns)
        yield counter("missed_cycles", "Ticks skipped after overruns.", self._missed)
        yield counter(
            "limit_cycles", "Cycles by the limit that bound.", limit=self._limited.items()
        )
        yield counter("faults", "Entries into each fault.", fault=self._faults.items())
        yield counter(
            "fallbacks", "Times that a later method took over.", to=self._fallbacks.items()
        )
        yield counter(
            "zeroed_setpoints", "Refusals by the converter that were noticed.", now.refusals
        )
        yield counter(
            "modbus_errors", "Failed exchanges.", device=[(x.name, x.errors) for x in cycle.links]
        )
        yield counter("reloads", "Reloads of the site file.", result=self.reloads.items())
        yield counter(
            "recorder_dropped_rows", "Rows that did not reach the disk.", self._dropped_rows()
        )

    def _gauge(
        self, name: str, text: str, value: float = 0, **by: Iterable[tuple[Any, float]]
    ) -> Metric:
        return self._filled(
            GaugeMetricFamily(f"bessd_{name}", text, labels=["site", *by]), value, by
        )

    def _counter(
        self, name: str, text: str, value: float = 0, **by: Iterable[tuple[Any, float]]
    ) -> Metric:
        return self._filled(
            CounterMetricFamily(f"bessd_{name}", text, labels=["site", *by]), value, by
        )

    def _filled(
        self,
        family: GaugeMetricFamily | CounterMetricFamily,
        value: float,
        by: dict[str, Iterable[tuple[Any, float]]],
    ) -> Metric:
        if not by:
            family.add_metric([self._site.name], float(value))
        for samples in by.values():
            for label, sample in samples:
                family.add_metric([self._site.name, str(label)], float(sample))
        return family
