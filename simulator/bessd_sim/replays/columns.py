"""A chunk of cycles as columns.

A year has 31 million cycles, so no Python runs here for each one: `map` gathers a whole column, and
numpy does across the units what the properties of a `Decision` do.
"""

import math
from collections.abc import Sequence
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.numbers import Floats
from bessd.analysis.report.rows import Rows
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.unit.supervisor import State
from bessd.records.columns import CONNECTION_COLUMNS, connection_values


def columns_of(cycles: Sequence[Cycle], site: Site) -> Rows:
    """The columns of `report.rows`, and those of each service under its number."""
    decisions = _each(cycles, "decision")
    solutions = _each(decisions, "solution")
    plans = _each(decisions, "plan")
    rows: Rows = {
        "time": _numbers(cycles, "wall_s"),
        "monotonic_s": _numbers(cycles, "monotonic_s"),
        "solve_ms": 1000 * _numbers(cycles, "solve_s"),
        "dry_run": np.zeros(len(cycles)),
        "state": _labels(decisions, "state"),
        "faults": _labels(decisions, "faults"),
        "limit": _labels(solutions, "limit"),
        "fallbacks": _labels(solutions, "fallbacks"),
        "frequency_hz": _numbers(_each(decisions, "grid"), "frequency_hz"),
        "p0_kw": _numbers(decisions, "request.p_kw"),
        "q0_kvar": _numbers(decisions, "request.q_kvar"),
        "p_set_kw": _numbers(solutions, "point.p_kw"),
        "q_set_kvar": _numbers(solutions, "point.q_kvar"),
    }
    if site.connection.meter or site.connection.limits_kw != (None, None):
        at_connection = np.array(list(map(connection_values, _each(decisions, "connection")))).T
    else:
        at_connection = np.full((len(CONNECTION_COLUMNS), len(cycles)), np.nan)
    rows.update(zip(CONNECTION_COLUMNS, at_connection, strict=True))
    statuses, unavailable = _each(plans, "services"), _each(decisions, "unavailable")
    for index, entry in enumerate(site.services):
        own = list(map(itemgetter(index), statuses))
        axis = "q_kvar" if entry.uses_voltage else "p_kw"
        rows[f"{index}.response"] = _numbers(own, f"response.{axis}")
        rows[f"{index}.unavailable"] = np.fromiter(map(itemgetter(index), unavailable), object)
        if entry.kind == "afrr":
            rows[f"{index}.capacity_kw"] = _numbers(own, "capacity_kw")
        for name in ("active", "baseline_kw", "endurance.discharge_s", "endurance.charge_s"):
            rows[f"{index}.{name}"] = _numbers(own, name)
    return rows | _of_units(_each(decisions, "units"), len(site.units))


def _of_units(units: list[Any], count: int) -> Rows:
    decisions = [list(map(itemgetter(index), units)) for index in range(count)]
    seen = [_each(own, "seen") for own in decisions]
    serving = np.array([_labels(own, "state") == State.SERVING.value for own in decisions])

    def table(part: str, *names: str) -> list[Floats]:
        """For each name, a row for each unit."""
        parts = [_each(own, part) for own in seen]
        return [np.array([_numbers(own, name) for own in parts]) for name in names]

    p_kw, q_kvar, v_ac_v = table("converter", "p_kw", "q_kvar", "v_ac_v")
    soc_pct, sizes_kwh = table("estimate", "soc_pct", "capacity_kwh")
    none = np.isnan(p_kw).all(axis=0)
    return {
        "p_kw": np.where(none, np.nan, np.nansum(p_kw, axis=0)),
        "q_kvar": np.where(none, np.nan, np.nansum(q_kvar, axis=0)),
        "v_ac_v": _mean(v_ac_v, np.ones_like(v_ac_v)),
        "v_dc_v": _mean(table("battery", "v_dc_v")[0], sizes_kwh),
        "soc_pct": _mean(soc_pct, sizes_kwh),
        # These two have a column for each unit.
        "unit_socs_pct": np.where(serving, soc_pct, np.nan).T,
        "unit_limits": np.array([_labels(own, "solution.limit") for own in decisions]).T,
        "refusals": table("learned", "refusals")[0].sum(axis=0),
    }


def _mean(values: Floats, weights: Floats) -> Any:
    if len(values) == 1:
        return values[0]
    total = np.nansum(weights * ~np.isnan(values), axis=0)
    return np.nansum(values * weights, axis=0) / np.where(total > 0, total, np.nan)


def _each(items: Sequence[Any], name: str) -> list[Any]:
    return list(map(attrgetter(name), items))


def _labels(items: Sequence[Any], name: str) -> NDArray[Any]:
    return np.fromiter(map(attrgetter(name), items), object, len(items))


def _numbers(items: Sequence[Any], name: str) -> Floats:
    """NaN for an item that is None."""
    get = attrgetter(name)
    try:
        return np.fromiter(map(get, items), float, len(items))
    except AttributeError:
        return np.array([math.nan if item is None else get(item) for item in items], float)
