"""Rights, rank, loss and release."""

import json
from math import inf

import pytest

from bessd.control.plant.arbiter import CommandArbiter
from bessd.control.plant.commands import (
    Action,
    Command,
    Forbidden,
    Quantity,
    Step,
    check,
    dispatch,
    ends_meter_test,
    order,
)
from bessd.control.plant.orders import PartyState
from bessd.control.plant.parties import is_address, party_name
from bessd.control.plant.stages import Cause
from bessd.control.solver.feasible import Limit
from bessd.errors import BessdError, InputError
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site

P, Q, EXPORT, IMPORT, AFRR, PAUSE, STOP, *_ = Quantity
DSO, PARTNER, EMS, STRANGER = "10.0.1.7", "10.0.1.8", "10.0.2.4", "10.9.9.9"
UNNAMED = make_site({"services": [], "scada.iec104": {"timeout_s": 10}})


def site_with(token=None, **dso):
    own = {
        "name": "dso",
        "hosts": [DSO, PARTNER],
        "may": ["limit", "reactive", "pause", "dispatch"],
    }
    parties = [
        own | dso,
        {"name": "ems", "hosts": ["10.0.2.0/24"], "may": ["dispatch", "limit", "afrr"]},
        {"name": "trader", "token_file": "t", "may": ["dispatch"]},
    ]
    services = [{"kind": "afrr", "capacity_kw": 10}]
    return make_site({"parties": parties, "services": services, "http.token_file": token})


SITE = site_with()


def scada(quantity, value, sender=DSO, master="iec104", for_s=inf):
    return order(quantity, value, for_s, master, sender)


def alive(sender=DSO, for_s=1.0, master="iec104"):
    return Command(Action.KEEP_ALIVE, master, sender, for_s=for_s)


def by(party, command):
    return command._replace(party=party)


def given(site, *commands):
    arbiter = CommandArbiter(site)
    for command in commands:
        (arbiter.keep_alive if command.action is Action.KEEP_ALIVE else arbiter.place)(0, command)
    return arbiter


def kept(arbiter, now_s):
    return [(each.party, each.quantity, each.value) for each in arbiter.at(now_s).orders]


@pytest.mark.parametrize(
    "command",
    [
        scada(EXPORT, 1e9, PARTNER),
        scada(P, 1440, EMS, "modbus"),  # twice the rating
        scada(AFRR, -1440, EMS, for_s=30),
        by("trader", dispatch([Step(60, 100, None)])),
        by("trader", dispatch([])),
        by("operator", order(Q, 1, 60)),
        by("operator", Command(Action.RELEASE, target="dso")),
        by("dso", scada(PAUSE, 1, STRANGER)),  # by its certificate
        alive(STRANGER),
        order(STOP, 1, inf, "sequencer"),
    ],
)
def test_a_command_within_its_partys_rights_passes(command):
    assert check(command, SITE) is None


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (scada(Q, 1, EMS), "ems lacks the right reactive; it has dispatch, limit and afrr"),
        (scada(PAUSE, None, EMS), "ems lacks the right pause; it has dispatch, limit and afrr"),
        (
            by("trader", dispatch([Step(5, 1, 0)])),
            "trader lacks the right reactive; it has dispatch",
        ),
        (by("trader", Command(Action.RESET)), "trader lacks the right operate; it has dispatch"),
        (by("trader", Command(Action.STOP)), "trader lacks the right operate; it has dispatch"),
        (scada(EXPORT, 0, STRANGER), f"iec104:{STRANGER} has no rights, so it can only read"),
        (by("gone", dispatch([])), "gone has no rights, so it can only read"),
        (scada(P, -1440.1), "p_set_kw: -1440.1 is beyond twice the rating of 720 kVA"),
        (
            by("operator", order(Q, 1441, 5)),
            "q_set_kvar: 1441 is beyond twice the rating of 720 kVA",
        ),
    ],
)
def test_any_other_is_forbidden_and_says_why(command, message):
    with pytest.raises(Forbidden) as refusal:
        check(command, SITE)
    assert str(refusal.value) == message


def test_an_unnamed_address_has_the_rights_that_it_had():
    assert check(scada(PAUSE, 1, STRANGER), UNNAMED) is None
    with pytest.raises(
        Forbidden, match=r"operate; it has dispatch, reactive, limit, afrr and pause$"
    ):
        check(Command(Action.START, "modbus", STRANGER), UNNAMED)


