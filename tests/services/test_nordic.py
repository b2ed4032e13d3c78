import json

import pytest
from pytest import approx

from tests.services.harness import ServiceLoop, sold

# At 300 kW, one point of SoC is two minutes.
FCR_N = sold("fcr_n", 300)


@pytest.mark.parametrize(("soc_pct", "nem"), [(24, -1), (76, 1)])
@pytest.mark.slow
def test_nem_ramps_in_over_5_minutes_and_ends_at_57_and_a_half_left(soc_pct, nem):
    loop = ServiceLoop(FCR_N, soc_pct=soc_pct)
    decision = loop.hold(50, 151)
    assert decision.plan.services[0].nem == nem
    assert decision.plan.baseline.p_kw == approx(nem * 0.34 * 300 / 2, abs=1)
    assert loop.hold(50, 200).plan.baseline.p_kw == approx(nem * 0.34 * 300)
    loop.until(50, lambda status: status.mode == "normal")
    assert min(loop.hold(50).plan.endurance) / 60 == approx(57.5, abs=0.1)
    assert loop.hold(50, 300).request == (0, 0)


def test_nem_waits_until_under_30_minutes_are_left():
    loop = ServiceLoop(FCR_N, soc_pct=26)
    assert loop.until(49.9, lambda status: status.nem) == approx(120, abs=3)


@pytest.mark.parametrize("period_ms", [130, 700])
def test_nem_fades_outside_the_standard_range_at_any_period(period_ms):
    loop = ServiceLoop(FCR_N, soc_pct=22, period_ms=period_ms)
    loop.hold(50, 300)
    assert loop.hold(49.9, 100).plan.baseline.p_kw == approx(-0.34 * 300 * 2 / 3, abs=1)


def test_aem_moves_the_reference_to_the_frequency_and_reports_no_endurance():
    loop = ServiceLoop(FCR_N, soc_pct=14)
    assert loop.until(49.85, lambda status: status.aem) == approx(180, abs=3)
    decision = loop.hold(49.85, 100)
    assert decision.request.p_kw == approx(200, abs=2)
    assert decision.plan.services[0].endurance == (0, 0) and decision.plan.endurance.discharge_s > 0
    assert loop.hold(49.85, 200).request.p_kw == approx(0, abs=1e-6)
    assert loop.hold(50.1).request.p_kw == approx(-1.34 * 300)  # 2 C, but for the reservation
    loop.until(50, lambda status: not status.aem)
    assert loop.hold(50).plan.endurance.discharge_s / 60 == approx(10, abs=0.1)
    assert loop.zeroed_cycles == 0


@pytest.mark.parametrize(("kind", "sign"), [("fcr_d_up", 1), ("fcr_d_down", -1)])
def test_fcr_d_looks_after_its_own_direction_alone(kind, sign):
    assert ServiceLoop(sold(kind), soc_pct=50 + sign * 38).hold(50, 60).request == (0, 0)
    loop = ServiceLoop(sold(kind), soc_pct=50 - sign * 22)
    assert loop.hold(50, 302).plan.baseline.p_kw == approx(-sign * 120)
    assert loop.hold(50 - sign * 0.3).request.p_kw == approx(sign * (300 - 120), abs=1)
    assert loop.hold(50 - sign).request.p_kw == approx(sign * 600)


def test_stacked_products_add_their_reservations_of_energy():
    # 400 kWh are in store. Together they take 400 kW, and FCR-D must last 20 minutes of that.
    n, d = ServiceLoop(sold("fcr_n", 100), sold("fcr_d_up", 300)).hold(50, 6).plan.services
    assert d.endurance.discharge_s / 60 == approx(60, rel=1e-3)
    assert n.endurance.discharge_s / 60 == approx((400 - 100) / 100 * 60, rel=1e-3)
    assert n.endurance.charge_s / 60 == approx(240, rel=1e-3)


def test_the_modes_and_means_survive_a_restart():
    loop = ServiceLoop(FCR_N, soc_pct=12)
    before = loop.hold(49.95, 200)
    assert before.plan.services[0].aem and before.plan.baseline.p_kw < -60
    loop.restart(json.loads(json.dumps(loop.controller.snapshot(retained_only=True))), 5)
    after = loop.hold(49.95, 3)
    assert after.plan.services[0].aem and after.request.p_kw == approx(before.request.p_kw, abs=3)
