"""One node of a pair: it gathers the facts for its role, and acts on the role that follows."""

import asyncio
import math
import secrets
from collections.abc import Callable
from typing import NamedTuple, Protocol

import msgspec

from bessd.control.cycle import Cycle
from bessd.control.plant.controller import SNAPSHOT_VERSION
from bessd.daemon.loop import Loop
from bessd.daemon.pair import roles
from bessd.daemon.pair.partner import NEVER, NodeReport, Partner, StateVersion, encode
from bessd.daemon.pair.precedence import Precedence, long_quiet_s
from bessd.daemon.pair.reach import SETTLES_S, DeviceReach
from bessd.daemon.pair.replica import Replica
from bessd.daemon.pair.roles import Role, RoleEvent, RoleFacts
from bessd.daemon.pair.witnesses import LEASE_INTERVALS, Witnesses, silence_s
from bessd.devices.drivers.device import now_s
from bessd.devices.drivers.witness import CLAIM_S, Sign
from bessd.errors import BessdError

ALONE_AFTER_S = {True: 1.0, False: 4.0}  # from the start, by `preferred`
REVIEW_S = 0.95  # how often the witnesses are looked at while all is well
START_S = 6.0  # for which a node gives way to a preferred one that is still starting
OFFER_S = 1.0  # for the partner to take over. The converters' timers allow 2 s


class ReportSender(Protocol):
    @property
    def ready(self) -> bool: ...

    def send(self, message: bytes) -> None: ...


class NodeState(NamedTuple):
    """What a node starts from. A successor on the same computer inherits it."""

    in_control: bool = False
    version: StateVersion = StateVersion(0, 0.0)
    lease_until_s: float = -math.inf
    electorate: int = 0