def test_an_afrr_set_point_is_never_untimed():
    with pytest.raises(InputError, match="cannot last for inf s"):
        check(scada(AFRR, 1, EMS), SITE)


def test_rank_chooses_among_set_points_and_deletes_nothing():
    orders = [scada(P, 1), scada(P, 2, EMS), by("trader", order(P, 3, 99)), order(P, 4, 99)]
    arbiter = given(SITE, *orders)
    for standing, command in enumerate(orders, 1):
        assert arbiter.at(0).dispatch.p_kw == standing
        arbiter.place(0, command._replace(schedules=((P, ()),)))
    assert arbiter.at(0).orders == ()


def test_rank_never_ends_a_limit_and_a_party_lifts_only_its_own():
    arbiter = given(SITE, scada(EXPORT, 100, EMS), scada(EXPORT, 0), scada(EXPORT, 1e6, PARTNER))
    assert kept(arbiter, 0) == [("ems", EXPORT, 100), ("dso", EXPORT, 1e6)]
    assert arbiter.at(0).limits.export_kw == 100


def test_a_schedule_of_p_alone_leaves_the_q_of_another():
    arbiter = given(UNNAMED, scada(Q, 100), dispatch([Step(60, 300, None)]))
    assert arbiter.at(1).dispatch == (300, 100)


def test_a_dispatch_replaces_its_partys_whole_last_one():
    arbiter = given(SITE, dispatch([Step(60, 1, 2)]), dispatch([Step(60, None, 3)]))
    assert kept(arbiter, 0) == [("operator", Q, 3)]


def test_by_default_a_lost_party_keeps_all_but_its_power():
    arbiter = given(SITE, alive(), *(scada(quantity, 1) for quantity in (P, Q, IMPORT, PAUSE)))
    flags = [(o.until_s, o.while_connected, o.held) for o in arbiter.at(0.9).orders]
    assert flags == [(60, True, False), *[(inf, False, False)] * 3]
    assert arbiter.at(0.9).parties[0] == PartyState("dso", True, False, 60, DSO)
    assert not any(each.while_connected for each in arbiter.at(1).orders)
    assert arbiter.at(59.9).parties[0] == PartyState("dso", False, False, 60, DSO)
    assert len(kept(arbiter, 59.9)) == 4
    assert [(o.quantity, o.held) for o in arbiter.at(60).orders] == [
        (Q, True), (IMPORT, True), (PAUSE, True),
    ]  # fmt: skip
    assert arbiter.at(60).parties[0].lost and len(kept(arbiter, 1e9)) == 3


@pytest.mark.parametrize(
    ("kind", "quantity"), [("reactive", Q), ("limit", EXPORT), ("pause", PAUSE)]
)
def test_each_kind_of_order_is_held_or_released_by_itself(kind, quantity):
    site = site_with(on_loss={"after_s": 5, "dispatch": "hold", kind: "release"})
    arbiter = given(site, *(scada(each, 1) for each in (P, Q, EXPORT, PAUSE)))
    assert {each[1] for each in kept(arbiter, 5)} == {P, Q, EXPORT, PAUSE} - {quantity}
    arbiter.keep_alive(6, alive())
    assert len(kept(arbiter, 6)) == 3


def test_either_host_and_either_protocol_keeps_a_partys_orders():
    arbiter = given(SITE, scada(P, 1))
    arbiter.keep_alive(50, alive(PARTNER))
    arbiter.keep_alive(100, alive(master="modbus", for_s=5))
    arbiter.keep_alive(101, alive(PARTNER, for_s=0))
    arbiter.keep_alive(150, alive(EMS))
    assert kept(arbiter, 160.9) == [("dso", P, 1)] and kept(arbiter, 161) == []


def test_an_order_is_a_sign_of_life_that_does_not_end_a_connection():
    arbiter = given(SITE, alive(for_s=100))
    arbiter.place(1, scada(P, 1))
    assert arbiter.at(99).parties[0].connected
    arbiter.place(200, scada(P, 1, PARTNER))
    assert arbiter.at(200).parties[0] == PartyState("dso", False, False, 260, PARTNER)


def test_an_order_by_http_and_a_timed_one_keep_their_own_time():
    arbiter = given(SITE, by("dso", order(P, 1, 99)), scada(EXPORT, 1, master="modbus", for_s=99))
    assert [(o.until_s, o.held) for o in arbiter.at(98).orders] == [(99, False)] * 2


