"""How a unit's set is drawn as a polygon."""

import math

import numpy as np
import pytest
from pytest import approx

from bessd.control.plant.allocation import outline
from bessd.control.plant.allocation.operating_point import operating_points
from bessd.control.readings import Point
from bessd.control.solver.feasible import FeasibleSet
from bessd.control.solver.solver import WATT, Solver
from bessd.control.unit.availability import at_rest
from tests.control.stores import availability_of, store
from tests.support import make_site, sole

CIRCLE = availability_of([store(500, 500)], [50])


def reference(v_dc_v, v_ac_v, q_kvar=0.0):
    solver = Solver(*sole(make_site({"control.margin_pct": 0})))
    return at_rest(solver, solver.rules.at_rest(v_dc_v, v_ac_v, 50)._replace(q_kvar=q_kvar), WATT)


def test_a_circle_gets_45_vertices_just_inside_it():
    radii_kva = np.hypot(*outline.outlines(CIRCLE, Point(1, 1)))
    assert radii_kva.shape == (1, 45)
    assert radii_kva == approx(499.99, abs=0.005)


@pytest.mark.parametrize("apex", [(0, 1), (1, 0)])
def test_vertices_stay_apart_wherever_a_corner_is_suspected(monkeypatch, apex):
    def everywhere(x, y):
        return *(np.full_like(x[:, 1:], at) for at in apex), np.hypot(np.diff(x), np.diff(y))

    monkeypatch.setattr(outline, "_apexes", everywhere)
    x, y = outline.outlines(CIRCLE, Point(1, 1))
    assert (np.diff(np.arctan2(y, x)) > 1e-6).all() and x.min() == y.min() == 0


def test_the_side_that_cuts_a_corner_is_the_one_to_refine():
    x, y, heights = outline._apexes(np.array([[100, 100, 60, 0]]), np.array([[0, 60, 100, 100]]))
    assert (x[0, 1], y[0, 1]) == approx((100, 100), abs=0.01)
    assert heights[0] == approx([0, 40 / math.sqrt(2), 0], abs=0.01)


def test_a_side_between_two_right_angles_is_refined_too():
    x, y = np.array([[100, 100, 50, 50, 0]]), np.array([[0, 100, 100, 60, 60]])
    assert outline._apexes(x, y)[2][0, 1] > 50


@pytest.mark.parametrize(
    ("at_rest", "slope", "guess", "share"),
    [
        (0.9, -2, 1, 0.3),
        (0.5, 0.25, 1, 2 / 3),
        (0.6, 0.5, 1, 1),  # the box ends first
        (14.97, -29, 0.5, 0.47 + 0.87 / 20),  # a slope of 30 is taken for 20
    ],
)
def test_a_secant_finds_where_a_moving_curve_is_met(monkeypatch, at_rest, slope, guess, share):
    tried = []

    def reach(shares):
        tried.append(shares)
        return at_rest + slope * shares

    monkeypatch.setattr(outline._Sets, "_reach_toward", lambda *_: reach)
    sets = outline._Sets(CIRCLE, Point(1, 1), operating_points(CIRCLE, Point(1, 1)))
    found = sets.edge(np.zeros((1, 1)), np.full((1, 1), guess), passes=2)[2]
    assert (found.item(), len(tried)) == approx((share, 2))


def test_the_outline_knows_what_q_has_already_done_to_the_voltage():
    """300 kvar have raised it by 7.5 V, and the curves end at 330 V."""
    _, y = outline.outlines([reference(600, 315, 300)], Point(-1, 1))
    # The limit falls from 654 kvar at 300 V by 3.6 a volt, and each kvar adds 7.5 / 315 V.
    slope = 3.6 * 7.5 / 315
    assert y[0, -1] == approx((600 + 300 * slope) / (1 + slope), rel=0.001)


@pytest.mark.parametrize("grid_ohm", [0, 0.004])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_arrays_predict_the_voltages_that_the_set_itself_does(sign, grid_ohm):
    unit = reference(700, 315, 300)
    unit = unit._replace(now=unit.now._replace(grid_ohm=grid_ohm))
    *_, u_v, sag, _, _, _, unloaded_v, lift = operating_points([unit], Point(sign, sign))
    region = FeasibleSet(unit.solver.rules, unit.now, Point(0, 0))
    pairings = np.array(region.pairings(sign * 400, sign * 200))
    predicted = (u_v + math.sqrt(u_v**2 - sag * 400)) / 2, unloaded_v + lift * 200
    assert np.abs(pairings - predicted).max(axis=1).min() < 1e-9
