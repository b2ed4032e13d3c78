"""A cell from PyBaMM, which a program can advance by one control period at a time.

PyBaMM's own solver needs several milliseconds to start a step. So its equations are exported, and
advanced by a linearly implicit Euler step. `Knee.stepping_error_v` compares that with the solver.
"""

from itertools import pairwise
from typing import NamedTuple

import casadi
import numpy as np
import pybamm

PERIOD_S = 0.1
CURRENT, VOLTAGE = "Current function [A]", "Voltage [V]"


class CellType(NamedTuple):
    """The name of a published set of parameters, and what a data sheet would say of the pack."""

    parameters: str
    chemistry: str
    nominal_v: float
    window_v: tuple[float, float]
    c_rate: float  # at the converter's rating


class CellState(NamedTuple):
    x: casadi.DM  # PyBaMM's states
    soc_pct: float
    v_v: float
    i_a: float = 0.0


class Knee(NamedTuple):
    start: CellState
    stepping_error_v: float


class Cell:
    """The single-particle model with electrolyte (SPMe), held at one temperature."""

    def __init__(self, kind: CellType, celsius: float, soc_pct: float) -> None:
        values = pybamm.ParameterValues(kind.parameters)
        self.kind, self.ah = kind, values["Nominal cell capacity [A.h]"]
        self._first_pct = soc_pct
        low, high, _, _ = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        self._true_ah = (high - low) * values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
        values.set_initial_state(soc_pct / 100)
        kelvin = 273.15 + celsius
        values.update({"Ambient temperature [K]": kelvin, "Initial temperature [K]": kelvin})
        values[CURRENT] = "[input]"
        values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"] = kind.window_v
        self._simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values)
        self._simulation.build()
        self._step = _stepper(self._simulation.built_model)

    def step(self, state: CellState, p_w: float) -> tuple[CellState, float]:
        """The state after one period of this power, and the voltage as the period begins."""
        x, values = self._step(state.x, p_w)
        i_a, first_v, last_v = values.nonzeros()
        return CellState(x, self._counted(state.soc_pct, i_a * PERIOD_S), last_v, i_a), first_v

    def before_knee(self, i_a: float, by_s: float) -> Knee:
        """This current flows, until `by_s` before the voltage would leave the window."""
        run = self._simulation.solve([0, 2 * 3600 * self.ah / abs(i_a)], inputs={CURRENT: i_a})
        start_s = run.t[-1] - by_s
        times_s = start_s + PERIOD_S * np.arange(int(by_s / PERIOD_S))
        run = self._simulation.solve([0, times_s[-1]], inputs={CURRENT: i_a}, t_interp=times_s)
        first = int(np.searchsorted(run.t, start_s))
        solver_v = run[VOLTAGE].entries[first:]
        soc_pct = self._counted(self._first_pct, i_a * start_s)
        state = start = CellState(casadi.DM(run.y[:, first]), soc_pct, solver_v[0], i_a)
        error_v = 0.0
        for before_v, after_v in pairwise(solver_v):
            state, _ = self.step(state, i_a * before_v)
            error_v = max(error_v, abs(state.v_v - after_v))
        return Knee(start, error_v)

    def _counted(self, soc_pct: float, amp_seconds: float) -> float:
        return soc_pct - amp_seconds / 36 / self._true_ah


def _stepper(model: pybamm.BaseModel) -> casadi.Function:
    exported = model.export_casadi_objects([VOLTAGE], input_parameter_order=[CURRENT])
    arguments = [exported["x"], exported["inputs"]]
    rate = casadi.Function("rate", arguments, [exported["rhs"]]).expand()
    voltage = casadi.Function("voltage", arguments, [exported["variables"][VOLTAGE]]).expand()
    x, p_w, i = casadi.SX.sym("x", exported["x"].numel()), casadi.SX.sym("p"), casadi.SX.sym("i")
    i_a = casadi.SX(0)
    for _ in range(8):  # each pass leaves about a tenth of the error
        i_a = p_w / voltage(x, i_a)
    slope = casadi.substitute(casadi.jacobian(rate(x, i), x), i, i_a)
    after = x + casadi.solve(casadi.SX.eye(x.numel()) - PERIOD_S * slope, PERIOD_S * rate(x, i_a))
    values = casadi.vertcat(i_a, voltage(x, i_a), voltage(after, i_a))
    return casadi.Function("step", [x, p_w], [after, values], {"cse": True})
