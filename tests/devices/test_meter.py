"""The connection's meter over Modbus: read by the real loop, and examined by a probe."""

import pytest

from bessd.commissioning.hints import meter_hints
from bessd.control.readings import Point
from tests.devices.test_probe import probed
from tests.simulated_run import METER, simulate
from tests.support import make_site

AT = {"modbus": METER["modbus"]}
PROFILES = ["sunspec", "carlo-gavazzi-em340", "eastron-sdm630", "janitza-umg", "socomec-countis"]
QUIET = "meter_noise_pct=0"


@pytest.mark.parametrize("profile", PROFILES)
def test_each_kind_of_meter_gives_p_and_q(profile):
    site = {"connection.meter": AT | {"profile": profile}}
    meter = probed("other_load_kw=100", QUIET, site=site).devices["meter"]
    # Idle losses are 0.5 % of 720 kVA, and draw as many kvar.
    assert meter.values == pytest.approx({"p_kw": -103.6, "q_kvar": -3.6}, abs=0.1)
    assert not (meter.problem or meter.hints)


def test_invert_reverses_each_axis_alone_and_a_probe_sees_the_need():
    plant = {"connection.meter": AT | {"invert": ["p_measured"]}}
    wrong = probed(QUIET, site={"connection.meter": AT}, plant=plant).devices["meter"]
    assert wrong.values == pytest.approx({"p_kw": 3.6, "q_kvar": -3.6}, abs=0.01)
    assert "its sign is wrong; see p_measured" in wrong.hints[0]
    right = probed(QUIET, site=plant).devices["meter"]
    assert right.values == pytest.approx({"p_kw": -3.6, "q_kvar": -3.6}, abs=0.01)


@pytest.mark.parametrize(
    ("meter", "hint"),
    [
        ((390, 180), ""),
        ((-390, 180), "sign is wrong; see p_measured"),
        ((390, -180), "sign is wrong; see q_measured"),
        ((3900, 1800), "by a factor near 10"),
        ((0.39, 0.18), "by a factor near 0.001"),
        ((0, 0), "on the plant's feeder?"),
    ],
)
def test_a_probe_compares_the_meter_with_running_units(meter, hint):
    hints = " ".join(meter_hints(make_site(), Point(*meter), Point(400, 200)))
    assert hint in hints
    assert bool(hint) == bool(hints)


@pytest.mark.parametrize("fault", ["meter_offline", "meter_invalid"])
def test_a_probe_says_that_limits_need_their_meter(fault):
    found = probed(fault, site={"connection": {"meter": AT, "export_limit_kw": 300}})
    assert found.devices["meter"].problem
    assert list(map(str, found.faults)) == ["limits_unguarded"]


def test_one_meter_is_the_grid_source_too_and_the_request_is_met_there():
    changes = {"grid.source": METER, "connection": {"meter": AT, "regulate": True}}
    bench = simulate(10, "auxiliaries_pct=5", changes=changes)
    assert bench.simulated.simulation.plant.at_connection == pytest.approx(400, abs=0.005 * 720)
    assert bench.plant.p_kw > 436
    assert sum(bench.server("meter").requests.values()) < 1.2 * len(bench.cycles)
    assert not bench.faults


def test_a_silent_meter_takes_a_plant_with_a_limit_to_zero():
    changes = {"connection": {"meter": AT, "export_limit_kw": 600}}
    bench = simulate(7, "meter_silent@3", changes=changes)
    assert bench.delivers(400, 2.5, 3)
    assert bench.at_zero(6)
    assert [link.up for link in bench.cycles[-1].links if link.name == "meter"] == [False]
