"""Takes commands from any thread to the loop's next step, and answers their senders."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from itertools import count
from typing import Protocol

import structlog

from bessd.config.register_map import Action as SequenceAction
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import (
    Action,
    Command,
    CommandResult,
    check,
)
from bessd.control.plant.parties import party_name
from bessd.control.unit.supervisor import State
from bessd.daemon.command_audit import CommandAudit
from bessd.daemon.command_words import CommandWords
from bessd.daemon.loop import Loop
from bessd.errors import BessdError, InputError
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd.scada.commands import (
    Accepted,
    CommandRequest,
)

log = structlog.get_logger()

CONFIRMED_WITHIN_S = 2.0  # a standby node counts as lost after 1.3 s
_SEQUENCES: dict[Action, SequenceAction] = {
    Action.RESET: "reset",
    Action.START: "start",
    Action.STOP: "stop",
}

# Called on the loop's thread, after the step that took a command. It returns None if that command
# does not concern it. Its future gives a warning for the sender, or an empty text.
Confirmation = Callable[[CommandResult], Future[str] | None]


class ControlLost(BessdError):
    """From a confirmation: another node is in control, and does not have the command."""


class PairCommands(Protocol):
    def refusal(self) -> str: ...

    async def switch_over(self) -> str: ...


class CommandHandler:
    def __init__(
        self,
        event_loop: asyncio.AbstractEventLoop,
        loop: Loop,
        store: StatusStore,
        trail: AuditTrail | None = None,
    ) -> None:
        self._audit = CommandAudit(trail or AuditTrail())
        self._event_loop, self._loop, self._store = event_loop, loop, store
        self._words = CommandWords(store)
        self.confirmations: dict[str, Confirmation] = {}  # by what they wait for, in words
        if trail:
            self.confirmations["the audit trail"] = self._audit.confirm
        self.pair: PairCommands | None = None
        self._numbers = count(1)
        self._awaited: dict[int, tuple[Future[Accepted], Accepted]] = {}
        self._confirming: set[asyncio.Task[None]] = set()

    def submit(
        self, request: CommandRequest | Command, sender: str, party: str = "", /
    ) -> Future[Accepted]:
        """From any thread. Cancelling the future withdraws a command that is still waiting."""
        done: Future[Accepted] = Future()
        try:
            command = self._checked(request, sender, party)
        except InputError as error:
            self._audit.refused(self._store.site, request, sender, party, error)
            done.set_exception(error)
            return done

        def take() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    if self.pair and command.action is Action.SWITCH_OVER:
                        self._follow(self._switch_over(self.pair, request, command, done))
                        return
                    self._awaited[command.number] = done, self._take(request, command)
                    self._audit.expect(request, command)
                except Exception as error:
                    if command.action is not Action.KEEP_ALIVE:  # a standby refuses each of them
                        self._audit.refused(self._store.site, request, sender, party, error)
                    done.set_exception(error)

        self._event_loop.call_soon_threadsafe(take)
        return done

    def carry_out(self, request: CommandRequest | Command, sender: str) -> Accepted:
        """The same, on the loop's thread, with no wait for the step."""
        answer = self._take(request, command := self._checked(request, sender, ""))
        self._audit.expect(request, command)
        return answer

    def observe(self, cycle: Cycle) -> None:
        for result in cycle.decision.commands:
            self._audit.taken(result)
            if awaited := self._awaited.pop(result.command.number, None):
                self._answer(result, *awaited)
        self._words.observe(cycle.decision)

    def _answer(self, result: CommandResult, done: Future[Accepted], answer: Accepted) -> None:
        if result.refusal:
            done.set_exception(BessdError(result.refusal))
            return
        if result.command.action is Action.RELEASE:
            answer = Accepted(accepted=self._words.released(result))
        asked = {} if result.command.action is Action.KEEP_ALIVE else self.confirmations
        waits = {what: future for what, confirm in asked.items() if (future := confirm(result))}
        if waits:
            self._follow(_confirm(waits, done, answer))
        else:
            done.set_result(answer)

    def _follow(self, work: Coroutine[None, None, None]) -> None:
        self._confirming.add(task := self._event_loop.create_task(work))
        task.add_done_callback(self._confirming.discard)

    async def _switch_over(
        self,
        pair: PairCommands,
        request: CommandRequest | Command,
        command: Command,
        done: Future[Accepted],
    ) -> None:
        log.info("command", command="switch-over", party=command.party, sender=command.sender)
        self._audit.expect(request, command)
        try:
            done.set_result(Accepted(accepted=await pair.switch_over()))
            self._audit.taken(CommandResult(command))
        except Exception as error:
            self._audit.taken(CommandResult(command, refusal=str(error)))
            done.set_exception(error)

    def _checked(self, request: CommandRequest | Command, sender: str, party: str) -> Command:
        """The step would refuse it too, but could not tell the sender in time."""
        site = self._store.site
        command = (
            request.command(site, time.time()) if isinstance(request, CommandRequest) else request
        )
        command = command._replace(sender=sender, party=party or command.party)
        check(command, site)
        return command._replace(
            party=party_name(site, command.master, sender, command.party),
            at_s=self._event_loop.time(),
            number=next(self._numbers),
        )

    def _take(self, request: CommandRequest | Command, command: Command) -> Accepted:
        if refusal := (self.pair and self.pair.refusal()) or self._loop.refusal:
            raise BessdError(refusal)
        sequencer, operation, test = self._loop.equipment.sequencer, None, None
        if action := _SEQUENCES.get(command.action):
            operation = sequencer.begin(action, command.unit, self._words.report) or None
        elif command.action is Action.TEST_METER:
            test = self._next_test()
        self._loop.submit(command)
        text = self._words.accepted(request, command, sequencer)
        return Accepted(accepted=text, operation=operation, test=test)

    def _next_test(self) -> int:
        cycle = self._store.current()
        if self._store.dry_run:
            raise BessdError("a dry run cannot step the plant; restart bessd without --dry-run")
        if not cycle or cycle.decision.state is not State.SERVING:
            raise BessdError(
                f"the plant cannot step while it is {self._store.state(cycle)}; "
                "first bring it into service, as its status advises"
            )
        if (last := cycle.decision.connection.test) and last.running:
            raise BessdError("a meter test is under way; wait for its end, or end it with --cancel")
        return last.number + 1 if last else 1


async def _confirm(waits: dict[str, Future[str]], done: Future[Accepted], answer: Accepted) -> None:
    """The command is in force already, so what is late or has failed is only a warning."""
    try:
        await asyncio.wait(map(asyncio.wrap_future, waits.values()), timeout=CONFIRMED_WITHIN_S)
    finally:
        warnings = list(answer.warnings or ())
        for what, future in waits.items():
            is_confirmed = future.done() and not future.cancelled() and not future.exception()
            warnings.append(future.result() if is_confirmed else f"Not yet confirmed by {what}.")
        errors = [f.exception() for f in waits.values() if f.done() and not f.cancelled()]
        if lost := next((error for error in errors if isinstance(error, ControlLost)), None):
            done.set_exception(lost)
        else:
            warned = [*filter(None, warnings)] or None
            done.set_result(answer.model_copy(update={"warnings": warned}))
