"""The plant's set is kept only while it is young and near the truth."""

import json

from pytest import approx

from bessd.control.plant.allocation.held_set import HeldSet
from bessd.control.readings import ZERO, Point
from bessd.control.solver.feasible import DeratedLimits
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
