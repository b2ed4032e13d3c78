"""Says what each command did: to its sender, in the log and among the page's events."""

import math
from collections import Counter
from typing import Any

import structlog

from bessd.config.parties import OPERATOR_PARTY
from bessd.control.plant.commands import (
    HOLDS,
    HTTP,
    LIMITS_AND_HOLDS,
    Action,
    Command,
    CommandResult,
    Quantity,
)
from bessd.control.plant.decision import Decision
from bessd.devices.drivers.operation import Operation
from bessd.devices.drivers.sequencer import Sequencer
from bessd.monitoring.status import model
from bessd.monitoring.status.formatting import amount, order_name, order_text, party, power, span
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import (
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


class CommandWords:
    def __init__(self, store: StatusStore) -> None:
        self._store = store
        self._standing: set[tuple[Quantity, str]] = set()  # before the last step

    def accepted(
        self, request: CommandRequest | Command, command: Command, sequencer: Sequencer
    ) -> str:
        unit, facts = command.unit, dict[str, Any]()
        of_unit = f" of {unit}" if unit else ""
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
                text = f"Latched faults{of_unit} reset{_in_maintenance(unit, sequencer)}"
            case StartRequest() | Command(action=Action.START):
                left = [] if unit else sequencer.stopped_by_name
                text = f"Start{of_unit} begun"
                text += f"; stopped by name, and not started: {listed(left)}" if left else ""
                text += _in_maintenance(unit, sequencer)
            case StopRequest() | Command(action=Action.STOP):
                text = f"Stop{of_unit} begun"
            case MaintenanceRequest(on=on):
                of_unit = of_unit if self._store.site.units[1:] else ""
                text, facts = f"Maintenance{of_unit} {'begun' if on else 'ended'}", {"on": on}
            case MeterTestRequest():
                text = "Meter test begun"
            case _:  # it may come ten times a second, so it is logged only if it changes anything
                return " ".join(
                    f"{self._order_text(quantity, steps[0][1] if steps else None)}."
                    for quantity, steps in command.schedules
                )
        if unit:
            facts["unit"] = unit
        verb = (
            request.verb() if isinstance(request, CommandRequest) else command.action.name.lower()
        )
        log.info("command", command=verb, party=command.party, sender=command.sender, **facts)
        self._store.note("good", f"{text}, {_from(command)}.")
        return f"{text}."

    def released(self, result: CommandResult) -> str:
        command, names = result.command, [order_name(each) for each in result.changed]
        facts = {"party": command.party, "sender": command.sender, "released": command.target}
        log.info("command", command="release", **facts)
        text = f"Orders of {command.target} released: {listed(names, len(names)) or 'it had none'}"
        self._store.note("good", f"{text}, {_from(command)}.")
        return f"{text}."

    def report(self, it: Operation) -> None:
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

    def observe(self, decision: Decision) -> None:
        for result in decision.commands:
            self._log_changes(result)
        self._standing = {(o.quantity, o.party) for o in decision.ordered.orders}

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

    def _order_text(self, quantity: Quantity, value: float | None) -> str:
        modes = self._store.site.grid_code.reactive
        return order_text(quantity, value, modes.names if modes else ())

    def _still_paused(self, resumed: str | None) -> str:
        """Each pause is ended by itself, which whoever resumes may not expect."""
        if not (cycle := self._store.current()):
            return ""
        now = cycle.decision
        if resumed:
            return "; the whole plant is still paused" if now.pause_left_s() else ""
        held = [unit.name for unit in now.units if now.pause_left_s(unit.name)]
        return f"; still paused by name: {listed(held)}" if held else ""


def _in_maintenance(unit: str | None, sequencer: Sequencer) -> str:
    names = [] if unit else sequencer.in_maintenance
    return f"; in maintenance, and left alone: {listed(names)}" if names else ""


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
