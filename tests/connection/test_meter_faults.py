"""What the plant does with each kind of meter, over meters and converters drawn at random."""

import math
import os
import random
from dataclasses import replace

import pytest

from bessd.control.faults import Effect, Fault
from tests.connection.metered_site import (
    PCT,
    SEEDS,
    MeteredSite,
    Quirks,
    after,
    drawn,
    faults_in,
    longest_s,
)

# Over all seeds together. The full run takes 100.
SWITCHING_HOURS = float(os.environ.get("BESSD_TEST_HOURS", "0.2"))
BOTH_LIMITS = {"export_limit_kw": 400, "import_limit_kw": 400}
NAMING_THE_METER = {
    Fault.METER_SUSPECT,
    Fault.METER_REVERSED,
    Fault.METER_MISSCALED,
    Fault.METER_ELSEWHERE,
    Fault.METER_WRAPPED,
}


def noisy(quirks):
    return replace(quirks, noise_pct=quirks.noise_pct or 0.05)


def three_moves(plant, draw, **more):
    """Each is over 10 % of the rating, and they go both ways."""
    rows = []
    for p_kw in (1, -1, 1):
        rows += plant.run(draw.uniform(8, 12), p_kw * draw.uniform(11, 30) * PCT, **more)
    return rows


def switching(draw):
    """A load of 60 % every 1.5 s, or at another pace, or of 7.5 % at random."""
    kind = draw.choice(["fast", "fast", "slow", "random", "random"])
    every_s = {"fast": 1.5, "slow": draw.uniform(2, 40), "random": draw.uniform(0.5, 5)}[kind]
    if kind != "random":
        return lambda t_s: -60 * PCT * (t_s // every_s % 2)
    seed = draw.random()
    return lambda t_s: 7.5 * PCT * random.Random(seed + t_s // every_s).uniform(-1, 1)


@drawn
def test_a_sound_meter_behind_a_switching_load_never_stops_the_plant(quirks):
    draw = random.Random(quirks.seed)
    limits = draw.choice([{}, {"export_limit_kw": 300}, BOTH_LIMITS])
    defend = bool(limits) and draw.random() < 0.5
    plant = MeteredSite(noisy(quirks), regulate=draw.random() < 0.5, defend_limits=defend, **limits)
    load_kw, faults = switching(draw), set()
    while plant.t_s < 3600 * SWITCHING_HOURS / len(SEEDS):
        p_kw, from_s = draw.choice([0, 0, -30, 30, draw.uniform(-90, 90)]) * PCT, plant.t_s
        rows = plant.run(draw.uniform(3, 30), p_kw, other_kw=lambda t, s=from_s: load_kw(s + t))
        faults |= faults_in(rows)
    assert {fault.effect for fault in faults} <= {Effect.WARN}


@drawn
@pytest.mark.parametrize("wild_pct", [-750, 40, -5])
def test_one_wild_sample_moves_the_plant_by_under_two_per_cent_and_is_reported(quirks, wild_pct):
    plant = MeteredSite(quirks, regulate=True, defend_limits=True, **BOTH_LIMITS)
    before_kw = plant.run(15, 380)[-1].sent_kw
    plant.wild_kw = 380 + wild_pct * PCT
    rows = plant.run(10, 380)
    assert max(abs(row.sent_kw - before_kw) for row in rows) < 2 * PCT
    assert [sample.p_kw for sample in plant.wild_samples] == [380 + wild_pct * PCT]
    assert not faults_in(rows)


@drawn
@pytest.mark.parametrize("gain", [-1, 10, 1 / 40])
@pytest.mark.parametrize("in_service", [False, True])
@pytest.mark.parametrize("defend", [False, True])
def test_a_wrong_meter_is_named_and_the_plant_adds_to_no_excess(quirks, gain, in_service, defend):
    """The other generation alone is 100 kW beyond the export limit."""
    draw = random.Random(quirks.seed)
    plant = MeteredSite(noisy(quirks), defend_limits=defend, **BOTH_LIMITS)
    if in_service:
        three_moves(plant, draw, other_kw=500)
    plant.quirks.gain = gain
    plant.run(5, other_kw=500)
    three_moves(plant, draw, other_kw=500)
    rows = after(plant.run(60, 300, other_kw=500), 30)
    assert max(row.sent_kw for row in rows) <= 0
    assert all(row.faults & NAMING_THE_METER for row in rows)


@drawn
@pytest.mark.parametrize(
    ("gain", "fault"),
    [
        (-1, Fault.METER_REVERSED),
        (10, Fault.METER_MISSCALED),
        (0.4, Fault.METER_MISSCALED),
        (1 / 40, Fault.METER_MISSCALED),
        (0, Fault.METER_ELSEWHERE),
    ],
)
@pytest.mark.parametrize("regulate", [False, True])
def test_three_ordered_steps_tell_what_is_wrong_with_a_meter(quirks, gain, fault, regulate):
    plant = MeteredSite(replace(noisy(quirks), gain=gain), regulate=regulate)
    rows = plant.run(10)
    for p_kw in (250, -50, 250, -50, 250):
        rows += (last := plant.run(10, p_kw))
        assert max(abs(row.sent_kw) for row in last) <= abs(p_kw) + 15 * PCT + 1e-6
    assert rows[-1].faults & NAMING_THE_METER == {fault}
    assert rows[-1].sent_kw == pytest.approx(0 if gain < 0 else 250, abs=0.1)
    assert gain < 0 or "CT ratio" in fault.meaning

    plant.quirks.gain = 1
    plant.run(3)
    plant.point.reset()
    assert not faults_in(plant.run(10, 100))


@drawn
@pytest.mark.parametrize("gain", [-1, 0])
def test_a_defence_that_does_not_answer_the_excess_is_given_up(quirks, gain):
    plant = MeteredSite(noisy(quirks), defend_limits=True, **BOTH_LIMITS)
    plant.run(10, other_kw=500)
    plant.quirks.gain = gain
    rows = after(plant.run(90, other_kw=500), 30)
    assert {row.sent_kw for row in rows} == {0}
    assert all(row.faults & NAMING_THE_METER for row in rows)


@drawn
@pytest.mark.parametrize("limits", [{"export_limit_kw": 400}, BOTH_LIMITS], ids=["one", "both"])
def test_a_defence_that_swings_with_an_exaggerating_meter_is_given_up(quirks, limits):
    plant = MeteredSite(replace(quirks, gain=10), defend_limits=True, **limits)
    rows = after(plant.run(45, other_kw=500), 30)
    assert {row.sent_kw for row in rows} == {0}
    assert all(Fault.METER_MISSCALED in row.faults for row in rows)


@drawn
def test_a_defence_that_the_sun_outgrows_goes_on(quirks):
    plant = MeteredSite(noisy(quirks), export_limit_kw=300, defend_limits=True)
    plant.most_kw = 200
    plant.run(10, other_kw=280)
    rows = plant.run(60, other_kw=lambda t_s: min(280 + 100 * t_s, 1200))
    assert {(row.sent_kw, row.faults) for row in after(rows, 45)} == {(-200, frozenset())}


@drawn
@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_power_that_wraps_round_stops_a_plant_with_limits(quirks, from_the_start):
    plant = MeteredSite(replace(quirks, full_scale_kw=327.68), export_limit_kw=300)
    plant.run(10, other_kw=400 if from_the_start else 250)
    if from_the_start:
        three_moves(plant, random.Random(quirks.seed), other_kw=400)
    rows = after(plant.run(20, 200, other_kw=400), 6)
    assert {(row.sent_kw, row.faults) for row in rows} == {
        (0, frozenset({Fault.METER_WRAPPED, Fault.LIMITS_UNGUARDED}))
    }


@drawn
@pytest.mark.parametrize(
    ("how", "fault"),
    [
        ("silent", Fault.METER_SILENT),
        ("frozen", Fault.METER_FROZEN),
        ("p_stuck", Fault.METER_FROZEN),
    ],
)
def test_without_its_meter_a_plant_with_limits_is_at_zero_in_three_seconds(quirks, how, fault):
    plant = MeteredSite(quirks, export_limit_kw=400)
    plant.run(8, 10)
    setattr(plant, how, True)
    rows = after(plant.run(15, 300), 2.6)
    assert {(row.sent_kw, row.faults) for row in rows} == {
        (0, frozenset({fault, Fault.LIMITS_UNGUARDED}))
    }
    setattr(plant, how, False)
    assert {row.sent_kw for row in after(plant.run(6, 300), 2)} == {300}


@pytest.mark.parametrize("how", ["silent", "frozen"])
def test_with_regulation_alone_the_correction_is_held(how):
    plant = MeteredSite(Quirks(idle_kw=20, load_kw=0), regulate=True)
    plant.run(20, 100)
    setattr(plant, how, True)
    rows = plant.run(60, lambda t_s: 100 + 2 * t_s)
    assert rows[-1].sent_kw == pytest.approx(100 + 2 * 59.9 + 20, abs=0.5)
    assert rows[-1].faults == {Fault[f"METER_{how.upper()}"]}


def test_a_steady_value_is_not_a_frozen_one():
    assert not faults_in(MeteredSite(export_limit_kw=400).run(120, 100))


@drawn
def test_a_noisy_value_that_stands_still_for_a_minute_is_a_warning(quirks):
    plant = MeteredSite(noisy(quirks), export_limit_kw=400)
    plant.run(10)
    plant.frozen = True
    rows = plant.run(65)
    assert not faults_in(rows[: len(rows) * 58 // 65])
    assert rows[-1].faults == {Fault.METER_FROZEN}


SLOW = pytest.mark.parametrize("slow", [{"delay_s": 3}, {"refresh_s": 3}], ids=str)


@drawn
@SLOW
def test_a_slow_meter_that_is_declared_settles_and_gives_up_little_more(quirks, slow):
    plant = MeteredSite(replace(quirks, **slow), slow, export_limit_kw=400, defend_limits=True)
    plant.run(20, other_kw=300)
    rows = plant.run(70, other_kw=600)
    assert min(row.sent_kw for row in rows) >= -1.5 * 200
    assert all(400 - 2 * PCT <= row.p_kw <= 400 for row in after(rows, 20))
    assert not faults_in(rows)


@drawn
@SLOW
@pytest.mark.parametrize("regulate", [False, True])
def test_a_slow_meter_that_is_not_declared_is_named_and_nothing_oscillates(quirks, slow, regulate):
    quirks = replace(noisy(quirks), **{"refresh_s": 1} | slow)
    plant = MeteredSite(quirks, regulate=regulate, export_limit_kw=400, defend_limits=True)
    plant.run(20, other_kw=300 * (not regulate))
    rows = plant.run(120, 300 * regulate, other_kw=600 * (not regulate))
    settled = [row.p_kw for row in after(rows, 60)]
    assert max(settled) <= 400 and max(settled) - min(settled) < 2 * PCT
    assert rows[-1].faults == {Fault.METER_SLOW}
    assert all(key in Fault.METER_SLOW.meaning for key in ("refresh_s", "delay_s"))


@drawn
def test_a_correction_that_stays_at_its_cap_for_a_minute_is_a_warning(quirks):
    plant = MeteredSite(quirks, regulate=True)
    rows = plant.run(70, other_kw=-300)
    assert not faults_in(rows[: len(rows) * 59 // 70])
    assert rows[-1].faults == {Fault.METER_CORRECTION_CAPPED}
    assert not plant.run(10)[-1].faults


@drawn
def test_a_master_that_cancels_half_of_a_load_never_stops_the_plant(quirks):
    def load_kw(t_s):
        return 300 * math.sin(t_s / 8)

    plant = MeteredSite(quirks, export_limit_kw=700)
    rows = plant.run(150, lambda t_s: -load_kw(t_s) / 2, other_kw=load_kw)
    assert all(row.sent_kw == -load_kw(row.t_s) / 2 for row in after(rows, 3))
    assert faults_in(rows) <= {Fault.METER_SUSPECT}


@drawn
def test_a_meter_is_unverified_until_it_has_followed_the_plant_and_is_never_tested_unasked(quirks):
    plant = MeteredSite(noisy(quirks), export_limit_kw=600)
    assert {row.sent_kw for row in plant.run(30, other_kw=lambda t_s: 80 * math.sin(t_s))} == {0}
    plant.run(5)
    assert plant.point.status.quality == "unverified"
    assert longest_s(plant.run(8, 100), lambda row: row.sent_kw != 100) == 0
    assert plant.point.status.quality == "good"