def test_fallback_limits_apply_beside_held_ones_until_the_party_is_back():
    site = site_with(on_loss={"after_s": 5, "export_limit_kw": 50, "import_limit_kw": 0})
    arbiter = CommandArbiter(site)
    assert arbiter.at(10).limits == arbiter.at(14.9).limits == (inf, inf)  # it has never connected
    assert arbiter.at(15).limits == (50, 0)
    assert arbiter.at(15).standing(IMPORT)[1:6] == ("on_loss", "", None, ((inf, 0),), "dso")
    assert arbiter.at(15).standing(IMPORT).held
    arbiter.place(20, scada(EXPORT, 30))
    assert [arbiter.at(t_s).limits for t_s in (20, 25)] == [(30, inf), (30, 0)]


def test_the_parties_are_listed_by_rank_with_any_that_is_left_over():
    parties = given(site_with(token="mine"), by("gone", order(P, 1, 9))).at(0).parties
    assert [each[:2] for each in parties] == [
        ("dso", False), ("ems", False), ("trader", None), ("operator", None), ("gone", None),
    ]  # fmt: skip
    assert len(given(SITE).at(0).parties) == 3
    assert given(make_site({"http.token_file": "mine"})).at(0).parties == ()


def test_a_release_ends_held_orders_and_fallback_limits_until_the_next_loss():
    site = site_with(releasable=True, on_loss={"after_s": 5, "import_limit_kw": 0})
    arbiter = given(site, alive(), scada(EXPORT, 0), scada(PAUSE, 1), scada(EXPORT, 9, EMS))
    with pytest.raises(BessdError, match=r"^dso is connected, so only it can end its orders$"):
        arbiter.release(0.5, "dso")
    assert arbiter.release(6, "dso") == (EXPORT, PAUSE, IMPORT)
    assert kept(arbiter, 6) == [("ems", EXPORT, 9)]
    arbiter.keep_alive(20, alive())
    assert arbiter.at(25).limits == (9, 0)


def test_a_release_needs_leave_and_a_known_name():
    arbiter = given(SITE, scada(EXPORT, 0))
    with pytest.raises(BessdError, match=r"^the site file does not say `releasable: true` of dso$"):
        arbiter.release(100, "dso")
    with pytest.raises(
        InputError, match=r"^no party named 'x' has an order; the parties are dso, e"
    ):
        arbiter.release(100, "x")
    with pytest.raises(InputError, match=r"^no party named 'x' has an order$"):
        given(UNNAMED).release(0, "x")
    assert kept(arbiter, 100) == [("dso", EXPORT, 0)]


def test_a_fallback_limit_needs_no_right_and_is_no_way_round_releasable():
    arbiter = given(site_with(may=["pause"], on_loss={"import_limit_kw": 0}), alive())
    with pytest.raises(BessdError, match="releasable: true"):
        arbiter.release(100, "dso")


def under(site, arbiter, after_outage=False):
    new = CommandArbiter(site)
    assert new.load(json.loads(json.dumps(arbiter.save()))) == []
    new.review(["1"], after_outage)
    return new


def test_the_orders_of_a_removed_party_or_right_stay_and_can_be_released():
    before = given(SITE, alive(for_s=500), scada(EXPORT, 0), scada(PAUSE, 1))
    renamed = under(site_with(name="grid"), before)
    assert len(kept(renamed, 1000)) == 2 and renamed.release(1000, "dso") == (EXPORT, PAUSE)
    reduced = under(site_with(may=["pause"]), before)
    assert reduced.release(1, "dso") == (EXPORT,) and kept(reduced, 1) == [("dso", PAUSE, 1)]


def test_the_orders_of_an_address_pass_to_the_party_that_is_given_it():
    before = given(UNNAMED, alive(for_s=5), scada(EXPORT, 0), scada(IMPORT, 0, STRANGER))
    after = under(SITE, before)
    assert after.at(1).parties[0].connected
    assert kept(after, 1000) == [("dso", EXPORT, 0), (f"iec104:{STRANGER}", IMPORT, 0)]


def test_a_review_keeps_each_stop_and_drops_what_names_no_unit():
    holds = [order(STOP, 1, inf, master, unit="1") for master in ("http", "plant_stop")]
    before = given(SITE, *holds, order(PAUSE, 1, 9, unit="gone"), scada(P, 1), scada(Q, 1))
    assert [o.quantity for o in under(SITE, before).at(0).orders] == [STOP, STOP, P, Q]
    assert kept(under(SITE, before, True), 0) == [("", STOP, 1), ("", STOP, 1), ("dso", Q, 1)]


