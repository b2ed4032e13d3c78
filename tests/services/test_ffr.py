import pytest
from pytest import approx

from bessd.checks.settings import warnings_for
from bessd.control.plant.commands import Step, dispatch
from tests.services.harness import ServiceLoop, site_with, sold


@pytest.mark.parametrize(
    ("trigger_hz", "full_s", "support_s", "period_ms"),
    [(49.7, 1.3, 5, 100), (49.6, 1.0, 30, 20), (49.5, 0.7, 5, 700)],
)
def test_one_activation_keeps_every_rule(trigger_hz, full_s, support_s, period_ms):
    entry = sold("ffr", trigger_hz=trigger_hz, support_s=support_s, margin_min=1)
    start_pct = 11.1 + (full_s + support_s + 5) / 60  # with just enough to start at rest
    loop, period_s = ServiceLoop(entry, soc_pct=start_pct, period_ms=period_ms), period_ms / 1000
    assert {d.request.p_kw for d in loop.trace(trigger_hz + 0.001, 5)} == {0}
    trace = loop.trace(trigger_hz, 1) + loop.trace(50, 120)
    shares = [decision.request.p_kw / 600 for decision in trace]

    def before(t_s):
        return shares[: int(t_s / period_s) + 1]

    assert min(before(full_s + support_s)) >= 1 and max(shares) <= 1.2
    apart = round(1 / period_s) + 1
    assert max(a - b for a, b in zip(shares, shares[apart:], strict=False)) <= 0.2
    assert min(before(full_s + support_s + 15)) >= 0
    assert -0.25 <= min(shares) < 0
    modes = list(dict.fromkeys(decision.plan.services[0].mode for decision in trace))
    assert modes == ["support", "release", "normal", "recovery"]


def test_it_fires_again_only_once_the_frequency_has_been_above_the_level():
    loop = ServiceLoop(sold("ffr"))
    assert loop.hold(49.5).request.p_kw >= 600
    loop.hold(49.5, 20)
    assert {decision.request.p_kw for decision in loop.trace(49.5, 200)} == {0}
    loop.hold(49.7)
    assert loop.hold(49.5).request.p_kw >= 600


def test_the_response_counts_from_the_power_at_the_trigger():
    loop = ServiceLoop(sold("ffr", margin_min=5), soc_pct=12)
    assert loop.hold(50, 40).request.p_kw == -120
    assert loop.hold(49.5).request.p_kw == approx(612 - 120)
    loop.submit(dispatch([Step(100, -200, 0)]))
    assert min(decision.request.p_kw for decision in loop.trace(50, 20)) == -120
    assert loop.hold(50, 10).plan.dispatch.p_kw == -200


@pytest.mark.parametrize(("away_s", "mode"), [(5, "support"), (100, "normal")])
def test_a_restart_carries_on_with_an_activation_and_does_not_repeat_it(away_s, mode):
    loop = ServiceLoop(sold("ffr", support_s=30))
    loop.hold(49.5, 10)
    loop.restart(loop.controller.snapshot(retained_only=True), away_s)
    assert loop.hold(49.5).plan.services[0].mode == mode
    assert loop.hold(49.5, 28).request.p_kw == 0


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({}, None),
        ({"support_s": 30, "release_s": 0.1, "wait_s": 0}, None),
        ({"release_s": 5.1, "wait_s": 9.9}, None),
        ({"trigger_hz": 49.8}, "trigger_hz 49.8"),
        ({"trigger_hz": 49.5, "full_s": 1}, "full_s 1"),
        ({"support_s": 3}, "support_s 3"),
        ({"release_s": 5}, "release_s 5"),
        ({"wait_s": 4}, "wait_s of 14 s"),
        ({"wait_s": 890}, "906 s"),
        ({"support_share": 1.3}, "support_share 1.3"),
        ({"recovery_share": 0.3}, "recovery_share 0.3"),
    ],
)
def test_check_warns_of_what_the_rules_do_not_allow(settings, named):
    warnings = warnings_for(site_with(sold("ffr", **settings), period_ms=100))
    assert [named in w for w in warnings if "Nordic rules" in w] == ([True] if named else [])
