"""The restart file: the part of the controller's snapshot that outlasts a restart."""

import json
import math
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol, Self

import structlog

from bessd.control.cycle import Cycle
from bessd.control.plant.commands import LIMITS_AND_HOLDS, OPERATOR, CommandResult, Quantity
from bessd.control.plant.controller import STALE_AFTER_S, Controller
from bessd.control.snapshot import Document
from bessd.control.unit.supervisor import State
from bessd.daemon.restart_format_1 import migrated
from bessd.monitoring.changes import OF_THE_METER

log = structlog.get_logger()

FORMAT = 2
NAME = "memory.json"
SAVE_EVERY_S = 10.0
MAX_BYTES = 30_000_000  # a hundred services with the longest means
LAST_WRITE_S = 2.0


class HasController(Protocol):
    @property
    def controller(self) -> Controller: ...  # a reload replaces it


class RetainedState:
    """Snapshots are taken in the loop and written by a thread, so a slow disk costs no cycle."""

    def __init__(self, folder: Path, loop: HasController, *, read_only: bool = False) -> None:
        self._path, self._loop, self._read_only = folder / NAME, loop, read_only
        self._due_s = -math.inf
        self._modes: tuple[object, ...] = ()
        self._newest: Document | None = None
        self._fresh, self._stopping, self._failing = threading.Event(), False, False
        self._writer = threading.Thread(target=self._keep_writing, name="restart file", daemon=True)

    def __enter__(self) -> Self:
        self._restore()
        if not self._read_only:
            self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._read_only:
            return
        if self._newest:  # a start that failed has nothing to add
            self._snapshot(time.time())
        self._stopping = True
        self._fresh.set()
        self._writer.join(LAST_WRITE_S)

    def observe(self, cycle: Cycle) -> None:
        if self._read_only:
            return
        decision = cycle.decision
        modes = (
            [(u.name, u.faults) for u in decision.units if u.state is State.LATCHED],
            decision.faults & OF_THE_METER,
            *[service.mode for service in decision.plan.services],
        )
        ordered = any(map(_changes_what_is_retained, decision.commands))
        if ordered or modes != self._modes or cycle.monotonic_s >= self._due_s:
            self._modes, self._due_s = modes, cycle.monotonic_s + SAVE_EVERY_S
            self._snapshot(cycle.wall_s)

    def _snapshot(self, wall_s: float) -> None:
        snapshot = self._loop.controller.snapshot(retained_only=True)
        self._newest = {"format": FORMAT, "saved_at_s": wall_s, **snapshot}
        self._fresh.set()

    def _restore(self) -> None:
        try:
            saved = self._read()
            outage_s = time.time() - saved["saved_at_s"]
            self._loop.controller.resume(
                migrated(saved) if saved["format"] == 1 else saved, outage_s
            )
        except (FileNotFoundError, NotADirectoryError):
            return
        except OSError as error:
            self._discard(str(error.strerror))
        except ValueError as error:
            self._discard(str(error))
        else:
            if outage_s > STALE_AFTER_S:
                self._discard(f"it is {outage_s / 3600:.1f} h old; the services start afresh")
            else:
                log.info("restart file loaded", away_s=round(outage_s, 1))

    def _read(self) -> Document:
        with self._path.open("rb") as file:
            data = file.read(MAX_BYTES)
        try:
            saved = json.loads(data)
        except (ValueError, RecursionError):
            raise ValueError("it is not complete JSON") from None
        if not isinstance(saved, dict) or saved.get("format") not in (1, FORMAT):
            raise ValueError(f"it is not in format 1 or {FORMAT}")
        saved_at_s = saved.get("saved_at_s")
        if not isinstance(saved_at_s, int | float) or not 0 <= saved_at_s < 1e12:
            raise ValueError("it does not say when it was saved")
        return saved

    def _discard(self, cause: str) -> None:
        """A copy, so that a latch in the file stays on disk until the next snapshot replaces it."""
        log.warning("restart file not used", file=str(self._path), cause=cause)
        if not self._read_only:
            with suppress(OSError):
                shutil.copyfile(self._path, self._path.with_suffix(".old"))

    def _keep_writing(self) -> None:
        written = None
        while self._fresh.wait():
            self._fresh.clear()
            stopping, snapshot = self._stopping, self._newest
            if snapshot is not written:
                self._write(snapshot)
                written = snapshot
            if stopping:
                return

    def _write(self, snapshot: object) -> None:
        new_path = self._path.with_suffix(".new")
        try:
            new_path.parent.mkdir(parents=True, exist_ok=True)
            with new_path.open("w") as file:
                file.write(json.dumps(snapshot))
                file.flush()
                os.fsync(file.fileno())
            new_path.replace(self._path)
        except OSError as error:
            if not self._failing:
                log.error(
                    "cannot save the restart file", file=str(self._path), cause=error.strerror
                )
            self._failing = True
        else:
            self._failing = False


def _changes_what_is_retained(result: CommandResult) -> bool:
    """A SCADA may renew its orders many times a second, and its set-points are not retained."""
    if result.command.master == OPERATOR:
        ordered = [quantity for quantity, _ in result.command.schedules]
        return bool(result.command.awards) or any(each is not Quantity.AFRR for each in ordered)
    return any(quantity in LIMITS_AND_HOLDS for quantity in result.changed)
