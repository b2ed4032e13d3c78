"""One cycle's allocation, against brute force and arithmetic."""

import math

import numpy as np
import pytest
from pytest import approx

from bessd.control.plant.allocation import allocate
from bessd.control.plant.allocation.outline import outlines
from bessd.control.plant.pool import Pool
from bessd.control.readings import ZERO, Point
from bessd.control.solver.solver import PRIORITIES, WATT
from tests.control.stores import availability_of, store
from tests.control.sums import brute_force, drawn


# 14, 18 and 21 have corners that are easily cut; 19, 35 and 78 have curves that are not convex.
@pytest.fixture(scope="module", params=[1, 14, 18, 19, 21, 35, 78])
def generated(request):
    return *drawn(request.param), brute_force(request.param)


def sent(plant, signs, sizes, priority):
    """The size of the plant's point, once each unit's has passed the oracle."""
    request = Point(*(signs * sizes).tolist())
    solution, shares = allocate(request, [unit.offer(priority) for unit in plant])
    for unit, share in zip(plant, shares, strict=True):
        assert unit.oracle(*request).feasible(*share.point)[0]
    assert solution.point == approx(np.sum([share.point for share in shares], axis=0))
    assert (np.abs(solution.point) <= sizes + 1e-6).all()
    return np.abs(solution.point)


@pytest.mark.parametrize("priority", PRIORITIES)
@pytest.mark.slow
def test_the_priority_applies_to_the_sum_of_the_sets(generated, priority):
    plant, signs, total = generated
    for angle, size in ((0.05, 1.1), (0.4, 20), (0.8, 0.9), (1.2, 3), (1.5, 0.7)):
        sizes = size * total.rating * np.array([math.cos(angle), math.sin(angle)])
        assert total.shortfall(priority, sizes, sent(plant, signs, sizes, priority)) < 0.01


def test_a_request_inside_the_sum_is_met(generated):
    plant, signs, total = generated
    for column, priority in zip(np.linspace(0, len(total.x) - 1, 4), PRIORITIES, strict=True):
        x, low, high = (values[int(column)] for values in (total.x, total.low, total.high))
        for height in (0.005, 0.6, 0.995):
            sizes = np.array([x, low + height * (high - low)])
            assert sent(plant, signs, sizes, priority) == approx(sizes, abs=0.001 * total.rating)


def test_each_outline_lies_on_its_units_edge(generated):
    plant, signs, _ = generated
    xs, ys = outlines([unit.offer("nearest") for unit in plant], Point(*signs))
    for unit, x, y in zip(plant, xs, ys, strict=True):
        feasible = unit.oracle(*(1e9 * signs)).feasible
        away = np.hypot(x, y) > (0 if x.any() and y.any() else np.inf)  # a line is all edge
        assert feasible(0.9999 * signs[0] * x, 0.9999 * signs[1] * y).all()
        assert not feasible(1.001 * signs[0] * x[away], 1.001 * signs[1] * y[away]).any()
        assert y[0] == x[-1] == 0


def points(request, offers, cut_kw=0.0):
    return np.array([share.point for share in allocate(Point(*request), offers, cut_kw)[1]])


@pytest.mark.parametrize(
    ("priority", "expected"),
    [
        ("nearest", (900, 1200)),
        ("radial", (900, 1200)),
        ("active", (1200, 900)),
        ("reactive", (math.sqrt(1500**2 - 1499.4**2), 1499.4)),  # 0.04 % of Q is worth 2.8 % of P
    ],
)
def test_circles_add_up_to_a_circle(priority, expected):
    offers = availability_of([store(1000, 1000), store(500, 200)], [50, 70], priority)
    solution, _ = allocate(Point(1200, 1600), offers)
    assert solution.limit == "s_max"
    assert math.hypot(*solution.point) == approx(1500, rel=0.001)
    assert solution.point == approx(expected, abs=25 if priority == "reactive" else 3)


def test_an_empty_unit_gives_the_q_and_frees_the_other_for_p():
    offers = availability_of([store(500, 500)] * 2, [10, 50])
    assert points((500, 500), offers) == approx(np.array([[0, 500], [500, 0]]), abs=0.5)


