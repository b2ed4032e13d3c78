"""The roles of a node, as a state machine with no clock and no I/O.

A node writes only while it is active and holds a lease. A standby takes over unasked only when
its partner is silent and the converters are quiet. So either of two things gives a lease: the
partner's answer that it stands by, or this node's own recent writes to the converters. A lease is
shorter than the silence and the quiet that the partner waits for.
"""

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import NamedTuple


class Role(StrEnum):
    STANDBY = auto()
    CANDIDATE = auto()  # it has asked for control, from the partner or by a claim on the converters
    ACTIVE = auto()
    CHECKING = auto()  # it was active, and its lease has run out

    @property
    def in_control(self) -> bool:
        return self in (Role.ACTIVE, Role.CHECKING)


class RoleEvent(StrEnum):
    """Each value is a cause, as the log and the audit trail give it."""

    VACANT = "the partner leaves control to this node"
    ABANDONED = "the partner is silent, and nobody writes to the converters"
    LEASED = "no other node can be writing"
    LAPSED = "this node has stalled, or has lost both its partner and its converters"
    OUTRANKED = "the partner is in control"
    CONTESTED = "another node writes to the converters"
    UNCONFIRMED = "neither the partner nor the converters answer"
    YIELDED = "this node hands over"


class RoleFacts(NamedTuple):
    partner: Role | None  # as it last said. None while it is silent
    goes_first: bool  # if both have the same role
    leased: bool
    quiet: bool = False  # enough converters have shown no write for long enough
    contested: bool = False  # a converter shows a write of another node
    overdue: bool = False  # it has waited too long for a lease
    yielding: bool = False
    by_timers: bool = False  # the converters cannot carry a claim, so one of the next two must hold
    next_in_line: bool = False  # it stood by for an active partner, whose writes have just ended
    last_resort: bool = False  # it is preferred, and the time of a partner next in line is over

    @property
    def abandoned(self) -> bool:
        has_turn = not self.by_timers or self.next_in_line or self.last_resort
        return self.partner is None and self.quiet and has_turn


Transitions = Mapping[tuple[Role, RoleEvent], Role]

_LOSSES = (RoleEvent.OUTRANKED, RoleEvent.CONTESTED, RoleEvent.YIELDED)
TRANSITIONS: Transitions = {
    (Role.STANDBY, RoleEvent.VACANT): Role.CANDIDATE,
    (Role.STANDBY, RoleEvent.ABANDONED): Role.CANDIDATE,
    (Role.CANDIDATE, RoleEvent.LEASED): Role.ACTIVE,
    (Role.CANDIDATE, RoleEvent.UNCONFIRMED): Role.STANDBY,
    (Role.ACTIVE, RoleEvent.LAPSED): Role.CHECKING,
    (Role.CHECKING, RoleEvent.LEASED): Role.ACTIVE,
    (Role.CHECKING, RoleEvent.UNCONFIRMED): Role.STANDBY,
    **{(role, e): Role.STANDBY for role in Role if role is not Role.STANDBY for e in _LOSSES},
}
_STANDING = {Role.STANDBY: 0, Role.CANDIDATE: 1, Role.ACTIVE: 2, Role.CHECKING: 2}


def event_for(role: Role, facts: RoleFacts) -> RoleEvent | None:
    partner = facts.partner
    if role is Role.STANDBY:
        if facts.yielding:
            return None
        if partner is None:
            return RoleEvent.ABANDONED if facts.abandoned else None
        return RoleEvent.VACANT if partner is Role.STANDBY and facts.goes_first else None
    if partner and (_STANDING[partner], not facts.goes_first) > (_STANDING[role], False):
        return RoleEvent.OUTRANKED
    if facts.contested:
        return RoleEvent.CONTESTED
    if facts.yielding:
        return RoleEvent.YIELDED
    if role is Role.ACTIVE:
        return None if facts.leased else RoleEvent.LAPSED
    if facts.leased:
        return RoleEvent.LEASED
    return RoleEvent.UNCONFIRMED if facts.overdue else None


def may_claim(role: Role, facts: RoleFacts) -> bool:
    """Whether to ask the converters for a lease."""
    return role is Role.CHECKING or (role is Role.CANDIDATE and facts.abandoned)
