"""One moment of the demo: what the daemon says of itself, beside what the plant really does."""

import math
from typing import Any, NamedTuple

from bessd_sim.model import UnitModel
from bessd_sim.servers.simulation import Simulation


class UnitFrame(NamedTuple):
    name: str
    state: str
    faults: list[str]
    model: UnitModel


class DemoFrame:
    def __init__(self, simulation: Simulation, status: dict[str, Any], node: str = "") -> None:
        """`status` is the daemon's /status. In a pair, `node` names the active one."""
        self.node = node
        self.t_s, self.plant = simulation.played_s, simulation.plant
        self.state, self.limit = status["state"], status["limit"]
        self.faults = list(dict.fromkeys(fault["name"] for fault in status["faults"]))
        self.cuts = [stage["cause"] for stage in status["stages"] if stage["cause"]]
        self.frequency_hz = _number(status["grid"]["frequency_hz"])
        self.grid_v = _number(status["grid"]["voltage_v"])
        self.p0_kw = _number(status["request"]["p_kw"])
        self.q0_kvar = _number(status["request"]["q_kvar"])
        self.units = [
            UnitFrame(model.settings.name, unit["state"], unit["faults"], model)
            for model, unit in zip(self.plant.units, status["units"], strict=True)
        ]


def _number(value: float | None) -> float:
    return math.nan if value is None else value