class PairNode:
    def __init__(
        self,
        loop: Loop,
        channel: ReportSender,
        about: NodeReport,
        state: NodeState,
        on_role: Callable[[Role, RoleEvent], None],
    ) -> None:
        """`about` has what this node says of itself in every report."""
        self._loop, self.channel, self._on_role = loop, channel, on_role
        self.about, self._id = about, secrets.token_hex(8)
        self.role = Role.ACTIVE if state.in_control else Role.STANDBY
        self.partner = Partner(self._id, now_s())
        self.witnesses = Witnesses(loop.equipment)
        self.replica = Replica(loop, self.witnesses, state.version)
        self._reach = DeviceReach(loop, known=state.in_control)
        self._precedence = Precedence(now_s(), in_control=state.in_control)
        self._started_s = self._role_since_s = self._asked_s = now_s()
        self._granted_until_s = state.lease_until_s  # by the partner, or by a claim
        self._electorate = state.electorate  # the active node's witnesses at the last contact
        self._alone = self._ordered = self._leaving = self._yield_due = False
        self._contested_s = self._sent_s = self._partner_active_s = self.foreign_write_s = -math.inf
        self._seen_s = -math.inf  # other nodes' writes until then have been dealt with
        self._told, self._told_witnesses = tuple[object, ...](), 0
        self._claiming: asyncio.Task[None] | None = None
        self._looking: asyncio.Task[None] | None = None
        self._review()
        self._advance()

    @property
    def state(self) -> NodeState:
        lease_s = self._lease_until_s()
        return NodeState(self.role.in_control, self.replica.version, lease_s, self._electorate)

    @property
    def heard(self) -> NodeReport | None:
        """The partner's last report, unless it is silent."""
        return self.partner.last if now_s() - self.partner.heard_s < self._silence_s else None

    @property
    def settled(self) -> bool:
        """Both nodes have had the time to find their devices, and their roles."""
        return self._reach.settled and now_s() - self._role_since_s > SETTLES_S

    @property
    def renews_lease_next(self) -> bool:
        """In the next cycle, and not in the one that has just ended."""
        left_s = self._lease_until_s() - now_s()
        whole_s = LEASE_INTERVALS * self.witnesses.interval_s
        return self.role.in_control and left_s < whole_s - self._period_s

    def close(self) -> None:
        for task in filter(None, (self._claiming, self._looking)):
            task.cancel()
        self.witnesses.dismiss()
        self.replica.close()

    def after_poll(self) -> None:
        """With the newest readings."""
        if self._is_steady and now_s() < self._review_due_s and self._reach.is_kept:
            return
        self._review()
        self._reach.update(self.heard, in_control=self.role.in_control)
        self._advance()
        self._tell()
        if self.role is Role.STANDBY and self.partner.last and not self._looking:
            due_s = max(self.partner.heard_s, self.witnesses.other_wrote_s) + self._silence_s
            if 0 < due_s - now_s() < self._period_s:
                self._looking = asyncio.create_task(self._look_at(due_s))

    def after_cycle(self, cycle: Cycle) -> None:
        if self._loop.in_control:
            self.replica.observe(cycle)
            if self._yield_due:
                self._advance()
        if self._report_is_due or self.replica.changed or self.role is not Role.ACTIVE:
            self._tell(may_snapshot=True)
        self.replica.settle(self.partner.last, self.role)

    def receive(self, message: bytes) -> None:
        before = self.heard
        if not (report := self.partner.hear(message, now_s())):
            return
        self._note(report, before)
        if report.role is Role.STANDBY and self.partner.answered_s >= self._asked_s:
            until_s = self.partner.answered_s + LEASE_INTERVALS * self.witnesses.interval_s
            self._granted_until_s = max(self._granted_until_s, until_s)
        self.replica.settle(report, self.role)
        if self._is_steady:
            self._loop.permit_until(self._granted_until_s)
            return
        self._advance()
        if self.role is Role.STANDBY:
            if report.role is Role.ACTIVE:
                self._loop.follower.note_writes()
            self.replica.take(report, self.partner.by_own_clock)
            self._advance()
        self._tell(answer=self.role is Role.STANDBY and report.role is not Role.STANDBY)

    async def hand_over(self) -> None:
        """Return once the partner is in control. If that fails, this node goes on."""
        heard = self.heard
        if not heard or heard.leaves or heard.role is not Role.STANDBY:
            raise BessdError("there is no standby node to hand over to")
        if self._loop.refusal:
            raise BessdError(self._loop.refusal)
        if heard.problem:
            raise BessdError(f"the standby node cannot take over: {heard.problem}")
        self._yield_due, self._loop.refusal = True, "bessd is handing over to its partner"
        await self._loop.until(lambda: not self._yield_due)
        self._loop.refusal = ""
        await self._loop.until(lambda: not self._offers)
        if not ((heard := self.heard) and heard.role.in_control):
            await self._loop.until(lambda: self._loop.in_control, 2 * self._silence_s)
            if not ((heard := self.heard) and heard.role.in_control):
                cause = "does not reach the devices" if heard else "does not answer"
                raise BessdError(f"the standby node has not taken over: it {cause}")

    async def take_over_alone(self) -> None:
        """On an operator's word that the partner is switched off."""
        if now_s() - self.witnesses.other_wrote_s < 2 * self._silence_s:
            raise BessdError("another node is writing to the converters; switch it off first")
        self._ordered = self._alone = True
        self._electorate = 0
        try:
            await self._loop.until(lambda: self._loop.in_control, 2 * OFFER_S + 2 * self._silence_s)
        finally:
            self._ordered = False
        if not self._loop.in_control:
            raise BessdError("this node could not take over; its log says why")

    def leave(self) -> None:
        self._leaving = True
        self._tell()

    @property
    def _silence_s(self) -> float:
        theirs_s = self.partner.last.interval_s if self.partner.last else 0.0
        return silence_s(max(self.witnesses.interval_s, theirs_s))

    @property
    def _offers(self) -> bool:
        return self._reach.offers(self.heard)

    @property
    def _is_steady(self) -> bool:
        """As in most cycles: it is active, on its partner's word, and has no cause to yield."""
        last = self.partner.last
        return (
            self.role is Role.ACTIVE
            and self._granted_until_s - now_s() > 0.75 * self.witnesses.interval_s
            and bool(last and last.role is Role.STANDBY and last.reached <= self._reach.units)
            and not self._yield_due
        )

    @property
    def _report_is_due(self) -> bool:
        every_s, last = self.witnesses.least_interval_s, self.partner.last
        if self.role is Role.STANDBY and last and last.role is not Role.STANDBY:
            every_s *= 1.5  # its answers come often enough
        return now_s() - self._sent_s > every_s - self._period_s / 2

    def _review(self) -> None:
        self._period_s, self._review_due_s = self._loop.site.control.period_s, now_s() + REVIEW_S
        self.witnesses.review(
            self._period_s,
            odd=self.about.preferred,
            watching=not self.role.in_control,
            answered=self.heard is not None,
        )
        if self._is_steady:
            self.witnesses.slow_unneeded_heartbeats()

    def _note(self, report: NodeReport, before: NodeReport | None) -> None:
        self._alone = report.leaves
        if report.leaves:
            self._electorate = 0
        elif report.role.in_control and not self.role.in_control:
            self._electorate = report.witnesses
            if not (before and before.role.in_control and report.witnesses):
                self._partner_active_s = now_s()
            self.witnesses.expect_writes(self._partner_active_s)
            self._precedence.note_active_partner(self.partner.answered_s, self._silence_s)
        elif self.role.in_control and self.partner.answered_s >= self._sent_s:
            self._electorate = self._told_witnesses  # it shrinks only once the partner knows
        self._reach.note(report, before)

    def _lease_until_s(self) -> float:
        witnesses, until_s = self.witnesses, self._granted_until_s
        if self.role is Role.STANDBY:
            return -math.inf
        if self.role.in_control:
            until_s = max(until_s, witnesses.lease_until_s(self._electorate, self._asked_s))
        # With no witness, the partner takes over only on an operator's command.
        unwatched = witnesses.sign is Sign.NONE or (self._alone and not witnesses.answering)
        if unwatched and (self.role.in_control or self._ordered):
            until_s = max(until_s, now_s() + LEASE_INTERVALS * witnesses.interval_s)
        return until_s

    def _facts(self, lease_until_s: float) -> RoleFacts:
        at_s, heard, role = now_s(), self.heard, self.role
        if role is Role.ACTIVE and heard and heard.role is Role.STANDBY:
            outreached = heard.willing and self._reach.is_outreached_by(heard)
            yielding = outreached or (self._yield_due and self._loop.at_rest)
        else:
            yielding = (self._leaving or not self._reach.known) and not role.in_control
        wrote_s = self.witnesses.other_wrote_s
        if wrote_s > self._seen_s and role.in_control and self._partner_stands_by:
            self._seen_s = self.foreign_write_s = wrote_s  # some other master, which is no rival
        elif role is Role.CANDIDATE and heard and heard.role is Role.STANDBY:
            self._seen_s = wrote_s  # its last writes. Only its answer can give a lease
        if heard and role is Role.STANDBY and heard.preferred > self.about.preferred:
            yielding |= heard.willing and not heard.state.term and at_s < self._started_s + START_S
        alike = heard and (heard.role is role or (heard.role.in_control and role.in_control))
        self._precedence.note_write(wrote_s, self._silence_s)
        by_timers = self.witnesses.sign is Sign.TIMER and not self._ordered
        return RoleFacts(
            partner=heard.role if heard else None,
            goes_first=bool(heard and alike and self.report().goes_before(heard)),
            leased=at_s < lease_until_s,
            quiet=not (heard or role.in_control) and (self._ordered or self._is_abandoned()),
            contested=wrote_s > self._seen_s,
            overdue=not self._claiming
            and at_s - self._role_since_s > 1.5 * self.witnesses.interval_s,
            yielding=yielding,
            by_timers=by_timers,
            next_in_line=self._precedence.is_next(at_s),
            last_resort=by_timers
            and self.about.preferred
            and self._precedence.has_waited(at_s, self._silence_s)
            and self.witnesses.quiet(long_quiet_s(self._silence_s), self._electorate),
        )

    @property
    def _partner_stands_by(self) -> bool:
        heard = self.heard
        return bool(heard and heard.role is Role.STANDBY and now_s() < self._granted_until_s)

    def _is_abandoned(self) -> bool:
        at_s, quiet_s, preferred = now_s(), self._silence_s, self.about.preferred
        if not self.partner.last and at_s - self._started_s < ALONE_AFTER_S[preferred]:
            return False
        if not preferred and at_s - self._contested_s < 4 * quiet_s:
            quiet_s *= 2  # so that two claims do not meet again
        silent = at_s - self.partner.heard_s >= self._silence_s
        return silent and self.witnesses.quiet(quiet_s, self._electorate)

    def _advance(self) -> None:
        for _ in Role:
            lease_until_s = self._lease_until_s()
            facts = self._facts(lease_until_s)
            if not (event := roles.event_for(self.role, facts)):
                break
            self._enter(roles.TRANSITIONS[self.role, event], event)
        else:
            lease_until_s = -math.inf
        if self._yield_due and not (self.role is Role.ACTIVE and self._partner_stands_by):
            self._yield_due = False
        self._loop.permit_until(lease_until_s if self.role is Role.ACTIVE else -math.inf)
        if roles.may_claim(self.role, facts) and not self._claiming and self.witnesses.answering:
            self._claiming = asyncio.create_task(self._claim())

    def _enter(self, role: Role, event: RoleEvent) -> None:
        before, self.role, self._role_since_s = self.role, role, now_s()
        if self._claiming:
            self._claiming.cancel()
            self._claiming = None
        self._review()
        if role is Role.CANDIDATE:
            self._asked_s, self._granted_until_s = now_s(), -math.inf
            self._seen_s = self.witnesses.other_wrote_s
        elif role is Role.STANDBY:
            self._contested_s = now_s() if event is RoleEvent.CONTESTED else self._contested_s
            if before.in_control:
                self.replica.stand_by()
            if event is RoleEvent.YIELDED and before.in_control:
                self._reach.offer(self.heard, max(OFFER_S, 2 * self._silence_s))
        elif before is Role.CANDIDATE:
            self.witnesses.begin_term(handed_over=self.heard is not None)
            self.replica.take_control(self.heard)
        if role.in_control != before.in_control:
            self._precedence.note_role(now_s(), in_control=role.in_control)
            self._on_role(role, event)

    async def _look_at(self, due_s: float) -> None:
        """As soon as the quiet can be complete, which may be a period before the next cycle."""
        await asyncio.sleep(due_s - now_s() + 0.001)
        if self.role is not Role.STANDBY or self.heard:
            self._looking = None
            return
        if self.witnesses.sign is Sign.HEARTBEAT:  # a cycle's requests would hold up the claim
            self._loop.follower.paused_until_s = now_s() + 2 * CLAIM_S
        await self.witnesses.read()
        self._looking = None
        self._advance()

    async def _claim(self) -> None:
        until_s = await self.witnesses.claim(self._electorate)
        self._claiming, self._granted_until_s = None, max(self._granted_until_s, until_s)
        if until_s > now_s():  # one that has failed is tried again in the next cycle
            self._advance()
            self._tell()

    def report(self) -> NodeReport:
        last = self.partner.last
        return msgspec.structs.replace(
            self.about,
            node=self._id,
            role=self.role,
            sent_s=now_s(),
            echo_node=last.node if last else "",
            echo_s=last.sent_s if last else NEVER,
            state=self.replica.version,
            offers=self._offers,
            leaves=self._leaving,
            problem=self.replica.problem,
            reached=self._reach.units,
            witnesses=len(self.witnesses.able),
            interval_s=min(self.witnesses.interval_s, 60.0),
            snapshot_version=SNAPSHOT_VERSION,
        )

    def _tell(self, *, answer: bool = False, may_snapshot: bool = False) -> None:
        """When there is news, and else once in each interval."""
        heard, replica = self.heard, self.replica
        listens = bool(heard and heard.role is Role.STANDBY and not heard.problem)
        if not (self._reach.known and self.channel.ready):
            return
        due = may_snapshot and self._report_is_due
        fresh = may_snapshot and listens and self._loop.in_control and replica.renew(due)
        news = self.role, self._reach.units, self._offers, self._leaving, replica.version
        if not (answer or due or fresh or news != self._told):
            return
        report = self.report()
        behind = heard and listens and self.role is Role.STANDBY and heard.state < replica.version
        self.channel.send(encode(replica.stamped(report, attach=bool(fresh or behind))))
        self._told, self._sent_s, self._told_witnesses = news, report.sent_s, report.witnesses
        if heard and self.role.in_control and not heard.leaves:
            self._electorate = max(self._electorate, report.witnesses)
