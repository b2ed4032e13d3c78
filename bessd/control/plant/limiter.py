"""The plant's limiter: the export and import limits, and then the cap on apparent power.

It is the last stage that may change the request, and the last check on the sum of the set-points.
"""

import math
from typing import NamedTuple

from bessd.control.readings import Point

ROUNDING = 1e-9  # a sum of shares may pass its total by this share of it


class Bounds(NamedTuple):
    """For the sum of the units. A limit that is being defended can put zero outside them."""

    low_kw: float = -math.inf
    high_kw: float = math.inf
    cap_kva: float = math.inf


def limited(point: Point, bounds: Bounds) -> Point:
    p_kw, q_kvar, cap_kva = within_range(point.p_kw, bounds), point.q_kvar, bounds.cap_kva
    s_kva = math.hypot(p_kw, q_kvar)
    if s_kva <= cap_kva:
        return Point(p_kw, q_kvar)
    # The power factor is kept, unless a limit that is being defended needs more of the P.
    scaled_kw = p_kw * cap_kva / s_kva
    p_kw = min(max(within_range(scaled_kw, bounds), -cap_kva), cap_kva)
    if p_kw == scaled_kw:
        return Point(p_kw, q_kvar * cap_kva / s_kva)
    return Point(p_kw, math.copysign(other_leg(cap_kva, p_kw), q_kvar) + 0.0)


def within_range(p_kw: float, bounds: Bounds) -> float:
    return min(max(p_kw, bounds.low_kw), bounds.high_kw)


def other_leg(s_kva: float, leg: float) -> float:
    """What this apparent power leaves on one axis, beside `leg` on the other."""
    return math.sqrt(max(s_kva * s_kva - leg * leg, 0.0))


def remaining(bounds: Bounds, counted: Point) -> Bounds:
    """What is left for the other units, beside one that may give anything up to `counted`.

    Zero is always left: no unit is made to oppose another.
    """
    return Bounds(
        min(bounds.low_kw - min(counted.p_kw, 0.0), 0.0),
        max(bounds.high_kw - max(counted.p_kw, 0.0), 0.0),
        max(bounds.cap_kva - counted.s_kva, 0.0),
    )


def share_allowed(total: Point, bounds: Bounds) -> float:
    """The last check: the share of this sum that may be sent, which is 1 unless it is too much."""
    if not math.isfinite(total.s_kva):
        return 0.0
    most_kw = max(bounds.high_kw if total.p_kw > 0 else -bounds.low_kw, 0.0)
    share = 1.0
    if abs(total.p_kw) > most_kw * (1 + ROUNDING):
        share = most_kw / abs(total.p_kw)
    if total.s_kva > bounds.cap_kva * (1 + ROUNDING):
        share = min(share, bounds.cap_kva / total.s_kva)
    return share
