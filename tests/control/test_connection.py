"""Regulation and limits at the connection point, over meters and converters drawn at random."""

import math
import os
import random
from dataclasses import replace

import pytest

from bessd.control.faults import Fault
from tests.control.connection_bench import RATING_KVA, Bench, Quirks

PCT = RATING_KVA / 100
SEEDS = range(int(os.environ.get("BESSD_TEST_SEEDS", "6")))
drawn = pytest.mark.parametrize(
    "quirks", [Quirks.drawn(n) for n in SEEDS], ids=list(map(str, SEEDS))
)


def after(rows, t_s):
    return [row for row in rows if row.t_s >= t_s]


def faults_in(rows):
    return set().union(*(row.faults for row in rows))


def first_s(rows, fault):
    return next((row.t_s for row in rows if fault in row.faults), math.inf)


def longest_s(rows, beyond):
    """The longest unbroken stretch for which this holds."""
    longest, since = 0.0, None
    for row in rows:
        since = (row.t_s if since is None else since) if beyond(row) else None
        longest = max(longest, 0.0 if since is None else row.t_s - since + rows[1].t_s)
    return longest


@drawn
def test_a_step_is_met_at_the_meter_in_ten_seconds_without_overshoot(quirks):
    bench, draw = Bench(quirks, regulate=True), random.Random(quirks.seed)
    bench.run(12)
    before_kw = 0.0
    for _ in range(3):
        p_kw = draw.choice([kw for kw in range(-600, 601, 50) if abs(kw - before_kw) >= 150])
        q_kvar = draw.uniform(-200, 200)
        rows = bench.run(15, p_kw, q_kvar)
        for row in after(rows, 10):
            assert (row.p_kw, row.q_kvar) == pytest.approx((p_kw, q_kvar), abs=0.5 * PCT)
        assert max((row.p_kw - p_kw) / (p_kw - before_kw) for row in rows) < 0.05
        assert not faults_in(rows)
        before_kw = p_kw


def test_the_request_is_fed_forward_in_the_same_cycle():
    bench = Bench(Quirks(idle_kw=10, load_kw=0), regulate=True)
    bench.run(20)
    assert bench.run(0.1, 500)[0].sent_kw == pytest.approx(510, abs=0.1)


@drawn
def test_the_plants_own_moves_are_not_taken_for_a_disturbance(quirks):
    bench = Bench(replace(quirks, idle_kw=0, load_kw=0, noise_pct=0), regulate=True)
    draw = random.Random(quirks.seed)
    bench.run(3)
    for _ in range(20):
        p_kw = draw.uniform(-600, 600)
        if draw.random() < 0.2:
            bench.trip(0.25)
        rows = bench.run(draw.uniform(0.3, 4), p_kw)
        assert max(abs(row.sent_kw - p_kw) for row in rows) < 0.5 * PCT
        assert not faults_in(rows)


@drawn
def test_saturation_winds_nothing_up(quirks):
    bench = Bench(quirks, regulate=True)
    bench.most_kw = 400
    bench.run(40, 700)
    rows = bench.run(12, 100)
    assert max(abs(row.p_kw - 100) for row in after(rows, 2)) < 1 * PCT


def test_the_correction_stops_at_its_maximum():
    bench = Bench(regulate=True, max_correction_pct=10)
    assert bench.run(20, 100, other_kw=-400)[-1].sent_kw == pytest.approx(100 + 10 * PCT)


@drawn
@pytest.mark.parametrize("regulate", [False, True])
def test_the_plants_own_steps_never_cross_a_limit(quirks, regulate):
    bench = Bench(quirks, regulate=regulate, export_limit_kw=400, import_limit_kw=500)
    draw = random.Random(quirks.seed)
    rows = bench.run(3, other_kw=50)
    for _ in range(15):
        p_kw, q_kvar = draw.choice([-700, 0, 700]), draw.choice([-300, 0, 0])
        rows += bench.run(draw.choice([0.4, 1, 3, 8]), p_kw, q_kvar, other_kw=50)
    assert -500 <= min(row.p_kw for row in rows) <= max(row.p_kw for row in rows) <= 400
    assert not faults_in(rows)


