"""What the two nodes tell each other, and what one node knows of the other. No I/O."""

import math
from typing import Annotated, NamedTuple

import msgspec

from bessd.daemon.pair.roles import Role

PROTOCOL = 1  # A release may add fields with defaults. Only another meaning needs another number.
CLOCK_DRIFT = 1e-3  # at most, between the two computers

Time = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 48)]
Text = Annotated[str, msgspec.Meta(max_length=300)]
NEVER = -1e12


class StateVersion(NamedTuple):
    """Of two, the greater is the newer."""

    term: Count  # how often control has changed hands. 0 for state from a restart file
    serial: Time  # within the term, or when the restart file was written


class NodeReport(msgspec.Struct, frozen=True, kw_only=True):
    """Every message is one of these. Its times are by the sender's clock, apart from `echo_s`."""

    protocol: int = PROTOCOL
    node: Text = ""  # drawn anew by each process
    role: Role = Role.STANDBY
    sent_s: Time = NEVER
    echo_node: Text = ""  # the `node` and `sent_s` of the newest report that the sender has had
    echo_s: Time = NEVER
    preferred: bool
    state: StateVersion = StateVersion(0, 0)
    offers: bool = False  # it has stopped writing, and asks the partner to take over
    leaves: bool = False  # its process is about to end
    problem: Text = ""  # why it cannot use the partner's snapshots
    reached: Count = 0  # units that it could control
    witnesses: Count = 0  # converters that show its writes
    interval_s: Annotated[float, msgspec.Meta(ge=0, le=60)] = 0.0  # between its signs of life
    release: Text = ""
    http: Text = ""  # where it takes commands
    site: Annotated[dict[Text, Text], msgspec.Meta(max_length=100)] = {}  # a digest for each key
    snapshot: bytes = b""  # JSON, of the version `state`
    snapshot_version: Count = 0
    taken_s: Time = NEVER
    revision: Count = 0  # changes with the orders and the faults

    @property
    def willing(self) -> bool:
        return not (self.offers or self.leaves or self.problem)

    def outreaches(self, other: "NodeReport") -> bool:
        return self.reached >= max(2 * other.reached, 1)

    def goes_before(self, other: "NodeReport") -> bool:
        """If both have the same role. It never holds in both directions."""
        wins_tie = (self.preferred, self.node) > (other.preferred, other.node)
        if self.role is not Role.STANDBY:
            return wins_tie if self.state.term == other.state.term else self.state > other.state
        if not self.willing or other.outreaches(self) or self.state < other.state:
            return False
        return wins_tie or not other.willing or self.outreaches(other)


class _AnyReport(msgspec.Struct):
    protocol: int


_DECODER = msgspec.msgpack.Decoder(NodeReport)
encode = msgspec.msgpack.Encoder().encode


class Partner:
    def __init__(self, own_node: str, now_s: float) -> None:
        self._own_node = own_node
        self.last: NodeReport | None = None
        self.heard_s = now_s  # a process before this one may have promised to stand by
        self.answered_s = -math.inf  # when the newest report that the partner has had was sent
        self.problem = ""
        self._offset_s = math.inf

    def hear(self, message: bytes, now_s: float) -> NodeReport | None:
        """None if the message is of no use."""
        try:
            if (protocol := msgspec.msgpack.decode(message, type=_AnyReport).protocol) != PROTOCOL:
                self.problem = f"it speaks protocol {protocol}, and this release {PROTOCOL}"
                return None
            report = _DECODER.decode(message)
        except (msgspec.DecodeError, RecursionError, UnicodeError):
            self.problem = "its messages cannot be read"
            return None
        if report.node == self._own_node:
            self.problem = "standby.peer leads back to this node"
            return None
        if not self.last or report.node != self.last.node:
            self._offset_s = math.inf
        elif report.sent_s < self.last.sent_s:
            return None
        drifted_s = self._offset_s + CLOCK_DRIFT * (now_s - self.heard_s)
        self._offset_s = min(drifted_s, now_s - report.sent_s)
        self.last, self.heard_s, self.problem = report, now_s, ""
        echoes = report.echo_node == self._own_node and report.echo_s <= now_s
        self.answered_s = report.echo_s if echoes else -math.inf
        return report

    def by_own_clock(self, time_s: float) -> float:
        """By the quickest message so far, so that one that was held up does not pass for new."""
        return time_s + self._offset_s
