"""The first set-point comes first. Servers, records and large libraries follow it."""

import gc
import math
import threading

from bessd.control.cycle import Cycle
from bessd.control.solver.optimizer import scipy_optimize
from bessd.control.unit.supervisor import State
from bessd.daemon.part import Background, Part

DEVICES_FIRST_S = 1.0  # a device that is absent must not keep the live page away

COLLECT_AFTER = 20_000  # new objects. Those of a cycle or a snapshot are gone before that


class StartUp(Part):
    """It holds back the background's work until no unit is waiting for its devices."""

    def __init__(self, background: Background) -> None:
        self._background, self._first_s = background, math.inf
        self._released = threading.Event()
        self.is_complete = False  # the servers have been started
        background.submit(self._wait)

    def observe(self, cycle: Cycle) -> None:
        if self._released.is_set():
            return
        self._first_s = min(self._first_s, cycle.monotonic_s)
        waiting = any(unit.state is State.WAITING for unit in cycle.decision.units)
        if not waiting or cycle.monotonic_s - self._first_s >= DEVICES_FIRST_S:
            self._background.submit(self._finish)
            _freeze_heap()
            self.release()

    def release(self) -> None:
        self._released.set()

    def _wait(self) -> None:
        self._released.wait()

    def _finish(self) -> None:
        self.is_complete = True
        scipy_optimize()  # or the first fallback from the table would wait for the import
        _freeze_heap()


def _freeze_heap() -> None:
    """Or a full collection would walk all of numpy and scipy, for half a period."""
    gc.freeze()
    gc.set_threshold(COLLECT_AFTER)
    gc.enable()
