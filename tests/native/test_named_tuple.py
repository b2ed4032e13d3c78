"""A compiled named tuple behaves as the real one does."""

import copy
import math
import pickle

import numpy as np
import pytest

from bessd.control.readings import GridReading, Point
from bessd.control.solver.feasible import DcUncertainty


def test_it_is_made_as_a_named_tuple_is():
    reading = GridReading(1.0, 50.0, voltage_v=400.0, heartbeat=7.0)
    assert reading[:4] == (1, 50, 400, True)
    assert (len(reading), reading[-1], reading._fields[1]) == (6, 7, "frequency_hz")
    assert repr(Point(1.0, -2.0)) == "Point(p_kw=1.0, q_kvar=-2.0)"
    for arguments in ((1.0,), (1.0, 2.0, 3.0)):
        with pytest.raises(TypeError):
            Point(*arguments)


def test_a_replacement_leaves_the_original():
    point = Point(1.0, 2.0)
    assert point._replace(q_kvar=3.0)._asdict() == {"p_kw": 1, "q_kvar": 3}
    assert list(point) == [1, 2]
    with pytest.raises((TypeError, ValueError)):  # which of them depends on Python's version
        point._replace(s_kva=3.0)


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (Point(1.0, 2.0), Point(1.0, 2.0), True),
        (Point(1.0, 2.0), Point(1.0, 3.0), False),
        (Point(1.0, 2.0), (1, 2), True),
        (Point(1.0, 2.0), None, False),
        (Point(math.nan, 2.0), Point(math.nan, 2.0), True),
        (Point(math.nan, 2.0), Point(0.0, 2.0), False),
        (Point(-113.0, 0.0), Point(-113.0, -0.0), True),
        (DcUncertainty((600.0,)), DcUncertainty((600.0,), 1.0), True),
        (DcUncertainty((600.0,)), DcUncertainty((601.0,)), False),
    ],
)
def test_equality_and_hashing_go_by_the_values(one, other, same):
    assert (one == other, other == one, one != other) == (same, same, not same)
    assert len({one, other}) == (1 if same else 2)


def test_numpy_takes_it_for_a_row():
    assert np.array([Point(1.0, 2.0), Point(3.0, 4.0)]).sum(axis=0).tolist() == [4, 6]


def test_a_copy_is_whole():
    doubt = DcUncertainty((600.0, 610.0), 0.5)
    for copied in (pickle.loads(pickle.dumps(doubt)), copy.deepcopy(doubt)):
        assert (type(copied), *copied) == (DcUncertainty, (600, 610), 0.5, 0)
