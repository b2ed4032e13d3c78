import math
from typing import NamedTuple

import numpy as np
import pytest

from bessd.control.readings import Point
from bessd.records.input_log.layout import InputLayout
from bessd.records.input_log.packing import ColumnPacker

ODD = [math.nan, -math.nan, math.inf, -math.inf, 0.0, -0.0, 5e-324, 1.7e308, -1e12, 2.0**53]


def columns(rng, count):
    wander = np.cumsum(rng.integers(-50, 50, count))
    yield from (wander / 10.0**decimals for decimals in range(9))
    yield from (wander * 0.1, 1.8e9 + np.arange(count) / 10, np.full(count, math.nan))
    yield from (rng.normal(size=count), rng.normal(size=count).astype(np.float32))
    yield rng.integers(-(2**63), 2**63 - 1, count).view(np.float64)
    yield rng.choice(ODD, count)
    yield np.where(rng.random(count) < 0.05, rng.choice(ODD, count), wander)


@pytest.mark.parametrize("seed", range(10))
def test_any_floats_come_back_to_the_bit(seed):
    rng = np.random.default_rng(seed)
    rows = np.column_stack(list(columns(rng, 200)))
    writer, reader = ColumnPacker(rows.shape[1]), ColumnPacker(rows.shape[1])
    for frame in np.split(rows, sorted({1, 2, *rng.integers(3, 200, 12)})):
        assert reader.unpack(*writer.pack(frame), len(frame)).tobytes() == frame.tobytes()


def test_a_register_costs_the_bits_of_its_changes_and_a_clock_or_a_constant_nothing():
    steps = np.resize([7, -8], 160)
    rows = np.column_stack([(9000 + steps.cumsum()) / 10, np.arange(160) / 10, np.full(160, 0.3)])
    packer = ColumnPacker(3)
    packer.pack(rows[:80])
    assert len(packer.pack(rows[80:])[1]) == 80 * 4 / 8


class Later(NamedTuple):
    """As a later release might have it."""

    at_s: float
    power: Point = Point(1.0, 2.0)
    tripped: bool = False
    alarms: frozenset[str] = frozenset()
    count: int = 0
    limit_kw: float | None = None


class LaterInputs(NamedTuple):
    units: tuple[Later | None, ...]
    spare: Later | None = None
    notes: tuple[Later, ...] = ()


def test_a_field_of_any_kind_that_is_added_to_the_inputs_is_logged():
    full = Later(1.5, Point(3.0, -4.0), True, frozenset("ab"), 2**60 + 1, math.inf)
    layout = InputLayout(LaterInputs, {"units": 3})
    for inputs in (LaterInputs((full, None, Later(2.0))), LaterInputs((None,) * 3, full, (full,))):
        row, others = [], {}
        layout.split(inputs, row, others)
        assert len(row) == len(layout.columns)
        assert repr(layout.join(iter(map(float, row)), others)).count("True") >= 1
        assert layout.join(iter(map(float, row)), others) == inputs
