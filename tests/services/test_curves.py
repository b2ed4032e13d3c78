import math
import random

import pytest
from opender import DER, DER_BESS
from pytest import approx

from bessd.control.plant.commands import Step, dispatch
from bessd.control.readings import GridReading
from bessd.control.services.reactive import VoltageCurveService
from bessd.control.services.retained import RunningMean
from bessd_sim.faults.scenario import scenario_from
from tests.services.harness import ServiceLoop, sold
from tests.support import make_site, units

SIXTY_HZ = {"grid.nominal_frequency_hz": 60}
SHARES = {
    "fcr_ce": {50.01: 0, 49.99: 0, 49.98: 0.1, 50.1: -0.5, 49.8: 1, 47.5: 1, 51.5: -1},
    "fcr_n": {50: 0, 49.999: 0.01, 50.05: -0.5, 49.9: 1, 49: 1, 50.3: -1},
    "fcr_d_up": {50.5: 0, 49.9: 0, 49.8: 0.25, 49.5: 1, 49: 1},
    "fcr_d_down": {49.5: 0, 50.1: 0, 50.4: -0.75, 50.5: -1, 51: -1},
    "gb_dc": {49.985: 0, 49.8: 0.05, 50.2: -0.05, 49.65: 0.525, 50.5: -1, 49: 1},
    "gb_dm": {50.015: 0, 49.9: 0.05, 50.15: -0.525, 49.8: 1, 51: -1},
    "gb_dr": {50.015: 0, 49.8925: 0.5, 50.2: -1, 49: 1},
}


@pytest.mark.parametrize("kind", SHARES)
def test_a_product_answers_on_its_curve_in_the_same_cycle(kind):
    loop = ServiceLoop(sold(kind, 200))
    for frequency_hz, share in SHARES[kind].items():
        decision = loop.hold(frequency_hz)
        assert decision.request == approx((200 * share, 0), abs=1e-6), frequency_hz
        assert decision.plan.services[0].response == decision.request


@pytest.mark.parametrize("kind", [*SHARES, "ffr"])
def test_nothing_moves_while_the_store_is_in_range(kind):
    assert {decision.request for decision in ServiceLoop(sold(kind, 200)).trace(50, 400)} == {
        (0, 0)
    }


def test_services_add_up_and_a_site_can_override_a_product():
    low_only = sold("gb_dc", 100, curve=[[49.5, 1], [49.9, 0]])
    own_p = sold("frequency_curve", 50, curve=[[49.6, 0.8], [50, 0], [50.1, -1]])
    own_q = {"kind": "voltage_curve", "base_kva": 300, "curve": [[0.96, 0.33], [1.04, -0.33]]}
    loop = ServiceLoop(low_only, sold("fcr_ce", 100, full_hz=0.4), own_p, own_q)
    assert loop.hold(49.8, voltage_pu=1.02).request == approx((25 + 50 + 20, -49.5))
    assert loop.hold(50.2, voltage_pu=0.9).request == approx((0 - 50 - 50, 99))


def test_a_voltage_curve_refers_to_the_rating_of_the_whole_plant():
    entry = {"kind": "voltage_curve", "curve": [[0.96, 0.25], [1.04, -0.25]]}
    site = make_site({"units": units(3), "services": [entry]})
    low = GridReading(0, 50, 0.9 * site.grid.nominal_voltage_v)
    assert VoltageCurveService(site.services[0], site).respond(low, 1000) == approx(0.25 * 3 * 720)


def test_an_own_curve_can_keep_an_endurance():
    entry = sold(
        "frequency_curve", curve=[[49.8, 1], [50, 0]], endurance_min=10, recovery_share=0.5
    )
    loop = ServiceLoop(entry, soc_pct=21)
    assert loop.hold(50, 40).request.p_kw == -300
    assert 13 < loop.hold(50, 400).plan.endurance.discharge_s / 60 < 13.5


def test_only_a_voltage_service_minds_an_implausible_voltage():
    loop = ServiceLoop(sold("fcr_ce"))
    loop.inject(scenario_from(["rides_through_s=0"]))  # or it would feed reactive current
    assert loop.hold(49.9, 5, voltage_pu=0.3).request.p_kw == approx(300)
    assert ServiceLoop({"kind": "volt_var"}).hold(50, 5, voltage_pu=0.3).state != "serving"


def test_ieee1547_droop_on_a_50_hz_grid_is_5_per_cent_of_that():
    decision = ServiceLoop(sold("ieee1547_droop", 500)).hold(50.536, 60)
    assert decision.request.p_kw == approx(-500 * 0.5 / 2.5)