def test_a_unit_with_p_alone_takes_the_p_and_frees_the_other_for_q():
    offers = availability_of([store(500, 500)] * 2, [20, 80])
    offers[0] = offers[0]._replace(step=Point(1.0, 0.0))
    assert points((700, -400), offers) == approx(np.array([[400, 0], [300, -400]]), abs=1)


@pytest.mark.parametrize(("p_kw", "shares_kw"), [(700, [500, 200, 0]), (-700, [0, -200, -500])])
def test_the_longest_time_to_go_is_used_first(p_kw, shares_kw):
    offers = availability_of([store(500, 500)] * 3, [80, 50, 20])
    assert points((p_kw, 0), offers)[:, 0] == approx(shares_kw, abs=0.01)


def test_units_with_one_time_to_go_share_by_their_power():
    offers = availability_of([store(1000, 1000), store(250, 250), store(250, 250)], [50] * 3)
    assert points((600, 300), offers) == approx(np.outer([4, 1, 1], [100, 50]), abs=0.01)


def test_q_goes_by_the_headroom_that_p_leaves():
    offers = availability_of(
        [store(500, 500)] * 2, [80, 20]
    )  # 300 kW leave 400 kvar, and none leave 500
    assert points((300, 450), offers) == approx(np.array([[300, 200], [0, 250]]), abs=0.01)


def test_p_leaves_the_fuller_unit_only_as_far_as_q_needs():
    offers = availability_of([store(500, 500)] * 2, [80, 20])
    assert points((700, 700), offers) == approx(np.array([[400, 300], [300, 400]]), abs=4)


def boxy(slope=0):
    """It takes 800 kW and 600 kvar. With a slope, each kW past 400 needs that many kvar."""
    unit = store(2000, 500)
    lowest = {"q_lower": [-400 * slope, slope, 0]} if slope else {}
    unit["converter"]["capability"]["curves"][0] |= {"p_max_kw": 800, "q_max_kvar": 600, **lowest}
    return unit


@pytest.mark.parametrize(
    ("asked", "socs_pct", "expected"),
    [
        ((1000, 700), [80, 20], [[800, 475], [200, 225]]),  # what P needs, and then by the headroom
        ((1000, 200), [80, 20], [[600, 200], [400, 0]]),  # P goes where it needs least Q
        ((1300, 600), [20, 80], [[800, 400], [500, 200]]),
        ((1600, 200), [20, 80], [[600, 200], [400, 0]]),
        ((1600, 700), [80, 20], [[800, 400], [550, 300]]),
    ],
)
def test_lopsided_units_get_the_q_that_their_p_needs(asked, socs_pct, expected):
    offers = availability_of([boxy(1), boxy(2)], socs_pct)
    assert points(asked, offers) == approx(np.array(expected), abs=2)


@pytest.mark.parametrize("priority", ["active", "reactive"])
def test_a_hair_of_the_first_axis_is_yielded_only_where_it_gains_much(priority):
    way = 1 if priority == "active" else -1
    circles = availability_of([store(1000, 1000), store(500, 200)], [50, 70], priority)
    first, second = points((1600, 1600), circles).sum(axis=0)[::way]
    assert first == approx(1500 - 4e-4 * 3000, abs=0.1) and second > 30
    assert points((1600, 2)[::way], circles).sum(axis=0)[::way][0] == approx(1500, abs=0.1)
    boxes = availability_of([boxy()] * 2, [50, 70], priority)
    assert points((1700, 1300), boxes).sum(axis=0) == approx((1600, 1200), abs=0.1)


