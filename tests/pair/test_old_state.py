"""What a controller does with the orders of a node whose last commands it may have missed."""

import math

import pytest

from bessd.control.plant.arbiter import CommandArbiter
from bessd.control.plant.commands import SEQUENCER, Quantity, order
from tests.support import make_site

DSO = {"name": "dso", "hosts": ["127.0.0.9"], "may": ["limit", "reactive"], "releasable": True}
PARTIES = [
    DSO | {"on_loss": {"export_limit_kw": 300, "import_limit_kw": 300}},
    {"name": "trader", "token_file": "t", "may": ["dispatch"]},
    {"name": "staff", "token_file": "s", "may": ["operate"]},
]
SCADA = {"modbus": {"listen": "127.0.0.1:1502", "control": True}}


def given(party, quantity, value):
    return order(quantity, value, 600)._replace(party=party)


@pytest.fixture
def arbiter():
    made = CommandArbiter(make_site({"parties": PARTIES, "scada": SCADA}))
    made.place(0, given("trader", Quantity.P, 100))
    made.place(0, given("dso", Quantity.EXPORT_LIMIT, 200))
    made.place(0, order(Quantity.STOP, 1, math.inf, SEQUENCER, unit="1"))
    return made


def test_with_current_state_only_the_hold_of_a_sequence_ends(arbiter):
    arbiter.take_over(missed_commands=False)
    now = arbiter.at(1)
    assert (now.dispatch.p_kw, tuple(now.limits), now.holds) == (100, (200, math.inf), ())
    assert now.unrenewed == ()


def test_the_tighter_limit_holds_until_its_party_sends_a_limit(arbiter):
    arbiter.take_over(missed_commands=True)
    now = arbiter.at(1)
    assert (now.dispatch.p_kw, tuple(now.limits)) == (0, (200, 300))
    assert now.unrenewed == ("dso", "trader")
    arbiter.place(2, given("dso", Quantity.Q, 5))
    arbiter.acknowledge()
    assert (tuple(arbiter.at(2).limits), arbiter.at(2).unrenewed) == ((200, 300), ("dso",))
    arbiter.place(3, given("dso", Quantity.EXPORT_LIMIT, 500))
    assert (tuple(arbiter.at(3).limits), arbiter.at(3).unrenewed) == ((500, math.inf), ())


def test_a_release_ends_the_fallback_limits_and_a_restart_does_not(arbiter):
    arbiter.take_over(missed_commands=True)
    restarted = CommandArbiter(make_site({"parties": PARTIES, "scada": SCADA}))
    restarted.load(arbiter.save(retained_only=True), retained_only=True)
    assert tuple(restarted.at(1).limits) == (200, 300)
    restarted.release(2, "dso")
    assert (tuple(restarted.at(2).limits), restarted.at(2).unrenewed) == (
        (math.inf,) * 2,
        ("trader",),
    )


@pytest.mark.parametrize(("changes", "warned"), [({"http.token_file": "t"}, True), ({}, False)])
def test_without_parties_any_order_ends_the_warning(changes, warned):
    arbiter = CommandArbiter(make_site(changes))
    arbiter.take_over(missed_commands=True)
    assert bool(arbiter.at(0).unrenewed) == warned
    arbiter.place(1, order(Quantity.P, 1, 600))
    assert not arbiter.at(1).unrenewed