@pytest.mark.parametrize("outage_s", [90, 1e7])
def test_a_partys_limit_holds_from_the_first_cycle_after_a_restart(outage_s):
    before, after = ClosedLoop(SITE), ClosedLoop(SITE)
    before.submit(scada(EXPORT, 0))
    before.submit(by("trader", dispatch([Step(2e7, 600, None)])))
    before.cycle(50)
    after.controller.resume(before.controller.snapshot(retained_only=True), outage_s)
    decisions = [after.cycle(50).decision for _ in range(20)]
    assert max(each.set_point.p_kw for each in decisions) <= 0
    assert decisions[-1].stages.baseline.cause.party == "dso"


@pytest.mark.parametrize(("quantity", "lifted"), [(EXPORT, 1e6), (PAUSE, None)])
def test_an_unnamed_iec104_address_lifts_anothers_order_only_once_that_has_gone(quantity, lifted):
    arbiter = given(UNNAMED, alive(), scada(quantity, 1), scada(quantity, lifted, PARTNER))
    arbiter.place(5, scada(quantity, lifted, PARTNER, "modbus"))
    assert kept(arbiter, 5)[0] == (f"iec104:{DSO}", quantity, 1)
    assert arbiter.place(5, scada(quantity, lifted, PARTNER)) == (quantity,)
    assert all(value == lifted for _, _, value in kept(arbiter, 5))


def test_any_unnamed_iec104_address_keeps_up_a_limit_but_not_anothers_power():
    arbiter = given(UNNAMED, scada(P, 1), scada(Q, 1), scada(EXPORT, 1), scada(PAUSE, 1))
    arbiter.keep_alive(5, alive(PARTNER))
    arbiter.keep_alive(9, alive(PARTNER, master="modbus"))
    assert [each[1] for each in kept(arbiter, 14.9)] == [EXPORT, PAUSE]
    assert kept(arbiter, 15) == [] and len(arbiter.presence.contacts) <= 2
    assert arbiter.at(100).parties == () and arbiter.presence.contacts == []


def test_an_unnamed_modbus_address_holds_its_limit_until_it_is_released():
    orders = (scada(EXPORT, 1, master="modbus"), scada(P, 1, master="modbus", for_s=500))
    arbiter = given(UNNAMED, *orders, scada(EXPORT, None, PARTNER, "modbus"))
    assert len(kept(arbiter, 499)) == 2 and arbiter.at(1e9).limits.export_kw == 1
    assert arbiter.release(1e9, f"modbus:{DSO}") == (EXPORT,)


def test_a_limit_that_gains_or_loses_its_timer_has_changed():
    arbiter = given(UNNAMED, scada(EXPORT, 1, master="modbus"))
    changes = [arbiter.place(1, scada(EXPORT, 1, DSO, "modbus", s)) for s in (inf, 9, 5, inf)]
    assert changes == [(), (EXPORT,), (), (EXPORT,)]


def test_only_so_many_addresses_can_have_orders():
    arbiter = given(UNNAMED, *(scada(EXPORT, 9, f"10.0.0.{n}", "modbus") for n in range(32)))
    with pytest.raises(BessdError, match=r"^32 SCADA addresses have orders, which is the limit$"):
        arbiter.place(0, scada(EXPORT, 0))
    assert arbiter.place(0, scada(EXPORT, 1, "10.0.0.0", "modbus")) == (EXPORT,)
    assert arbiter.place(0, order(EXPORT, 2, 9)) == (EXPORT,)


def test_a_party_has_one_order_of_a_kind_whatever_the_protocols():
    orders = scada(EXPORT, 1, master="modbus"), scada(EXPORT, 2)
    assert kept(given(SITE, *orders), 0) == [("dso", EXPORT, 2)]
    assert kept(under(SITE, given(UNNAMED, *orders)), 0) == [("dso", EXPORT, 2)]


def test_the_same_value_by_http_is_a_renewal_too():
    assert given(SITE, order(P, 1, 9)).place(1, order(P, 1, 9)) == ()


def test_a_party_that_is_known_by_its_certificate_stays_connected_across_a_reload():
    parties = under(SITE, given(SITE, by("dso", alive(STRANGER)))).at(0).parties
    assert [(each.connected, each.sender) for each in parties[:2]] == [
        (True, STRANGER),
        (False, ""),
    ]


