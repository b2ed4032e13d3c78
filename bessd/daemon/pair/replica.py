"""The controller's state as the two nodes share it, and the commands that wait for the standby."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import msgspec

from bessd.config.parties import SCADA_MASTERS
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Action, CommandResult
from bessd.control.plant.controller import SNAPSHOT_VERSION
from bessd.control.plant.inputs import LONGEST_STEP_S
from bessd.daemon.checkpoint import Checkpoint
from bessd.daemon.command_handler import ControlLost
from bessd.daemon.loop import Loop
from bessd.daemon.pair.partner import NodeReport, StateVersion
from bessd.daemon.pair.roles import Role
from bessd.daemon.pair.witnesses import Witnesses
from bessd.devices.drivers.device import now_s

SNAPSHOT_EVERY_S = 0.9  # with the next report after this, and at once after a command or a fault
STALE_AFTER_S = 1.0  # of another node's writes, after the state was last known to be current
NO_STANDBY = "The standby node does not have this command."


class _Waiting(NamedTuple):
    version: StateVersion  # the first that has the command
    safe_s: float  # from then on, a standby without that version knows itself to be stale
    done: Future[str]


class Replica:
    def __init__(self, loop: Loop, witnesses: Witnesses, version: StateVersion) -> None:
        self._loop, self._witnesses, self.version = loop, witnesses, version
        self._held = loop.checkpoint()
        self._shared_s = -math.inf  # in control: when a standby was last told that it is up to date
        self._current_s = -math.inf  # standing by: when it was last told so
        self._revision, self.changed = 0, True
        self._condition: object = None
        self.waiting: list[_Waiting] = []
        self.problem = ""

    @property
    def age_s(self) -> float:
        return now_s() - self._held.taken_s

    def observe(self, cycle: Cycle) -> None:
        decision = cycle.decision
        states = [unit.state for unit in decision.units]
        condition = decision.faults, states, [each.mode for each in decision.plan.services]
        self.changed |= condition != self._condition or any(map(_matters, decision.commands))
        self._condition = condition

    def renew(self, report_due: bool) -> bool:
        """In control: take a snapshot if one is due, and say whether it was."""
        if not (self.changed or (report_due and self.age_s > SNAPSHOT_EVERY_S)):
            return False
        self._advance(self._loop.checkpoint())
        return True

    def stamped(self, report: NodeReport, *, attach: bool) -> NodeReport:
        """A report with the revision that the standby has says that it has missed nothing."""
        revision, held = self._revision + self.changed, self._held
        if not self.changed:
            self._shared_s = now_s()
        snapshot = held.snapshot if attach else b""
        return msgspec.structs.replace(
            report, snapshot=snapshot, taken_s=held.taken_s, revision=revision
        )

    def take(self, report: NodeReport, by_own_clock: Callable[[float], float]) -> None:
        """Standing by. The node in control is always right."""
        known = (report.state.term, report.revision) == (self.version.term, self._revision)
        if not report.snapshot:
            if known and report.role is Role.ACTIVE:
                next_due_s = self._held.taken_s + SNAPSHOT_EVERY_S + self._interval_s
                self._current_s = min(by_own_clock(report.sent_s), next_due_s)
        elif report.snapshot_version != SNAPSHOT_VERSION:
            theirs = report.snapshot_version
            self.problem = f"its snapshots are of version {SNAPSHOT_VERSION}, not {theirs}"
        elif report.role.in_control or report.state > self.version:
            self.version, self._revision, self.problem = report.state, report.revision, ""
            taken_s, self.changed = min(by_own_clock(report.taken_s), now_s()), False
            self._held = Checkpoint(report.snapshot, taken_s, continues=report.state.term > 0)
            self._loop.follow(self._held, at_once=not (known and report.role.in_control))

    def stand_by(self) -> None:
        self.changed = True
        self._advance(self._loop.stand_by())

    def take_control(self, partner: NodeReport | None) -> None:
        held, term, witnesses = self._held, self.version.term, self._witnesses
        last_write_s = max(witnesses.last_write_s, held.taken_s)
        # Before it could watch the converters, it cannot tell what they were sent.
        blind_until_s = (
            min(witnesses.watched_since_s, now_s()) if term and not partner else -math.inf
        )
        current_s = max(held.taken_s, self._current_s)
        stale = max(last_write_s, blind_until_s) - current_s > self._stale_after_s
        continues = held.continues and not stale and now_s() - last_write_s <= LONGEST_STEP_S
        self._loop.take_control(held._replace(continues=continues, stale=stale), quiet=not partner)
        self.version = StateVersion(max(term, partner.state.term if partner else 0) + 1, 0)
        self.changed, self.problem = True, ""

    def confirm(self, result: CommandResult) -> Future[str] | None:
        if not _matters(result):
            return None
        version = self.version._replace(serial=self.version.serial + 1)
        safe_s = self._shared_s + self._stale_after_s + 1.5 * self._interval_s
        if not self._loop.in_control:  # it stood down before the step
            version, safe_s = StateVersion(-1, 0), -math.inf
        self.waiting.append(waiting := _Waiting(version, safe_s, Future()))
        waiting.done.set_running_or_notify_cancel()
        return waiting.done

    def settle(self, partner: NodeReport | None, role: Role) -> None:
        for version, safe_s, done in self.waiting:
            if partner and partner.state.term == version.term and partner.state >= version:
                done.set_result("")
            elif now_s() >= safe_s and role is Role.ACTIVE:
                done.set_result(NO_STANDBY)
            elif now_s() >= safe_s and not role.in_control:
                done.set_exception(
                    ControlLost("this node has lost control; send the command again")
                )
        if self.waiting:
            self.waiting = [each for each in self.waiting if not each.done.done()]

    def close(self) -> None:
        while self.waiting:
            self.waiting.pop().done.set_result(NO_STANDBY)

    @property
    def _interval_s(self) -> float:
        return self._witnesses.interval_s

    @property
    def _stale_after_s(self) -> float:
        return max(STALE_AFTER_S, 3 * self._interval_s)

    def _advance(self, checkpoint: Checkpoint) -> None:
        self._held, self.version = checkpoint, self.version._replace(serial=self.version.serial + 1)
        self._revision, self.changed = self._revision + self.changed, False


def _matters(result: CommandResult) -> bool:
    """A SCADA may repeat an order many times a second. The next regular snapshot will do."""
    command = result.command
    repeats = command.master in SCADA_MASTERS and command.action is Action.ORDER
    return command.action is not Action.KEEP_ALIVE and bool(result.changed or not repeats)
