"""Takes commands and events from any thread, and writes them from a thread of its own."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import structlog

from bessd.control.plant.commands import Command
from bessd.records.audit import files
from bessd.records.audit.lines import ACCEPTED, DONE, REFUSED, Line, encoded, new_line
from bessd.records.audit.summaries import AuditEntry, Summariser, size_bytes

log = structlog.get_logger()

WAKE_EVERY_S = 1.0  # for the summaries, and to try a failing disk again
HANGS_AFTER_S = 10.0
MAX_WAITING_BYTES = 8_000_000  # of commands, while the disk fails
MAX_WAITING_OTHER_BYTES = 2_000_000  # refusals stop at this, and leave the rest to the commands


class AuditTrail:
    """No call but `flush` waits for the disk. With no folder, nothing is kept."""

    def __init__(
        self,
        folder: Path | None = None,
        *,
        dry_run: bool = False,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self.folder, self._clock, self._wall_clock = folder, clock, wall_clock
        self._mark = {"dry_run": True} if dry_run else {}
        self._summariser = Summariser()
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._waiting: list[Line] = []
        self._confirmations: list[Future[str]] = []
        self._waiting_bytes = self._lost_unreported = 0
        self.refusals, self._error, self._writing_since_s = 0, "", math.inf
        self._wake, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._keep_writing, name="audit", daemon=True)

    @property
    def problem(self) -> str:
        hangs = self._clock() - self._writing_since_s > HANGS_AFTER_S
        return "the disk does not answer" if hangs else self._error

    def command(
        self, name: str, command: Command, refusal: str = "", *, changes: bool = True
    ) -> None:
        """A command that was accepted, unless there is a refusal."""
        result = REFUSED if refusal else ACCEPTED
        facts = {"protocol": command.master, "cause": refusal, "details": command}
        line = new_line(self._wall_clock(), command.party, command.sender, name, result, **facts)
        self._summarise(AuditEntry(line, changes))

    def refusal(self, protocol: str, party: str, sender: str, name: str, cause: str) -> None:
        """What a server refused before it became a command. The party is empty if unknown."""
        facts = {"protocol": protocol, "cause": cause}
        line = new_line(self._wall_clock(), party, sender, name, REFUSED, **facts)
        self._summarise(AuditEntry(line))

    def event(
        self, name: str, result: str = DONE, party: str = "", sender: str = "", **facts: Any
    ) -> None:
        """What bessd did by itself, or on a signal."""
        self._summarise(
            AuditEntry(new_line(self._wall_clock(), party, sender, name, result, **facts))
        )

    def close_summaries(self) -> None:
        with self._lock:
            self._queue(self._summariser.due(math.inf, self._wall_clock()))

    def written(self) -> Future[str]:
        """Completes once the lines so far are on the disk, or else with a warning."""
        done: Future[str] = Future()
        done.set_running_or_notify_cancel()
        if warning := self._warning():
            done.set_result(warning)
            return done
        with self._lock:
            self._confirmations.append(done)
        if self._thread.is_alive():
            self._wake.set()
        else:
            self.flush()
        return done

    def flush(self) -> None:
        with self._writing:
            with self._lock:
                self._queue(self._summariser.due(self._clock(), self._wall_clock()))
                lines = self._waiting[:]
                confirmations, self._confirmations = self._confirmations, []
            self._writing_since_s = self._clock()
            if lines:
                self._write(lines)
            self._writing_since_s = math.inf
        for done in confirmations:
            done.set_result(self._warning())

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(timeout=2)

    def _summarise(self, entry: AuditEntry) -> None:
        with self._lock:
            self.refusals += entry.line["result"] == REFUSED
            self._queue(self._summariser.add(entry, self._clock(), self._wall_clock()))

    def _queue(self, lines: list[Line]) -> None:
        for line in lines if self.folder else ():
            most = MAX_WAITING_OTHER_BYTES if line["result"] == REFUSED else MAX_WAITING_BYTES
            if self._waiting_bytes < most:
                self._waiting.append(line | self._mark)
                self._waiting_bytes += size_bytes(line)
                self._wake.set()
            else:
                self._lost_unreported += 1

    def _write(self, lines: list[Line]) -> None:
        """A disk that has failed is tried with one line, before all that have piled up."""
        assert self.folder
        try:
            for batch in filter(None, (lines[:1], lines[1:]) if self._error else (lines,)):
                files.append(self.folder, b"".join(map(encoded, batch)), self._wall_clock())
                written_bytes = sum(map(size_bytes, batch))
                with self._lock:
                    del self._waiting[: len(batch)]
                    self._waiting_bytes -= written_bytes
        except OSError as error:
            if not self._error:
                log.error("cannot write the audit trail", cause=error.strerror)
            self._error = error.strerror or str(error)
            return
        with self._lock:
            lost, self._lost_unreported = self._lost_unreported, 0
        if self._error:
            log.info("writing the audit trail again", lost_lines=lost)
        if lost:
            self.event("lines_lost", count=lost)
        self._error = ""

    def _warning(self) -> str:
        return self.problem and f"Not in the audit trail yet: {self.problem}."

    def _keep_writing(self) -> None:
        while not self._stopping:
            self._wake.wait(WAKE_EVERY_S)
            self._wake.clear()
            self.flush()
        self.flush()
