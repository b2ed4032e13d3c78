"""What is learned from a converter that zeroes its set-point, and not from one that seems to."""

import math

import pytest

from tests.quirks import Run

LARGE = "grid_frequency=49.93"  # 560 kW: near enough to the curve for it to be suspected
FULL, FULL_KW = "grid_frequency=49.8", 0.99 * 680
PERIODS_MS = (10, 100, 1000)


def steps(every_s, *frequencies_hz, count=8):
    return [
        f"grid_frequency={frequencies_hz[n % len(frequencies_hz)]}@{n * every_s:.1f}"
        for n in range(count)
    ]


@pytest.mark.parametrize(
    ("flag", "period_ms"),
    [
        *(("converter_power_reads=0@2+0.1", period_ms) for period_ms in PERIODS_MS),
        ("converter_power_reads=0@2+2", 100),
        ("converter_power_reads=1400@2+0.5", 100),
        ("converter_zeros@2+0.3", 100),
        ("converter_reads_back_late=150", 100),
        ("converter_reads_back_late=500", 10),
        ("converter_reads_back_late=1500", 100),
    ],
)
def test_a_misreading_or_a_late_read_back_has_no_effect(flag, period_ms):
    run = Run(4.5, LARGE, flag, period_ms=period_ms)
    assert run.sent_kw(1) == pytest.approx([560] * len(run.between(1)))
    assert (run.faults, run.last.seen.learned.refusals) == (set(), 0)


@pytest.mark.parametrize(
    ("flag", "period_ms"),
    [
        *(("clamp_kva=300@1+4", period_ms) for period_ms in PERIODS_MS),
        ("ramp_kw_per_s=100", 100),
        ("wake_s=4", 100),
    ],
)
def test_a_converter_that_gives_less_keeps_its_set_point_with_a_warning(flag, period_ms):
    run = Run(8, LARGE, flag, period_ms=period_ms)
    assert min(run.sent_kw(1)) == pytest.approx(560)
    assert run.faults == {"under_delivery"}
    assert run.plant.p_kw == pytest.approx(560)
    assert not run.last.faults


@pytest.mark.parametrize("flag", ["clamp_kva=0.01@6+14", "wake_s=20"])
def test_one_that_gives_nothing_for_long_is_tried_and_loses_nothing(flag):
    run = Run(25, LARGE, flag)
    assert min(run.sent_kw(1)) > 0.5 * 680
    assert not run.ever_derated
    assert run.plant.p_kw == pytest.approx(560)


@pytest.mark.parametrize("period_ms", [100, 1000])
def test_the_availability_tells_what_a_unit_that_stays_short_gives(period_ms):
    loop = Run(2, LARGE, period_ms=period_ms).loop

    def giving_after(seconds, faults):
        loop.wires[0].inject(faults)
        for _ in range(round(seconds / loop.period_s)):
            loop.cycle(49.93)
        return loop.controller.units[0].availability.giving

    assert giving_after(3, {"clamp_kva": 300}) == pytest.approx((300, math.nan), nan_ok=True)
    assert giving_after(2, {}) is None
    assert giving_after(3, {"converter_power_reads": 300}) is None  # says the BMS


@pytest.mark.parametrize(
    "behaviours",
    [
        ["converter_refresh_s=3"],
        ["converter_refresh_s=5"],
        ["converter_refresh_s=3", "bms_refresh_s=1", "converter_reads_back_late=500"],
        ["wake_s=2", "converter_reads_back_late=300"],
        ["ramp_kw_per_s=30", "converter_refresh_s=1"],
    ],
    ids="+".join,
)
@pytest.mark.parametrize("other_hz", [50, 50.1])
def test_old_readings_of_a_set_point_that_keeps_changing_stop_and_derate_nothing(
    behaviours, other_hz
):
    run = Run(20, *steps(2.3, 49.9, other_hz), *behaviours)
    assert run.faults <= {"under_delivery"}
    assert not run.ever_derated


@pytest.mark.parametrize(
    ("flags", "period_ms", "within_s"),
    [([], 10, 2.5), ([], 100, 2.5), ([], 1000, 4), (["converter_refresh_s=3"], 100, 5.5)],
)
def test_a_sign_that_really_is_reversed_latches(flags, period_ms, within_s):
    run = Run(within_s + 0.1, "converter_reversed", *flags, period_ms=period_ms)
    assert run.last.state == "latched"
    assert "power_reversed" in run.faults


def test_an_old_output_that_has_since_been_left_does_not_explain_the_wrong_sign():
    flags = "grid_frequency=50.05@0+3.5", "converter_refresh_s=3@0+10", "converter_reversed@11"
    assert Run(13.5, *flags).last.state == "latched"


@pytest.mark.parametrize("period_ms", PERIODS_MS)
def test_curves_that_are_too_generous_are_found_within_ten_refusals(period_ms):
    run = Run(max(3, period_ms / 50), FULL, "curve_factor=0.85", soc_pct=70, period_ms=period_ms)
    assert run.plant.zeroed <= 10
    assert 0.77 * 680 < run.plant.p_kw <= 0.85 * 680
    assert set(map(str, run.last.faults)) == {"curve_too_generous"}


def test_a_derating_that_is_right_is_tried_ever_less_often():
    flags = "grid_frequency=50", "grid_voltage=0.99", "curve_factor=0.85"
    run = Run(800, *flags, period_ms=1000)
    assert run.plant.zeroed == Run(20, *flags, period_ms=1000).plant.zeroed + 2  # at 2 and 6 min
    assert run.plant.q_kvar > 0.77 * 720


def test_a_refusal_that_does_not_recur_derates_nothing():
    run = Run(6, FULL, "curve_factor=0.85@2+0.5", soc_pct=70)
    assert run.plant.zeroed > 1
    assert not run.ever_derated
    assert min(run.given_kw(4)) == pytest.approx(FULL_KW)


def test_at_the_edge_of_the_dc_window_one_test_is_enough():
    run = Run(4, "dc_window_narrower_v=4@2", soc_pct=20)  # held at 602 V
    assert "dc_window_too_generous" in run.faults
    assert run.last.seen.learned.refusals == 1


def test_one_limits_refusal_does_not_confirm_anothers():
    at_the_curve = "grid_frequency=50.2@0+3", "curve_factor=0.85@1+0.5"
    at_the_window = "grid_frequency=49.95@2", "dc_window_narrower_v=20@4+0.5"
    run = Run(7, *at_the_curve, *at_the_window, soc_pct=30)
    assert run.last.seen.learned.refusals >= 2
    assert run.between(2, 4)[-1].unit.seen.learned.refusals < run.last.seen.learned.refusals
    assert not run.ever_derated


def test_a_bms_that_is_behind_does_not_hide_a_converter_that_trips_on_its_own_sag():
    run = Run(10, "dc_window_narrower_v=20", "bms_refresh_s=3", soc_pct=33)
    assert "dc_window_too_generous" in run.faults
    assert run.plant.zeroed <= 20  # of 100 cycles
