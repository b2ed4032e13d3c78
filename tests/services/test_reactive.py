"""Power factor, Q(P), and the voltage services on a weak grid."""

import random
import re

import pytest
from pytest import approx

from bessd.checks.settings import warnings_for
from bessd.control.plant.commands import Step, dispatch
from bessd_sim.faults.scenario import scenario_from
from tests.services.harness import ServiceLoop, site_with

STEEP = {"kind": "voltage_droop", "kvar_per_v": 2.0}  # 40 times the rating for 1 pu of 20 kV
WEAK = {"grid.short_circuit_ratio": 3}


def on_a_weak_grid(*services, **site):
    loop = ServiceLoop(*services, period_ms=100, **site)
    loop.inject(scenario_from(["short_circuit_ratio=3"]), 0)
    return loop


def swing_kvar(decisions):
    sent = [decision.set_point.q_kvar for decision in decisions]
    return max(sent) - min(sent)


@pytest.mark.parametrize(
    ("more", "p_kw", "q_kvar"),
    [
        ({}, 400, -300),
        ({}, -400, -300),
        ({"direction": "inject"}, 400, 300),
        ({"when_charging": "opposite"}, -400, 300),
    ],
)
def test_a_power_factor_of_four_fifths_is_three_kvar_to_four_kw(more, p_kw, q_kvar):
    loop = ServiceLoop({"kind": "power_factor", "cos_phi": 0.8} | more)
    loop.submit(dispatch([Step(60, p_kw, 0)]))
    assert loop.hold(50, 10).set_point == approx((p_kw, q_kvar), abs=0.01)


def test_q_follows_the_power_that_is_given_and_not_what_is_asked():
    loop = ServiceLoop({"kind": "power_factor", "cos_phi": 0.8}, soc_pct=5)
    loop.submit(dispatch([Step(60, 400, 0)]))
    assert loop.hold(50, 10).set_point == (0, 0)


def test_at_its_limit_a_plant_that_puts_q_first_keeps_its_power_factor():
    loop = ServiceLoop(
        {"kind": "power_factor", "cos_phi": 0.8}, changes={"control.priority": "reactive"}
    )
    loop.submit(dispatch([Step(60, 1000, 0)]))
    assert loop.hold(50, 40).set_point == approx((800, -600), abs=1)


def test_q_of_p_follows_its_curve_steadily_on_a_weak_grid():
    loop = on_a_weak_grid({"kind": "q_of_p", "curve": [[0.2, 0], [0.6, -0.2]]})
    loop.submit(dispatch([Step(60, 500, 0)]))
    loop.hold(50, 8)
    last = loop.trace(50, 2)
    assert last[-1].set_point == approx((500, -150), abs=0.1) and swing_kvar(last) < 0.1


def test_the_response_time_that_check_asks_for_is_enough():
    (warning,) = [
        w for w in warnings_for(site_with(STEEP, period_ms=100, changes=WEAK)) if "oscill" in w
    ]
    assert "loop gain is 13.3" in warning  # 2 kvar/V x 20 kV / (3 x 1000 kVA)
    slowed = STEEP | {"response_time_s": float(re.search(r"[\d.]+$", warning)[0])}
    assert not any(
        "oscill" in w for w in warnings_for(site_with(slowed, period_ms=100, changes=WEAK))
    )
    loop = on_a_weak_grid(slowed)
    loop.hold(50, 5, 1.02)
    last = loop.trace(50, 3, 1.02)
    assert swing_kvar(last) < 1 and last[-1].plan.services[0].mode == "normal"


@pytest.mark.parametrize(
    "service",
    [
        STEEP,
        STEEP | {"kvar_per_v": 10.0},
        STEEP | {"deadband_v": 100},
        {"kind": "voltage_curve", "curve": [[0.99, 0.3], [1.01, -0.3]]},
        {"kind": "volt_var", "response_time_s": 0},
    ],
)
def test_a_service_that_hunts_is_slowed_until_it_stops(service):
    loop = on_a_weak_grid(service)
    assert swing_kvar(loop.trace(50, 2, 1.05)[5:]) > 100
    loop.hold(50, 30, 1.05)
    last = loop.trace(50, 5, 1.05)
    # A droop steps at its dead-band's edge, so there it keeps a ripple of under 2 % of the rating.
    assert swing_kvar(last) < (20 if "deadband_v" in service else 10)
    assert last[-1].plan.services[0].mode == "damped"
    assert last[-1].set_point.q_kvar < -50


def test_noise_is_not_taken_for_hunting():
    loop, noise = ServiceLoop(STEEP, period_ms=100), random.Random(1)
    decisions = [loop.hold(50, 0, noise.gauss(1, 0.002)) for _ in range(3000)]
    assert swing_kvar(decisions) > 300 and decisions[-1].plan.services[0].mode == "normal"
