"""Units that take a set-point only once in their interval, in closed loop."""

import math
from itertools import pairwise

import pytest

from bessd.checks.pace import fail_safe_times, too_slow, unknown_timers
from bessd.control.plant.commands import Quantity, order
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.simulated_run import MAPPED
from tests.support import make_site, pause, units

DROOP = [{"kind": "frequency_droop", "kw_per_hz": 8000}]


def every(interval_ms):
    return {device: {"modbus": {"interval_ms": interval_ms}} for device in ("converter", "battery")}


def site_of(*intervals_ms, **changes):
    own = {f"u{n}": every(ms) for n, ms in enumerate(intervals_ms, 1)}
    return make_site({"units": units(len(own), **own), "services": DROOP} | changes)


def play(loop, seconds, p_kw):
    """`p_kw` gives the request at each time."""
    cycles = range(round(seconds / loop.period_s))
    return [loop.cycle(50 - p_kw(loop.time_s) / 8000).decision for _ in cycles]


def swinging(t_s):
    return 250 + 150 * math.sin(t_s)


def written_s(decisions, unit):
    return [round(each.time_s, 3) for each in decisions if each.units[unit].writes]


def test_the_fast_unit_gives_the_fast_part_and_each_slow_one_is_written_once_in_its_interval():
    decisions = play(ClosedLoop(site_of(0, 1000, 10_000)), 31, swinging)
    assert written_s(decisions, 1) == list(range(31))
    assert written_s(decisions, 2) == [0, 10, 20, 30]
    for each in decisions:
        assert each.set_point.p_kw == pytest.approx(swinging(each.time_s), abs=0.5)
        assert not each.faults and not each.stages.units.cause
    for unit in decisions[300].units:  # like units at like charge: a third each, at their turns
        assert unit.solution.point.p_kw == pytest.approx(swinging(30) / 3, abs=25)


def test_a_plant_of_one_slow_unit_follows_at_its_turns_and_says_why_it_waits():
    decisions = play(ClosedLoop(site_of(2000)), 5, lambda t_s: 100 if t_s < 0.5 else 300)
    assert [round(d.set_point.p_kw) for d in decisions] == [100] * 20 + [300] * 30
    causes = [d.stages.units.cause and d.stages.units.cause.limit for d in decisions]
    assert causes == [None] * 5 + ["slow_unit"] * 15 + [None] * 30


@pytest.mark.parametrize(
    "changes", [{"connection.export_limit_kw": 500}, {"control.max_request_kva": 500}]
)
def test_a_limit_holds_even_if_a_slow_unit_takes_each_set_point_only_by_its_next_reading(changes):
    loop = ClosedLoop(site_of(0, 3000, **changes), soc_pct=(50, 50.3))
    decisions = play(loop, 31, lambda t_s: 900 if t_s % 7 < 5 else 100)
    older_kw = 0.0
    for before, now in pairwise(decisions):
        if now.units[1].writes:
            older_kw = before.units[1].solution.point.p_kw
        fast_kw, slow_kw = (unit.solution.point.p_kw for unit in now.units)
        assert fast_kw + max(slow_kw, older_kw) <= 500 + 1e-6
    assert decisions[-1].set_point.p_kw > 490


@pytest.mark.parametrize(
    ("command", "most_kw"), [(pause(60), 0), (order(Quantity.EXPORT_LIMIT, 100, 60), 100)]
)
def test_a_cut_does_not_wait_for_the_turn_and_is_written_once(command, most_kw):
    loop = ClosedLoop(site_of(10_000))
    play(loop, 2, lambda _: 400)
    loop.submit(command)
    decisions = play(loop, 7, lambda _: 400)
    assert written_s(decisions, 0) == [2]
    assert 0.97 * most_kw <= decisions[0].set_point.p_kw <= most_kw


@pytest.mark.parametrize("answers_again", [False, True])
@pytest.mark.parametrize("way", [1, -1])
def test_the_other_slow_unit_makes_up_for_a_missed_cut_in_the_next_cycle(way, answers_again):
    loop = ClosedLoop(site_of(3000, 3000))
    play(loop, 0.5, lambda _: way * 800)
    loop.inject(scenario_from(["block-2:converter_silent"]).on(loop.site))
    loop.submit(order(Quantity.EXPORT_LIMIT if way > 0 else Quantity.IMPORT_LIMIT, 600, 60))
    held_kw = []
    for _ in range(3):
        play(loop, 0.1, lambda _: way * 800)
        held_kw += [way * unit.set_point["p_kw"] for unit in loop.plant.units]
        if answers_again:  # which does not bring it the cut before its turn
            loop.inject(scenario_from([]))
    assert held_kw == pytest.approx([0.98 * 300, 400, 200, 400, 200, 400], abs=0.1)


