"""The split when P and Q do not compete: P levelled, and Q by the headroom that it leaves."""

import math
from collections.abc import Sequence

import numpy as np

from bessd.control.plant.allocation.level import Merit, levelled
from bessd.control.readings import Point
from bessd.control.solver import search
from bessd.control.solver.capability import largest_kvar
from bessd.control.solver.feasible import FeasibleSet

LAZY_ROUNDS = 3


def split_p(p_kw: float, regions: Sequence[FeasibleSet], merit: Merit) -> list[float]:
    """As much of `p_kw` as the units can give with no Q.

    A curve is dear to evaluate, so a unit's is looked at only once its share comes near it.
    """
    sign = math.copysign(1, p_kw)
    bounds: list[float] = []
    for region in regions:
        curves, share = region.rules.capability, region.share
        bounds += region.corner[0], share * curves.largest_kw[sign > 0], share * curves.inner_kva
    corners_kw, largest_kw, safe_kw = np.array(bounds).reshape(-1, 3).T
    caps_kw = np.minimum(sign * corners_kw, largest_kw)
    rounds = 0
    while True:
        shares_kw = levelled(abs(p_kw), merit, caps_kw)
        if not (near := shares_kw > safe_kw).any():
            signed_kw: list[float] = (sign * shares_kw + 0.0).tolist()
            return signed_kw
        if (rounds := rounds + 1) > LAZY_ROUNDS:
            near = caps_kw > safe_kw
        for index in np.flatnonzero(near).tolist():
            caps_kw[index] = search.reach_kw(regions[index], sign * caps_kw.item(index))
        safe_kw[near] = math.inf


def split(request: Point, regions: Sequence[FeasibleSet], merit: Merit) -> list[Point] | None:
    """None if that does not meet the request, and trading P against Q might do better."""
    p_kw, q_kvar = request
    if p_kw and q_kvar and request.s_kva > sum(_most_kva(r) for r in regions):
        return None
    shares_kw = split_p(p_kw, regions, merit) if p_kw else [0.0] * len(regions)
    if not q_kvar:
        return [Point(share_kw, 0.0) for share_kw in shares_kw]
    if not math.isclose(sum(shares_kw), p_kw):
        return None
    each_kvar = [_headroom_kvar(*each, q_kvar) for each in zip(regions, shares_kw, strict=True)]
    if (total_kvar := sum(each_kvar)) < abs(q_kvar):
        return None
    points = [
        Point(share_kw, q_kvar * (own / total_kvar))
        for share_kw, own in zip(shares_kw, each_kvar, strict=True)
    ]
    return points if all(map(FeasibleSet.contains, regions, points)) else None


def _most_kva(region: FeasibleSet) -> float:
    return region.share * region.rules.capability.largest_kva


def _headroom_kvar(region: FeasibleSet, p_kw: float, toward: float) -> float:
    """An estimate, at the present AC voltage."""
    if not region.corner.q_kvar:
        return 0.0
    rules, now, share = region.rules, region.now, region.share
    most_kvar = abs(rules.reactive_limit_kvar(now, toward))
    for pairing in region.pairings(p_kw, now.q_kvar):
        most_kvar = min(
            most_kvar, share * largest_kvar(rules.capability.at(*pairing), p_kw / share, toward)
        )
    return most_kvar
