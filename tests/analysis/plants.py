"""Measurements of simulated plants, for the fits to work on."""

import math
from functools import cache

import numpy as np

from bessd.analysis.fit.schedule import plan_schedule
from bessd.analysis.reader.battery import BatteryLog
from bessd.config.site import Site
from bessd.control.plant.controller import PlantController
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.model.battery import BatteryPhysics
from tests.oracle import Curves, random_site


def random_plant(rng):
    """A random site whose battery has rows, time constants and a size all its own."""
    data, u = random_site(rng), rng.uniform
    window, battery = data["converter"]["dc_voltage_v"], data["battery"]
    rs_ohm = battery["model"][1]["rs_ohm"]
    r_ohm = rs_ohm * np.array([u(0.5, 3), u(0.3, 1), u(0.1, 0.5)])
    tau_s = np.array([u(200, 1200), u(15, 60), u(2, 5)])
    battery["model"] = []
    for soc_pct in (0, u(15, 35), u(40, 60), u(65, 85), 100):
        r = r_ohm * u(0.7, 1.4, 3)
        share = 0.15 + 0.007 * soc_pct + u(-0.04, 0.04)
        battery["model"].append(
            {
                "soc_pct": soc_pct,
                "e_v": window["min"] + share * (window["max"] - window["min"]),
                "rs_ohm": rs_ohm * u(0.8, 1.3),
                "r_ohm": r.tolist(),
                "c_f": (tau_s * u(0.8, 1.25, 3) / r).tolist(),
            }
        )
    return data


def run_battery(site, steps, soc_pct=50.0, period_s=1.0):
    """The true log of the site's battery through steps of AC power."""
    battery, efficiency = (
        BatteryPhysics(site.units[0].battery, soc_pct),
        site.units[0].converter.efficiency,
    )
    rows = []
    for duration_s, p_kw in steps:
        p_dc_w = 1000 * (p_kw / efficiency if p_kw > 0 else p_kw * efficiency)
        for _ in range(round(duration_s / period_s)):
            battery.advance(period_s, p_dc_w, 1.0)
            rows.append((battery.i_a, battery.v_v, battery.soc_pct))
    return BatteryLog(period_s * np.arange(len(rows)), *np.array(rows).T)


def measured(log, rng, noise=0.001):
    """With noise on the voltage, three times as much on the current, and SoC in whole per cents."""
    i_a = log.i_a + rng.normal(0, 3 * noise * abs(log.i_a).max(), len(log.t_s))
    v_v = log.v_v + rng.normal(0, noise * log.v_v.mean(), len(log.t_s))
    return BatteryLog(log.t_s, i_a, v_v, log.soc_pct.round())


def prediction_error(data, model):
    """The largest share by which a model's voltage misses the plant's, on a run of their own."""
    fitted = Site.model_validate({**data, "battery": {**data["battery"], "model": model}})
    steps, true_v = _true_run(Site.model_validate(data))
    return abs(run_battery(fitted, steps, 45.0).v_v / true_v - 1).max()


@cache
def _true_run(site):
    steps = plan_schedule(site, 45.0, seed=99).steps
    return steps, run_battery(site, steps, 45.0).v_v


def reach_kva(capability, angles, v_dc_v, v_ac_v):
    """How far the curves lie in each direction, by bisection."""
    curves = Curves(capability)
    low = np.zeros_like(angles)
    high = low + 2 * max(curve["s_max_kva"] for curve in capability["curves"])
    for _ in range(22):
        middle = (low + high) / 2
        held = curves.hold(middle * np.cos(angles), middle * np.sin(angles), v_dc_v, v_ac_v)
        low, high = np.where(held, middle, low), np.where(held, high, middle)
    return low


def boundary_points(data, rng, count=72, noise=0.003, scatter=0.003, misread=False):
    """Rows of v_dc_v, v_ac_v, p_kw and q_kvar around each of a site's curves.

    The voltages scatter about their steps: truly, or only as they are read.
    """
    capability = data["converter"]["capability"]
    steps_v = np.repeat([(c["v_dc_v"], c["v_ac_v"]) for c in capability["curves"]], count, axis=0)
    read_v = steps_v * rng.normal(1, scatter, steps_v.shape)
    angles = 2 * np.pi * (np.arange(len(steps_v)) + rng.uniform()) / count
    s_kva = reach_kva(capability, angles, *(steps_v if misread else read_v).T)
    points = s_kva[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    points += rng.normal(0, noise * s_kva.mean(), points.shape)
    return np.column_stack([read_v, points])


def zeroed_cycles(data, capability, rng, cycles=600):
    """With these curves in the controller and the true ones in the plant, and requests all round.

    Also the number of cycles in which a curve was what limited the set-point.
    """
    rating_kva = data["converter"]["rating_kva"]
    services = [
        {"kind": "frequency_droop", "kw_per_hz": rating_kva / 0.1},
        {"kind": "voltage_droop", "kvar_per_v": rating_kva / 0.005 / 20_000},
    ]
    data = {**data, "services": services, "control": {**data["control"], "margin_pct": 1}}
    v_ac_v = data["converter"]["nominal_voltage_v"] * rng.uniform(0.92, 1.07)
    data["converter"] = {**data["converter"], "nominal_voltage_v": v_ac_v}
    fitted = {**data, "converter": {**data["converter"], "capability": capability}}
    controller = PlantController(Site.model_validate(fitted))
    loop = ClosedLoop(Site.model_validate(data), rng.uniform(25, 85), controller=controller)
    at_curve = 0
    for angle in np.linspace(0, 2 * np.pi, cycles) + rng.uniform(0, 2 * np.pi):
        cycle = loop.cycle(50 - 0.2 * math.cos(angle), 1 - 0.01 * math.sin(angle))
        at_curve += cycle.decision.solution.limit[:2] in ("p_", "q_", "s_")
    return loop.zeroed_cycles, at_curve