@drawn
@pytest.mark.parametrize("side", [1, -1])
def test_a_limit_is_regained_in_five_seconds_and_then_held_closely(quirks, side):
    bench = Bench(quirks, export_limit_kw=400, import_limit_kw=400)
    bench.run(15, side * 700)
    rows = bench.run(25, side * 700, other_kw=side * 250)
    assert max(side * row.p_kw for row in after(rows, 5)) <= 400
    # A meter that averages shows the step in parts, and the plant errs on the safe side at first.
    assert (
        min(side * row.p_kw for row in after(rows, 13 if quirks.averages else 5)) >= 400 - 2 * PCT
    )
    assert not faults_in(rows)


@pytest.mark.parametrize(("defend", "expected_kw"), [(False, 0), (True, -190)])
def test_only_a_plant_that_defends_works_against_other_generation(defend, expected_kw):
    bench = Bench(Quirks(load_kw=0), export_limit_kw=400, defend_limits=defend)
    # 600 kW of generation, less 10 kW of auxiliaries, is 190 kW too much.
    assert (
        expected_kw - 2 * PCT * defend
        <= bench.run(20, 300, other_kw=600)[-1].sent_kw
        <= expected_kw
    )


@drawn
def test_a_defended_limit_holds_under_passing_clouds(quirks):
    bench, draw = Bench(quirks, export_limit_kw=300, defend_limits=True), random.Random(quirks.seed)
    bench.run(3, 0, other_kw=100)
    rows, from_kw = bench.run(5, 100, other_kw=100), 100
    for _ in range(8):
        to_kw, over_s = draw.uniform(100, 700), draw.choice([0.1, 10, 30])
        start_s = rows[-1].t_s + quirks.period_s
        leg = bench.run(
            over_s + draw.choice([0, 6]),
            100,
            other_kw=lambda t_s, a=from_kw, b=to_kw, s=over_s: a + (b - a) * min(t_s / s, 1),
        )
        rows += [row._replace(t_s=row.t_s + start_s) for row in leg]
        from_kw = to_kw
    assert not faults_in(rows)
    assert longest_s(rows, lambda row: row.p_kw > 300) <= 5


@drawn
@pytest.mark.parametrize(
    ("proven", "pct_per_s"), [(False, 0.4), (False, 2), (True, 0.4), (True, 2), (True, 8)]
)
def test_a_defended_limit_holds_under_a_rising_sun_from_the_start(quirks, proven, pct_per_s):
    bench, draw = Bench(quirks, export_limit_kw=300, defend_limits=True), random.Random(quirks.seed)
    from_kw, wobble_kw = draw.choice([0, 200, 280]), draw.choice([0, 15])
    for p_kw in (0, -100, 0) if proven else (0,):
        bench.run(5.3, p_kw, other_kw=from_kw)
    rows = bench.run(
        40,
        lambda t_s: wobble_kw * math.sin(t_s),
        other_kw=lambda t_s: min(from_kw + pct_per_s * PCT * t_s, 600),
    )
    assert not faults_in(rows)
    assert longest_s(rows, lambda row: row.p_kw > 300) <= 5