def test_no_party_is_the_partner_of_an_address_that_is_left_over():
    arbiter = under(SITE, given(UNNAMED, scada(EXPORT, 0, STRANGER)))
    arbiter.place(5, scada(EXPORT, 9))
    assert arbiter.at(5).limits.export_kw == 0


def test_a_cancel_needs_only_one_of_its_two_rights():
    assert check(by("dso", dispatch([])), site_with(may=["reactive"])) is None


def test_an_unnamed_sender_is_known_by_its_address_which_may_be_of_ipv6():
    assert party_name(SITE, "modbus", "fe80::1") == "modbus:fe80::1"
    assert is_address("modbus:fe80::1") and not is_address("modbus") and not is_address("a:b")


def test_a_sequence_needs_no_right_even_if_a_party_has_the_operators_name():
    assert check(order(STOP, 1, inf, "sequencer"), site_with(name="operator")) is None


def test_a_release_makes_its_own_party_lost_at_once_and_no_other():
    arbiter = given(site_with(releasable=True), scada(P, 1), scada(P, 2, EMS))
    arbiter.release(5, "dso")
    assert [each.lost for each in arbiter.at(5).parties] == [True, False, False]
    assert kept(arbiter, 5) == [("ems", P, 2)]


def test_a_cause_names_the_master_the_sender_and_the_party_of_its_order():
    (own,) = given(SITE, scada(EXPORT, 5)).at(0).orders
    assert own.behind(Cause(Limit.EXPORT, 5)) == Cause(Limit.EXPORT, 5, "iec104", DSO, party="dso")


def test_a_cancel_ends_a_meter_test_only_if_its_party_may_operate():
    site, cancel = site_with(may=["operate"]), dispatch([])
    assert ends_meter_test(cancel, site) and ends_meter_test(by("dso", cancel), site)
    assert ends_meter_test(cancel._replace(master="modbus", sender=DSO), site)
    assert not ends_meter_test(cancel._replace(master="modbus", sender=EMS), site)
    assert not ends_meter_test(by("trader", cancel), site)
    assert not ends_meter_test(order(P, None, 0), site)
    assert check(by("dso", cancel), site) is None


def taken_over(site, *commands, missed_commands=True):
    arbiter = given(site, *commands)
    arbiter.at(0)
    arbiter.take_over(missed_commands)
    return arbiter


@pytest.mark.parametrize(("missed", "left"), [(False, [P, Q, EXPORT]), (True, [EXPORT])])
def test_a_take_over_ends_a_sequence_and_with_old_state_every_set_point(missed, left):
    orders = [order(STOP, 1, inf, "sequencer"), scada(P, 1), scada(Q, 1), scada(EXPORT, 1)]
    in_force = taken_over(SITE, *orders, missed_commands=missed).at(0)
    assert [each.quantity for each in in_force.orders] == left
    assert in_force.unrenewed == (("dso", "ems", "trader") if missed else ())


@pytest.mark.parametrize(
    ("site", "names"),
    [
        (site_with(may=["operate", "award"]), ("ems", "trader")),
        (UNNAMED, ("operator",)),
        (make_site({"http.token_file": "mine"}), ("operator",)),
        (make_site(), ()),
    ],
)
def test_only_those_who_can_order_are_asked_to_renew(site, names):
    assert taken_over(site).at(0).unrenewed == names


def test_any_order_renews_but_only_a_limit_lifts_a_fallback_limit():
    arbiter = taken_over(site_with(on_loss={"import_limit_kw": 7}))
    arbiter.place(1, scada(P, 1))
    arbiter.place(1, scada(P, 1, EMS))
    assert (arbiter.at(1).unrenewed, arbiter.at(1).limits) == (("dso", "trader"), (inf, 7))
    arbiter.acknowledge()
    assert (arbiter.at(1).unrenewed, arbiter.at(1).limits) == (("dso",), (inf, 7))
    arbiter.place(2, scada(EXPORT, 9))
    assert (arbiter.at(2).unrenewed, arbiter.at(2).limits) == ((), (9, inf))


def test_a_release_stands_for_a_renewal_and_with_no_parties_so_does_anyones_order():
    arbiter = taken_over(site_with(releasable=True, on_loss={"import_limit_kw": 7}))
    assert arbiter.release(1, "dso") == (IMPORT,)
    assert (arbiter.at(1).unrenewed, arbiter.at(1).limits) == (("ems", "trader"), (inf, inf))
    unnamed = taken_over(UNNAMED)
    unnamed.place(1, scada(P, 1))
    assert unnamed.at(1).unrenewed == ()
