"""Writes the input log from a thread. A full or slow disk costs a gap in it, never a cycle."""

import itertools
import math
import platform
import secrets
import sys
import threading
from collections import deque
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple, Self

import structlog

from bessd.compiled import is_compiled
from bessd.config.site import Site
from bessd.config.stored import stored_site
from bessd.control.cycle import Cycle
from bessd.control.plant.controller import PlantController
from bessd.control.plant.decision import Decision
from bessd.control.plant.inputs import CycleInputs
from bessd.control.snapshot import Document
from bessd.gil import rest
from bessd.records.files import GrowingFile, delete_if_closed, stored_files
from bessd.records.input_log.digest import digest_of
from bessd.records.input_log.file import (
    FOLDER,
    MOST_FRAME_CYCLES,
    SUFFIX,
    FrameEncoder,
    LoggedCycle,
    LogHeader,
)
from bessd.records.input_log.layout import lengths_of

log = structlog.get_logger()

FLUSH_EVERY_S = 2.0  # the most that a kill loses. Shorter frames take more space
FILE_S = 3600.0
RETRY_S = 10.0  # after a gap
FILES_WITHIN_CAP = 10
MOST_QUEUED_CYCLES, MOST_QUEUED_UNIT_CYCLES = 3000, 15_000


class _Start(NamedTuple):
    """Of a file."""

    site: Site
    snapshot: Document
    continues: bool


class _Step(NamedTuple):
    number: int
    start: _Start | None
    inputs: CycleInputs
    decision: Decision | None


class InputLog:
    """Whenever the controller is another object, a new file begins with its site and snapshot."""

    def __init__(self, state_directory: Path, max_bytes: float, *, dry_run: bool = False) -> None:
        self._folder, self._max_bytes, self._dry_run = state_directory / FOLDER, max_bytes, dry_run
        # The loop's side.
        self._controller: PlantController | None = None
        self._start: _Start | None = None  # for the next step
        self._stepping: CycleInputs | None = None
        self._started_s, self._number = -math.inf, 0
        self._queue: deque[_Step] = deque()
        self._wants_start = False  # either side sets it
        # The writer's side.
        self._run, self._next_number = secrets.token_hex(8), 0
        self._open: tuple[GrowingFile, FrameEncoder] | None = None
        self._failing = False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="input log", daemon=True)

    def before_step(self, controller: PlantController, inputs: CycleInputs) -> None:
        if controller is not self._controller:
            self._controller = controller
            self._begin(controller, inputs.time_s, continues=False)
        self._stepping = inputs

    def observe(self, cycle: Cycle) -> None:
        """Later snapshots are taken here, after the cycle's writes."""
        if self._stepping and (controller := self._controller):
            self._hand_over(self._stepping, cycle.decision)
            age_s = cycle.monotonic_s - self._started_s
            if age_s >= (RETRY_S if self._wants_start else FILE_S):
                self._begin(controller, cycle.monotonic_s, continues=True)
        else:  # a step that is not logged, as a standby's
            self._controller = None

    def _begin(self, controller: PlantController, now_s: float, continues: bool) -> None:
        self._started_s, self._wants_start = now_s, False
        try:
            self._start = _Start(controller.site, controller.snapshot(), continues)
        except Exception as error:  # this is the loop's thread, and control must go on
            log.error("cannot take a snapshot for the input log", cause=repr(error))
            self._start, self._number = None, self._number + 1  # so the open file ends here

    def _hand_over(self, inputs: CycleInputs, decision: Decision | None) -> None:
        queued = len(self._queue)
        if queued < MOST_QUEUED_CYCLES and queued * len(inputs.units) < MOST_QUEUED_UNIT_CYCLES:
            self._queue.append(_Step(self._number, self._start, inputs, decision))
        self._number, self._start, self._stepping = self._number + 1, None, None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(timeout=2)

    def _keep_writing(self) -> None:
        while not self._stop.is_set():
            self.flush()
            self._stop.wait(FLUSH_EVERY_S)
        self.close()

    def close(self) -> None:
        """If a step has raised an exception, its inputs are the last in the log."""
        if self._stepping:
            self._hand_over(self._stepping, None)
        self.flush()
        self._close_file()

    def flush(self) -> None:
        steps = [self._queue.popleft() for _ in range(len(self._queue))]
        ends = [at for at, step in enumerate(steps) if at and not _follows(steps[at - 1], step)]
        for first, end in itertools.pairwise([0, *ends, len(steps)] if steps else ()):
            try:
                self._write(steps[first:end])
            except Exception as error:
                self._close_file()
                if not self._failing:
                    cause = error.strerror if isinstance(error, OSError) else repr(error)
                    log.error("cannot write the input log", folder=str(self._folder), cause=cause)
                self._failing = True
        if steps:
            file = self._open and self._open[0]
            self._wants_start = not file or file.deleted or file.size > self._share_bytes

    @property
    def _share_bytes(self) -> float:
        return self._max_bytes / FILES_WITHIN_CAP

    def _write(self, steps: list[_Step]) -> None:
        """They follow one another. After a gap, they are of no use until the next snapshot."""
        first, expected, self._next_number = steps[0], self._next_number, steps[-1].number + 1
        if first.start or first.number != expected:
            self._close_file()
        if first.start:
            self._open_file(first.start, first)
        if not self._open:
            return
        file, encoder = self._open
        for at in range(0, len(steps), MOST_FRAME_CYCLES):
            cycles = []
            for _, _, inputs, decision in steps[at : at + MOST_FRAME_CYCLES]:
                cycles.append(LoggedCycle(inputs, digest_of(decision) if decision else None))
                rest()
            file.append(encoder.frame(cycles))
        if self._failing:
            log.info("writing the input log again")
            self._failing = False

    def _open_file(self, start: _Start, first: _Step) -> None:
        header = LogHeader(
            *this_build(),
            run=self._run,
            first_cycle=first.number,
            dry_run=self._dry_run,
            continues=start.continues,
            site=stored_site(start.site),
            snapshot=start.snapshot,
            lengths=lengths_of(first.inputs),
        )
        encoder = FrameEncoder(header)
        self._prune()
        self._open = GrowingFile.begun_at(first.inputs.wall_s, self._folder, SUFFIX), encoder
        self._open[0].append(encoder.opening)

    def _close_file(self) -> None:
        opened, self._open = self._open, None
        if opened:
            with suppress(OSError):
                opened[0].close()

    def _prune(self) -> None:
        """Make room for one more file. One that another bessd is writing stays."""
        sizes = {}
        for path in reversed(stored_files(self._folder, SUFFIX)):
            with suppress(FileNotFoundError):
                sizes[path] = path.stat().st_size
            rest()
        room_bytes = self._max_bytes - 1.5 * max([self._share_bytes, *sizes.values()][:2])
        for path, size in sizes.items():
            if (room_bytes := room_bytes - size) < 0:
                delete_if_closed(path)


def _follows(before: _Step, step: _Step) -> bool:
    return not step.start and step.number == before.number + 1


@cache
def this_build() -> tuple[str, str]:
    """The release, and what else decides the last bit of a result."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy"))
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    kind = "compiled" if is_compiled() else "not compiled"
    return metadata.version("bessd"), f"{platform.machine()}, {python}, {versions}, {kind}"
