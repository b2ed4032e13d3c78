"""Takes commands from any thread to the loop's next step, and says what was done."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from itertools import count
from typing import Any, Protocol

import structlog

from bessd.config.parties import OPERATOR_PARTY
from bessd.config.register_map import Action as SequenceAction
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import (
    HOLDS,
    HTTP,
    LIMITS_AND_HOLDS,
    Action,
    Command,
    CommandResult,
    Quantity,
    check,
)
from bessd.control.plant.parties import party_name
from bessd.control.unit.supervisor import State
from bessd.daemon.command_audit import CommandAudit
from bessd.daemon.loop import Loop
from bessd.devices.drivers.operation import Operation
from bessd.errors import BessdError, InputError
from bessd.monitoring.status import model
from bessd.monitoring.status.formatting import amount, order_name, order_text, party, power, span
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd.scada.commands import (
    Accepted,
    AwardsRequest,
    CancelRequest,
    CommandRequest,
    DispatchRequest,
    MaintenanceRequest,
    MeterTestRequest,
    PauseRequest,
    ResetRequest,
    ResumeRequest,
    StartRequest,
    StopRequest,
)
from bessd.text import listed

log = structlog.get_logger()

CONFIRMED_WITHIN_S = 2.0  # a standby node counts as lost after 1.3 s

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
        self._standing: set[tuple[Quantity, str]] = set()  # before the last step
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
            self._log_changes(result)
        self._standing = {(o.quantity, o.party) for o in cycle.decision.ordered.orders}

    def _answer(self, result: CommandResult, done: Future[Accepted], answer: Accepted) -> None:
        if result.refusal:
            done.set_exception(BessdError(result.refusal))
            return
        if result.command.action is Action.RELEASE:
            answer = Accepted(accepted=self._released(result))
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

    def _released(self, result: CommandResult) -> str:
        command, names = result.command, [order_name(each) for each in result.changed]
        facts = {"party": command.party, "sender": command.sender, "released": command.target}
        log.info("command", command="release", **facts)
        text = f"Orders of {command.target} released: {listed(names, len(names)) or 'it had none'}"
        self._store.note("good", f"{text}, {_from(command)}.")
        return f"{text}."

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
        unit, facts, operation = command.unit, dict[str, Any](), 0
        of_unit, test = f" of {unit}" if unit else "", None
        match request:
            case DispatchRequest():
                text, facts = _dispatch_text(request, command, self._store.site.rating_kva)
            case AwardsRequest():
                text, facts = _awards_text(request, command), {"blocks": len(command.awards)}
            case CancelRequest():
                text = "Dispatch cancelled"
            case PauseRequest(duration_s=duration_s):
                text, facts = f"Pause{of_unit} for {span(duration_s)}", {"duration_s": duration_s}
            case ResumeRequest():
                text = f"Pause{of_unit} ended{self._still_paused(unit)}"
            case ResetRequest() | Command(action=Action.RESET):
                operation, text = self._begin("reset", unit), f"Latched faults{of_unit} reset"
                text += "" if unit else self._left_in_maintenance()
            case StartRequest() | Command(action=Action.START):
                left = [] if unit else self._loop.equipment.sequencer.stopped_by_name
                operation, text = self._begin("start", unit), f"Start{of_unit} begun"
                text += f"; stopped by name, and not started: {listed(left)}" if left else ""
                text += "" if unit else self._left_in_maintenance()
            case StopRequest() | Command(action=Action.STOP):
                operation, text = self._begin("stop", unit), f"Stop{of_unit} begun"
            case MaintenanceRequest(on=on):
                of_unit = of_unit if self._store.site.units[1:] else ""
                text, facts = f"Maintenance{of_unit} {'begun' if on else 'ended'}", {"on": on}
            case MeterTestRequest():
                test, text = self._next_test(), "Meter test begun"
            case _:  # it may come ten times a second, so it is logged only if it changes anything
                self._loop.submit(command)
                texts = [
                    self._order_text(q, steps[0][1] if steps else None)
                    for q, steps in command.schedules
                ]
                return Accepted(accepted=" ".join(f"{each}." for each in texts))
        self._loop.submit(command)
        if unit:
            facts["unit"] = unit
        verb = (
            request.verb() if isinstance(request, CommandRequest) else command.action.name.lower()
        )
        log.info("command", command=verb, party=command.party, sender=command.sender, **facts)
        self._store.note("good", f"{text}, {_from(command)}.")
        return Accepted(accepted=f"{text}.", operation=operation or None, test=test)

    def _left_in_maintenance(self) -> str:
        names = self._loop.equipment.sequencer.in_maintenance
        return f"; in maintenance, and left alone: {listed(names)}" if names else ""

    def _order_text(self, quantity: Quantity, value: float | None) -> str:
        modes = self._store.site.grid_code.reactive
        return order_text(quantity, value, modes.names if modes else ())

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

    def _log_changes(self, result: CommandResult) -> None:
        """The log has each change of a value. The page has only the start and end of an order."""
        command, master, sender = result.command, result.command.master, result.command.sender
        if result.refusal:
            log.warning("command refused", party=command.party, sender=sender, cause=result.refusal)
        for quantity, steps in command.schedules if command.action is Action.ORDER else ():
            logged = quantity is Quantity.STOP or (
                master == HTTP and quantity in (Quantity.P, Quantity.Q, *HOLDS)
            )
            if quantity in result.changed and not logged:
                duration_s, value = steps[0] if steps else (0.0, None)
                facts = {"party": command.party, "master": master, "sender": sender, "value": value}
                timed = {"duration_s": duration_s} if duration_s < math.inf else {}
                log.info("command", command=str(quantity), **facts, **timed)
                is_new = (quantity, command.party) not in self._standing
                if value is None or quantity in (*LIMITS_AND_HOLDS, Quantity.Q_MODE) or is_new:
                    text = self._order_text(quantity, value)
                    self._store.note("good", f"{text}, {party(master, sender, command.party)}.")
                self._standing.add((quantity, command.party))

    def _begin(self, action: SequenceAction, unit: str | None) -> int:
        return self._loop.equipment.sequencer.begin(action, unit, self._report)

    def _report(self, it: Operation) -> None:
        store, step = self._store, it.steps[-1] if it.steps else None
        if it.unit not in store.operations or store.operations[it.unit].number <= it.number:
            fields = {key: getattr(it, key) for key in model.OperationStatus.model_fields}
            store.operations[it.unit] = model.OperationStatus(**fields)
        of_unit = {"unit": it.unit} if store.site.units[1:] else {}
        what = it.action.capitalize() + (f" of {it.unit}" if of_unit else "")
        if it.state == "failed":
            log.error(f"{it.action} failed", step=step, cause=it.problem, **of_unit)
            store.note("warning", f'{what} failed at "{step}": {it.problem}.')
        elif it.state == "done":
            log.info(f"{it.action} done", **of_unit)
            alike = [each for each in store.operations.values() if each.number == it.number]
            if all(each.state == "done" for each in alike):  # one entry, however many units
                store.note("good", f"{it.action.capitalize() if alike[1:] else what} done.")
        elif step:
            log.info(f"{it.action} under way", step=step, **of_unit)

    def _still_paused(self, resumed: str | None) -> str:
        """Each pause is ended by itself, which whoever resumes may not expect."""
        if not (cycle := self._store.current()):
            return ""
        now = cycle.decision
        if resumed:
            return "; the whole plant is still paused" if now.pause_left_s() else ""
        held = [unit.name for unit in now.units if now.pause_left_s(unit.name)]
        return f"; still paused by name: {listed(held)}" if held else ""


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


def _from(command: Command) -> str:
    named = command.party != OPERATOR_PARTY
    return f"by {command.party} from {command.sender}" if named else f"from {command.sender}"


def _awards_text(request: AwardsRequest, command: Command) -> str:
    won = Counter(award.service for award in command.awards if award.capacity_kw)
    parts = [f"{count} of {service}" for service, count in won.items()]
    parts += [f"{lost} not won"] if (lost := len(command.awards) - won.total()) else []
    ended = len(request.awards) - len(command.awards)
    return f"Awarded blocks: {', '.join(parts)}" + f"; {ended} had ended already" * bool(ended)


def _dispatch_text(
    request: DispatchRequest, command: Command, rating_kva: float
) -> tuple[str, dict[str, Any]]:
    steps, ((_, p), (_, q)) = request.steps, command.schedules
    coming = p or q or ((request.duration_s, 0.0),)
    duration_s = math.fsum(for_s for for_s, _ in coming)
    facts = steps[0].model_dump(mode="json", exclude_none=True)
    facts |= {"steps": len(steps), "duration_s": duration_s}
    what = f"{len(steps)} steps" if steps[1:] else power(steps[0].p_kw or 0, steps[0].q_kvar or 0)
    if (p or q) and all(own[0][1] is None for own in (p, q) if own):
        what += f", starting in {span(coming[0][0])},"
        duration_s -= coming[0][0]
    beyond = any(math.hypot(step.p_kw or 0, step.q_kvar or 0) > rating_kva for step in steps)
    cut = f", cut to the rating of {amount(rating_kva)} kVA" * beyond
    return f"Dispatch of {what} for {span(duration_s)}{cut}", facts
