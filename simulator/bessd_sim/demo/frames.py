"""One moment of the demo: what the daemon says of itself, beside what the plant really does."""

import math
from typing import Any, NamedTuple, Self

from bessd_sim.model import UnitModel
from bessd_sim.servers.simulation import Simulation


class UnitFrame(NamedTuple):
    name: str
    state: str
    faults: list[str]
    p_kw: float
    q_kvar: float
    v_dc_v: float
    soc_pct: float

    @classmethod
    def of(cls, unit: UnitModel, status: dict[str, Any]) -> Self:
        return cls(
            name=unit.settings.name,
            state=status["state"],
            faults=status["faults"],
            p_kw=unit.p_kw,
            q_kvar=unit.q_kvar,
            v_dc_v=unit.battery.v_v,
            soc_pct=unit.battery.soc_pct,
        )


class DemoFrame(NamedTuple):
    t_s: float
    state: str
    limit: str
    faults: list[str]
    frequency_hz: float
    grid_v: float
    p0_kw: float
    q0_kvar: float
    p_kw: float
    q_kvar: float
    soc_pct: float
    zeroed: int
    units: list[UnitFrame]

    @classmethod
    def of(cls, simulation: Simulation, status: dict[str, Any]) -> Self:
        """`status` is the daemon's /status."""
        plant, grid, request = simulation.plant, status["grid"], status["request"]
        return cls(
            t_s=simulation.played_s,
            state=status["state"],
            limit=status["limit"],
            faults=list(dict.fromkeys(fault["name"] for fault in status["faults"])),
            frequency_hz=_number(grid["frequency_hz"]),
            grid_v=_number(grid["voltage_v"]),
            p0_kw=_number(request["p_kw"]),
            q0_kvar=_number(request["q_kvar"]),
            p_kw=plant.p_kw,
            q_kvar=plant.q_kvar,
            soc_pct=plant.soc_pct,
            zeroed=plant.zeroed,
            units=list(map(UnitFrame.of, plant.units, status["units"])),
        )


def _number(value: float | None) -> float:
    return math.nan if value is None else value
