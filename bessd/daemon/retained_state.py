"""What a restart must not forget: latched faults, pauses, stops, orders and services' states."""

import json
import math
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import structlog

from bessd.control.cycle import Cycle
from bessd.control.plant.controller import STALE_AFTER_S, Controller
from bessd.control.unit.supervisor import State
from bessd.devices.drivers.sequencer import Sequencer

log = structlog.get_logger()

FORMAT = 1
NAME = "memory.json"
SAVE_EVERY_S = 10.0
MAX_BYTES = 30_000_000  # a hundred services with the longest means
LAST_WRITE_S = 2.0


class RetainedState:
    """Snapshots are taken in the loop and written by a thread, so a slow disk costs no cycle."""

    def __init__(
        self,
        folder: Path,
        controller: Controller,
        read_only: bool = False,
        sequencer: Sequencer | None = None,
    ) -> None:
        self._sequencer = sequencer or Sequencer([], read_only=True)
        self._path, self._controller, self._read_only = folder / NAME, controller, read_only
        self._due_s = -math.inf
        self._modes: tuple[object, ...] = ()
        self._pause_left_s = 0.0
        self._newest: dict[str, Any] | None = None
        self._fresh, self._stopping, self._failing = threading.Event(), False, False
        self._writer = threading.Thread(target=self._keep_writing, name="memory", daemon=True)

    def __enter__(self) -> Self:
        self._recall()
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
        pauses_s = [self._controller.pause_left_s, *[u.pause_left_s for u in decision.units]]
        pause_left_s = sum(pauses_s)
        latched = [(u.name, u.faults) for u in decision.units if u.state is State.LATCHED]
        modes = (
            latched,
            self._sequencer.held,
            self._controller.orders.revision,
            pauses_s.count(0.0),
            *[service.mode for service in decision.plan.services],
        )
        prolonged, self._pause_left_s = pause_left_s > self._pause_left_s, pause_left_s
        if modes != self._modes or prolonged or cycle.monotonic_s >= self._due_s:
            self._modes, self._due_s = modes, cycle.monotonic_s + SAVE_EVERY_S
            self._snapshot(cycle.wall_s)

    def _snapshot(self, wall_s: float) -> None:
        held = {"held_at_zero": names} if (names := self._sequencer.held) else {}
        self._newest = {
            "format": FORMAT,
            "saved_at_s": wall_s,
            **self._controller.remember(),
            **held,
        }
        self._fresh.set()

    def _recall(self) -> None:
        try:
            saved = self._read()
            away_s = time.time() - saved["saved_at_s"]
            if isinstance(held := saved.get("held_at_zero"), list):  # like a latch, never stale
                self._sequencer.hold(held)
            self._controller.recall(saved, away_s)
        except (FileNotFoundError, NotADirectoryError):
            return
        except OSError as error:
            self._set_aside(str(error.strerror))
        except ValueError as error:
            self._set_aside(str(error))
        else:
            if away_s > STALE_AFTER_S:
                self._set_aside(f"it is {away_s / 3600:.1f} h old; the services start afresh")
            else:
                log.info("memory recalled", away_s=round(away_s, 1), latched=saved["latched"])

    def _read(self) -> dict[str, Any]:
        with self._path.open("rb") as file:
            data = file.read(MAX_BYTES)
        try:
            saved = json.loads(data)
        except (ValueError, RecursionError):
            raise ValueError("it is not complete JSON") from None
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise ValueError(f"it is not in format {FORMAT}")
        saved_at_s = saved.get("saved_at_s")
        if not isinstance(saved_at_s, int | float) or not 0 <= saved_at_s < 1e12:
            raise ValueError("it does not say when it was saved")
        return saved

    def _set_aside(self, cause: str) -> None:
        """A copy, so that a latch in the file stays on disk until the next snapshot replaces it."""
        log.warning("memory set aside", file=str(self._path), cause=cause)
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
        draft = self._path.with_suffix(".new")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as file:
                file.write(json.dumps(snapshot))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            if not self._failing:
                log.error("cannot save the memory", file=str(self._path), cause=error.strerror)
            self._failing = True
        else:
            self._failing = False
