"""The connection's meter over Modbus: read by the real loop, and examined by a probe."""

import math

import pytest

from bessd.commissioning.hints import meter_hints
from bessd.control.readings import Point
from tests.devices.test_probe import probed
from tests.simulated_run import METER, running, simulate
from tests.support import make_site, on_fake_clock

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
    sim = simulate(10, "auxiliaries_pct=5", changes=changes)
    assert sim.simulated.simulation.plant.at_connection == pytest.approx(400, abs=0.005 * 720)
    assert sim.plant.p_kw > 436
    of_evt = 2 * 10  # twice a second: model 213 is one register too long for a single read
    assert sum(sim.server("meter").requests.values()) - of_evt < 1.2 * len(sim.cycles)
    assert not sim.faults


def test_a_silent_meter_takes_a_plant_with_a_limit_to_zero():
    changes = {"connection": {"meter": AT, "export_limit_kw": 600}}
    sim = simulate(7, "meter_silent@3", changes=changes)
    assert sim.delivers(400, 2.5, 3)
    assert sim.at_zero(6)
    assert [link.up for link in sim.cycles[-1].links if link.name == "meter"] == [False]


@pytest.mark.parametrize(
    ("profile", "fault"),
    [*((profile, "meter_phase_lost") for profile in PROFILES), ("sunspec", "meter_phase_event")],
)
def test_a_lost_phase_makes_the_power_invalid_and_leaves_the_grid(profile, fault):
    own = {"profile": profile}
    changes = {"grid.source": METER | own, "connection.meter": AT | own}
    assert simulate(4.5, f"{fault}@1.5", changes=changes).faults == {"meter_invalid"}


def reading_with(points, model="213", then=None):
    """Of a SunSpec meter that has these raw values."""

    async def run():
        async with running(changes={"connection.meter": AT}, variants=[model]) as sim:
            (bank,) = sim.simulated.banks[sim.loop.site.connection.meter.modbus.address][1]
            refresh = bank.refresh
            bank.refresh = lambda: [refresh(), *(bank.put(*point) for point in points.items())]
            await sim.run_until(0.3)
            points.update(then or {})
            await sim.run_until(0.5)
            return sim.loop.equipment.inputs(0, 0, ()).meter

    return on_fake_clock(run())


@pytest.mark.parametrize(
    ("points", "valid"),
    [
        ({"213.Evt": 1 << 7}, False),  # Missing_Sensor
        ({"213.Evt": 1 << 3 | 1 << 4}, True),  # Under_Voltage and Low_PF
        ({"213.Evt": math.nan, "213.PhVphC": math.nan}, True),  # not implemented
        ({"213.PhVphC": 3.0}, False),
        ({"213.PhVphA": 0.0, "213.PhVphB": 0.4, "213.PhVphC": 0.0}, True),  # no grid at all
        ({"213.ID": 212, "213.PhVphC": 0.0}, True),  # split phase
        ({"213.ID": 212, "213.PhVphB": 0.0}, False),
        ({"213.ID": 211, "213.PhVphB": 0.0, "213.PhVphC": 0.0}, True),
    ],
)
def test_only_a_failure_or_a_wired_phase_makes_a_sunspec_meter_invalid(points, valid):
    assert reading_with(points).valid == valid


def test_the_full_scale_follows_the_type_and_the_scale_factor():
    assert reading_with({}).full_scale_kw == math.inf
    assert reading_with({"203.W_SF": 1}, "203").full_scale_kw == pytest.approx(327.68)


def test_a_16_bit_power_that_wraps_is_named():
    faults = "meter_wraps", "other_generation_kw=2000", "other_generation_kw=3500@4"
    run = simulate(9, *faults, changes={"connection.meter": AT}, variants=["203"])
    assert run.faults == {"meter_wrapped"}


def test_a_meter_that_changes_its_scale_factor_has_no_full_scale():
    points = {"203.W_SF": 1}
    assert reading_with(points, "203", then={"203.W_SF": -1}).full_scale_kw == math.inf
