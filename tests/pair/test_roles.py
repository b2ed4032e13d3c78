"""Every order of the events of two nodes, on the real state machine.

Time is left out. What stands for it is the order that the durations guarantee: a lease ends before
the partner's silence or quiet is complete, and a claim is checked only when a rival that read
before it was written has written too. With timers there is no claim to check. The time of the node
next in line ends before that of the preferred node begins. Anything else may happen at any moment.
"""

from collections import deque
from functools import cache
from itertools import product
from typing import NamedTuple

import pytest

from bessd.daemon.pair.partner import NodeReport, StateVersion
from bessd.daemon.pair.precedence import Precedence
from bessd.daemon.pair.roles import TRANSITIONS, Role, RoleEvent, RoleFacts, event_for, may_claim


class Side(NamedTuple):
    role: Role = Role.STANDBY
    heard: Role | None = None  # the partner's last report; None once it counts as silent
    heard_asking: bool = False  # that report is of the partner's present bid for control
    sent: tuple[Role, bool, bool] | None = None  # under way: role, of this bid, answers a bid
    granted: bool = False  # a lease by the partner's answer
    signed: bool = False  # a lease by its writes to the converter
    claim: str = ""  # read, written
    changed: bool = False  # the partner has written since then
    # With timers as the witness.
    preferred: bool | None = None  # None with heartbeats
    next_in_line: bool = False
    gives_turn: bool = False  # the report under way would put the partner next in line
    waited: bool = False  # for the long quiet


class World(NamedTuple):
    own: Side = Side()
    other: Side = Side()


def writes(side):
    return side.role is Role.ACTIVE and (side.granted or side.signed)


def after_role(own, other, role):
    own = own._replace(role=role, claim="")
    if role.in_control:
        own = own._replace(next_in_line=False, waited=False)
        other = other._replace(gives_turn=False)
    if role in (Role.STANDBY, Role.CANDIDATE):  # its bid ends, and so does every answer to it
        sent = own.sent and (own.sent[0], False, own.sent[2])
        own = own._replace(granted=False, signed=False, sent=sent)
        other = other._replace(heard_asking=False, sent=other.sent and (*other.sent[:2], False))
    return World(own, other)


def moves(own, other, table, misread):
    """What one node, or the world around it, may do next."""
    answer_under_way = own.sent and own.sent[2]
    # The link: a report is sent, lost, or delivered.
    answers = own.role is Role.STANDBY and own.heard_asking
    told = Role.ACTIVE if own.role.in_control else own.role  # a partner treats the two alike
    by_timers = own.preferred is not None
    gives_turn = by_timers and own.role.in_control and not other.role.in_control
    sent = told, own.role is not Role.STANDBY, answers
    yield World(own._replace(sent=sent, gives_turn=gives_turn), other)
    if own.sent:
        yield World(done := own._replace(sent=None, gives_turn=False), other)
        role, asking, answered = own.sent
        heard = other._replace(heard=role, heard_asking=asking, granted=other.granted or answered)
        yield World(done, heard._replace(next_in_line=other.next_in_line or own.gives_turn))
    # Time: leases end, and only then is a partner silent. A restart takes longer still.
    if own.granted:
        yield World(own._replace(granted=False), other)
    if own.signed:
        yield World(own._replace(signed=False), other)
    if not (other.granted or answer_under_way):
        unwritten = by_timers and other.signed and not own.changed  # a lease from before its report
        if own.heard and not (unwritten and own.heard is Role.ACTIVE):
            yield World(own._replace(heard=None, heard_asking=False), other)
        restarted = Side(changed=own.changed, preferred=own.preferred)
        yield after_role(restarted, other._replace(gives_turn=False), Role.STANDBY)
    if own.next_in_line:
        yield World(own._replace(next_in_line=False), other)
    if own.gives_turn:
        yield World(own._replace(gives_turn=False), other)
    partner_may = other.next_in_line or other.signed or own.gives_turn
    if own.preferred and not (own.role.in_control or partner_may):
        yield World(own._replace(waited=True), other)
    # The converter.
    if writes(own):
        yield World(
            own._replace(signed=True),
            other._replace(changed=True, claim=other.claim.replace("written", "")),
        )
    if own.changed and own.role is Role.STANDBY and not (other.signed or other.claim):
        yield World(own._replace(changed=False), other)  # it has watched for long enough
    if own.claim:
        yield World(own._replace(claim=""), other)  # a claim that is late is given up
    if own.claim == "read":  # its count covers any of the partner's
        spoilt = other._replace(changed=True, claim="" if other.claim == "written" else other.claim)
        yield World(own._replace(claim="written"), spoilt)
    if own.claim == "written" and other.claim != "read":
        yield World(own._replace(claim="", signed=True), other)
    # The state machine.
    leased = own.granted or own.signed
    turn = by_timers, own.next_in_line, own.waited
    events, claims = choices(own.role, own.heard, leased, own.changed, turn, misread)
    for event in events:
        yield after_role(own, other, table[own.role, event])
    if claims and by_timers:
        if own.role is Role.CANDIDATE:  # it writes nothing, and is leased by what it has read
            yield World(own._replace(signed=True), other)
    elif claims and not own.claim and not (own.changed and own.role is Role.CHECKING):
        yield World(own._replace(claim="read"), other)


