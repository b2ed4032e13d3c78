"""The controller for a program that brings its own plant: no sockets, no threads, no clock."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bessd.config import schema
from bessd.config import site as site_file
from bessd.config.site import Site
from bessd.control.plant.commands import links_up
from bessd.control.plant.controller import PlantController
from bessd.control.plant.decision import Decision
from bessd.control.plant.inputs import CycleInputs
from bessd.control.plant.stages import Stages
from bessd.control.readings import (
    ZERO,
    BatteryReading,
    ConverterReading,
    GridReading,
    MeterReading,
    Point,
    UnitReadings,
)
from bessd.errors import InputError
from bessd.monitoring.changes import most_severe_first
from bessd.monitoring.status.causes import cause_text
from bessd.monitoring.user_services import ServiceWarnings


def load_site(source: str | os.PathLike[str] | Mapping[str, Any]) -> Site:
    """Read a site file, or a dict with the same keys. Raises `InputError` if it is not valid.

    Pass the result to `Controller` or `bessd_sim.replays`. Its attributes are internal.
    """
    if isinstance(source, Mapping):
        return schema.from_mapping(source, Site)
    return site_file.load_site(os.fspath(source))


@dataclass(frozen=True, kw_only=True, slots=True)
class UnitInputs:
    """What one converter and its BMS report. P > 0 and i > 0 discharge."""

    p_kw: float
    q_kvar: float
    v_ac_v: float = math.nan
    """Line to line, at the converter's terminals. Leave it out if its register map has none."""
    v_dc_v: float = math.nan
    """Leave out this and the current for a unit with no DC side."""
    i_dc_a: float = math.nan
    soc_pct: float
    charge_limit_a: float = math.nan
    """The BMS's limits, both positive. NaN is a BMS that gives none."""
    discharge_limit_a: float = math.nan
    charge_limit_kw: float = math.nan
    """For a unit with no DC side, these two take the place of the limits in A."""
    discharge_limit_kw: float = math.nan
    running: bool = True
    fault: bool = False
    zeroed: bool = False
    """The converter has refused the last set-point."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Inputs:
    """All that is measured at one moment. NaN for the frequency is a grid source that is lost."""

    time_s: float
    """From any origin. It must rise, by about the site's period."""
    frequency_hz: float
    voltage_v: float
    """Line to line, at the level of `grid.nominal_voltage_v`."""
    units: Sequence[UnitInputs]
    """In the order of the site file."""
    meter_p_kw: float | None = None
    """At the connection point, if the site has a meter. By default, the units' sum."""
    meter_q_kvar: float | None = None
    wall_s: float | None = None
    """Since 1970, for services with time windows. By default, `time_s`."""


@dataclass(frozen=True, slots=True)
class UnitSetPoint:
    name: str
    p_kw: float
    q_kvar: float
    state: str
    limit: str
    """What keeps the set-point short of the unit's share, or `none`."""


@dataclass(frozen=True, slots=True)
class StageResult:
    name: str
    p_kw: float
    q_kvar: float
    cause: str | None
    """In words. None unless this stage has cut something."""


class StepResult:
    """What a step has decided. Give each unit its `p_kw` and `q_kvar` until the next step."""

    def __init__(self, decision: Decision) -> None:
        self._decision = decision
        self.p_kw: float = decision.set_point.p_kw
        self.q_kvar: float = decision.set_point.q_kvar
        self.state: str = str(decision.state)

    @property
    def faults(self) -> list[str]:
        """The most severe first."""
        return [str(fault) for fault in most_severe_first(self._decision.faults)]

    @property
    def units(self) -> list[UnitSetPoint]:
        return [
            UnitSetPoint(u.name, *u.solution.point, str(u.state), str(u.solution.limit))
            for u in self._decision.units
        ]

    @property
    def stages(self) -> list[StageResult]:
        return [
            StageResult(name, *output, cause_text(cause, self._decision) if cause else None)
            for name, (output, cause) in zip(Stages._fields, self._decision.stages, strict=True)
        ]

    def __repr__(self) -> str:
        return f"StepResult(p_kw={self.p_kw:g}, q_kvar={self.q_kvar:g}, state={self.state!r})"


