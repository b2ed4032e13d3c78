"""The HTTP thread shares the GIL with the loop, so it works in short spells and rests between."""

import math
import threading
import time
from collections.abc import Callable

SPELL_S = 0.0005
REST_PER_WORK = 3  # so no crowd of clients can take more than a quarter of the interpreter
LONGEST_REST_S = 0.02

_thread = threading.local()


def rest() -> None:
    """Call between pieces of work. It blocks on purpose: no other request may run meanwhile."""
    worked_s = time.thread_time() - getattr(_thread, "rested_s", 0.0)
    if worked_s >= SPELL_S:
        time.sleep(min(REST_PER_WORK * worked_s, LONGEST_REST_S))
        _thread.rested_s = time.thread_time()


class Shared:
    """A body that is built once for all who ask within a short time."""

    def __init__(self, build: Callable[[], bytes], keep_s: float) -> None:
        self._build, self._keep_s = build, keep_s
        self._body, self._built_s = b"", -math.inf

    def __call__(self) -> bytes:
        if time.monotonic() - self._built_s >= self._keep_s:
            self._body, self._built_s = self._build(), time.monotonic()
        return self._body
