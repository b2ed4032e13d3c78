"""Capability curves from boundary points: the closest fit, then moved in by its standard error."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.fit.boundary import (
    KEYS,
    LEAST,
    P_MAX,
    P_MIN,
    Q_LOWER,
    Q_MAX,
    Q_MIN,
    Q_UPPER,
    SHAPE,
    WIDTH,
    Boundary,
    Keys,
    closest_boundary,
    offsets,
    reach_slopes,
    reaches,
)
from bessd.analysis.fit.descent import spread
from bessd.analysis.fit.points import Points, label
from bessd.analysis.fit.snippet import Snippet, Value, entry, rounded
from bessd.analysis.reader.numbers import Floats
from bessd.config.curves import Capability

ANGLES = np.linspace(-np.pi, np.pi, 720, endpoint=False)
STANDARD_ERRORS = 2.5  # by which each limit is moved in
DENSE_POINTS = 24  # with fewer to a curve, noise cannot be told from shape
LARGE_LOSS = 0.03  # of a curve's area
SIDES = {
    "upper limit on Q": {Q_MAX, Q_UPPER},
    "lower limit on Q": {Q_MIN, Q_LOWER},
    "upper limit on P": {P_MAX},
    "lower limit on P": {P_MIN},
}


@dataclass(frozen=True)
class CapabilityFit:
    capability: Capability
    points: Points
    reach_kva: Floats  # of each curve, at ANGLES
    residual_kva: float  # RMS, of the closest fit
    kept: Floats  # the share of the closest fit's area that each curve keeps
    warnings: list[str]

    def snippet(self) -> Snippet:
        share = self.residual_kva / self.points.s_kva.mean()
        one_value = 1 in map(len, (self.capability.v_dc_axis_v, self.capability.v_ac_axis_v))
        remarks = [
            f"For converter.capability. {len(self.kept)} curve(s) from {len(self.points.s_kva)} "
            f"points.{' A voltage with only one value is ignored.' * one_value}",
            f"Residual: {self.residual_kva:.3g} kVA RMS ({100 * share:.2g} % of the radius). "
            f"Moved in to stay on the inside, each curve keeps {100 * self.kept.min():.1f} % or "
            "more of the closest fit's area.",
        ]
        curves = [entry(curve.model_dump(exclude_none=True)) for curve in self.capability.curves]
        lines = ["capability:", "  scale: 1.0", "  curves:", *(f"  {line}" for line in curves)]
        return Snippet(lines, 2, remarks, self.warnings)


def fit_capability(points: Points) -> CapabilityFit:
    base_kva = float(np.quantile(points.s_kva, 0.9))
    closest = closest_boundary(points.angle, points.s_kva / base_kva, points.curve, points.weights)
    known = closest.covariance()
    moved = _touching(_moved_in(closest, known), known)
    kept = np.sum(_outline(moved) ** 2, axis=1) / np.sum(_outline(closest) ** 2, axis=1)
    inside = _boxed(moved, points.neighbours())
    reach = _outline(inside)
    entries = [
        _entry(voltages_v, curve, inside.keys, base_kva)
        for voltages_v, curve in zip(points.voltages_v, inside.curves, strict=True)
    ]
    return CapabilityFit(
        Capability.model_validate({"curves": entries}),
        points,
        reach * base_kva,
        base_kva * math.sqrt(np.mean(closest.misses() ** 2)),
        kept,
        [
            *_losses(points, closest, kept),
            *_bulges(points, closest, reach),
            *_hidden(points, inside),
        ],
    )


def _outline(boundary: Boundary) -> Floats:
    """The reach of each curve at ANGLES."""
    return np.asarray(reaches(boundary.curves[:, None], ANGLES, boundary.keys).min(axis=-1))


def _furthest(boundary: Boundary, key: int) -> Floats:
    """Where one limit would just touch each curve."""
    touching = offsets(boundary.curves[:, None], ANGLES, _outline(boundary), key)
    return np.asarray(touching.max(axis=1))


def _moved_in(closest: Boundary, known: Floats) -> Boundary:
    """Each limit by its standard errors, or to inside the points that it surely overshoots."""
    curves, keys, misses = closest.curves.copy(), closest.keys, closest.misses()
    noise = _noise(closest, misses, closest.reaches().argmin(axis=1))
    for index, curve in enumerate(closest.curves):
        own = closest.curve == index
        angle, block = closest.angle[own], slice(index * WIDTH, (index + 1) * WIDTH)
        slopes = reach_slopes(curve[None], angle, keys)
        error = np.sqrt(np.einsum("ij,jk,ik->i", slopes, known[block, block], slopes))
        error = np.minimum(error / closest.noise, 1) * noise[own]
        inward = np.maximum(STANDARD_ERRORS * error, _proven_overshoot(misses[own], noise[own]))
        by_limit = reaches(curve, angle, keys)
        safe, binding = np.maximum(by_limit.min(axis=1) - inward, 0), by_limit.argmin(axis=1)
        for key in set(binding):
            through_safe = offsets(curve, angle, safe, key)[binding == key]
            curves[index, key] = max(through_safe.min(), LEAST)
    return replace(closest, curves=curves)


def _boxed(boundary: Boundary, pairs: list[tuple[int, int]]) -> Boundary:
    """Q goes no further than it was seen to go, on a curve or between two.

    Four corners make a box, not a circle. And where the limit that binds changes from one curve to
    the next, one that shows on neither may bind in between.
    """
    for key in (Q_MIN, Q_MAX):
        curves = boundary.curves.copy()
        needed = offsets(curves, boundary.angle, boundary.radius, key)
        seen = np.array([needed[boundary.curve == index].max() for index in range(len(curves))])
        taken = _furthest(boundary, key)
        unproven = taken > 1.05 * seen
        curves[:, key] = np.where(unproven, seen, taken)
        halfway = curves[np.array(pairs or [(0, 0)])].mean(axis=1)
        between = _furthest(replace(boundary, curves=halfway), key) > 1.003 * halfway[:, key]
        if unproven.any() or (key not in boundary.keys and between.any()):
            boundary = replace(boundary, curves=curves, keys=tuple(sorted({*boundary.keys, key})))
    return boundary


def _touching(boundary: Boundary, known: Floats) -> Boundary:
    """A limit that does not bind on one curve may bind on the way to the next.

    Unless points between the two show where it lies, it is only known to be outside this curve.
    """
    curves, errors = boundary.curves.copy(), np.sqrt(np.diag(known)).reshape(-1, WIDTH)
    for key in boundary.keys:
        shown = (curves[:, key] - 2 * STANDARD_ERRORS * errors[:, key]) * (errors[:, key] < 0.03)
        curves[:, key] = np.minimum(curves[:, key], np.maximum(_furthest(boundary, key), shown))
        if key in SHAPE:  # nor is its shape known well, so its flanks come down too
            bend = SHAPE[key].stop - 1
            curves[:, bend] += errors[:, bend]
    return replace(boundary, curves=curves)


def _noise(closest: Boundary, misses: Floats, binding: NDArray[np.intp]) -> Floats:
    """At each point, from the differences between neighbours, in which a wrong shape cancels."""
    dense = np.bincount(closest.curve)[closest.curve] >= DENSE_POINTS
    pairs = dense[1:] & (np.diff(closest.curve) == 0)
    if not pairs.any():
        return np.zeros_like(misses)
    steps = np.diff(misses) / math.sqrt(2)
    noise = np.full_like(misses, spread(steps[pairs]))
    for key in closest.keys:  # one that moves with a voltage has the noise of that reading too
        if np.count_nonzero(mine := pairs & (binding[1:] == key)) >= DENSE_POINTS:
            noise[binding == key] = spread(steps[mine])
    return noise * dense


def _proven_overshoot(misses: Floats, noise: Floats) -> Floats:
    """How far the curve lies outside a run of neighbouring points, less what noise explains."""
    # Of n normal values the largest is near sqrt(2 ln n) deviations, and rarely 1.3 more.
    beyond_noise = math.sqrt(2 * math.log(len(misses))) + 1.3
    proven = np.zeros_like(misses)
    for width in (1, 3, 9, 27):
        if width <= len(misses) / 4 or width == 1:
            runs = (np.arange(len(misses))[:, None] + np.arange(width) - width // 2) % len(misses)
            mean = misses[runs].mean(axis=1)
            chance = np.linalg.norm(noise[runs], axis=1) / width
            significant = np.where(mean > beyond_noise * chance, mean - chance, 0)
            proven = np.maximum(proven, significant)
    return proven


def _losses(points: Points, closest: Boundary, kept: Floats) -> list[str]:
    misses = closest.misses()
    return [
        f"staying inside costs {100 * (1 - kept[index]):.0f} % of the area at "
        f"{label(*points.voltages_v[index])}; the point furthest in is on line "
        f"{points.lines[np.where(points.curve == index, misses, -np.inf).argmax()]}"
        for index in np.flatnonzero(kept < 1 - LARGE_LOSS)
    ]


def _bulges(points: Points, closest: Boundary, reach: Floats) -> list[str]:
    """Between two points a convex boundary is known only up to the straight line."""
    bulges = []
    for index, voltages_v in enumerate(points.voltages_v):
        angle, radius = (x[points.curve == index] for x in (closest.angle, closest.radius))
        gap, beyond = np.diff(angle, append=angle[0] + 2 * np.pi), np.roll(radius, -1)
        chord = 2 * radius * beyond * np.cos(gap / 2) / (radius + beyond)  # along the bisector
        curve = np.interp(angle + gap / 2, ANGLES, reach[index], period=2 * np.pi)
        bulge = (1 - chord / curve) * (gap > math.radians(20))
        bulges.append((bulge.max(), angle[bulge.argmax()], gap[bulge.argmax()], voltages_v))
    share, start, width, voltages_v = max(bulges)
    if share < 0.02:
        return []
    return [
        f"at {label(*voltages_v)} there is no point for {math.degrees(width):.0f} degrees from "
        f"{math.degrees(start) % 360:.0f}, where the curve is taken to bulge by "
        f"{100 * share:.0f} %; add points wherever they are that far apart, and at the corners"
    ]


def _hidden(points: Points, inside: Boundary) -> list[str]:
    """A limit that cuts deep into one curve and misses its neighbour is a guess in between."""
    found = []
    for name, keys in SIDES.items():
        others = replace(inside, keys=tuple(set(inside.keys) - keys))
        cut = 1 - np.sum(_outline(inside) ** 2, axis=1) / np.sum(_outline(others) ** 2, axis=1)
        found += [
            (cut[a], name, points.voltages_v[a], points.voltages_v[b])
            for a, b in points.neighbours()
            if cut[a] > 2 * LARGE_LOSS and cut[b] < LARGE_LOSS / 5
        ]
    if not found:
        return []
    _, name, binds_v, misses_v = max(found)
    return [
        f"the {name} binds at {label(*binds_v)} but not at {label(*misses_v)}, so the curves "
        "between them are on the small side; points at a step halfway would regain some"
    ]


def _entry(
    voltages_v: tuple[float, float], curve: Floats, keys: Keys, base_kva: float
) -> dict[str, Value]:
    decimals = 4 - math.floor(math.log10(base_kva * 3))
    values: dict[str, Value] = dict(zip(("v_dc_v", "v_ac_v"), voltages_v, strict=True))
    for key in keys:
        sign = -1 if key in (P_MIN, Q_MIN, Q_LOWER) else 1
        offset = sign * math.floor(curve[key] * base_kva * 10**decimals + 1e-3) / 10**decimals
        values[KEYS[key]] = offset
        if key in (Q_UPPER, Q_LOWER):
            tilt, bend = sign * curve[SHAPE[key]].round(5)
            values[KEYS[key]] = (offset, rounded(tilt, 5), rounded(-bend / base_kva, 5))
    return values
