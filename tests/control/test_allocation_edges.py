"""The allocation's corners: small requests, missing axes, coarse registers, shares outside."""

import math

import numpy as np
import pytest
from pytest import approx

from bessd.control.plant import allocation
from bessd.control.plant.allocation import (
    allocate,
    is_short,
    region_of,
    registers,
    separate,
    together,
)
from bessd.control.plant.allocation.level import merit_of
from bessd.control.plant.limiter import Bounds
from bessd.control.plant.pool import Pool
from bessd.control.plant.reallocation import Demand, reallocate
from bessd.control.readings import Point
from bessd.control.solver import guard, search
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import Fallback, Solution
from bessd.control.unit.endurance import Leg
from tests.control.stores import availability_of, store
from tests.control.test_allocation import boxy, points

PAIR = [store(500, 500)] * 2


def changed(offer, **now):
    return offer._replace(now=offer.now._replace(**now))


def shrunk(offer, share):
    return changed(offer, derated=offer.now.derated._replace(curve_share=share))


def test_a_lone_units_point_fits_its_registers_under_a_limit_too():
    offers = [availability_of([store(500, 500)], [50], "radial")[0]._replace(step=Point(7, 7))]
    assert points((100, 50), offers).tolist() == [[98, 49]]
    assert points((600, 800), offers).tolist() == [[294, 399]]
    assert points((450, 4000), offers, 2550).tolist() == [[294, 399]]
    assert points((100, 4000), offers, 2900).tolist() == [[98, 483]]


@pytest.mark.parametrize(
    ("asked", "expected"),
    [((0.5, 0), [[0.5, 0], [0, 0]]), ((0, 100), [[0, 50], [0, 50]]), ((9, 0), [[9, 0], [0, 0]])],
)
def test_a_small_request_or_one_axis_is_split_like_any(asked, expected):
    offers, request = availability_of(PAIR, [80, 20]), Point(*asked)
    assert points(asked, offers).tolist() == expected
    regions = [region_of(offer, request) for offer in offers]
    assert np.array(separate.split(request, regions, merit_of(offers, True))) == approx(
        np.array(expected), abs=1e-9
    )


@pytest.mark.parametrize(("off_kvar", "short"), [(0, False), (10.9, False), (11.1, True)])
def test_a_sum_is_short_beyond_a_thousandth_of_the_request_and_a_step_of_each_unit(off_kvar, short):
    offers = [offer._replace(step=Point(3, 4)) for offer in availability_of(PAIR, [50, 50])]
    assert is_short(Point(600, 800 - off_kvar), Point(600, 800), offers) is short
    assert is_short(Point(600, 798.9), Point(600, 800), [])


def test_the_rounding_of_coarse_registers_is_no_reason_to_join_at_once():
    offers = [offer._replace(step=Point(5, 5)) for offer in availability_of(PAIR, [50, 50])]
    shares, _ = reallocate(Demand(Point(203, 0), 0, Bounds()), dict(enumerate(offers)), {0: 0.1})
    assert [share.point.p_kw for share in shares.values()] == [10, 190]


def test_a_unit_is_asked_only_for_the_axes_that_it_has():
    (offer,) = availability_of(PAIR[:1], [50])
    for step, own in (((1, 0), (30, 0)), ((0, 1), (0, 40))):
        assert region_of(offer._replace(step=Point(*step)), Point(30, 40)).request == own
    offers = [offer._replace(step=Point(0, 1)), offer]
    assert points((500, 500), offers) == approx(np.array([[0, 500], [500, 0]]), abs=1)


