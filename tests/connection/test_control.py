"""Regulation and limits at the connection point, over meters and converters drawn at random."""

import math
import random
from dataclasses import replace

import pytest

from tests.connection.metered_site import (
    PCT,
    MeteredSite,
    Quirks,
    after,
    drawn,
    faults_in,
    longest_s,
)


@drawn
def test_a_step_is_met_at_the_meter_in_ten_seconds_without_overshoot(quirks):
    plant, draw = MeteredSite(quirks, regulate=True), random.Random(quirks.seed)
    plant.run(12)
    before_kw = 0.0
    for _ in range(3):
        p_kw = draw.choice([kw for kw in range(-600, 601, 50) if abs(kw - before_kw) >= 150])
        q_kvar = draw.uniform(-200, 200)
        rows = plant.run(15, p_kw, q_kvar)
        for row in after(rows, 10):
            assert (row.p_kw, row.q_kvar) == pytest.approx((p_kw, q_kvar), abs=0.5 * PCT)
        assert max((row.p_kw - p_kw) / (p_kw - before_kw) for row in rows) < 0.05
        assert not faults_in(rows)
        before_kw = p_kw


def test_the_request_is_fed_forward_in_the_same_cycle():
    plant = MeteredSite(Quirks(idle_kw=10, load_kw=0), regulate=True)
    plant.run(20)
    assert plant.run(0.1, 500)[0].sent_kw == pytest.approx(510, abs=0.1)


@drawn
def test_the_plants_own_moves_are_not_taken_for_a_disturbance(quirks):
    plant = MeteredSite(replace(quirks, idle_kw=0, load_kw=0, noise_pct=0), regulate=True)
    draw = random.Random(quirks.seed)
    plant.run(3)
    for _ in range(20):
        p_kw = draw.uniform(-600, 600)
        if draw.random() < 0.2:
            plant.trip(0.25)
        rows = plant.run(draw.uniform(0.3, 4), p_kw)
        assert max(abs(row.sent_kw - p_kw) for row in rows) < 0.5 * PCT
        assert not faults_in(rows)


@drawn
def test_saturation_winds_nothing_up(quirks):
    plant = MeteredSite(quirks, regulate=True)
    plant.most_kw = 400
    plant.run(40, 700)
    rows = plant.run(12, 100)
    assert max(abs(row.p_kw - 100) for row in after(rows, 2)) < 1 * PCT


def test_the_correction_stops_at_its_maximum():
    plant = MeteredSite(regulate=True, max_correction_pct=10)
    assert plant.run(20, 100, other_kw=-400)[-1].sent_kw == pytest.approx(100 + 10 * PCT)


@drawn
@pytest.mark.parametrize("regulate", [False, True])
def test_the_plants_own_steps_never_cross_a_limit(quirks, regulate):
    plant = MeteredSite(quirks, regulate=regulate, export_limit_kw=400, import_limit_kw=500)
    draw = random.Random(quirks.seed)
    rows = plant.run(3, other_kw=50)
    for _ in range(15):
        p_kw, q_kvar = draw.choice([-700, 0, 700]), draw.choice([-300, 0, 0])
        rows += plant.run(draw.choice([0.4, 1, 3, 8]), p_kw, q_kvar, other_kw=50)
    assert -500 <= min(row.p_kw for row in rows) <= max(row.p_kw for row in rows) <= 400
    assert not faults_in(rows)


@drawn
@pytest.mark.parametrize("side", [1, -1])
def test_a_limit_is_regained_in_five_seconds_and_then_held_closely(quirks, side):
    plant = MeteredSite(quirks, export_limit_kw=400, import_limit_kw=400)
    plant.run(15, side * 700)
    rows = plant.run(25, side * 700, other_kw=side * 250)
    assert max(side * row.p_kw for row in after(rows, 5)) <= 400
    # A meter that averages shows the step in parts, and the plant errs on the safe side at first.
    assert (
        min(side * row.p_kw for row in after(rows, 13 if quirks.averages else 5)) >= 400 - 2 * PCT
    )
    assert not faults_in(rows)


@pytest.mark.parametrize(("defend", "expected_kw"), [(False, 0), (True, -190)])
def test_only_a_plant_that_defends_works_against_other_generation(defend, expected_kw):
    plant = MeteredSite(Quirks(load_kw=0), export_limit_kw=400, defend_limits=defend)
    # 600 kW of generation, less 10 kW of auxiliaries, is 190 kW too much.
    assert (
        expected_kw - 2 * PCT * defend
        <= plant.run(20, 300, other_kw=600)[-1].sent_kw
        <= expected_kw
    )


@drawn
def test_a_defended_limit_holds_under_passing_clouds(quirks):
    plant, draw = (
        MeteredSite(quirks, export_limit_kw=300, defend_limits=True),
        random.Random(quirks.seed),
    )
    plant.run(3, 0, other_kw=100)
    rows, from_kw = plant.run(5, 100, other_kw=100), 100
    for _ in range(8):
        to_kw, over_s = draw.uniform(100, 700), draw.choice([0.1, 10, 30])
        start_s = rows[-1].t_s + quirks.period_s
        leg = plant.run(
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
    plant, draw = (
        MeteredSite(quirks, export_limit_kw=300, defend_limits=True),
        random.Random(quirks.seed),
    )
    from_kw, wobble_kw = draw.choice([0, 200, 280]), draw.choice([0, 15])
    for p_kw in (0, -100, 0) if proven else (0,):
        plant.run(5.3, p_kw, other_kw=from_kw)
    rows = plant.run(
        40,
        lambda t_s: wobble_kw * math.sin(t_s),
        other_kw=lambda t_s: min(from_kw + pct_per_s * PCT * t_s, 600),
    )
    assert not faults_in(rows)
    assert longest_s(rows, lambda row: row.p_kw > 300) <= 5


@pytest.mark.parametrize("at_s", [6.25, 6.5, 6.75, 7.5])
def test_a_ramp_that_the_plants_own_moves_have_hidden_is_caught_in_time(at_s):
    plant = MeteredSite(Quirks(averages=True), export_limit_kw=300, defend_limits=True)
    for p_kw in (0, -100, 0):
        plant.run(5, p_kw)
    rows = plant.run(
        16,
        lambda t_s: 400 if t_s > at_s else 200 - 60 * (t_s // 1.5 % 2),
        other_kw=lambda t_s: 7 * max(t_s - 2, 0),
    )
    assert 0 < longest_s(rows, lambda row: row.p_kw > 300) <= 5
