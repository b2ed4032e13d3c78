"""asyncio's event loop, which at a large plant takes the devices' replies in batches.

Waking for each reply costs nearly as much as handling it. So while replies come in quick
succession, the loop lets them gather for a millisecond, as a network card delays its interrupts.
"""

import asyncio
import selectors
import time

GATHER_S = 0.001
MANY_SOCKETS = 40  # with fewer, the wait would be a large part of the cycle


class GatheringSelector(selectors.DefaultSelector):  # type: ignore[valid-type,misc,unused-ignore]
    _last_wait_s = GATHER_S

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is not None and timeout <= GATHER_S:
            return super().select(timeout)
        if self._last_wait_s < GATHER_S and len(self.get_map()) >= MANY_SOCKETS:
            time.sleep(GATHER_S)
            ready = super().select(0)
            self._last_wait_s = 0.0 if ready else GATHER_S
            return ready
        began_s = time.monotonic()
        ready = super().select(timeout)
        self._last_wait_s = time.monotonic() - began_s
        return ready


def new_event_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(GatheringSelector())
