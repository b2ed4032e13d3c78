"""The warnings in the answer to awards. They take a battery model, so a thread works them out."""

import time
from concurrent.futures import Future, ThreadPoolExecutor

from bessd.checks.awards import award_warnings
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import CommandResult
from bessd.daemon.command_handler import CONFIRMED_WITHIN_S
from bessd.daemon.part import Part
from bessd.monitoring.status.store import StatusStore


class AwardCheck(Part):
    def __init__(self, store: StatusStore) -> None:
        self._store, self._worker = store, ThreadPoolExecutor(1, "award check")

    def confirm(self, result: CommandResult) -> Future[str] | None:
        if not (result.command.awards and (cycle := self._store.current())):
            return None
        return self._worker.submit(self._warning, result, cycle, time.monotonic())

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _warning(self, result: CommandResult, cycle: Cycle, asked_s: float) -> str:
        if time.monotonic() - asked_s > CONFIRMED_WITHIN_S:  # the answer has gone without it
            raise TimeoutError
        store, awards = self._store, result.command.awards
        if warnings := award_warnings(store.site_of(cycle), awards, cycle.decision, cycle.wall_s):
            store.note("warning", warnings[0])
        return " ".join(warnings)