class Controller:
    """The controller that the daemon runs. Equal inputs give equal decisions."""

    def __init__(self, site: Site) -> None:
        if not isinstance(site, Site):
            raise InputError("Controller needs the result of bessd.load_site")
        self._site, self._controller = site, PlantController(site)
        self._sent, self._time_s = [ZERO] * len(site.units), -math.inf
        self._commands, self._warnings = tuple(links_up(site)), ServiceWarnings.in_python()

    def step(self, inputs: Inputs) -> StepResult:
        """Run one cycle. A reading that is not credible is a fault, and no exception."""
        now_s = float(inputs.time_s)
        if not self._time_s < now_s < math.inf:
            raise InputError(f"time_s must rise: {now_s:g} follows {self._time_s:g}")
        if len(inputs.units) != len(self._sent):
            raise InputError(f"the site has {len(self._sent)} units, not {len(inputs.units)}")
        for unit, own in zip(self._site.units, inputs.units, strict=True):
            used, unused = ("a", "kw") if unit.battery.has_dc_side else ("kw", "a")
            for way in ("charge", "discharge"):
                if not math.isnan(getattr(own, f"{way}_limit_{unused}")):
                    raise InputError(f"unit {unit.name} takes {way}_limit_{used}, not _{unused}")
        hz = float(inputs.frequency_hz)
        grid = GridReading(now_s, hz, float(inputs.voltage_v))
        pairs = zip(inputs.units, self._sent, strict=True)
        decision = self._controller.step(
            CycleInputs(
                time_s=now_s,
                grid=(grid,) * len(self._site.grid.sources),
                units=tuple(_readings(now_s, hz, unit, sent) for unit, sent in pairs),
                wall_s=now_s if inputs.wall_s is None else float(inputs.wall_s),
                meter=_meter(now_s, inputs) if self._site.connection.meter else None,
                commands=self._commands,
            )
        )
        self._time_s, self._commands = now_s, ()
        self._sent = [unit.solution.point for unit in decision.units]
        self._warnings.update(self._controller.user_services, now_s, self._site.control.period_s)
        return StepResult(decision)

    def snapshot(self) -> dict[str, Any]:
        """All that the controller remembers, in a form that JSON can hold."""
        return self._controller.snapshot() | {"sent": [list(point) for point in self._sent]}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go on from a snapshot of a controller for the same site, also from an earlier time."""
        controller = PlantController(self._site)
        try:
            controller.restore(dict(snapshot))
            sent = [Point(float(p), float(q)) for p, q in snapshot["sent"]]
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"the snapshot cannot be used: {error}") from None
        if len(sent) != len(self._sent):
            raise InputError(f"the snapshot is of {len(sent)} units, not {len(self._sent)}")
        self._controller, self._sent, self._time_s = controller, sent, -math.inf


def _readings(now_s: float, hz: float, unit: UnitInputs, sent: Point) -> UnitReadings:
    converter = ConverterReading(
        at_s=now_s,
        p_kw=float(unit.p_kw),
        q_kvar=float(unit.q_kvar),
        v_ac_v=float(unit.v_ac_v),
        frequency_hz=hz,
        held=ZERO if unit.zeroed else sent,
        zeroed=bool(unit.zeroed),
        stopped=not unit.running,
        fault=bool(unit.fault),
    )
    battery = BatteryReading(
        at_s=now_s,
        soc_pct=float(unit.soc_pct),
        v_dc_v=float(unit.v_dc_v),
        i_dc_a=float(unit.i_dc_a),
        charge_limit_a=float(unit.charge_limit_a),
        discharge_limit_a=float(unit.discharge_limit_a),
        charge_limit_kw=float(unit.charge_limit_kw),
        discharge_limit_kw=float(unit.discharge_limit_kw),
    )
    return UnitReadings(converter, battery)


def _meter(now_s: float, inputs: Inputs) -> MeterReading:
    p_kw, q_kvar = inputs.meter_p_kw, inputs.meter_q_kvar
    if p_kw is None:
        p_kw, q_kvar = sum(u.p_kw for u in inputs.units), sum(u.q_kvar for u in inputs.units)
    power = Point(float(p_kw), math.nan if q_kvar is None else float(q_kvar))
    return MeterReading(now_s, power, heartbeat=now_s)
