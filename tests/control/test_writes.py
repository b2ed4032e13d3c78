"""The guard, and the order of the writes."""

import itertools
import math
from types import SimpleNamespace

import pytest

from bessd.control.readings import Point
from bessd.control.solver import guard
from bessd.control.solver.feasible import DcUncertainty, FeasibleSet
from bessd.control.solver.solver import Solver
from bessd.control.unit.writes import safe_writes, write_order
from tests.control.test_solver import CIRCLE, ROUND
from tests.oracle import Oracle
from tests.support import make_site, site_data, sole


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((0.3, 0.1), 0.3),
        ((-0.39, 0.1), -0.3),
        ((7.9, 2), 6),
        ((7.9, 2, 1), 4),
        ((7.9, 2, 4), 0),
        ((1.9, 2), 0),
        ((5 - 1e-9, 1), 5 - 1e-9),  # never more than was judged
        ((5, 0), 0),
        ((0, 1), 0),
    ],
)
def test_a_value_is_rounded_toward_zero(arguments, expected):
    assert guard.encoded(*arguments) == expected
    assert math.copysign(1, guard.encoded(-0.01, 1)) == 1


@pytest.mark.stand_ins
@pytest.mark.parametrize("only", list(itertools.product(range(5, 12), repeat=2)))
def test_the_guard_steps_back_by_one_or_three_steps(only):
    tried = {(10, 10), (10, 9), (9, 10), (10, 7), (7, 10), (7, 7)}
    region = SimpleNamespace(contains=lambda point: point == (only[0], 2 * only[1]))
    admitted = guard.admit(region, Point(10.5, 21), Point(1, 2))
    assert admitted == ((only[0], 2 * only[1]) if only in tried else None)


@pytest.mark.stand_ins
@pytest.mark.parametrize("point", [(math.nan, 1), (1, math.inf), (math.inf, math.inf)])
def test_the_guard_admits_nothing_that_is_not_a_number(point):
    assert guard.admit(SimpleNamespace(contains=lambda _: True), Point(*point), Point(1, 1)) is None


@pytest.mark.parametrize("step", [0.1, 1, 7.2])
def test_the_value_as_encoded_is_feasible(step):
    solver = Solver(*sole(make_site()))
    for request in ((900, 700), (-333.37, 1200), (123.456, -77.77), (-2000, -15)):
        now = solver.rules.at_rest(625, 310, 40)
        point = solver.solve(Point(*request), now, Point(step, step)).point
        assert Oracle(site_data(), *request, 625, 310, 40).feasible(*point).all()
        assert [x / step for x in point] == pytest.approx([round(x / step) for x in point])


def test_the_guard_refuses_a_point_just_outside():
    rules = Solver(*sole(make_site(ROUND))).rules
    region = FeasibleSet(rules, rules.at_rest(700, 300, 50), Point(600, 800))
    assert guard.admit(region, Point(300, 400), Point(0.01, 0.01)) == (300, 400)
    assert guard.admit(region, Point(300, 400.1), Point(0.01, 0.01)) is None


@pytest.mark.parametrize(
    ("held", "new", "axes"),
    [
        ((0, 500), (500, 0), "qp"),
        ((500, 0), (0, 500), "pq"),
        ((300, 400), (-400, -300), "qp"),
    ],
)
def test_the_pair_between_two_writes_stays_inside(held, new, axes):
    writes = write_order(Point(*held), Point(*new), lambda point: math.hypot(*point) <= 500)
    assert "".join(axis[0] for axis, _ in writes) == axes
    assert dict(writes) == {"p_kw": new[0], "q_kvar": new[1]}


def test_when_neither_order_passes_the_way_is_through_zero_q():
    def accepted(point):  # a band along the diagonal
        return abs(point.p_kw - point.q_kvar) <= 400

    writes = write_order(Point(300, 300), Point(-300, -300), accepted)
    assert writes == (("q_kvar", 0), ("p_kw", -300), ("q_kvar", -300))


@pytest.mark.parametrize(
    ("accepted", "expected"),
    [
        ({(1, 0)}, "q0 p0 q4 p3"),
        ({(3, 0)}, "p0 q0 p3 q4"),
        (set(), "p0 q0 q4 p3"),
        ({(1, 0), (3, 0)}, "q0 p3 q4"),
    ],
)
def test_on_a_lopsided_curve_p_is_never_left_alone_where_it_needs_q(accepted, expected):
    writes = write_order(Point(1, 2), Point(3, 4), accepted.__contains__)
    assert " ".join(f"{axis[0]}{value:g}" for axis, value in writes) == expected
    assert dict(writes) == {"p_kw": 3, "q_kvar": 4}


@pytest.mark.parametrize(
    ("held", "new", "others_v", "share", "axes"),
    [
        ((0, 400), (300, 0), (), 1, "pq"),  # on the very edge in between
        ((0, 401), (300, 0), (), 1, "qp"),
        ((0, 200), (150, 0), (), 0.5, "pq"),
        ((0, 201), (150, 0), (), 0.5, "qp"),
        ((0, 400), (300, 0), (600,), 1, "qp"),  # at the voltage that the power has brought
        ((0, 400), (300, 0), (700, 600), 1, "pq"),
        ((600, 0), (600, 10), (), 1, "qp"),  # the new point is never in doubt
        ((0, 600), (300, 600), (), 1, "pq"),
    ],
)
def test_the_pair_in_between_is_judged_by_the_curve_as_it_is_now(held, new, others_v, share, axes):
    curves = [CIRCLE | {"v_dc_v": 600, "s_max_kva": 400}, CIRCLE]
    rules = Solver(*sole(make_site(ROUND | {"converter.capability": {"curves": curves}}))).rules
    now = rules.at_rest(700, 300, 50)
    now = now._replace(
        uncertainty=DcUncertainty(others_v), derated=now.derated._replace(curve_share=share)
    )
    for conditions, order in ((now, axes), (None, "pq")):
        writes = safe_writes(Point(*held), Point(*new), rules.capability, conditions)
        assert "".join(axis[0] for axis, _ in writes) == order
        assert dict(writes) == Point(*new)._asdict()
