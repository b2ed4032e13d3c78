"""The plant on a running clock, with its grid and its faults: what the device servers look at."""

import asyncio
import math

import numpy as np

from bessd.analysis.reader import Recording
from bessd.config.site import Site
from bessd_sim.faults.effects import apply_faults
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import ConnectionSettings, Plant, Socs, UnitModel
from bessd_sim.servers.writers import Writers

GRID_SAMPLE_S = 0.002


class ActiveFaults(dict[str, float]):
    """The faults in force on the grid or on one unit, with their values."""

    def __init__(self) -> None:
        self._spent: set[str] = set()

    def once(self, fault: str) -> bool:
        """True the first time that it is asked while the fault is in force."""
        fresh = fault in self and fault not in self._spent
        if fresh:
            self._spent.add(fault)
        return fresh

    def become(self, faults: dict[str, float]) -> bool:
        """Say whether that is a change."""
        if changed := faults != self:
            self.clear()
            self.update(faults)
            self._spent &= faults.keys()
        return changed


class Simulation:
    def __init__(self, site: Site, soc_pct: Socs) -> None:
        self.site, self.plant = site, Plant(site, soc_pct)
        self.faults, self.writers = ActiveFaults(), Writers()
        self.unit_faults = [ActiveFaults() for _ in site.units]
        self._switched_off: dict[UnitModel, set[str]] = {unit: set() for unit in self.plant.units}
        self.frequency_hz, self.voltage_pu = float(site.grid.nominal_frequency_hz), 1.0
        self._grid_pu = 1.0  # held through a gap in the recording
        self._recording: Recording | None = None
        self._scenario = Scenario()
        self._origin_s: float | None = None
        self._play_from_s, self._sampled_s = 0.0, -math.inf
        self._changes_s: list[float] = []  # those of the scenario still to come, the next last

    def play(self, recording: Recording | None = None, scenario: Scenario | None = None) -> None:
        """Start these from now. Before and after a recording the grid is at nominal."""
        self.catch_up(self.plant.units[0])  # not all, or the meter's first value would precede it
        self._recording, self._scenario = recording, scenario or Scenario()
        self._play_from_s, self._sampled_s = self.plant.time_s, -math.inf
        self._changes_s = self._scenario.changes_s()[::-1]
        self.catch_up()

    @property
    def played_s(self) -> float:
        return self.plant.time_s - self._play_from_s

    def catch_up(self, only: UnitModel | None = None) -> None:
        """Run the clock and the grid up to this instant, with every unit or only this one."""
        now_s = asyncio.get_running_loop().time()
        if self._origin_s is None:
            self._origin_s = now_s
        self.plant.time_s = now_s - self._origin_s
        for unit in (only,) if only else self.plant.units:
            self._advance(unit)
        if self.played_s - self._sampled_s >= GRID_SAMPLE_S:
            self._sampled_s = self.played_s
            while self._changes_s and self._changes_s[-1] <= self.played_s:
                self._changes_s.pop()
                self._follow_scenario()
            self._sample_grid()
        if not only and self.plant.connection.matters:
            self.plant.advance_connection(self._grid_pu)

    def switch(self, unit: UnitModel, device: str, on: bool) -> None:
        """Start or stop a unit's "converter" or "bms", as an operator does."""
        off = self._switched_off[unit]
        (off.discard if on else off.add)(f"{device}_stopped")
        self._follow_scenario()

    def _advance(self, unit: UnitModel) -> None:
        if (dt_s := self.plant.time_s - unit.time_s) > 1e-9:
            unit.advance(dt_s, self._grid_pu, self.plant.connection.rise_pu)

    def _follow_scenario(self) -> None:
        if self.faults.become(self._scenario.active(self.played_s)):
            self.plant.connection.settings = ConnectionSettings.of(self.site, self.faults)
        for unit, faults in zip(self.plant.units, self.unit_faults, strict=True):
            active = self._scenario.active(self.played_s, unit.settings.name)
            if faults.become(dict.fromkeys(self._switched_off[unit], 0.0) | active):
                self._advance(unit)
                apply_faults(unit, faults)

    def _sample_grid(self) -> None:
        frequency_hz, voltage_pu = float(self.site.grid.nominal_frequency_hz), 1.0
        if self._recording and self.played_s <= self._recording.duration_s:
            frequency_hz, voltage_pu = (
                x.item() for x in self._recording.at(np.array([self.played_s]))
            )
        self.frequency_hz = self.faults.get("grid_frequency", frequency_hz)
        self.voltage_pu = self.faults.get("grid_voltage", voltage_pu)
        if not math.isnan(self.voltage_pu):
            self._grid_pu = self.voltage_pu
        self.voltage_pu += self.plant.connection.rise_pu
