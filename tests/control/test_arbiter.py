"""Who wins among the masters, and for how long."""

import json
import math

import pytest

from bessd.control.plant import commands
from bessd.control.plant.arbiter import CommandArbiter
from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch
from bessd.control.plant.orders import Order
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site

P, Q, EXPORT, IMPORT, AFRR, PAUSE, STOP, *_ = Quantity
SITE = make_site({"scada.iec104": {"timeout_s": 10}})


def order(orders, now_s, quantity, master, value, for_s=60):
    keep_alive(orders, now_s, master, "127.0.0.1", 1000)
    return orders.place(now_s, commands.order(quantity, value, for_s, master, "127.0.0.1"))


def keep_alive(orders, now_s, master, sender, for_s):
    orders.keep_alive(now_s, Command(Action.KEEP_ALIVE, master, sender, for_s=for_s))


def test_the_newest_dispatch_stands_and_a_renewal_is_not_new():
    orders = CommandArbiter(SITE)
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
    orders = CommandArbiter(SITE)
    order(orders, 0, P, "modbus", 100, for_s=1)
    order(orders, 0.5, P, "iec104", 200)
    assert order(orders, 2, P, "modbus", 100)
    assert orders.at(2).dispatch.p_kw == 100


def test_one_master_may_have_p_and_another_q():
    orders = CommandArbiter(SITE)
    order(orders, 0, P, "modbus", 100)
    order(orders, 1, Q, "iec104", -50)
    assert orders.at(1).dispatch == (100, -50)


def test_the_tightest_limit_holds_whoever_set_it():
    orders = CommandArbiter(SITE)
    order(orders, 0, EXPORT, "iec104", 100)
    order(orders, 1, EXPORT, "modbus", 300)
    assert orders.at(1).limits == (100, math.inf)
    order(orders, 2, EXPORT, "iec104", None)
    assert orders.at(2).limits == (300, math.inf)


def test_a_gap_in_a_schedule_leaves_the_plant_to_an_older_dispatch():
    orders = CommandArbiter(SITE)
    order(orders, 0, P, "modbus", 100)
    orders.place(0, dispatch([Step(5, None, None), Step(5, 300, None)]))
    assert [orders.at(t_s).dispatch.p_kw for t_s in (0, 5, 10)] == [100, 300, 100]


def test_nothing_is_in_force_at_first():
    assert CommandArbiter(SITE).at(0)[:] == ((0, 0), (math.inf, math.inf), None, (), (), (), ())


def test_each_quantity_is_in_force_in_its_own_place():
    orders = CommandArbiter(SITE)
    for value, quantity in enumerate((P, Q, EXPORT, IMPORT, AFRR), 1):
        assert order(orders, 10, quantity, "iec104", value) == (quantity,)
    assert orders.at(10)[:4] == ((1, 2), (3, 4), 5, ())
    party = "iec104:127.0.0.1"
    assert orders.at(10).standing(Q)[:7] == (
        Q,
        "iec104",
        "127.0.0.1",
        None,
        ((70, 2),),
        party,
        True,
    )
    assert orders.at(10).standing(PAUSE) is None


@pytest.mark.parametrize(
    ("quantity", "values", "winner"),
    [
        (P, (100, 300), "iec104"),
        (AFRR, (300, 100), "iec104"),
        (IMPORT, (100, 300), "modbus"),
        (IMPORT, (300, 0), "iec104"),
        (EXPORT, (100, 100), "iec104"),  # of equal limits, the newer is named
    ],
)
def test_the_order_that_stands_names_its_master(quantity, values, winner):
    orders = CommandArbiter(SITE)
    for master, value in zip(("modbus", "iec104"), values, strict=True):
        order(orders, 0, quantity, master, value)
    assert orders.at(0).standing(quantity).master == winner


def test_a_new_value_passes_a_newer_order_and_a_withdrawal_gives_way_to_it():
    orders = CommandArbiter(SITE)
    order(orders, 0, P, "modbus", 100)
    order(orders, 1, P, "iec104", 200)
    assert order(orders, 2, P, "modbus", 150) == (P,)
    assert orders.at(2).dispatch.p_kw == 150
    assert order(orders, 2, P, "modbus", None) == (P,)
    assert order(orders, 2, P, "modbus", None) == ()
    assert orders.at(2).dispatch.p_kw == 200


