"""The physics between the units and the grid, against arithmetic."""

import cmath
import math
import statistics

import pytest

from bessd.errors import InputError
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.model import ConnectionSettings
from bessd_sim.model.connection import ConnectionModel
from tests.support import make_site

METERED = {"converter.rating_kva": 1000, "connection.meter.modbus": {"host": "127.0.0.1"}}
LOSSLESS = dict.fromkeys(
    ("no_load_loss_pct", "load_loss_pct", "reactance_pct", "auxiliaries_pct"), 0
)
QUIET = LOSSLESS | {"meter_noise_pct": 0}


def connection(changes=None, **faults):
    site = make_site(METERED | (changes or {}))
    made = ConnectionModel(site)
    made.settings = ConnectionSettings.of(site, faults)
    return made


def shown(made, power_at, seconds):
    """What the meter shows at each hundredth of a second."""
    values = []
    for tick in range(round(100 * seconds) + 1):
        made.advance(tick / 100, power_at(tick / 100), 1.0)
        values.append(made.meter.shown)
    return values


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        # At rest: 1 kW + 3 kvar for the core, and 4 kW + 2 kvar of auxiliaries.
        (0, -5 - 5j),
        # At the rating, 10 kW + 60 kvar more, either way; at half of it, a quarter of that.
        (1000, 985 - 65j),
        (-1000, -1015 - 65j),
        (300 + 400j, 292.5 + 380j),
    ],
)
def test_the_transformer_and_the_auxiliaries_take_their_part(units, expected):
    made = connection()
    made.advance(0, units, 1.0)
    assert made.power == pytest.approx(expected)


def test_the_site_files_losses_and_the_others_count():
    losses = {"connection.losses": {"idle_kw": 20, "load_kw": 30}}
    made = connection(losses, other_load_kw=100, other_generation_kw=250)
    made.others = [lambda t_s: -t_s]
    made.advance(7, 1000, 1.0)
    assert made.power.real == pytest.approx(1000 - 20 - 30 - 100 + 250 - 7)


@pytest.mark.parametrize("units", [1000, -1000, 500j, -700 - 300j])
def test_a_weak_grids_voltage_solves_the_load_flow(units):
    made = connection(short_circuit_ratio=3, **LOSSLESS)
    made.advance(0, units, 1.02)
    impedance, v = cmath.rect(1 / 3, math.atan(10)), 1.02
    for _ in range(200):  # Gauss's iteration
        v = 1.02 + impedance * (units / 1000 / v).conjugate()
    assert 1.02 + made.rise_pu == pytest.approx(abs(v))


def test_the_meter_shows_the_mean_of_each_second_late():
    made = connection(meter_delay_s=0.5, meter_noise_pct=0, **LOSSLESS)
    values = shown(made, lambda t_s: 100 * t_s, 3)
    assert values == pytest.approx([0] * 150 + [50] * 100 + [150] * 51)


def test_its_noise_is_as_stated():
    values = shown(connection(meter_refresh_s=0, meter_noise_pct=0.2, **LOSSLESS), lambda _: 0, 20)
    assert statistics.pstdev(value.real for value in values) == pytest.approx(2, rel=0.1)


def test_a_wrong_meter_shows_wrong_values_of_the_same_true_power():
    def last(units, **fault):
        made = connection(meter_noise_pct=0, **LOSSLESS, **fault)
        value = shown(made, lambda _: units, 2)[-1]
        assert made.power == units
        return value

    assert last(100 + 50j, meter_reversed=0) == pytest.approx(-100 - 50j)
    assert last(100 + 50j, meter_scale=10) == pytest.approx(1000 + 500j)
    assert last(900, meter_wrong_feeder=0) == last(-900, meter_wrong_feeder=0) != 0


def test_a_site_with_no_meter_has_none_of_this(site):
    assert not ConnectionModel(site).matters
    with pytest.raises(InputError, match=r"meter_frozen: the site has no connection\.meter"):
        scenario_from(["meter_frozen"]).on(site)


def test_the_meter_is_as_slow_as_the_site_file_declares():
    made = connection({"connection.meter.refresh_s": 5, "connection.meter.delay_s": 3}, **QUIET)
    assert shown(made, lambda t_s: 100 * t_s, 9) == pytest.approx([0] * 800 + [250] * 101)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("meter_wraps", 3600 - 6553.6 + 300j),  # 1000 kVA needs steps of 100 W
        ("meter_phase_lost", 2400 + 200j),
        ("meter_phase_event", 2400 + 200j),
        ("meter_p_stuck", 300j),
    ],
)
def test_a_meter_that_wraps_loses_a_phase_or_sticks(fault, expected):
    made = connection(**QUIET, **{fault: 0})
    assert shown(made, lambda _: 3600 + 300j, 2)[-1] == pytest.approx(expected)


def test_a_wild_value_is_shown_once():
    values = shown(connection(meter_wild_kw=900, **QUIET), lambda _: 0, 4)
    assert values == [-900] * 120 + [0] * 281


def test_loads_switch_and_another_battery_holds_the_meter_at_zero():
    def powers(units, **faults):
        made = connection(**QUIET, **faults)
        return [made.advance(n / 10, units, 1.0) or made.power.real for n in range(400)]

    assert powers(0, switching_load_kw=600, switching_every_s=2) == ([0] * 20 + [-600] * 20) * 10
    assert set(powers(0, random_load_kw=75)) == {0, -75}
    assert powers(300, other_battery_kw=500)[-1] == pytest.approx(0, abs=1)
    assert powers(800, other_battery_kw=500)[-1] == pytest.approx(300)