def test_a_cut_that_every_slow_unit_takes_is_not_made_twice():
    loop = ClosedLoop(site_of(3000, 3000))
    play(loop, 0.5, lambda _: 800)
    loop.submit(order(Quantity.EXPORT_LIMIT, 600, 60))
    for each in play(loop, 1, lambda _: 800):
        assert each.set_point.p_kw == pytest.approx(0.98 * 600, abs=0.1)


def test_a_saturated_slow_unit_is_seldom_written_out_of_turn():
    decisions = play(ClosedLoop(site_of(5000), soc_pct=30), 60, lambda _: 2000)
    assert len(written_s(decisions, 0)) <= 2 * 12
    assert not any(each.faults for each in decisions)
    assert decisions[-1].stages.units.cause.limit != "slow_unit"


@pytest.mark.parametrize("device", ["converter", "bms"])
def test_a_device_is_silent_after_three_intervals(device):
    loop = ClosedLoop(site_of(4000))
    play(loop, 5, lambda _: 200)  # the last reading is at 4 s
    loop.inject(scenario_from([f"{device}_silent"]))
    first_s = next(each.time_s for each in play(loop, 12, lambda _: 200) if each.faults)
    assert first_s == pytest.approx(16.05, abs=0.06)


def test_slow_units_serve_beside_a_slow_meter_that_is_also_the_grid_source():
    modbus = {"host": "127.0.0.1", "port": 5022, "interval_ms": 4000}
    connection = {"meter": {"modbus": modbus}, "export_limit_kw": 900}
    grid = {"grid.source": {"kind": "meter", "modbus": modbus}}
    loop = ClosedLoop(site_of(0, 10_000, connection=connection, **grid))
    decisions = play(loop, 90, lambda t_s: 700 if t_s % 48 < 24 else -300)
    assert not {fault for each in decisions for fault in each.faults}
    assert decisions[-1].set_point.p_kw == pytest.approx(-300, abs=1)


def test_check_gives_the_fail_safe_times():
    fast, slow = site_of(0, 2500).units
    assert list(fail_safe_times(fast)) == [
        "converter: read in every cycle, silent after 1 s;"
        " if bessd dies, the timer ends the power in 2 s",
        "battery: read in every cycle, silent after 0.8 s",
    ]
    assert list(fail_safe_times(slow)) == [
        "converter: read every 2.5 s, silent after 7.5 s;"
        " if bessd dies, the timer ends the power in 8 s",
        "battery: read every 2.5 s, silent after 7.5 s",
    ]


def test_check_warns_of_a_timer_that_it_cannot_lengthen():
    (unit,) = site_of(5000, **MAPPED).units
    timers = [each.model_copy(update={"count_s": None}) for each in unit.converter.profile.settings]
    profile = unit.converter.profile.model_copy(update={"settings": tuple(timers)})
    converter = unit.converter.model_copy(update={"profile": profile})
    assert "a timer of 15 s" in next(
        unknown_timers(unit.model_copy(update={"converter": converter}))
    )


@pytest.mark.parametrize(("sold_kw", "warned"), [(600, False), (800, True)])
def test_a_fast_product_needs_its_power_from_units_that_are_fast_enough(sold_kw, warned):
    services = [{"kind": "gb_dm", "capacity_kw": sold_kw}]  # in full within 1 s
    site = site_of(0, 2000, services=services)  # 720 kVA each
    warnings = list(too_slow(site, site.services[0]))
    assert bool(warnings) == warned
    assert all("2.6 s; the units that are fast enough have 720 kVA" in each for each in warnings)


@pytest.mark.parametrize(
    ("intervals_ms", "warned"), [((2000,), True), ((1800,), False), ((2000, 0), False)]
)
def test_fcr_needs_one_unit_that_begins_within_two_seconds(intervals_ms, warned):
    site = site_of(*intervals_ms, services=[{"kind": "fcr_ce", "capacity_kw": 200}])
    warnings = list(too_slow(site, site.services[0]))
    assert bool(warnings) == warned
    assert all("begin to respond in 2 s" in each and "2.1 s" in each for each in warnings)
