"""Where commands reach the controller: on the loop's thread, between two steps."""

import asyncio
import math
import time
from concurrent.futures import Future
from typing import Any

import structlog

from bessd.control.cycle import Cycle
from bessd.control.plant.arbiter import RESTRAINTS, Quantity
from bessd.control.plant.controller import Controller
from bessd.devices.drivers.operation import Operation
from bessd.devices.drivers.sequencer import Switchboard
from bessd.errors import InputError
from bessd.monitoring.status import model
from bessd.monitoring.status.formatting import listed, order_words, power, span
from bessd.monitoring.status.store import Board
from bessd.scada.checks import afrr_hold_s, as_order, check
from bessd.scada.commands import (
    Accepted,
    Cancel,
    Command,
    Dispatch,
    Order,
    Pause,
    Prolong,
    Reset,
    Resume,
    Start,
    Stop,
    UnitCommand,
)

log = structlog.get_logger()


class Desk:
    def __init__(
        self,
        event_loop: asyncio.AbstractEventLoop,
        controller: Controller,
        switchboard: Switchboard,
        board: Board,
    ) -> None:
        self._event_loop, self._controller, self._board = event_loop, controller, board
        self._switchboard = switchboard

    def observe(self, _: Cycle) -> None:
        # Asked of the controller, since a pause may date from before a restart.
        self._board.pause_left_s = self._controller.pause_left_s

    def submit(self, command: Command, sender: str) -> Future[Accepted]:
        """From any thread. Cancelling the future withdraws a command that is still waiting."""
        done: Future[Accepted] = Future()
        try:
            # Here, since the search for a near name is too slow for the loop.
            check(command, self._board.site)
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

    def carry_out(self, command: Command, sender: str) -> Accepted:
        controller, board, now_s = self._controller, self._board, self._event_loop.time()
        facts: dict[str, Any] = {}
        unit = command.unit if isinstance(command, UnitCommand) else None
        whose, operation = f" of {unit}" if unit else "", 0
        match as_order(command):
            case Order() as order:
                return self._place(now_s, order, sender)
            case Prolong(master=master, duration_s=duration_s):
                controller.orders.prolong(now_s, master, sender, duration_s)
                return Accepted(accepted="Prolonged.")
            case Dispatch() as schedule:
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
            case Cancel():
                controller.dispatch(now_s, [])
                text = "Dispatch cancelled"
            case Pause(duration_s=duration_s):
                controller.pause(now_s, duration_s, unit)
                text, facts = f"Pause{whose} for {span(duration_s)}", {"duration_s": duration_s}
            case Resume():
                controller.resume(unit)
                text = f"Pause{whose} ended{self._still_paused(unit)}"
            case Reset():
                operation = self._switchboard.begin("reset", unit, self._tell_of)
                controller.reset(unit)
                text = f"Latched faults{whose} reset"
            case Start():
                operation = self._switchboard.begin("start", unit, self._tell_of)
                text = f"Start{whose} begun"
            case Stop():
                operation = self._switchboard.begin("stop", unit, self._tell_of)
                text = f"Stop{whose} begun"
        if unit:
            facts["unit"] = unit
        log.info("command", command=type(command).__name__.lower(), sender=sender, **facts)
        board.note("good", f"{text}, from {sender}.")
        return Accepted(accepted=f"{text}.", operation=operation or None)

    def _place(self, now_s: float, order: Order, sender: str) -> Accepted:
        """A master may send ten a second: the log has each change, and the page only the turns."""
        words, cycle = [], self._board.current()
        held = {(o.quantity, o.master) for o in cycle.decision.ordered.orders} if cycle else set()
        for quantity, value in order.values.items():
            hold_s = afrr_hold_s(self._board.site) if quantity is Quantity.AFRR else None
            for_s = hold_s or order.duration_s
            steps = [] if value is None else [(for_s, value)]
            words.append(text := order_words(quantity, value))
            if self._controller.orders.place(now_s, quantity, order.master, sender, steps):
                facts = {"master": order.master, "sender": sender, "value": value}
                log.info("command", command=str(quantity), **facts, duration_s=for_s)
                if value is None or quantity in RESTRAINTS or (quantity, order.master) not in held:
                    self._board.note("good", f"{text}, by {order.master} from {sender}.")
        return Accepted(accepted=" ".join(f"{text}." for text in words))

    def _tell_of(self, it: Operation) -> None:
        board, step = self._board, it.steps[-1] if it.steps else None
        if it.unit not in board.operations or board.operations[it.unit].number <= it.number:
            fields = {key: getattr(it, key) for key in model.Operation.model_fields}
            board.operations[it.unit] = model.Operation(**fields)
        whose = {"unit": it.unit} if board.site.units[1:] else {}
        what = it.action.capitalize() + (f" of {it.unit}" if whose else "")
        if it.state == "failed":
            log.error(f"{it.action} failed", step=step, cause=it.problem, **whose)
            board.note("warning", f'{what} failed at "{step}": {it.problem}.')
        elif it.state == "done":
            log.info(f"{it.action} done", **whose)
            alike = [each for each in board.operations.values() if each.number == it.number]
            if all(each.state == "done" for each in alike):  # one entry, however many units
                board.note("good", f"{it.action.capitalize() if alike[1:] else what} done.")
        elif step:
            log.info(f"{it.action} under way", step=step, **whose)

    def _still_paused(self, resumed: str | None) -> str:
        """Each pause is ended by itself, which whoever resumes may not expect."""
        if resumed:
            return "; the whole plant is still paused" if self._board.pause_left_s else ""
        cycle = self._board.current()
        held = [unit.name for unit in cycle.decision.units if unit.pause_left_s] if cycle else []
        return f"; still paused by name: {listed(held)}" if held else ""