@pytest.mark.parametrize("request_", [(31_999, 0), (-7_777, 12_345), (1_100, -1_100)])
def test_rounding_does_not_add_up_over_many_units(request_):
    like = availability_of([store(500, 500)], [50])[0]
    steps = [Point(10.0, 10.0)] * 150 + [Point(1.0, 1.0)] * 50
    shares = points(request_, [like._replace(step=step) for step in steps])
    assert shares.sum(axis=0) == approx(request_, abs=1)
    assert (shares % steps == 0).all()
    assert np.ptp(shares[:150], axis=0).max() <= 10


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(
    ("priority", "asked", "limit_kw", "expected"),
    [
        ("nearest", (3000, 4000), 800, (600, 800)),  # the limit is not in the way
        ("nearest", (4000, 3000), 600, (600, 800)),
        ("radial", (4000, 3000), 600, (600, 800)),
        ("reactive", (4000, 960), 600, (280, 960)),
        ("nearest", (4000, 300), 600, (600, 300)),
        ("reactive", (4000, 4000), 0, (0, 1000)),
        ("reactive", (100, 4000), -600, (-600, 800)),  # a limit that is defended comes first
    ],
)
def test_a_limit_on_p_cuts_the_set_and_not_the_request(count, priority, asked, limit_kw, expected):
    offers = availability_of([store(1000 / count, 500)] * count, [50] * count, priority)
    shares = points((limit_kw, asked[1]), offers, asked[0] - limit_kw)
    assert shares.sum(axis=0) == approx(expected, abs=5)
    assert shares[:, 0].sum() <= limit_kw + 0.1


@pytest.mark.parametrize("count", [1, 2])
def test_a_defended_limit_comes_first_however_little_it_asks(count):
    offers = availability_of([store(1000 / count, 500)] * count, [50] * count, "reactive")
    p_kw, q_kvar = points((-0.9, 4000), offers, 0.95).sum(axis=0)
    assert (p_kw, q_kvar) == (approx(-0.9, abs=0.02), approx(1000, rel=0.001))


def test_the_limit_that_is_named_holds_back_the_most_rating():
    stores = [store(300, 300), store(300, 300), store(500, 500), store(900, 900)]
    for socs_pct, limit in (([10, 10, 50], "soc"), ([10, 50, 10], "soc"), ([50, 10, 50], "p_max")):
        solution, shares = allocate(Point(5000, 0), availability_of(stores[:3], socs_pct))
        assert solution.limit in {limit, limit.replace("p_max", "s_max")}
        assert [share.limit == "soc" for share in shares] == [pct == 10 for pct in socs_pct]
        assert {share.fallbacks for share in (solution, *shares)} == {()}
    assert allocate(Point(100, 0), availability_of(stores, [10, 50, 50, 50]))[0][1:] == ("none", ())


def test_a_lowered_current_limit_lengthens_a_units_time_to_go():
    offers = availability_of([store(500, 500)] * 2, [50, 50])
    for sign, key in ((1, "discharge_limit_a"), (-1, "charge_limit_a")):
        now = offers[0].now._replace(allowed=offers[0].now.allowed._replace(**{key: 100}))
        shares_kw = points((sign * 150, 0), [offers[0]._replace(now=now), offers[1]])[:, 0]
        assert shares_kw == approx([sign * 100, sign * 50], abs=0.01)


@pytest.mark.parametrize("request_", [ZERO, Point(math.nan, 1), Point(1, math.inf)])
def test_nothing_is_sent_for_no_request(request_):
    assert not points(request_, availability_of([store(500, 500)] * 2, [50, 50])).any()


@pytest.mark.parametrize("priority", PRIORITIES)
def test_nothing_is_sent_where_no_unit_can_give(priority):
    offers = availability_of([store(500, 500)] * 2, [10, 10], priority)
    offers = [offer._replace(step=Point(WATT.p_kw, 0.0)) for offer in offers]
    solution, _ = allocate(Point(100, 100), offers)
    assert solution[:2] == (ZERO, "soc")


@pytest.mark.parametrize(
    ("start", "end", "reached"),
    [
        ((100, 0), (700, 0), (700, 0)),
        ((100, 0), (2000, 0), (1000, 0)),
        ((-100, 900), (-2000, 900), (-1200, 900)),  # the empty unit can charge
        ((600, 0), (600, -2000), (600, -1300)),
    ],
)
def test_headroom_is_that_of_the_sum(start, end, reached):
    pool = Pool(availability_of([store(1000, 1000), store(500, 200)], [50, 10]))
    assert pool.furthest(Point(*start), Point(*end)) == approx(reached, abs=1)
