"""Boundary points, sorted onto the grid of voltages at which they were taken."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.fit.descent import shares
from bessd.analysis.fit.snippet import rounded
from bessd.analysis.reader import Columns, read_columns
from bessd.analysis.reader.hints import to_stderr
from bessd.analysis.reader.numbers import Floats
from bessd.errors import InputError

VOLTAGES = ("v_dc_v", "v_ac_v")
MAX_POINTS = 20_000
MAX_CURVES = 100
ANY_VOLTAGE_V = 1.0  # the one value on an axis that the curves ignore
STEP_GAP = 0.015  # of the voltage: a wider space between two readings parts two steps
MAX_SCATTER = 0.03  # of the voltage, as a standard deviation within a step
_QUADRANTS = (
    (1, 1, "P > 0, Q > 0"),
    (-1, 1, "P < 0, Q > 0"),
    (-1, -1, "P < 0, Q < 0"),
    (1, -1, "P > 0, Q < 0"),
)


@dataclass(frozen=True)
class Points:
    """In order of curve, then of angle."""

    voltages_v: list[tuple[float, float]]  # of each curve: DC, then AC
    curve: NDArray[np.intp]  # the nearest to each point
    weights: Floats  # of each curve (columns) at each point's own voltages
    angle: Floats
    s_kva: Floats
    lines: NDArray[np.int64]

    def neighbours(self) -> list[tuple[int, int]]:
        """The pairs of curves that are one step apart, each in both orders."""
        places = np.column_stack(
            [np.unique(axis_v, return_inverse=True)[1] for axis_v in np.array(self.voltages_v).T]
        )
        return [(a, b) for a, b in np.argwhere(abs(places - places[:, None]).sum(axis=-1) == 1)]


def label(v_dc_v: float, v_ac_v: float) -> str:
    known = [
        f"{v:g} V {side}" for v, side in ((v_dc_v, "DC"), (v_ac_v, "AC")) if v != ANY_VOLTAGE_V
    ]
    return ", ".join(known) or "any voltage"


def read_boundary(path: Path) -> Columns:
    """The powers, and whichever voltages the table has."""
    table = read_columns(path, ("p_kw", "q_kvar"), optional=VOLTAGES)
    for name in VOLTAGES:
        if name not in table.values:
            to_stderr(
                f"{table.source}: there is no column {name}, so the curves ignore that voltage"
            )
    return table


def sort_points(
    table: Columns, dc_steps_v: Sequence[float] = (), ac_steps_v: Sequence[float] = ()
) -> Points:
    p_kw, q_kvar = table["p_kw"], table["q_kvar"]
    if not 0 < len(p_kw) <= MAX_POINTS:
        raise InputError(f"{table.source}: {len(p_kw)} points; a fit takes 4 to {MAX_POINTS}")
    s_kva = np.hypot(p_kw, q_kvar)
    if (wrong := (s_kva == 0) | (s_kva > 20 * np.median(s_kva))).any():
        row = wrong.argmax()
        raise InputError(
            f"{table.source}, line {table.lines[row]}: ({p_kw[row]:g}, {q_kvar[row]:g}) cannot be "
            "on the boundary; give the last point that was accepted in each direction"
        )
    dc_v, by_dc = _axis(table, "v_dc_v", dc_steps_v, "--dc-steps")
    ac_v, by_ac = _axis(table, "v_ac_v", ac_steps_v, "--ac-steps")
    voltages_v = list(itertools.product(dc_v, ac_v))
    if len(voltages_v) > MAX_CURVES:
        raise InputError(f"{table.source}: {len(voltages_v)} curves; the limit is {MAX_CURVES}")
    curve = by_dc.argmax(axis=1) * len(ac_v) + by_ac.argmax(axis=1)
    for index, voltages in enumerate(voltages_v):
        if not (own := curve == index).any():
            raise InputError(
                f"{table.source}: the grid has a hole: no points at {label(*voltages)}; every DC "
                f"step ({_listed(dc_v)}) needs points at every AC step ({_listed(ac_v)})"
            )
        for p_sign, q_sign, quadrant in _QUADRANTS:
            # Noise moves a point on an axis to one side, where it says nothing of the quadrant.
            if not (np.minimum(p_sign * p_kw, q_sign * q_kvar) > 0.02 * s_kva)[own].any():
                raise InputError(
                    f"{table.source}: no points with {quadrant} at {label(*voltages)}; "
                    "add some, or mirror the others if the datasheet says that it is symmetric"
                )
    angle = np.arctan2(q_kvar, p_kw)
    weights = (by_dc[:, :, None] * by_ac[:, None, :]).reshape(len(curve), -1)
    order = np.lexsort((s_kva, angle, curve))
    return Points(
        voltages_v, curve[order], weights[order], angle[order], s_kva[order], table.lines[order]
    )


def _axis(
    table: Columns, name: str, given_v: Sequence[float], flag: str
) -> tuple[list[float], Floats]:
    """The steps of one voltage, and the weight of each at each point."""
    if name not in table.values:
        if given_v:
            raise InputError(f"{table.source}: {flag} needs a column {name}")
        return [ANY_VOLTAGE_V], np.ones((len(table.lines), 1))
    v_v = table[name]
    table.require(name, (v_v > ANY_VOLTAGE_V) & (v_v <= 1e6), "a voltage in volts")
    steps_v = sorted(set(given_v))
    if not steps_v:
        groups = _groups(np.sort(v_v))
        if (widest := max(groups, key=np.std)).std() > MAX_SCATTER * widest.mean():
            raise InputError(
                f"{table.source}: {name} runs from {widest[0]:g} to {widest[-1]:g} V with no "
                f"clear steps; list them with {flag}"
            )
        steps_v = [_nominal_v(group) for group in groups]
    if len(steps_v) > MAX_CURVES:
        raise InputError(f"{table.source}: {name} has more steps than the limit of {MAX_CURVES}")
    return steps_v, shares(np.array(steps_v), v_v)


def _groups(rising_v: Floats) -> list[Floats]:
    gaps = np.diff(rising_v) / rising_v[1:]
    cuts = np.flatnonzero(gaps > STEP_GAP) + 1
    # A few readings just beside a step are its tail: too few to be a step of their own.
    sizes = np.diff(cuts, prepend=0, append=len(rising_v))
    tails = (np.minimum(sizes[:-1], sizes[1:]) < 4) & (gaps[cuts - 1] < 2 * STEP_GAP)
    return np.split(rising_v, cuts[~tails])


def _nominal_v(readings_v: Floats) -> float:
    """The roundest value that the readings allow."""
    middle_v = float(np.median(readings_v))
    error_v = 4 * readings_v.std() / np.sqrt(len(readings_v))
    candidates = (rounded(middle_v, digits) for digits in range(2, 7))
    return next((v for v in candidates if abs(v - middle_v) <= error_v), rounded(middle_v, 6))


def _listed(steps_v: list[float]) -> str:
    return ", ".join(f"{v:g}" for v in steps_v)
