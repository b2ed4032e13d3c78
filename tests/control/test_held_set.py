"""The plant's set is kept only while it is young and near the truth."""

import json

from pytest import approx

from bessd.control.plant.allocation import allocate
from bessd.control.plant.allocation.held_set import HeldSet
from bessd.control.readings import ZERO, Point
from bessd.control.solver.feasible import DeratedLimits, Limit
from tests.control.stores import availability_of
from tests.control.test_allocation_edges import PAIR, changed, shrunk
from tests.control.test_outline import CIRCLE

FAR = Point(1e5, 1e5)


def reach_kva(held, share):
    """Of two units whose circles are derated to this share."""
    (unit,) = CIRCLE
    unit = unit._replace(now=unit.now._replace(derated=DeratedLimits(share)))
    return held.of([unit, unit], FAR).furthest(ZERO, FAR).s_kva


def test_a_small_change_waits_for_half_a_second_and_a_larger_one_does_not():
    held = HeldSet(0.1)
    first_kva = reach_kva(held, 0.9)
    shares = [reach_kva(held, 0.901) / first_kva for _ in range(5)]
    assert shares == approx([1, 1, 1, 1, 0.901 / 0.9], rel=1e-5)
    assert reach_kva(held, 0.898) / first_kva == approx(0.898 / 0.9, rel=1e-5)


def test_a_restored_one_draws_the_set_that_was_held():
    held, restored = HeldSet(0.1), HeldSet(0.1)
    first_kva = reach_kva(held, 0.9)
    assert restored.load(json.loads(json.dumps(held.save()))) == []
    assert reach_kva(restored, 0.901) == reach_kva(held, 0.901) == first_kva


def test_it_is_drawn_once_unless_the_quadrant_changes():
    held, (unit,) = HeldSet(0.1), CIRCLE
    pair = [unit, unit._replace(step=Point(1, 0))]  # some of whose numbers are zero
    first = held.of(pair, FAR)
    assert held.of([changed(each, v_ac_v=1.001 * each.now.v_ac_v) for each in pair], FAR) is first
    pair = [changed(each, v_ac_v=0.0) for each in pair]  # now no number has the sign of Q
    assert held.of(pair, FAR) is not held.of(pair, Point(1e5, -1e5))


def test_a_guard_cuts_what_an_older_set_contains_and_the_limit_is_named():
    held, request = HeldSet(0.1), Point(0.6, 0.8).times(899.3)
    for share, limit in ((0.9, Limit.NONE), (0.898, Limit.S_MAX)):
        offers = [shrunk(offer, share) for offer in availability_of(PAIR, [80, 20])]
        solution, _ = allocate(request, offers, held=held)
        assert solution.point.s_kva == approx(899.3 * share / 0.9, abs=0.4)
        assert solution.limit is limit
    assert held.save()["used_s"] == approx(0.2)
