"""Ideal units, whose sets and times can be worked out by hand: circles, at a steady 1000 V."""

from bessd.control.solver.solver import WATT, Solver
from bessd.control.unit.availability import at_rest
from tests.support import make_site, units


def store(kva, kwh):
    """`kwh` is the energy between 10 and 90 %."""
    curve = {"v_dc_v": 1000, "v_ac_v": 300, "p_min_kw": -kva, "p_max_kw": kva, "s_max_kva": kva}
    row = {"soc_pct": 50, "e_v": 1000, "rs_ohm": 1e-6, "r_ohm": [0, 0, 0], "c_f": [1, 1, 1]}
    return {
        "converter": {
            "rating_kva": kva,
            "efficiency": 1,
            "dc_voltage_v": {"min": 800, "max": 1200},
            "capability": {"curves": [curve]},
        },
        "battery": {
            "max_current_a": 2 * kva,
            "capacity": [{"current_a": 0, "ah": kwh / 0.8}],
            "model": [row],
        },
    }


def site_of(stores, changes=None):
    listed = units(len(stores), **{f"u{n}": own for n, own in enumerate(stores, 1)})
    return make_site({"units": listed, "control.margin_pct": 0} | (changes or {}))


def availability_of(stores, socs_pct, priority="nearest"):
    site = site_of(stores, {"control.priority": priority})
    solvers = [Solver(unit, site.control) for unit in site.units]
    return [
        at_rest(solver, solver.rules.at_rest(1000, 300, soc_pct), WATT)
        for solver, soc_pct in zip(solvers, socs_pct, strict=True)
    ]