def test_units_with_moments_left_share_rather_than_take_turns():
    offers = availability_of(PAIR, [10.001, 10.0011])  # 45 and 50 ms at full power
    assert points((10, 0), offers)[:, 0] == approx([0, 10], abs=0.1)
    assert points((300, 0), offers)[:, 0] == approx([139, 161], abs=2)


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("sign", [1, -1])
def test_what_a_curve_denies_one_unit_goes_to_the_next(count, sign):
    """Each takes 800 kW one way and 900 the other, at best; at this voltage, half of it."""
    unit = store(2000, 500)
    (curve,) = unit["converter"]["capability"]["curves"]
    unit["converter"]["capability"]["curves"] = [
        curve | {"v_dc_v": v, "p_max_kw": 800 * share, "p_min_kw": -900 * share}
        for v, share in ((800, 0.5), (1100, 0.5), (1200, 1))
    ]
    offers = availability_of([unit] * count, [50 + sign * (30 - 10 * n) for n in range(count)])
    offers, each_kw = [shrunk(offer, 0.5) for offer in offers], 200 if sign > 0 else -225
    request = Point((count - 0.9) * each_kw, 0)
    regions = [region_of(offer, request) for offer in offers]
    shares_kw = separate.split_p(request.p_kw, regions, merit_of(offers, sign > 0))
    assert shares_kw == approx([each_kw] * (count - 1) + [0.1 * each_kw], abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_each_unit_is_capped_by_its_own_curve_however_many_rounds_that_takes(sign):
    """Each cap that is found pushes the next unit to its own."""
    unit = store(2000, 500)
    (curve,) = unit["converter"]["capability"]["curves"]
    most_kw = (
        {"p_max_kw": 800, "p_min_kw": -100} if sign > 0 else {"p_max_kw": 100, "p_min_kw": -800}
    )
    unit["converter"]["capability"]["curves"] = [
        curve | {"v_dc_v": v} | {key: kw * share for key, kw in most_kw.items()}
        for v, share in ((800, 0.1), (1100, 0.1), (1200, 1))
    ]
    offers = availability_of([unit] * 8, [50 + sign * (35 - 10 * n) for n in range(8)])
    regions = [region_of(offer, Point(sign * 570, 0)) for offer in offers]
    shares_kw = separate.split_p(sign * 570, regions, merit_of(offers, sign > 0))
    assert shares_kw == approx([sign * 80] * 7 + [sign * 10], abs=0.1)


def test_a_pulled_in_circle_caps_a_share_that_the_whole_one_would_take():
    offers = [shrunk(offer, 0.5) for offer in availability_of([boxy()] * 2, [80, 20])]
    regions = [region_of(offer, Point(500, 0)) for offer in offers]
    assert separate.split_p(500, regions, merit_of(offers, True)) == approx([400, 100], abs=0.1)


def test_the_room_for_q_is_that_of_the_curve_as_it_was_pulled_in():
    offers = [shrunk(offer, 0.5) for offer in availability_of([store(1000, 1000)] * 2, [80, 20])]
    assert points((300, 450), offers) == approx(np.array([[300, 200], [0, 250]]), abs=0.01)


@pytest.mark.stand_ins
def test_a_share_just_outside_is_drawn_back_along_its_ray_or_else_solved_for(monkeypatch):
    offer = availability_of(PAIR[:1], [50], "active")[0]._replace(step=Point(3, 3))
    region = region_of(offer, Point(900, 900))
    assert registers.admitted(offer, region, Point(100, 50)) == ((99, 48), "none", ())
    assert registers.admitted(offer, region, Point(331, 441)) == ((300, 399), "none", ())
    assert registers.admitted(offer, region, Point(math.nan, 1)).point == (0, 0)
    monkeypatch.setattr(search, "along_ray", lambda *_: Point(900, 900))
    point, limit, _ = registers.admitted(offer, region, Point(331, 441))
    assert (point.p_kw, limit) == (330, "none") and point.q_kvar in (372, 375)


def topped_up(total, *units):
    """Each unit is its step and its point."""
    (like,) = availability_of(PAIR[:1], [50])
    offers = [like._replace(step=Point(step, step)) for step, _ in units]
    shares = [Solution(Point(*point), Limit.NONE) for _, point in units]
    regions = [region_of(offer, Point(900, 900)) for offer in offers]
    registers.top_up(offers, regions, shares, Point(*total))
    return [share.point for share in shares]


def test_what_rounding_left_goes_to_coarse_registers_first_and_past_a_full_unit():
    assert topped_up((31, 0), (1, (10, 0)), (10, (10, 0))) == [(11, 0), (20, 0)]
    assert topped_up((20, 4), (1, (10, 1)), (1, (10, 1))) == [(10, 2), (10, 2)]
    assert topped_up((512, 0), (1, (500, 0)), (1, (10, 0))) == [(500, 0), (12, 0)]


def test_every_units_fallbacks_are_counted():
    (offer,) = availability_of(PAIR[:1], [50])
    failed = tuple(Fallback)[:1]
    assert together([Solution(Point(1, 0), Limit.NONE, failed)] * 2, Limit.NONE)[2] == failed * 2
    assert allocate(Point(9, 9), [offer._replace(step=Point(0, 0))] * 2)[0].limit == "none"


def test_a_point_below_the_floor_of_lopsided_units_is_outside_their_set():
    pool = Pool(availability_of([boxy(1), boxy(2)], [50, 50]))
    assert pool.furthest(Point(0, 300), Point(1600, 300)) == approx((1100, 300), abs=1)
    assert pool.furthest(Point(0, 600), Point(1600, 600)) == approx((1300, 600), abs=1)
    pool = Pool(availability_of([boxy(2), boxy(3)], [50, 50]))
    assert pool.furthest(Point(0, 300), Point(1600, 300)) == approx((950, 300), abs=1)


def test_nothing_is_yielded_on_an_edge_that_slopes():
    unit = store(2000, 500)
    unit["converter"]["capability"]["curves"][0] |= {"p_max_kw": 800, "q_upper": [1000, -1, 0]}
    for priority, asked, expected in (
        ("active", (2000, 2000), (1600, 400)),
        ("reactive", (2000, 3000), (0, 2000)),
    ):
        offers = availability_of([unit] * 2, [50, 70], priority)
        assert points(asked, offers).sum(axis=0) == approx(expected, abs=0.1)


def test_the_nearest_point_of_a_long_straight_edge_is_square_to_it():
    unit = store(2000, 500)
    unit["converter"]["capability"]["curves"][0] |= {"q_upper": [1000, -1, 0]}
    offers = availability_of([unit] * 2, [50, 50])
    assert points((1200, 900), offers).sum(axis=0) == approx((1150, 850), abs=1)


def test_with_reactive_priority_p_is_moved_for_the_last_of_q():
    unit = store(2000, 5000)
    unit["converter"]["capability"]["curves"][0] |= {"q_upper": [1000, -1, 0]}
    offers = availability_of([unit, boxy()], [80, 20], "reactive")
    total, merit = allocation.PlantSet(offers, Point(1, 1)), merit_of(offers, True)
    shares, met = allocation._traded(Point(800, 1200), 0.0, total, "reactive", merit)
    assert met and np.sum(shares, axis=0) == approx((800, 1200), abs=0.005)


def test_the_reach_of_p_is_taken_with_no_q():
    (offer,) = availability_of([store(5, 5)], [50])
    assert search.reach_kw(region_of(offer, Point(6, 6)), 6) == approx(5, abs=0.001)


def test_a_limit_of_a_fraction_of_a_kw_is_one():
    offers = availability_of(PAIR, [50, 50], "radial")
    assert points((0.5, 8000), offers, 0.5).sum(axis=0) == approx((0.125, 1000), abs=0.03)


@pytest.mark.parametrize(("short_kw", "limit"), [(0.44, "bms_current"), (0.46, "s_max")])
def test_a_limit_is_named_within_four_steps_and_keeps_the_fallbacks(short_kw, limit):
    offer = availability_of(PAIR[:1], [50])[0]._replace(step=Point(0.1, 0.1))
    offer = changed(offer, allowed=offer.now.allowed._replace(discharge_limit_a=300))
    share = Solution(Point(300 - short_kw, 400), Limit.NONE, tuple(Fallback))
    named = allocation._with_limit(offer, region_of(offer, Point(900, 900)), share)
    assert named == share._replace(limit=Limit(limit))


def test_a_unit_with_no_q_leaves_the_plain_split_to_the_rest():
    (offer,) = availability_of(PAIR[:1], [50])
    offers, request = [offer._replace(step=Point(1, 0)), offer], Point(0, 100)
    regions = [region_of(offer, request) for offer in offers]
    assert separate.split(request, regions, merit_of(offers, True)) == [(0, 0), (0, 100)]


def test_a_small_limit_on_charging_does_not_cap_a_discharge():
    unit = store(500, 500)
    unit["converter"]["capability"]["curves"][0]["p_min_kw"] = -100
    assert points((400, 0), availability_of([unit] * 2, [80, 20]))[:, 0] == approx(
        [400, 0], abs=0.01
    )


def test_a_negligible_remainder_is_left_alone():
    assert topped_up((20.005, 0), (0.001, (10, 0)), (0.001, (10, 0))) == [(10, 0), (10, 0)]


@pytest.mark.stand_ins
@pytest.mark.parametrize("admitted", [None, Point(11, 4), Point(9, 5)])
def test_a_top_up_that_the_guard_refuses_or_cuts_is_dropped(monkeypatch, admitted):
    monkeypatch.setattr(guard, "admit", lambda *_: admitted)
    assert topped_up((11, 5), (1, (10, 5))) == [(10, 5)]


@pytest.mark.stand_ins
def test_a_unit_is_tried_both_ways_inside_and_beyond_its_rating_alone_and_in_a_pair(monkeypatch):
    (unit,) = availability_of([store(500, 500)], [50])
    allocation.try_alone(unit)  # a sound unit raises nothing
    allocated, forecast = [], []
    monkeypatch.setattr(allocation, "allocate", lambda *given: allocated.append(given))
    monkeypatch.setattr(allocation, "lasts_s", lambda *given: forecast.append(given))
    allocation.try_alone(unit)
    sizes = (50, -50, 1000, -1000)
    assert allocated == [((size, size), [unit] * count) for size in sizes for count in (1, 2)]
    state = unit.solver.rules, unit.now
    assert forecast == [(*state, (Leg(size, math.inf),), *unit.cells) for size in sizes]
