"""How a command is made, and the one check that it must pass."""

import math

import pytest

from bessd.control.plant.commands import (
    Action,
    Command,
    Quantity,
    Step,
    afrr_hold_s,
    check,
    dispatch,
    links_up,
    order,
)
from bessd.control.services.awards import Award
from bessd.errors import InputError
from tests.support import make_site, units

P, Q, EXPORT, IMPORT, AFRR, PAUSE, STOP, MAINTENANCE, Q_MODE, COS_PHI = Quantity
SELLS_AFRR = {"kind": "afrr", "capacity_kw": 100, "hold_s": 12}


@pytest.fixture(scope="module")
def plant():
    """Two units of 720 kVA."""
    return make_site({"units": units(2), "services": [SELLS_AFRR]})


def test_a_dispatch_is_a_schedule_for_p_and_one_for_q():
    steps = [Step(5, 100, None), Step(7, None, -20)]
    schedules = ((P, ((5, 100), (7, None))), (Q, ((5, None), (7, -20))))
    assert dispatch(steps) == Command(Action.ORDER, "http", "", schedules)
    assert dispatch([], "me") == Command(Action.ORDER, "http", "me", ((P, ()), (Q, ())))


def test_an_order_is_one_step_and_a_withdrawal_has_none():
    assert order(P, 0, 30) == Command(Action.ORDER, "http", "", ((P, ((30, 0),)),))
    withdrawal = Command(Action.ORDER, "modbus", "me", ((PAUSE, ()),), "a")
    assert order(PAUSE, None, 30, "modbus", "me", "a") == withdrawal


def test_an_afrr_set_point_stands_as_long_as_the_site_file_says(plant, site):
    assert (afrr_hold_s(plant), afrr_hold_s(site)) == (12, 0)


@pytest.mark.parametrize(
    "command",
    [
        order(P, -1440, 0, "modbus"),
        order(Q, 1440 * 1.000001, 0.5, "iec104"),  # a millionth is allowed for a 32-bit float
        order(P, -1e9, 60),  # the operator's, which the chain will cut
        order(AFRR, -1440, 60),
        order(EXPORT, 0, 60, "iec104"),
        order(IMPORT, 1e9, 60, "iec104"),
        order(PAUSE, 1, 60, unit="block-2"),
        order(STOP, 1, math.inf),
        order(MAINTENANCE, 1, math.inf, unit="block-1"),
        dispatch([Step(5, None, None)]),
        Command(Action.KEEP_ALIVE, "iec104", for_s=0.5),
        Command(Action.RESET, unit="block-1"),
    ],
)
def test_a_command_that_suits_the_site_passes(plant, command):
    assert check(command, plant) is None


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            order(PAUSE, 1, 60, unit="blok-2"),
            "unit: none is named 'blok-2'; did you mean block-2?",
        ),
        (
            Command(Action.RESET, unit="x"),
            "unit: none is named 'x'; the site has block-1 and block-2",
        ),
        (order(P, 1, 60, unit="block-1"), "p_set_kw is the whole plant's, and takes no unit"),
        (
            order(MAINTENANCE, 1, 60),
            "unit: maintenance is for one unit; the site has block-1 and block-2",
        ),
        (
            Command(Action.AWARD, awards=(Award("afrr", 0, 900, 50),)),
            "the service afrr takes no awards; give it awarded: true in the site file",
        ),
        (order(Q_MODE, 0, 60), "the site has no grid_code.reactive, so it has no reactive modes"),
        (Command(Action.KEEP_ALIVE, for_s=-0.5), "cannot last for -0.5 s"),
        (Command(Action.KEEP_ALIVE, for_s=math.inf), "cannot last for inf s"),
        (Command(Action.KEEP_ALIVE, for_s=math.nan), "cannot last for nan s"),
        (order(PAUSE, 1, -1), "pause: cannot last for -1 s"),
        (order(PAUSE, 1, math.inf), "pause: cannot last for inf s"),
        (order(PAUSE, 1, math.nan), "pause: cannot last for nan s"),
        (order(STOP, 1, -1), "stop: cannot last for -1 s"),
        (order(STOP, 1, math.nan), "stop: cannot last for nan s"),
        (order(EXPORT, math.inf, 60), "export_limit_kw: inf is not a number"),
        (dispatch([Step(5, 1, None), Step(5, 1, math.nan)]), "q_set_kvar: nan is not a number"),
        (order(IMPORT, -0.5, 60), "import_limit_kw: -0.5 is negative"),
        (order(P, -1440.01, 60, "modbus"), "p_set_kw: -1440.01 is beyond the rating of 1440 kVA"),
        (order(Q, 1440.0015, 60, "iec104"), "q_set_kvar: 1440 is beyond the rating of 1440 kVA"),
        (order(AFRR, 1441, 60), "afrr_kw: 1441 is beyond the rating of 1440 kVA"),
    ],
)
def test_a_refusal_names_the_cause(plant, command, message):
    with pytest.raises(InputError) as refusal:
        check(command, plant)
    assert str(refusal.value) == message


def test_an_afrr_set_point_needs_the_service(site):
    with pytest.raises(InputError, match=r"^the site has no afrr service$"):
        check(order(AFRR, 10, 60), site)
    assert check(order(P, 10, 60), site) is None


def test_a_test_of_the_meter_needs_a_meter(site):
    with pytest.raises(InputError, match=r"^the site has no connection\.meter to test; add one"):
        check(Command(Action.TEST_METER), site)
    metered = make_site({"connection.meter": {"modbus": {"host": "127.0.0.1", "port": 5022}}})
    assert check(Command(Action.TEST_METER), metered) is None


def with_mode(kind, **settings):
    services = [{"kind": kind, "name": "own"} | settings]
    return make_site({"services": services, "grid_code.reactive": {"modes": ["own"]}})


def refusal_of(site, quantity, value):
    try:
        return check(order(quantity, value, 60), site)
    except InputError as error:
        return str(error)


def test_a_reactive_mode_is_chosen_by_its_number():
    site = with_mode("volt_var")
    assert [refusal_of(site, Q_MODE, value) for value in (0, 1.0)] == [None, None]
    for value in (-1, 0.5, 2):
        message = f"q_mode: there is no mode {value}; choose from 0 (fixed), 1 (own)"
        assert refusal_of(site, Q_MODE, value) == message
    message = "cos_phi_set: none of the reactive modes is a power_factor service"
    assert refusal_of(site, COS_PHI, 0.9) == message


def test_a_power_factor_has_either_sign_and_may_be_rounded_to_16_bits():
    site = with_mode("power_factor", cos_phi=0.9)
    for value in (1, -1, 0.7, -(0.7 - 1e-4)):
        assert refusal_of(site, COS_PHI, value) is None
    for value in (0.6998, -1.001):
        message = f"cos_phi_set: the size of {value} is not from 0.7 to 1"
        assert refusal_of(site, COS_PHI, value) == message


def test_a_run_with_no_server_has_each_scada_party_connected():
    scada, by_token = {"hosts": ["10.0.1.7"]}, {"token_file": "t"}
    parties = [{"name": "dso", "may": []} | scada, {"name": "trader", "may": []} | by_token]
    connected = Command(Action.KEEP_ALIVE, "iec104", "simulator", for_s=1e12, party="dso")
    assert links_up(make_site({"parties": parties})) == [connected]
