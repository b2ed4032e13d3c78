"""Who wins among the masters, and for how long."""

import json
import math

import pytest

from bessd.control.plant import commands
from bessd.control.plant.arbiter import CommandArbiter
from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch
from bessd.errors import InputError
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site

P, Q, EXPORT, IMPORT, AFRR, PAUSE, STOP = Quantity


def order(orders, now_s, quantity, master, value, for_s=60):
    return orders.place(now_s, commands.order(quantity, value, for_s, master, "127.0.0.1"))


def keep_alive(orders, now_s, master, sender, for_s):
    orders.keep_alive(now_s, Command(Action.KEEP_ALIVE, master, sender, for_s=for_s))


def test_the_newest_dispatch_stands_and_a_renewal_is_not_new():
    orders = CommandArbiter()
    assert order(orders, 0, P, "modbus", 100)
    assert order(orders, 1, P, "iec104", 200, for_s=10)
    assert not order(orders, 2, P, "modbus", 100)
    assert orders.at(2).dispatch == (200, 0)
    assert [(o.master, o.until_s, o.wins) for o in orders.at(2).orders] == [
        ("modbus", 62, False),
        ("iec104", 11, True),
    ]
    assert orders.at(11).dispatch == (100, 0)
    assert orders.at(62).orders == ()


def test_the_same_value_is_new_once_it_has_run_out():
    orders = CommandArbiter()
    order(orders, 0, P, "modbus", 100, for_s=1)
    order(orders, 0.5, P, "iec104", 200)
    assert order(orders, 2, P, "modbus", 100)
    assert orders.at(2).dispatch.p_kw == 100


def test_one_master_may_have_p_and_another_q():
    orders = CommandArbiter()
    order(orders, 0, P, "modbus", 100)
    order(orders, 1, Q, "iec104", -50)
    assert orders.at(1).dispatch == (100, -50)


def test_the_tightest_limit_holds_whoever_set_it():
    orders = CommandArbiter()
    order(orders, 0, EXPORT, "iec104", 100)
    order(orders, 1, EXPORT, "modbus", 300)
    assert orders.at(1).limits == (100, math.inf)
    order(orders, 2, EXPORT, "iec104", None)
    assert orders.at(2).limits == (300, math.inf)


def test_a_connection_prolongs_all_but_afrr_and_revives_nothing():
    orders = CommandArbiter()
    for quantity, for_s in ((P, 10), (AFRR, 10), (Q, 2)):
        order(orders, 0, quantity, "iec104", 50, for_s)
    order(orders, 0, EXPORT, "modbus", 50, for_s=10)
    keep_alive(orders, 5, "iec104", "127.0.0.1", 10)
    assert [each.quantity for each in orders.at(14).orders] == [P]
    assert orders.at(15).orders == ()


def test_a_master_that_only_watches_keeps_up_a_limit_but_not_anothers_power():
    orders = CommandArbiter()
    for quantity in (P, EXPORT):
        order(orders, 0, quantity, "iec104", 50, for_s=10)
    keep_alive(orders, 5, "iec104", "10.0.0.9", 10)
    assert [each.quantity for each in orders.at(14).orders] == [EXPORT]


def test_a_gap_in_a_schedule_leaves_the_plant_to_an_older_dispatch():
    orders = CommandArbiter()
    order(orders, 0, P, "modbus", 100)
    orders.place(0, dispatch([Step(5, None, None), Step(5, 300, None)]))
    assert [orders.at(t_s).dispatch.p_kw for t_s in (0, 5, 10)] == [100, 300, 100]


@pytest.mark.parametrize(("away_s", "p_kw"), [(0, 100), (15, 200), (25, 0)])
def test_a_schedule_and_a_limit_outlast_a_restart_but_a_scadas_set_point_does_not(away_s, p_kw):
    site = make_site({"services": []})
    before = ClosedLoop(site)
    before.submit(dispatch([Step(10, 100, 0), Step(10, 200, 0)]))
    before.submit(commands.order(IMPORT, 400, 60, "iec104"))
    before.submit(commands.order(Q, 50, 60, "modbus"))
    before.cycle(50)
    after, saved = ClosedLoop(site), json.dumps(before.controller.snapshot(retained_only=True))
    after.cycles = 10_000  # another clock
    after.controller.resume(json.loads(saved), away_s)
    ordered = after.cycle(50).decision.ordered
    assert (ordered.dispatch, ordered.limits) == ((p_kw, 0), (math.inf, 400))
    after.cycles = 10_000 + 10 * (60 - away_s)
    assert after.cycle(50).decision.ordered.orders == ()


def test_a_masters_limit_needs_no_meter_and_outranks_what_is_sold():
    loop = ClosedLoop(make_site({"services": [{"kind": "fcr_n", "capacity_kw": 300}]}))
    loop.submit(commands.order(EXPORT, 80, 100, "iec104"))
    solution = [loop.cycle(49.8) for _ in range(600)][-1].decision.solution
    assert (solution.point.p_kw, solution.limit) == (pytest.approx(80, abs=0.01), "export")


def test_a_masters_pause_holds_the_plant_until_it_runs_out():
    loop = ClosedLoop(make_site())
    loop.submit(commands.order(PAUSE, 1, 1, "iec104"))
    states = [loop.cycle(49.9).decision.state for _ in range(30)]
    assert (states[5], states[-1]) == ("paused", "serving")


@pytest.mark.parametrize("for_s", [-1, math.inf, math.nan])
def test_every_pause_ends(for_s, site):
    with pytest.raises(InputError, match="cannot last"):
        commands.check(commands.order(PAUSE, 1, for_s), site)
