"""The plant's limiter, on right triangles with whole sides."""

import math
import random

import pytest
from pytest import approx

from bessd.control.plant.limiter import Bounds, limited, other_leg, remaining, share_allowed
from bessd.control.readings import Point


@pytest.mark.parametrize(
    ("asked", "bounds", "expected"),
    [
        ((600, -800), Bounds(), (600, -800)),
        ((600, -800), Bounds(-100, 250), (250, -800)),
        ((-600, 800), Bounds(-100, 250), (-100, 800)),
        ((0, 0), Bounds(cap_kva=0), (0, 0)),
        ((600, 800), Bounds(cap_kva=0), (0, 0)),
        ((300, 400), Bounds(cap_kva=500), (300, 400)),
        ((600, -800), Bounds(cap_kva=500), (300, -400)),  # the power factor is kept
        ((-673, 0), Bounds(cap_kva=72), (-72, 0)),
        ((900, 800), Bounds(-100, 600, 500), (300, 400)),  # the limit first, and then the cap
        ((1000, 1e-6), Bounds(cap_kva=100), (100, 1e-7)),
    ],
)
def test_p_is_cut_to_its_range_and_then_both_to_the_cap(asked, bounds, expected):
    assert limited(Point(*asked), bounds) == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("asked", "bounds", "expected"),
    [
        ((200, 10), Bounds(high_kw=-60), (-60, 10)),
        ((0, 300), Bounds(high_kw=-60, cap_kva=100), (-60, 80)),
        ((0, -300), Bounds(low_kw=60, cap_kva=100), (60, -80)),
        ((0, 300), Bounds(high_kw=-150, cap_kva=100), (-100, 0)),  # but never beyond the cap
        ((0, 300), Bounds(low_kw=150, cap_kva=100), (100, 0)),
    ],
)
def test_a_limit_that_is_defended_takes_its_p_before_q_gets_any(asked, bounds, expected):
    assert limited(Point(*asked), bounds) == expected


def test_q_that_is_cut_to_nothing_is_not_minus_zero():
    assert str(limited(Point(0, -300), Bounds(low_kw=150, cap_kva=100)).q_kvar) == "0.0"


@pytest.mark.parametrize(("s_kva", "leg", "other"), [(5, 3, 4), (13, -12, 5), (5, 5, 0), (5, 6, 0)])
def test_the_other_leg(s_kva, leg, other):
    assert other_leg(s_kva, leg) == other


@pytest.mark.parametrize(
    ("bounds", "counted", "left"),
    [
        ((-200, 300, 400), (30, -40), (-200, 270, 350)),  # it may also give nothing
        ((-200, 300, 400), (-30, 40), (-170, 300, 350)),
        ((-200, 300, 400), (0, 0), (-200, 300, 400)),
        ((-200, 300, 400), (600, 0), (-200, 0, 0)),
        ((-200, 300, 400), (-600, 0), (0, 300, 0)),
        ((-200, -50, 400), (0, 0), (-200, 0, 400)),
        (Bounds(), (30, 40), Bounds()),
    ],
)
def test_the_others_get_what_one_unit_leaves_and_zero_at_least(bounds, counted, left):
    assert remaining(Bounds(*bounds), Point(*counted)) == left


@pytest.mark.parametrize(
    ("total", "bounds", "share"),
    [
        ((600, 800), Bounds(), 1),
        ((math.nan, 0), Bounds(), 0),
        ((0, -math.inf), Bounds(), 0),
        ((400, 0), Bounds(-100, 300), 0.75),
        ((-400, 0), Bounds(-100, 300), 0.25),
        ((0.5, 0), Bounds(-100, 0.25), 0.5),
        ((0, 400), Bounds(0, 0), 1),
        ((0, 0), Bounds(0, 0, 0), 1),
        ((400, 0), Bounds(high_kw=-50), 0),  # scaling cannot turn a sum round
        ((-20, 0), Bounds(high_kw=-50), 1),  # too little of a defence is still sent
        ((600, -800), Bounds(cap_kva=250), 0.25),
        ((600, 800), Bounds(high_kw=300, cap_kva=750), 0.5),
        ((600, 800), Bounds(high_kw=450, cap_kva=500), 0.5),
    ],
)
def test_the_last_check_scales_the_sum_by_the_tightest_bound(total, bounds, share):
    assert share_allowed(Point(*total), bounds) == share


@pytest.mark.parametrize("bounds", [Bounds(high_kw=1000), Bounds(cap_kva=1000)])
def test_the_last_check_allows_for_rounding_and_no_more(bounds):
    assert share_allowed(Point(1000.0000009, 0), bounds) == 1
    assert share_allowed(Point(1000.0000011, 0), bounds) < 1


def test_a_limited_point_keeps_the_bounds_and_passes_the_last_check():
    draw = random.Random(1).uniform
    for _ in range(2000):
        bounds = Bounds(*sorted([draw(-900, 300), draw(-300, 900)]), draw(0, 1000))
        asked = Point(draw(-1500, 1500), draw(-1500, 1500))
        p_kw, q_kvar = point = limited(asked, bounds)
        assert math.hypot(p_kw, q_kvar) <= bounds.cap_kva + 1e-9
        assert bounds.low_kw <= p_kw <= bounds.high_kw or abs(p_kw) == bounds.cap_kva
        assert 0 <= q_kvar / asked.q_kvar <= 1
        assert share_allowed(point, bounds) == 1