@pytest.mark.parametrize("at_s", [6.25, 6.5, 6.75, 7.5])
def test_a_ramp_that_the_plants_own_moves_have_hidden_is_caught_in_time(at_s):
    bench = Bench(Quirks(averages=True), export_limit_kw=300, defend_limits=True)
    for p_kw in (0, -100, 0):
        bench.run(5, p_kw)
    rows = bench.run(
        16,
        lambda t_s: 400 if t_s > at_s else 200 - 60 * (t_s // 1.5 % 2),
        other_kw=lambda t_s: 7 * max(t_s - 2, 0),
    )
    assert 0 < longest_s(rows, lambda row: row.p_kw > 300) <= 5


@drawn
@pytest.mark.parametrize(
    ("gain", "other_kw", "p_kw"), [(-1, -420, 0), (-1, -380, -30), (0, 450, 0)]
)
def test_a_plant_at_rest_does_not_chase_a_wrong_meters_excess(quirks, gain, other_kw, p_kw):
    bench = Bench(replace(quirks, gain=gain), export_limit_kw=400, defend_limits=True)
    rows = bench.run(4, 0, other_kw=lambda t_s: other_kw + wander(t_s) / 10)
    rows += bench.run(40, p_kw, other_kw=lambda t_s: other_kw + wander(t_s) / 10)
    assert (Fault.METER_REVERSED if gain else Fault.METER_ELSEWHERE) in rows[-1].faults
    assert max(abs(row.sent_kw) for row in rows) <= 50 * PCT

    bench.quirks.gain = 1
    bench.run(3, 0, other_kw=100)
    bench.point.reset()
    assert {row.sent_kw for row in bench.run(5, 0, other_kw=100)} == {0}


@drawn
@pytest.mark.parametrize(
    ("how", "fault"), [("silent", Fault.METER_SILENT), ("frozen", Fault.METER_FROZEN)]
)
def test_without_its_meter_a_plant_with_limits_is_at_zero_in_three_seconds(quirks, how, fault):
    bench = Bench(quirks, export_limit_kw=400)
    bench.run(8, 100)
    setattr(bench, how, True)
    rows = after(bench.run(15, 300), 2.6)
    assert {(row.sent_kw, row.faults) for row in rows} == {
        (0, frozenset({fault, Fault.LIMITS_UNGUARDED}))
    }
    setattr(bench, how, False)
    assert {row.sent_kw for row in after(bench.run(6, 300), 2)} == {300}


@pytest.mark.parametrize("how", ["silent", "frozen"])
def test_with_regulation_alone_the_correction_is_held(how):
    bench = Bench(Quirks(idle_kw=20, load_kw=0), regulate=True)
    bench.run(20, 100)
    setattr(bench, how, True)
    rows = bench.run(60, lambda t_s: 100 + 2 * t_s)
    assert rows[-1].sent_kw == pytest.approx(100 + 2 * 59.9 + 20, abs=0.5)
    assert rows[-1].faults == {Fault[f"METER_{how.upper()}"]}


def test_a_steady_value_is_not_a_frozen_one():
    assert not faults_in(after(Bench(export_limit_kw=400).run(60, 100), 2))


def wander(t_s):
    return 3 * math.sin(t_s)


WRONG = [
    (-1, Fault.METER_REVERSED),
    (10, Fault.METER_MISSCALED),
    (0.1, Fault.METER_ELSEWHERE),
    (1 / 3, Fault.METER_MISSCALED),
    (0, Fault.METER_ELSEWHERE),
]


@drawn
@pytest.mark.parametrize(("gain", "fault"), WRONG)
@pytest.mark.parametrize("limits", [{}, {"export_limit_kw": 400, "defend_limits": True}])
def test_a_wrong_meter_is_named_and_never_runs_the_plant_away(quirks, gain, fault, limits):
    bench = Bench(replace(quirks, gain=gain), regulate=True, **limits)
    rows = bench.run(5, 0, other_kw=wander) + bench.run(40, 200, other_kw=wander)
    assert fault in rows[-1].faults
    assert max(abs(row.sent_kw) for row in rows) <= 200 + 15 * PCT + 5 * PCT
    assert rows[-1].sent_kw == pytest.approx(0 if limits or gain < 0 else 200, abs=0.1)


@drawn
@pytest.mark.parametrize("gain", [0.05, 0.1, 0.2, 0.25, 0.4])
def test_a_meter_that_shows_too_little_is_convicted_whatever_its_scale(quirks, gain):
    bench = Bench(replace(quirks, gain=gain), regulate=True, export_limit_kw=300)
    rows = bench.run(5) + bench.run(40, lambda t_s: min(400, 200 * (t_s - 5)))
    assert rows[-1].faults & {Fault.METER_ELSEWHERE, Fault.METER_MISSCALED}
    assert rows[-1].sent_kw == 0


@drawn
def test_a_master_that_cancels_half_of_a_load_does_not_convict_the_meter(quirks):
    def load_kw(t_s):
        return 300 * math.sin(t_s / 8)

    bench = Bench(quirks, export_limit_kw=700)
    assert not faults_in(after(bench.run(90, lambda t_s: -load_kw(t_s) / 2, other_kw=load_kw), 2))


@drawn
@pytest.mark.parametrize(("gain", "fault"), WRONG[:2])
def test_a_meter_that_goes_wrong_in_service_is_named_too(quirks, gain, fault):
    bench = Bench(replace(quirks), regulate=True)
    bench.run(5)
    bench.run(60, 300)
    bench.quirks.gain = gain
    rows = bench.run(30, 300)
    assert fault in rows[-1].faults
    assert max(row.sent_kw for row in rows) <= 300 + 15 * PCT + 5 * PCT
