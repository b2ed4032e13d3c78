"""What outlasts a restart: when it is saved, and how it returns."""

import math
import threading
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Protocol, Self

import structlog

from bessd.config.parties import SCADA_MASTERS
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Action, Command, CommandResult, Quantity, Schedule
from bessd.control.plant.controller import STALE_AFTER_S, PlantController
from bessd.control.plant.decision import Decision
from bessd.control.plant.orders import outlasts_restart
from bessd.control.snapshot import Document
from bessd.control.unit.supervisor import State
from bessd.daemon.part import Apply, Part
from bessd.daemon.restart_file import RestartFile, stamped
from bessd.monitoring.changes import OF_THE_METER
from bessd.records.recorder import state_directory

log = structlog.get_logger()

SAVE_EVERY_S = 10.0
SAVE_AT_MOST_EVERY_S = 1.0  # unless a command or a latch asks for it
LAST_WRITE_S = 2.0
WARNING = "restart_file"  # its key among the daemon's warnings


class HasController(Protocol):
    @property
    def controller(self) -> PlantController: ...  # a reload replaces it


class RetainedState(Part):
    """Snapshots are taken in the loop and written by a thread, so a slow disk costs no cycle."""

    def __init__(
        self,
        folder: Path,
        loop: HasController,
        *,
        read_only: bool = False,
        warnings: dict[str, str] | None = None,
    ) -> None:
        self._file, self._loop, self._read_only = RestartFile(folder), loop, read_only
        self._warnings = {} if warnings is None else warnings
        self.restores = True  # not after a take-over, which has brought newer state
        self._due_s = -math.inf
        self._modes: tuple[object, ...] = ()
        self._last_schedules: dict[tuple[str, Quantity], Schedule] = {}  # of each SCADA party
        self._saved: Future[str] | None = None  # of the newest snapshot: why it is not, or nothing
        self._waiting: tuple[RestartFile, Document, Future[str]] | None = None
        self._fresh, self._stopping = threading.Condition(), False
        self._writer = threading.Thread(target=self._keep_writing, name="restart file", daemon=True)

    def __enter__(self) -> Self:
        if self.restores:
            self._restore()
        if not self._read_only:
            self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._read_only:
            return
        if self._saved:  # a start that failed has nothing to add
            self._snapshot()
        with self._fresh:
            self._stopping = True
            self._fresh.notify()
        self._writer.join(LAST_WRITE_S)

    @property
    def failing(self) -> bool:
        return WARNING in self._warnings

    def prepare(self, site: Site) -> Apply:
        return partial(self._move_to, state_directory(site.name))

    def observe(self, cycle: Cycle) -> None:
        if self._read_only:
            return
        decision = cycle.decision
        modes = (
            [(u.name, u.faults) for u in decision.units if u.state is State.LATCHED],
            decision.faults & OF_THE_METER,
            cycle.standby and _retained_orders(decision),  # they come with no command
            *[service.mode for service in decision.plan.services],
        )
        ordered = [result for result in decision.commands if self._is_news(result)]
        if ordered or modes != self._modes or cycle.monotonic_s >= self._due_s:
            self._modes, self._due_s = modes, cycle.monotonic_s + _next_save_in_s(decision)
            self._snapshot()

    def confirm(self, result: CommandResult) -> Future[str] | None:
        """After `observe` of the cycle that took the command."""
        return self._saved if _is_retained(result.command) else None

    def _move_to(self, folder: Path) -> None:
        self._due_s = -math.inf
        if folder != self._file.folder:
            self._file = RestartFile(folder)

    def _is_news(self, result: CommandResult) -> bool:
        """A SCADA may renew its orders many times a second."""
        command = result.command
        if result.refusal or not _is_retained(command):
            return False
        if command.master not in SCADA_MASTERS or command.action is not Action.ORDER:
            return True
        given = {(command.party, quantity): steps for quantity, steps in command.schedules}
        if not result.changed and given.items() <= self._last_schedules.items():
            return False
        self._last_schedules |= given
        return True

    def _snapshot(self) -> None:
        snapshot = stamped(self._loop.controller.snapshot(retained_only=True))
        with self._fresh:
            if not (self._waiting and self._saved):  # otherwise this one takes that one's place
                self._saved = Future()
                self._saved.set_running_or_notify_cancel()
            self._waiting = self._file, snapshot, self._saved
            self._fresh.notify()

    def _restore(self) -> None:
        controller, file = self._loop.controller, str(self._file.path)
        try:
            if not (saved := self._file.read()):
                return
            controller.resume(saved.snapshot, saved.outage_s)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else str(error)
            log.warning("restart file not used", file=file, cause=cause)
            controller.report_lost_state(may_lack_limits=True)
            if not self._read_only:
                self._file.set_aside()
            return
        away_s = round(saved.outage_s, 1)
        if saved.outdated:
            log.warning("restart file out of date: orders that had since changed are left out")
            controller.report_lost_state(may_lack_limits=saved.incomplete)
        if saved.doubt:
            log.warning("restart file loaded without its timed set-points", cause=saved.doubt)
        elif saved.outage_s > STALE_AFTER_S:
            log.warning("restart file loaded, but the services start afresh", away_s=away_s)
        else:
            log.info("restart file loaded", away_s=away_s)

    def _keep_writing(self) -> None:
        last = self._file
        while True:
            with self._fresh:
                self._fresh.wait_for(lambda: self._waiting or self._stopping)
                if not self._waiting:
                    return
                (file, snapshot, saved), self._waiting = self._waiting, None
            warning = self._write(file, snapshot)
            if file is not last:  # or the site would find it, if it had its old name again
                last.remove()
                last = file
            saved.set_result(warning)

    def _write(self, file: RestartFile, snapshot: Document) -> str:
        """Returns a warning for whoever sent a command, or nothing."""
        try:
            file.write(snapshot)
        except OSError as error:
            if not self.failing:
                log.error("cannot save the restart file", file=str(file.path), cause=error.strerror)
            loss = "A restart would lose the newest orders"
            try:
                file.mark_outdated(snapshot)
            except OSError:
                loss += ", and may bring back older ones"
            text = f"The restart file cannot be saved: {error.strerror}. {loss}."
            self._warnings[WARNING] = text
            return f"The command is in force, but not saved. {text}"
        if self._warnings.pop(WARNING, None):
            log.info("the restart file is saved again")
        return ""


def _is_retained(command: Command) -> bool:
    if command.action is Action.ORDER:
        return any(outlasts_restart(quantity, command.master) for quantity, _ in command.schedules)
    return command.action not in (Action.KEEP_ALIVE, Action.TEST_METER, Action.RETIRE)


def _retained_orders(decision: Decision) -> list[object]:
    orders = [order for order in decision.ordered.orders if order.outlasts_restart()]
    return [(each.quantity, each.party, each.unit, each.value, len(each.legs)) for each in orders]


def _next_save_in_s(decision: Decision) -> float:
    """An order that a SCADA keeps renewing must not have run out in the file."""
    left_s = [
        order.until_s - decision.time_s
        for order in decision.ordered.orders
        if order.master in SCADA_MASTERS and order.outlasts_restart()
    ]
    return min(max(min(left_s, default=math.inf) / 4, SAVE_AT_MOST_EVERY_S), SAVE_EVERY_S)
