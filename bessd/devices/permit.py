"""Whether this process may write to the devices. A link asks just before each write leaves."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_own_until_s: ContextVar[float | None] = ContextVar("permit of one task", default=None)


class WritePermit:
    """It runs out by itself, so a process that was frozen finds it expired when it goes on."""

    def __init__(self) -> None:
        self.until_s = math.inf  # by the event loop's clock
        self.sole_client = True  # it may open a device that takes only one connection

    @property
    def valid(self) -> bool:
        if (until_s := _own_until_s.get()) is None:
            until_s = self.until_s
        return until_s == math.inf or asyncio.get_running_loop().time() < until_s

    def revoke(self) -> None:
        self.until_s = -math.inf


@contextmanager
def permitted_until(until_s: float) -> Iterator[None]:
    """For the writes of this task alone, in place of the process's permit."""
    token = _own_until_s.set(until_s)
    try:
        yield
    finally:
        _own_until_s.reset(token)
