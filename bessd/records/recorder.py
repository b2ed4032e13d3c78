"""Hands cycles to the archive from other threads. A full or slow disk costs rows, never a cycle."""

import os
import re
import threading
from collections import deque
from pathlib import Path
from typing import Self

import structlog

from bessd.control.cycle import Cycle
from bessd.control.faults import describe_error
from bessd.records.archive import Archive
from bessd.records.clock import clock_synchronised
from bessd.records.site_archive import SiteArchive

log = structlog.get_logger()

FLUSH_EVERY_S = 0.5
MAX_QUEUED_ROWS = 3000
MAX_QUEUED_UNIT_ROWS = 15_000  # a queued cycle holds every unit's readings


def state_directory(site_name: str) -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "bessd" / re.sub(r"[^A-Za-z0-9-]", "_", site_name)


class Recorder:
    def __init__(self, archive: Archive | SiteArchive) -> None:
        self._archive = archive
        self._queue: deque[Cycle] = deque()
        self._not_queued = 0  # apart from the archive's count, which another thread keeps
        self._failing = False
        self._stop, self._untidy = threading.Event(), threading.Event()
        # Compressing an hour takes seconds, which the rows must not wait for.
        self._threads = [
            threading.Thread(target=work, name=name, daemon=True)
            for name, work in (("recorder", self._keep_writing), ("archive", self._keep_tidy))
        ]

    @property
    def dropped_rows(self) -> int:
        return self._not_queued + self._archive.rows_lost

    def observe(self, cycle: Cycle) -> None:
        queued = len(self._queue)
        if queued < MAX_QUEUED_ROWS and queued * len(cycle.decision.units) < MAX_QUEUED_UNIT_ROWS:
            self._queue.append(cycle)
        else:
            self._not_queued += 1

    def flush(self) -> None:
        archive, synchronised = self._archive, clock_synchronised()
        cycles = [
            self._queue.popleft()._replace(clock_synchronised=synchronised)
            for _ in range(len(self._queue))
        ]
        files = archive.files_opened
        try:
            archive.append(cycles)
        except Exception as error:  # this thread must live on, whatever the cause
            if not self._failing:
                cause = error.strerror if isinstance(error, OSError) else describe_error(error)
                log.error("cannot record", folder=str(archive.folder), cause=cause)
            self._failing = True
        else:
            if self._failing and cycles:
                log.info("recording again", dropped_rows=self.dropped_rows)
                self._failing = False
        if archive.files_opened != files:
            self._untidy.set()

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._untidy.set()
        for thread in self._threads:
            thread.join(timeout=1)

    def _keep_writing(self) -> None:
        while not self._stop.wait(FLUSH_EVERY_S):
            self.flush()
        self.flush()
        self._archive.close()

    def _keep_tidy(self) -> None:
        while self._untidy.wait() and not self._stop.is_set():
            self._untidy.clear()
            try:
                self._archive.tidy()
            except OSError as error:
                log.error("cannot compress or prune records", cause=error.strerror)
