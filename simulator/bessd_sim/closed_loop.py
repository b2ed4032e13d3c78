"""The daemon's own `step` against the plant, with no sockets and no clock."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bessd.analysis.reader import Recording
from bessd.config.links import MeterSource
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Command, Quantity, links_up, order
from bessd.control.plant.controller import PlantController
from bessd.control.plant.decision import Decision
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import (
    BatteryReading,
    ConverterReading,
    GridReading,
    Point,
    UnitReadings,
)
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State
from bessd.devices.pace import Pace
from bessd_sim.faults import connection, equipment
from bessd_sim.faults.effects import apply_faults, obeyed, with_trips
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import ConnectionSettings, ModelErrors, Plant, Socs, UnitModel
from bessd_sim.model.reports import Reports
from bessd_sim.replays.meter_link import MeterLink
from bessd_sim.replays.sampling import cycles_in, epoch_of

FOR_EVER_S = 1e9
_FLAGS = {
    "stopped": "stopped",
    "zeros": "stopped",
    "alarm": "fault",
    "warning": "warning",
    "local": "local",
}
_LOSSES = ("silent", "offline")
_SERVED_ONLY = ("_frozen", "_not_implemented", "_powered_from_dc")
PLAYABLE = [
    *(name for name in equipment.KINDS if not name.endswith(_SERVED_ONLY)),
    *(f"{device}_{loss}" for device in ("converter", "bms") for loss in _LOSSES),
    *connection.KINDS,
    "grid_voltage",
]


class UnitLink:
    """What the drivers would make of one unit."""

    def __init__(self, unit: UnitModel) -> None:
        self._unit = unit
        self._reversion_s = unit.settings.converter.holds_s
        self._sent, self._zeroed_before = Point(0.0, 0.0), 0
        self._faults: dict[str, float] = {}
        self._reports = Reports(unit, self._faults)
        self._has_had_faults = False  # now or before; until then it takes the short way
        self._last = UnitReadings(None, None)
        self._has_dc_side = unit.settings.battery.has_dc_side
        self._has_voltage = unit.settings.converter.has_voltage
        converter_s, battery_s = (
            unit.settings.converter.interval_s,
            unit.settings.battery.interval_s,
        )
        self._paces = (Pace(converter_s), Pace(battery_s)) if converter_s or battery_s else None
        self._zeroed_by_write = 0
        self.missed_its_turn = False  # a slow converter, which then gets no write until its next
        self.zeroed_cycles = self.idle_cycles = 0

    def inject(self, faults: dict[str, float]) -> None:
        faults = with_trips(faults, self._faults)
        apply_faults(self._unit, faults)
        # A first fault that repeats old values needs these.
        self._reports.bms()
        for axis, value in zip(Point._fields, self._sent, strict=True):
            self._reports.read_back(axis, value)
        self._faults.clear()
        self._faults.update(faults)
        self._has_had_faults |= bool(faults)

    def lost(self, device: str) -> bool:
        return any(f"{device}_{loss}" in self._faults for loss in _LOSSES)

    def read(self, now_s: float, frequency_hz: float, period_s: float) -> UnitReadings:
        if self._paces is None:
            return self._read(now_s, frequency_hz)
        last, new = self._last, self._read(now_s, frequency_hz)
        converter, battery = last.converter, last.battery
        if self._paces[0].takes_turn(now_s, period_s):
            converter, self.missed_its_turn = new.converter, self.lost("converter")
        if self._paces[1].takes_turn(now_s, period_s):
            battery = new.battery
        self._last = UnitReadings(converter, battery)
        return self._last

    def restart(self) -> None:
        """A daemon that starts reads every device at once."""
        for pace in self._paces or ():
            pace.restart()

    def _read(self, now_s: float, frequency_hz: float) -> UnitReadings:
        unit = self._unit
        zeroed = (
            unit.zeroed > self._zeroed_by_write and "converter_hides_zeroing" not in self._faults
        )
        converter = ConverterReading(
            at_s=now_s,
            p_kw=unit.p_kw,
            q_kvar=unit.q_kvar,
            v_ac_v=unit.v_ac_v if self._has_voltage else math.nan,
            frequency_hz=frequency_hz,
            held=Point(**unit.set_point) if zeroed else self._sent,
            zeroed=zeroed,
        )
        if self._has_had_faults:
            bms = self._reported_bms(now_s)
            self._last = UnitReadings(
                self._as_it_arrives("converter", self._reported(converter), self._last.converter),
                self._as_it_arrives("bms", bms, self._last.battery),
            )
        elif not self._has_dc_side:
            self._last = UnitReadings(converter, self._reported_bms(now_s))
        else:
            soc_pct, v_dc_v, i_dc_a = unit.bms
            self._last = UnitReadings(converter, BatteryReading(now_s, soc_pct, v_dc_v, i_dc_a))
        return self._last

    def write(self, decision: UnitDecision) -> None:
        unit = self._unit
        self._zeroed_before = unit.zeroed
        self.idle_cycles += decision.state is not State.SERVING
        if decision.writes:
            self._zeroed_by_write = unit.zeroed
        if self.missed_its_turn or (self._faults and self.lost("converter")):
            self._sent = Point(**unit.set_point)
            return
        if decision.writes:
            self._sent = decision.solution.point
            if self._paces and (converter := self._last.converter):  # it has acknowledged this
                self._last = self._last._replace(converter=converter._replace(held=self._sent))
        for write in decision.writes:
            axis, value = write.axis, write.value
            if self._has_had_faults:
                self._reports.read_back(axis, value)
                value = (
                    0.0 if "converter_local" in self._faults else obeyed(self._faults, axis, value)
                )
            unit.command(axis, value, self._reversion_s)

    def count_zeroing(self) -> None:
        self.zeroed_cycles += self._unit.zeroed > self._zeroed_before

    def _reported(self, true: ConverterReading) -> ConverterReading:
        shown = Point(*map(self._reports.read_back, Point._fields, true.held))
        zeroed = any(ours and not theirs for ours, theirs in zip(self._sent, shown, strict=True))
        p_kw, q_kvar, v_ac_v = self._reports.converter().values()
        v_ac_v = v_ac_v if self._has_voltage else math.nan
        return true._replace(p_kw=p_kw, q_kvar=q_kvar, v_ac_v=v_ac_v, zeroed=zeroed)

    def _reported_bms(self, now_s: float) -> BatteryReading:
        values: dict[str, Any] = {"v_dc_v": math.nan, "i_dc_a": math.nan} | self._reports.bms()
        return BatteryReading(now_s, **values)

    def _as_it_arrives(self, device: str, reading: Any, last: Any) -> Any:
        if self.lost(device):
            return last
        raised = (flag for fault, flag in _FLAGS.items() if f"{device}_{fault}" in self._faults)
        return reading._replace(**dict.fromkeys(raised, True))


class ClosedLoop:
    def __init__(
        self,
        site: Site,
        soc_pct: Socs = 50.0,
        model_errors: ModelErrors | Sequence[ModelErrors] | None = None,
        controller: PlantController | None = None,
    ) -> None:
        self.site, self.period_s = site, site.control.period_s
        self.plant = Plant(site, soc_pct, model_errors)
        self.controller = controller or PlantController(site)
        self.cycles, self._origin_s = 0, 0.0
        self.zeroed_cycles = 0  # in which the plant's protection reset the set-point
        self.epoch_s = 0.0  # the wall clock at the first cycle
        self.wires = [UnitLink(unit) for unit in self.plant.units]
        meter, settings = self.plant.connection.meter, site.connection.meter
        self.meter = MeterLink(meter, settings) if meter and settings else None
        self._grid_pu, self._nominal_v = 1.0, site.grid.nominal_voltage_v
        self._injected_pu: float | None = None
        self._sources = len(site.grid.sources)
        self._only_at_meter = bool(settings and all(map(settings.is_also, site.grid.sources)))
        source_s = site.grid.source.interval_s if isinstance(site.grid.source, MeterSource) else 0.0
        self._source = Pace(source_s) if source_s else None
        self._grid: GridReading | None = None
        self._afrr_kw: float | None = None
        self._commands = links_up(site)
        self.inputs = CycleInputs(0.0, (), ())  # of the last cycle

    @property
    def time_s(self) -> float:
        """Of the next cycle."""
        return self._origin_s + self.cycles * self.period_s

    def change_period(self, period_s: float) -> None:
        self._origin_s, self.period_s = self.time_s - self.cycles * period_s, period_s

    def inject(self, scenario: Scenario, t_s: float = 0.0) -> None:
        """Put in force the faults that a scenario has at this time. Only a trip outlasts it."""
        for unit, wire in zip(self.site.units, self.wires, strict=True):
            wire.inject(scenario.active(t_s, unit.name))
        self.plant.connection.settings = ConnectionSettings.of(self.site, scenario.active(t_s))
        self._injected_pu = scenario.active(t_s).get("grid_voltage")
        if self.meter:
            self.meter.faults = scenario.active(t_s)

    def submit(self, command: Command) -> None:
        """For the next cycle."""
        self._commands.append(command)

    def order_afrr(self, p_kw: float | None) -> None:
        """As from an operator whose set-point keeps coming. None is one that has stopped."""
        if p_kw != self._afrr_kw:
            self._afrr_kw, most_kw = p_kw, self.site.rating_kva  # it would be refused beyond that
            p_kw = p_kw and min(max(p_kw, -most_kw), most_kw)
            self.submit(order(Quantity.AFRR, p_kw, FOR_EVER_S, "simulator", "a file"))

    def play(self, recording: Recording) -> Iterator[Cycle]:
        if not self.cycles:
            self.epoch_s = epoch_of(recording)
        t_s = np.arange(cycles_in(recording, self.period_s), dtype=np.float64) * self.period_s
        frequency_hz, voltage_pu = recording.at(t_s)
        yield from map(self.cycle, frequency_hz.tolist(), voltage_pu.tolist())

    def cycle(self, frequency_hz: float, voltage_pu: float = 1.0) -> Cycle:
        """Read, decide and write, then let the plant run for a period. NaN is a lost source."""
        inputs = self.read(frequency_hz, voltage_pu)
        started_s = time.perf_counter()
        decision = self.controller.step(inputs)
        solve_s = time.perf_counter() - started_s
        self.advance(decision)
        return Cycle(inputs.wall_s, inputs.time_s, decision, solve_s, solve_s, self.period_s)

    def read(self, frequency_hz: float, voltage_pu: float) -> CycleInputs:
        plant, now_s = self.plant, self.time_s
        if self._injected_pu is not None:
            voltage_pu = self._injected_pu
        if not math.isnan(voltage_pu):  # a gap in the recording is no step in the grid
            self._grid_pu = voltage_pu
        if not self.cycles:
            plant.advance(0.0, self._grid_pu)
        meter, source_lost = None, math.isnan(frequency_hz + voltage_pu)
        if source_lost:
            frequency_hz = math.nan  # for the converters too, if they are the source
        if self.meter:
            meter = self.meter.read(now_s, self.period_s)
            source_lost |= self._only_at_meter and self.meter.lost
        if not source_lost and (not self._source or self._source.takes_turn(now_s, self.period_s)):
            voltage_pu += plant.connection.rise_pu
            self._grid = GridReading(now_s, frequency_hz, voltage_pu * self._nominal_v)
        units = tuple([wire.read(now_s, frequency_hz, self.period_s) for wire in self.wires])
        grid, commands = (self._grid,) * self._sources, tuple(self._commands)
        self._commands.clear()
        self.inputs = CycleInputs(now_s, grid, units, self.epoch_s + now_s, meter, commands)
        return self.inputs

    def advance(
        self, decision: Decision | None, voltages: Sequence[tuple[float, float]] = ()
    ) -> None:
        """Write, and let the plant run for a period. None is a controller that is not running.

        `voltages` divide the period into parts: for how long, and at how many per unit.
        """
        plant, zeroed_before = self.plant, self.plant.zeroed
        if decision:
            for wire, own in zip(self.wires, decision.units, strict=True):
                wire.write(own)
        for part_s, voltage_pu in voltages:
            plant.advance(part_s, voltage_pu)
        if not voltages:
            plant.advance(self.period_s, self._grid_pu)
        if plant.zeroed > zeroed_before:
            self.zeroed_cycles += 1
            for wire in self.wires:
                wire.count_zeroing()
        self.cycles += 1
