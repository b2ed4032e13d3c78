"""Both methods against the paper's problem in SLSQP, on the saturated requests of an hour.

bessd's time is the whole of `Solver.solve`: the feasible set, the method, the guard, and naming
the limit. The paper's problem has one pairing of voltages where bessd has four.
"""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from benchmarks.grid import an_hour, reference_site
from benchmarks.result import Result
from bessd.control.readings import Point
from bessd.control.solver.capability import slacks
from bessd.control.solver.feasible import Conditions, UnitLimits
from bessd.control.solver.solver import Solver
from bessd_sim.closed_loop import ClosedLoop

CASES = 1000
ROUNDS = 5
PENALTY = 1e-3  # the paper's xi, small enough not to bias P
KEPT = (0, 1, 2, 5)  # the reference curves have p_min, p_max, s_max and q_upper

Case = tuple[Point, Conditions]


def sole(site):
    return site.units[0], site.control


def paper(rules: UnitLimits, request: Point, now: Conditions) -> Point:
    """PQ-opt-m in per unit, over P, Q, P_dc and v_dc, as a user of scipy would write it."""
    base_kva, u_v, r_ohm = rules.rating_kva, now.bus.u_v, now.bus.r_ohm
    p0, q0 = request.p_kw / base_kva, request.q_kvar / base_kva
    loss = 1 / rules.efficiency if p0 > 0 else rules.efficiency
    most_kw = rules.max_current_a * u_v / 1000

    def limits(x: np.ndarray) -> list[float]:
        p, q, p_dc, v = x.tolist()
        slack = slacks(rules.capability.at(v * u_v, now.v_ac_v), p * base_kva, q * base_kva)
        relaxed_voltage = v - v * v - 1000 * p_dc * base_kva * r_ohm / u_v**2
        current = v - abs(p_dc) * base_kva / most_kw
        return [*(slack[key] / base_kva for key in KEPT), relaxed_voltage, current]

    result = minimize(
        lambda x: (x[0] - p0) ** 2 + (x[1] - q0) ** 2 - PENALTY * x[3],
        np.array([0, 0, 0, now.v_dc_v / u_v]),
        method="SLSQP",
        bounds=[(None, None)] * 3 + [tuple(v / u_v for v in rules.dc_window_v)],
        constraints=[
            {"type": "ineq", "fun": limits},
            {"type": "eq", "fun": lambda x: x[2] - loss * x[0]},
        ],
    )
    return Point(*(result.x[:2] * base_kva))


def saturated(swing_pu: float) -> tuple[list[Case], str]:
    hour, label = an_hour(swing_pu)
    decisions = (cycle.decision for cycle in ClosedLoop(reference_site()).play(hour))
    limited = (d for d in decisions if d.solution.limit != "none")
    cases = [(d.request, d.units[0].seen.conditions) for d in limited]
    return cases[:: math.ceil(len(cases) / CASES)], label


def _mean_s(solve: Callable[[Point, Conditions], object], cases: list[Case]) -> float:
    started_s = time.process_time()
    for request, now in cases:
        solve(request, now)
    return (time.process_time() - started_s) / len(cases)


def run() -> list[Result]:
    rules = UnitLimits(*sole(reference_site()))
    contenders = {
        "table, nearest": (Solver(*sole(reference_site())), 20),
        "table, radial": (Solver(*sole(reference_site(priority="radial"))), 50),
        "optimizer": (Solver(*sole(reference_site(method="optimizer"))), 2),
    }
    solves = {"paper": lambda request, now: paper(rules, request, now)}
    solves |= {name: solver.solve for name, (solver, _) in contenders.items()}
    results = []
    for swing_pu in (0.0, 0.01):
        cases, label = saturated(swing_pu)
        label += f" with a {swing_pu:.0%} voltage swing" if swing_pu else ""
        rounds = [{name: _mean_s(f, cases) for name, f in solves.items()} for _ in range(ROUNDS)]
        best_s = {name: min(times[name] for times in rounds) for name in solves}
        results.append(Result(f"{label}: the paper's problem", 1e6 * best_s["paper"], "us"))
        for name, (_, target) in contenders.items():
            what = f"{label}: {name}, {1e6 * best_s[name]:.0f} us"
            results.append(
                Result(what, best_s["paper"] / best_s[name], "x faster", at_least=target)
            )
    return results
