import json

import pytest
from pytest import approx

from tests.services.harness import ServiceLoop, sold

BLOCK_START = "2026-07-14T10:00Z"  # 11:00 in London


@pytest.mark.parametrize(("kind", "share"), [("gb_dc", 0.1), ("gb_dm", 0.2), ("gb_dr", 0.4)])
def test_recovery_takes_the_power_reserved_for_it(kind, share):
    assert ServiceLoop(sold(kind, 200), soc_pct=12).hold(50, 40).request.p_kw == approx(
        -200 * share
    )
    assert ServiceLoop(sold(kind, 200), soc_pct=88).hold(50, 40).request.p_kw == approx(200 * share)


def test_recovery_does_not_begin_in_the_midst_of_an_event():
    loop = ServiceLoop(sold("gb_dc"), soc_pct=29)
    assert {decision.request.p_kw for decision in loop.trace(49.5, 900)} == {600}
    assert loop.hold(50, 40).request.p_kw == approx(-60)


def _unavailable_by_half_hour(loop, count):
    """With no recovery, nothing happens in between, so the clock may skip it."""
    found = []
    for _ in range(count):
        found.append(loop.hold(50, 10).plan.services[0].mode == "unavailable")
        loop.epoch_s += 1790
    return found


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.slow
def test_delivery_lowers_the_requirement_until_the_fifth_half_hour_after(restart):
    # 16 minutes less 10 leaves 6. 5 are required, then 8 from the fifth half-hour.
    loop = ServiceLoop(sold("gb_dc", recovery_share=0), soc_pct=26, at=BLOCK_START)
    loop.hold(49.5, 600)
    if restart:
        loop.restart(json.loads(json.dumps(loop.controller.snapshot(retained_only=True))), 0)
    assert loop.hold(50, 1200).plan.services[0].mode == "normal"
    assert _unavailable_by_half_hour(loop, 5) == [False] * 4 + [True]


@pytest.mark.slow
def test_a_new_block_must_begin_with_the_full_volume():
    loop = ServiceLoop(sold("gb_dc", recovery_share=0), soc_pct=26, at="2026-07-14T09:00Z")
    loop.hold(49.5, 600)
    loop.hold(50, 1200)
    assert _unavailable_by_half_hour(loop, 2) == [False, True]


@pytest.mark.slow
@pytest.mark.long
def test_recovery_keeps_ahead_of_the_requirement_after_a_full_delivery_with_losses():
    loop = ServiceLoop(
        sold("gb_dc"), soc_pct=29, at=BLOCK_START, changes={"converter.efficiency": 0.95}
    )
    loop.hold(49.5, 900)
    loop.hold(50, 900)
    assert {loop.hold(50, 1800).plan.services[0].mode for _ in range(8)} == {"recovery", "normal"}