@pytest.mark.parametrize("period_ms", [10, 100, 1000])
def test_a_lag_makes_90_per_cent_in_its_time_and_starts_anew_after_a_fault(period_ms):
    loop = ServiceLoop({"kind": "volt_var"}, period_ms=period_ms)
    assert loop.hold(50, 5, voltage_pu=0.92).request.q_kvar == approx(0.9 * 440)
    loop.hold(math.nan, 4)
    first = next(d for d in loop.trace(50, 3, voltage_pu=0.92) if d.state == "serving")
    assert first.request.q_kvar == approx(440 * (1 - 0.1 ** (period_ms / 5000)))


@pytest.mark.slow
def test_a_target_band_brings_the_charge_to_its_middle_and_rests_inside():
    band = {"min_pct": 40, "max_pct": 44, "power_kw": 120}
    droop = {"kind": "frequency_droop", "kw_per_hz": 1000, "target_soc": band}
    assert ServiceLoop(droop, soc_pct=40.1).hold(50, 60).request == (0, 0)
    for soc_pct, baseline_kw in ((39.9, -120), (44.1, 120)):
        loop = ServiceLoop(droop, soc_pct=soc_pct)
        decision = loop.hold(50, 60)
        assert (decision.plan.baseline.p_kw, decision.plan.services[0].mode) == (
            baseline_kw,
            "recovery",
        )
        assert loop.hold(49.9).request.p_kw == approx(100 + baseline_kw)
        decision = loop.hold(50, 900)
        assert decision.request == (0, 0) and decision.soc_pct == approx(42, abs=0.1)


def test_a_running_mean_is_that_of_the_elapsed_time():
    rng, mean, samples = random.Random(1), RunningMean(), [0.0] * 300
    for _ in range(500):
        value, tenths = rng.choice([0, 1, rng.uniform(-1, 1)]), rng.choice([1, 7, 10, 25, 400])
        samples += [value] * tenths
        assert mean.add(value, tenths / 10, 30) == approx(sum(samples[-300:]) / 300, abs=1e-9)
    assert [mean.add(0, 1, 30) for _ in range(30)][-1] == 0
    assert len(mean.runs) == 1


class OpenDer:
    """EPRI's model of a 1 MW battery, with its defaults for category B and nothing that trips."""

    def __init__(self, monkeypatch, period_s, **settings):
        monkeypatch.setattr(DER, "t_s", period_s)
        self._der = DER_BESS()
        rated = dict.fromkeys(("NP_VA_MAX", "NP_P_MAX", "NP_P_MAX_CHARGE"), 1e6)
        rated |= {"NP_APPARENT_POWER_CHARGE_MAX": 1e6, "NP_Q_MAX_INJ": 4.4e5, "NP_Q_MAX_ABS": 4.4e5}
        for key, value in (rated | {"NP_BESS_CAPACITY": 1e9} | settings).items():
            assert hasattr(self._der.der_file, key), key
            setattr(self._der.der_file, key, value)

    def run(self, frequency_hz, voltage_pu, p_kw):
        self._der.update_der_input(f=frequency_hz, v_pu=voltage_pu, p_dem_pu=p_kw / 1000)
        self._der.run()
        return self._der.p_out_kw, self._der.q_out_kvar


def _compare(loop, theirs, levels, p_kw=0):
    """OpenDER's filter is trapezoidal, so in transit it is up to half a period behind."""
    loop.submit(dispatch([Step(1e4, p_kw, 0)]))
    moved = 0
    for frequency_hz, voltage_pu in levels:
        ours = [d.request for d in loop.trace(frequency_hz, 25, voltage_pu)]
        expected = [theirs.run(frequency_hz, voltage_pu, p_kw) for _ in ours]
        change = math.dist(expected[0], expected[-1])
        moved += change
        assert math.dist(ours[-1], expected[-1]) < 1.1, (frequency_hz, voltage_pu)
        assert max(map(math.dist, ours, expected)) < 1.1 + 0.025 * change
    assert moved > 500


@pytest.mark.parametrize("p_kw", [0, 1000, -900])
@pytest.mark.slow
def test_ieee1547_droop_agrees_with_opender(monkeypatch, p_kw):
    loop = ServiceLoop(sold("ieee1547_droop", 1000), period_ms=100, changes=SIXTY_HZ)
    levels_hz = (60, 60.03, 60.2, 61.1, 60.5, 60, 59.97, 59.8, 58.6, 59.5, 60)
    _compare(loop, OpenDer(monkeypatch, 0.1), [(hz, 1.0) for hz in levels_hz], p_kw)


def test_volt_var_agrees_with_opender(monkeypatch):
    loop = ServiceLoop({"kind": "volt_var"}, period_ms=100, changes=SIXTY_HZ)
    levels_pu = (1, 1.015, 1.035, 1.065, 1.095, 1, 0.97, 0.93, 0.9, 1.05)
    theirs = OpenDer(monkeypatch, 0.1, QV_MODE_ENABLE=True)
    _compare(loop, theirs, [(60, pu) for pu in levels_pu])