@pytest.mark.parametrize(("at_s", "changed"), [(9.9, ()), (10, (P,))])
def test_an_order_can_be_renewed_until_the_moment_that_it_ends(at_s, changed):
    orders = CommandArbiter(SITE)
    order(orders, 0, P, "modbus", 100, for_s=10)
    assert order(orders, at_s, P, "modbus", 100) == changed


def test_a_schedule_of_several_steps_is_new_each_time_since_it_starts_again():
    orders, schedule = CommandArbiter(SITE), dispatch([Step(5, 100, 0), Step(5, 200, 0)])
    assert [orders.place(t_s, schedule) for t_s in (0, 1)] == [(P, Q), (P, Q)]
    assert [orders.at(t_s).dispatch.p_kw for t_s in (5.9, 6, 10.9, 11)] == [100, 200, 200, 0]


def test_steps_that_ended_between_two_cycles_are_passed_over():
    orders = CommandArbiter(SITE)
    orders.place(0, dispatch([Step(1, 100, 0), Step(1, 200, 0), Step(1, 300, 0)]))
    assert orders.at(2).standing(P).legs == ((3, 300),)


def test_every_hold_stands_and_ends_only_by_its_own_master_and_unit():
    orders = CommandArbiter(SITE)
    for quantity, master, unit in (
        (PAUSE, "iec104", None),
        (PAUSE, "http", "a"),
        (PAUSE, "http", "b"),
        (STOP, "http", "b"),
    ):
        orders.place(0, commands.order(quantity, 1, 60, master, unit=unit))

    def holds(unit):
        return [(o.quantity, o.unit) for o in orders.at(1).holds_on(unit) if o.wins]

    assert order(orders, 1, PAUSE, "http", None) == ()
    assert holds(None) == holds("c") == [(PAUSE, None)]
    assert holds("b") == [(PAUSE, None), (PAUSE, "b"), (STOP, "b")]
    orders.place(1, commands.order(PAUSE, None, 0, unit="b"))
    order(orders, 1, PAUSE, "iec104", None)
    assert (holds("a"), holds("b")) == ([(PAUSE, "a")], [(STOP, "b")])


@pytest.mark.parametrize(
    ("master", "kept"),
    [
        ("http", {P, Q, EXPORT, IMPORT, PAUSE, STOP}),
        ("iec104", {Q, EXPORT, IMPORT, PAUSE, STOP}),
        ("modbus", {Q, EXPORT, IMPORT, PAUSE, STOP}),
    ],
)
def test_which_orders_outlast_a_restart(master, kept):
    orders = [Order(quantity, master, "", None, ((60, 1),)) for quantity in [*Quantity][:7]]
    assert {each.quantity for each in orders if each.outlasts_restart()} == kept


def test_the_hold_of_a_sequence_ends_with_the_process():
    assert not Order(STOP, "sequencer", "", "a", ((60, 1),)).outlasts_restart()


@pytest.mark.parametrize(("away_s", "p_kw"), [(0, 100), (15, 200), (25, 0)])
def test_a_schedule_and_a_limit_outlast_a_restart_but_a_scadas_set_point_does_not(away_s, p_kw):
    site = make_site({"services": []})
    before = ClosedLoop(site)
    before.submit(dispatch([Step(10, 100, 0), Step(10, 200, 0)]))
    before.submit(commands.order(IMPORT, 400, 60, "iec104"))
    before.submit(commands.order(P, 50, 60, "modbus"))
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


def test_the_holds_on_a_unit_are_its_own_and_the_plants():
    orders = CommandArbiter(SITE)
    for quantity, unit in ((PAUSE, None), (STOP, "a"), (Quantity.MAINTENANCE, "b")):
        orders.place(0, commands.order(quantity, 1, 60, unit=unit))
    in_force = orders.at(0)
    assert [hold.quantity for hold in in_force.holds_on("a")] == [PAUSE, STOP]
    assert [hold.quantity for hold in in_force.holds_on(None)] == [PAUSE]
    assert in_force.in_maintenance() == ["b"]
