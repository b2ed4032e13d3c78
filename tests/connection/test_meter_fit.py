"""The meter test, against the meters that were drawn."""

import math
import random
from dataclasses import replace

import pytest

from bessd.config.connection import Meter
from bessd.control.plant.connection.output import Span
from bessd.monitoring.status.meter_test import meter_test_status
from tests.connection.metered_site import METER, PCT, MeteredSite, Quirks, drawn

LIMITS = {"export_limit_kw": 400, "import_limit_kw": 400}


def outcome(plant, declared=None, other_kw=0.0, meanwhile=lambda: None):
    plant.run(3, other_kw=other_kw)
    test, p_range = plant.point.test, plant.point.status.p_range
    test.begin(plant.t_s, plant.sent, Span(max(p_range.low, -720), min(p_range.high, 720)))
    meanwhile()
    plant.run(60, other_kw=other_kw)
    return meter_test_status(test.last, Meter(**METER | (declared or {})))


@drawn
@pytest.mark.parametrize("slow", [False, True])
def test_the_fit_finds_the_sign_the_scale_the_refresh_and_the_delay(quirks, slow):
    draw = random.Random(f"{quirks.seed} {slow}")
    quirks = replace(quirks, gain=draw.choice([1, -1, 10, 1 / 40, -2.5]))
    if slow:
        quirks = replace(quirks, refresh_s=draw.uniform(1, 5), delay_s=draw.uniform(0, 3))
    found = outcome(MeteredSite(quirks, regulate=draw.random() < 0.5))
    assert (found.p_scale, found.q_scale) == pytest.approx([quirks.gain] * 2, rel=0.06)
    assert found.refresh_s == pytest.approx(quirks.refresh_s, abs=0.05 + quirks.period_s)
    assert quirks.delay_s <= found.delay_s <= quirks.delay_s + 0.6 + quirks.refresh_s / 2
    assert ("    invert: [p_measured, q_measured]" in found.settings) == (quirks.gain < 0)
    assert ("CT ratio" in found.findings[0]) == (abs(quirks.gain) != 1)
    if quirks.gain != 1 or not slow:
        assert found.result == ("right" if quirks.gain == 1 else "wrong")


@drawn
@pytest.mark.parametrize("gain", [1, -1, 10, 1 / 40])
def test_a_limiter_that_acts_on_the_meter_does_not_spoil_the_test(quirks, gain):
    plant = MeteredSite(replace(quirks, gain=gain), defend_limits=True, export_limit_kw=400)
    plant.run(30, other_kw=(other_kw := math.copysign(500, gain)))
    assert outcome(plant, other_kw=other_kw).p_scale == pytest.approx(gain, rel=0.06)


def test_where_the_limits_leave_p_no_step_q_still_shows_a_reversed_meter():
    plant = MeteredSite(Quirks(gain=-1), defend_limits=True, **LIMITS)
    plant.run(30, other_kw=500)
    found = outcome(plant, other_kw=500)
    assert (found.result, found.p_scale, found.settings) == ("wrong", None, [])
    assert found.q_scale == pytest.approx(-1, rel=0.06)


def test_a_slow_meter_with_no_noise_is_measured_and_not_taken_for_a_frozen_one():
    quirks = Quirks(refresh_s=3, delay_s=2, averages=True)
    found = outcome(MeteredSite(quirks, **LIMITS))
    assert (found.result, found.refresh_s) == ("wrong", 3)
    assert "slower than the site file says" in found.findings[-1]
    declared = {"refresh_s": 3, "delay_s": 2}
    assert outcome(MeteredSite(quirks, declared), declared).result == "right"


def test_invert_is_relative_to_the_site_file():
    found = outcome(MeteredSite(Quirks(gain=-1)), {"invert": ["p_measured"]})
    assert "    invert: [q_measured]" in found.settings


@drawn
def test_other_load_never_makes_a_sound_meter_wrong(quirks):
    draw = random.Random(quirks.seed)
    every_s, size_pct = draw.uniform(0.5, 8), draw.choice([3, 7.5, 60])
    plant = MeteredSite(quirks, export_limit_kw=100, defend_limits=draw.random() < 0.5)

    def other_kw(t_s):
        return size_pct * PCT * random.Random(quirks.seed + t_s // every_s).uniform(-1, 1)

    found = outcome(plant, other_kw=other_kw)
    assert found.result in (("unknown",) if size_pct == 60 else ("unknown", "right"))


@pytest.mark.parametrize(
    ("change", "result", "words"),
    [
        ({"most_kw": 0}, "unknown", "could not step"),
        ({"silent": True}, "unknown", "did not answer"),
        ({"frozen": True}, "wrong", "hardly sees the plant"),
        ({"p_stuck": True}, "wrong", "hardly sees the plant"),
    ],
)
def test_what_was_not_measured_is_not_reported(change, result, words):
    plant = MeteredSite(Quirks(noise_pct=0.05))
    found = outcome(plant, meanwhile=lambda: vars(plant).update(change))
    assert (found.result, found.p_scale) == (result, None)
    assert words in found.findings[0]
