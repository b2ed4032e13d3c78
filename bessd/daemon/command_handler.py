"""Where commands reach the controller: on the loop's thread, between two steps."""

import asyncio
import math
import time
from concurrent.futures import Future
from typing import Any

import structlog

from bessd.control.cycle import Cycle
from bessd.control.plant.arbiter import LIMITS_AND_PAUSE, Quantity
from bessd.control.plant.controller import Controller
from bessd.devices.drivers.operation import Operation
from bessd.devices.drivers.sequencer import Sequencer
from bessd.errors import InputError
from bessd.monitoring.status import model
from bessd.monitoring.status.formatting import listed, order_words, power, span
from bessd.monitoring.status.store import StatusStore
from bessd.scada.checks import afrr_hold_s, as_order, check
from bessd.scada.commands import (
    Accepted,
    CancelRequest,
    CommandRequest,
    DispatchRequest,
    KeepAlive,
    PauseRequest,
    ResetRequest,
    ResumeRequest,
    ScadaOrder,
    StartRequest,
    StopRequest,
    UnitRequest,
)

log = structlog.get_logger()


class CommandHandler:
    def __init__(
        self,
        event_loop: asyncio.AbstractEventLoop,
        controller: Controller,
        sequencer: Sequencer,
        store: StatusStore,
    ) -> None:
        self._event_loop, self._controller, self._store = event_loop, controller, store
        self._sequencer = sequencer

    def observe(self, _: Cycle) -> None:
        # Asked of the controller, since a pause may date from before a restart.
        self._store.pause_left_s = self._controller.pause_left_s

    def submit(self, command: CommandRequest, sender: str) -> Future[Accepted]:
        """From any thread. Cancelling the future withdraws a command that is still waiting."""
        done: Future[Accepted] = Future()
        try:
            # Here, since the search for a near name is too slow for the loop.
            check(command, self._store.site)
        except InputError as error:
            done.set_exception(error)
            return done

        def take() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    done.set_result(self.carry_out(command, sender))
                except Exception as error:
                    done.set_exception(error)

        self._event_loop.call_soon_threadsafe(take)
        return done

    def carry_out(self, command: CommandRequest, sender: str) -> Accepted:
        controller, store, now_s = self._controller, self._store, self._event_loop.time()
        facts: dict[str, Any] = {}
        unit = command.unit if isinstance(command, UnitRequest) else None
        whose, operation = f" of {unit}" if unit else "", 0
        match as_order(command):
            case ScadaOrder() as order:
                return self._place(now_s, order, sender)
            case KeepAlive(master=master, duration_s=duration_s):
                controller.orders.keep_alive(now_s, master, sender, duration_s)
                return Accepted(accepted="Prolonged.")
            case DispatchRequest() as schedule:
                coming = schedule.from_now(time.time())
                controller.dispatch(now_s, coming, sender)
                steps, duration_s = schedule.steps, math.fsum(s.duration_s for s in coming)
                facts = steps[0].model_dump(mode="json", exclude_none=True)
                facts |= {"steps": len(steps), "duration_s": duration_s}
                what = f"{len(steps)} steps" if steps[1:] else power(steps[0].p_kw, steps[0].q_kvar)
                if coming[0].p_kw is None:
                    what += f", starting in {span(coming[0].duration_s)},"
                    duration_s -= coming[0].duration_s
                text = f"Dispatch of {what} for {span(duration_s)}"
            case CancelRequest():
                controller.dispatch(now_s, [])
                text = "Dispatch cancelled"
            case PauseRequest(duration_s=duration_s):
                controller.pause(now_s, duration_s, unit)
                text, facts = f"Pause{whose} for {span(duration_s)}", {"duration_s": duration_s}
            case ResumeRequest():
                controller.resume(unit)
                text = f"Pause{whose} ended{self._still_paused(unit)}"
            case ResetRequest():
                operation = self._sequencer.begin("reset", unit, self._tell_of)
                controller.reset(unit)
                text = f"Latched faults{whose} reset"
            case StartRequest():
                operation = self._sequencer.begin("start", unit, self._tell_of)
                text = f"Start{whose} begun"
            case StopRequest():
                operation = self._sequencer.begin("stop", unit, self._tell_of)
                text = f"Stop{whose} begun"
        if unit:
            facts["unit"] = unit
        log.info("command", command=command.verb(), sender=sender, **facts)
        store.note("good", f"{text}, from {sender}.")
        return Accepted(accepted=f"{text}.", operation=operation or None)

    def _place(self, now_s: float, order: ScadaOrder, sender: str) -> Accepted:
        """A master may send ten a second: the log has each change, and the page only the turns."""
        words, cycle = [], self._store.current()
        held = {(o.quantity, o.master) for o in cycle.decision.ordered.orders} if cycle else set()
        for quantity, value in order.values.items():
            hold_s = afrr_hold_s(self._store.site) if quantity is Quantity.AFRR else None
            for_s = hold_s or order.duration_s
            steps = [] if value is None else [(for_s, value)]
            words.append(text := order_words(quantity, value))
            if self._controller.orders.place(now_s, quantity, order.master, sender, steps):
                facts = {"master": order.master, "sender": sender, "value": value}
                log.info("command", command=str(quantity), **facts, duration_s=for_s)
                if (
                    value is None
                    or quantity in LIMITS_AND_PAUSE
                    or (quantity, order.master) not in held
                ):
                    self._store.note("good", f"{text}, by {order.master} from {sender}.")
        return Accepted(accepted=" ".join(f"{text}." for text in words))

    def _tell_of(self, it: Operation) -> None:
        store, step = self._store, it.steps[-1] if it.steps else None
        if it.unit not in store.operations or store.operations[it.unit].number <= it.number:
            fields = {key: getattr(it, key) for key in model.OperationStatus.model_fields}
            store.operations[it.unit] = model.OperationStatus(**fields)
        whose = {"unit": it.unit} if store.site.units[1:] else {}
        what = it.action.capitalize() + (f" of {it.unit}" if whose else "")
        if it.state == "failed":
            log.error(f"{it.action} failed", step=step, cause=it.problem, **whose)
            store.note("warning", f'{what} failed at "{step}": {it.problem}.')
        elif it.state == "done":
            log.info(f"{it.action} done", **whose)
            alike = [each for each in store.operations.values() if each.number == it.number]
            if all(each.state == "done" for each in alike):  # one entry, however many units
                store.note("good", f"{it.action.capitalize() if alike[1:] else what} done.")
        elif step:
            log.info(f"{it.action} under way", step=step, **whose)

    def _still_paused(self, resumed: str | None) -> str:
        """Each pause is ended by itself, which whoever resumes may not expect."""
        if resumed:
            return "; the whole plant is still paused" if self._store.pause_left_s else ""
        cycle = self._store.current()
        held = [unit.name for unit in cycle.decision.units if unit.pause_left_s] if cycle else []
        return f"; still paused by name: {listed(held)}" if held else ""
