"""The sum of the units' sets, on polygons that are drawn by hand."""

import numpy as np
import pytest
from pytest import approx

from bessd.control.plant.allocation import total
from bessd.control.plant.allocation.level import Merit
from bessd.control.readings import Point

BOX = [(100, 0), (100, 100), (50, 100), (0, 100)]
TRIANGLE = [(100, 0), (60, 40), (30, 70), (0, 100)]
LOPSIDED = [(50, 0), (100, 50), (100, 100), (0, 100)]  # each kW past 50 needs a kvar


@pytest.fixture
def sum_of(monkeypatch):
    monkeypatch.setattr(
        total, "outlines", lambda drawn, *_: np.array(drawn, float).transpose(2, 0, 1)
    )
    return lambda *polygons: total.PlantSet(polygons, Point(1, 1))


def ceiling(*vertices):
    return total._Chain(*np.array([vertices], float).transpose(2, 0, 1), 1)


def split(plant, point, worths, per_kw=6e-4):
    merit = Merit(np.array(worths, float), np.full(len(worths), per_kw))
    return np.array(plant.split(Point(*point), merit, exact_q=True)).T


def test_a_side_that_leans_by_a_rounding_error_is_upright():
    assert ceiling((0, 0), (1e-5, 500), (1000, 0)).lengths[0] == approx(
        [0, 1000], abs=1e-9, rel=1e-7
    )


def test_the_sides_of_a_dent_share_one_gain():
    dented = ceiling((0, 100), (0, 90), (100, 190), (200, 140), (300, 140), (300, 150))
    assert dented.gains[0, 1:-1] == approx([1, -0.25, -0.25])


def test_the_sides_of_a_parabola_are_smoothed_into_it():
    x = np.arange(0, 60, 10)
    slopes, bends = ceiling(*zip(x, 100 - x**2 / 50, strict=True)).smoothed()
    assert slopes[0, 1:-1] == approx(-x[1:-2] / 25)
    assert bends[0, 1:-1] == approx(1 / 25)


def test_no_gain_is_steeper_than_a_price_can_weigh():
    assert ceiling((0, 0), (1, 5000), (2, 0)).smoothed()[0].tolist() == [[1000, -1000]]


@pytest.mark.parametrize(("x", "y"), [(5, 95), (15, 70), (20, 50), (25, 50)])
def test_a_ceiling_is_followed_to_its_end_and_no_further(x, y):
    assert ceiling((0, 100), (10, 90), (20, 50)).of_each(np.array([x])) == approx([y])


@pytest.mark.parametrize(
    ("edge", "outward"), [((100, 70), (1, 0)), ((20, 100), (0, 1)), ((80, 30), (0, -1))]
)
def test_rounding_does_not_take_a_point_off_the_edge(sum_of, edge, outward):
    plant = sum_of(LOPSIDED)
    assert plant.contains(Point(*np.add(edge, np.multiply(outward, 1e-5))))
    assert not plant.contains(Point(*np.add(edge, np.multiply(outward, 1e-3))))


@pytest.mark.parametrize(("priority", "way"), [("active", 1), ("reactive", -1)])
def test_an_axis_that_the_plant_lacks_gets_nothing(sum_of, priority, way):
    plant = sum_of([vertex[::way] for vertex in [(0, 0), (0, 50), (0, 100)]][::way])
    assert plant.choose(Point(200, 200), priority)[::way] == approx((0, 100), abs=1e-3)


@pytest.mark.parametrize(("priority", "way"), [("active", 1), ("reactive", -1)])
@pytest.mark.parametrize(("slope", "yielded"), [(9, 0), (11, 0.8)])
def test_the_first_axis_is_yielded_for_ten_times_as_much(sum_of, priority, way, slope, yielded):
    corners = [(1000, 0), (1000 - 1000 / slope, 1000), (0, 1000)]
    plant = sum_of([vertex[::way] for vertex in corners][::way])
    chosen = plant.choose(Point(2000, 2000), priority)[::way]
    assert chosen == approx((1000 - yielded, slope * yielded), abs=0.01)


@pytest.mark.parametrize(
    ("polygon", "asked", "nearest"),
    [
        (TRIANGLE, (60, 40.5), (59.75, 40.25)),
        (TRIANGLE, (50, 90), (30, 70)),
        (LOPSIDED, (90, 10), (60, 10)),  # never more Q than was asked for
        ([(100, 0), (100, 100), (0, 50)], (20, 90), (20, 60)),  # nor more P
        ([(100, 0), (100, 500), (0, 50)], (110, 10), (100, 10)),
        ([(100, 0), (100, 100), (0, 50)], (100.2, 99), (100, 99)),
    ],
)
def test_the_nearest_point_of_a_straight_side(sum_of, polygon, asked, nearest):
    assert sum_of(polygon).choose(Point(*asked), "nearest") == approx(nearest, abs=0.01)


def test_p_is_levelled_across_the_vertices_while_q_does_not_bind(sum_of):
    """The second unit's first 50 kW are worth more than any of the first's."""
    shares = split(sum_of(BOX, TRIANGLE), (100, 0), [0, 0.03])
    assert shares == approx(np.array([[25, 0], [75, 0]]))


def test_a_unit_gets_no_more_q_than_its_headroom(sum_of):
    plant = sum_of(TRIANGLE, BOX)
    assert split(plant, (200, 50), [0, 0]) == approx(np.array([[100, 0], [100, 50]]))
    assert split(plant, (200, 150), [0, 0]) == approx(np.array([[100, 0], [100, 100]]))


@pytest.mark.parametrize(
    ("q_kvar", "exact_q", "moved_kw"),
    [(100.03, False, 0), (100.05, False, 0.01), (100.03, True, 0.03)],
)
def test_p_is_not_moved_for_a_hair_of_q_unless_q_has_priority(sum_of, q_kvar, exact_q, moved_kw):
    """The plant gives 200 kW or 200 kvar, so a ten-thousandth of its size is 0.04 kvar."""
    merit = Merit(np.array([1.0, 0.0]), np.full(2, 6e-4))
    shares_kw, _ = sum_of(TRIANGLE, BOX).split(Point(100, q_kvar), merit, exact_q)
    assert shares_kw == approx([100 - moved_kw, moved_kw], abs=1e-3)


def test_q_that_a_floor_needs_is_not_shared(sum_of):
    assert split(sum_of(LOPSIDED, BOX), (180, 30), [1, 0]) == approx(np.array([[80, 30], [100, 0]]))


def test_a_step_in_the_floor_brings_no_more_q_than_was_asked_for(sum_of):
    stepped = [(50, 0), (50, 40), (100, 40), (100, 100), (0, 100)]
    assert split(sum_of(stepped), (80, 10), [0])[0, 1] == approx(10)


@pytest.mark.parametrize("worth", [1e-3, 1, 1e4])
def test_headroom_for_q_is_bought_where_it_is_cheapest_at_any_price(sum_of, worth):
    """A kW off the first frees half a kvar on the second, or a whole one at thrice the cost."""
    half = [(100, 0), (100, 50), (50, 75), (0, 100)]
    shares = split(sum_of(TRIANGLE, half, BOX), (100, 210), [0, -worth, -3 * worth], worth * 1e-5)
    assert shares[:, 0] == approx([80, 20, 0], abs=0.01)
