"""The order of the writes. Between two of them the converter holds one new value and one old."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from bessd.control.readings import Point
from bessd.control.solver.capability import CapabilityCurves, slacks
from bessd.control.solver.feasible import ROUNDING_KVA, Conditions


class Write(NamedTuple):
    axis: Literal["p_kw", "q_kvar"]
    value: float


TO_ZERO = (Write("p_kw", 0.0), Write("q_kvar", 0.0))


def safe_writes(
    held: Point, new: Point, capability: CapabilityCurves, now: Conditions | None
) -> tuple[Write, ...]:
    if now is None or held.q_kvar == new.q_kvar:
        return Write("p_kw", new.p_kw), Write("q_kvar", new.q_kvar)
    # The pair in between is held for a moment only. Asking a margin of it makes Q chatter.
    curves = [
        capability.at(v_dc_v, now.v_ac_v)
        for v_dc_v in (now.v_dc_v, *now.uncertainty.other_v_dc_v[:1])
    ]

    def accepted(point: Point) -> bool:
        p, q = point.p_kw / now.derated.curve_share, point.q_kvar / now.derated.curve_share
        return point == new or all(min(slacks(c, p, q)) >= -ROUNDING_KVA for c in curves)

    return write_order(held, new, accepted)


def write_order(held: Point, new: Point, accepted: Callable[[Point], bool]) -> tuple[Write, ...]:
    """Writes from `held` to `new` that pass only through points which the converter accepts."""
    p, q = Write("p_kw", new.p_kw), Write("q_kvar", new.q_kvar)
    if accepted(Point(new.p_kw, held.q_kvar)):
        return p, q
    if accepted(Point(held.p_kw, new.q_kvar)):
        return q, p
    no_p, no_q = Write("p_kw", 0.0), Write("q_kvar", 0.0)
    old_p_alone, new_p_alone = accepted(Point(held.p_kw, 0.0)), accepted(Point(new.p_kw, 0.0))
    if old_p_alone and new_p_alone:
        return no_q, p, q
    # A lopsided curve may take a large P only together with some Q.
    return (no_q if old_p_alone else no_p, no_p if old_p_alone else no_q) + (
        (p, q) if new_p_alone else (q, p)
    )
