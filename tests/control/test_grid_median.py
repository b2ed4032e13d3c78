"""With no grid source, a plant goes by the median of its converters."""

import math

import pytest
from pytest import approx

from bessd.control.faults import Fault
from bessd_sim.closed_loop import ClosedLoop
from tests.control.stores import site_of, store

OWN_HZ = (49.90, 49.91, 49.93, 49.97)
NO_FREQUENCY = {"frequency_hz": math.nan}


def last_decision(*changes, seconds=3):
    """Each converter reads its own frequency. From 1 s on, its readings have these changes."""
    site = site_of(
        [store(500, 5000)] * len(changes),
        {"grid": {}, "services": [], "control.method": "optimizer"},
    )
    loop = ClosedLoop(site)
    while loop.time_s < 1 + seconds:
        inputs, units = loop.read(50.0, 1.0), []
        for own, hz, change in zip(inputs.units, OWN_HZ, changes, strict=False):
            converter = own.converter._replace(frequency_hz=hz, heartbeat=1 + loop.cycles)
            units.append(
                own._replace(converter=converter._replace(**change if loop.time_s > 1 else {}))
            )
        loop.advance(decision := loop.controller.step(inputs._replace(units=tuple(units))))
    return decision


def test_it_is_the_median_of_all():
    assert last_decision({}, {}, {}, {}).grid.frequency_hz == approx(49.92)


@pytest.mark.parametrize(
    "first",
    [
        {"at_s": 1.0},
        {"heartbeat": 7},
        {"frequency_hz": 0.0},
        NO_FREQUENCY,
        {"frequency_hz": 49.9, "frequency_step_hz": 0.1},
        {"stopped": True},
        {"fault": True},
    ],
    ids=["silent", "frozen", "implausible", "no value", "coarse", "stopped", "alarm"],
)
def test_a_first_converter_that_cannot_be_used_is_left_out(first):
    decision = last_decision(first, {}, {}, {})
    assert decision.grid.frequency_hz == approx(49.93)
    assert [unit.state for unit in decision.units[1:]] == ["serving"] * 3


def test_a_reading_is_left_out_once_it_is_six_tenths_of_a_second_old():
    found = [last_decision({"at_s": 1.0}, {}, {}, {}, seconds=s).grid for s in (0.55, 0.75)]
    assert [grid.frequency_hz for grid in found] == approx([49.92, 49.93])


def test_one_wild_converter_of_three_is_outvoted():
    grid = last_decision({"frequency_hz": 47.0, "v_ac_v": 320.0}, {}, {}).grid
    assert (grid.frequency_hz, grid.voltage_v) == approx((49.91, 300))


def test_of_two_it_is_the_mean_or_the_one_that_is_left():
    assert last_decision({}, {}).grid.frequency_hz == approx(49.905)
    assert last_decision({"at_s": 1.0}, {}).grid.frequency_hz == approx(49.91)


def test_if_all_are_coarse_the_first_that_answers_serves():
    coarse = {"frequency_step_hz": 0.1}
    assert last_decision(coarse, coarse, coarse).grid.frequency_hz == 49.90
    assert last_decision(coarse | {"at_s": 1.0}, coarse, coarse).grid.frequency_hz == 49.91


def test_a_plant_that_is_stopped_still_knows_the_grid():
    assert last_decision(*[{"stopped": True}] * 3).grid.frequency_hz == approx(49.91)


@pytest.mark.parametrize(
    ("change", "fault"), [(NO_FREQUENCY, Fault.GRID_INVALID), ({"at_s": 1.0}, Fault.GRID_SILENT)]
)
def test_with_none_usable_every_unit_stops_within_a_second(change, fault):
    decision = last_decision(change, change, change, seconds=1)
    assert decision.grid is None
    assert all(unit.state == "faulted" and fault in unit.faults for unit in decision.units)