@cache
def choices(role, partner, leased, changed, turn, misread):
    """Under any of the facts that the model leaves open."""
    events, claims, quiet = set(), False, partner is None and not changed
    for first, overdue, yielding, looked in product((False, True), repeat=4):
        contested = changed and looked and not (turn[0] and role.in_control)
        facts = RoleFacts(partner, first, leased, quiet, contested, overdue, yielding, *turn)
        facts = misread(facts) if misread else facts
        events.add(event := event_for(role, facts))
        claims |= not event and may_claim(role, facts)
    return sorted(events - {None}), claims


BY_HEARTBEAT, BY_TIMERS = World(), World(Side(preferred=True), Side(preferred=False))


def explore(table, misread=None, start=BY_HEARTBEAT):
    """All states, or else the way to one with two writers. A state stands for its mirror image."""
    before, queue = {start: None}, deque([start])
    while queue:
        world = queue.popleft()
        if writes(world.own) and writes(world.other):
            way = [world]
            while before[way[-1]]:
                way.append(before[way[-1]])
            return before, way[::-1]
        for own, other in (world, world[::-1]):
            for moved in moves(own, other, table, misread):
                if moved not in before and moved[::-1] not in before:
                    before[moved] = world
                    queue.append(moved)
    return before, None


@pytest.mark.parametrize(
    "start",
    [BY_HEARTBEAT, pytest.param(BY_TIMERS, marks=pytest.mark.long)],
    ids=["heartbeat", "timers"],
)
def test_no_order_of_events_gives_two_writers(start):
    used = set()

    class Watched(dict):
        def __getitem__(self, key):
            used.add(key)
            return super().__getitem__(key)

    states, way = explore(Watched(TRANSITIONS), start=start)
    assert way is None, "\n".join(map(str, way))
    # A timer does not show a node in control that another one writes too.
    unseen = {
        (role, RoleEvent.CONTESTED) for role in Role if role.in_control and start is BY_TIMERS
    }
    assert used == TRANSITIONS.keys() - unseen
    roles = {frozenset((world.own.role, world.other.role)) for world in states}
    assert len(roles) == 10  # every pair of roles, even two that both think they are active


def on_silence_alone(facts):
    return facts._replace(quiet=facts.partner is None, contested=False)


def on_quiet_alone(facts):
    return facts._replace(partner=None, quiet=facts.quiet or not facts.contested)


@pytest.mark.parametrize("misread", [on_silence_alone, on_quiet_alone])
def test_the_search_finds_two_writers_if_a_standby_takes_over(misread):
    assert explore(TRANSITIONS, misread)[1]


def out_of_turn(facts):
    return facts._replace(by_timers=False)


def test_with_timers_the_search_finds_two_writers_if_a_node_does_not_wait_for_its_turn():
    assert explore(TRANSITIONS, out_of_turn, BY_TIMERS)[1]


def test_the_turn_of_a_standby_ends_before_that_of_the_preferred_node_begins():
    """The order that the search takes for granted. A silence is 0.45 s, and a lease 0.4 s."""
    standby = Precedence(0.0, in_control=False)
    standby.note_active_partner(-0.1, 0.45)  # an answer from before it stood by
    standby.note_write(0.1, 0.45)
    assert not standby.is_next(0.2)
    standby.note_active_partner(9.0, 0.45)
    preferred = Precedence(10.0, in_control=False)  # its timers look full until 11.0
    for seen_s in (10.0, 11.0, 12.3):  # the last reading was held up by a stall
        standby.note_write(seen_s, 0.45)
    assert standby.is_next(13.6)
    assert not standby.is_next(13.7)
    assert not preferred.has_waited(13.7 + 0.4, 0.45)
    assert preferred.has_waited(14.2, 0.45)
    standby.note_write(14.3, 0.45)  # after a break
    assert not standby.is_next(14.4)


def test_of_two_nodes_in_one_role_never_both_go_first():
    def reports(node, role):
        for preferred, offers, reached, *version in product(
            (0, 1), (0, 1), (0, 1, 2), (0, 1), (0, 1)
        ):
            facts = {"preferred": preferred, "offers": offers, "reached": reached}
            yield NodeReport(node=node, role=role, state=StateVersion(*version), **facts)

    for role in Role:
        for one, other in product(reports("a", role), reports("b", role)):
            firsts = one.goes_before(other) + other.goes_before(one)
            may_wait = one.state != other.state or one.offers or other.offers
            assert firsts == 1 or (firsts == 0 and role is Role.STANDBY and may_wait)
