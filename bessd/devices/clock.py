"""The event loop's time, which every request looks at several times."""

import asyncio
import time
from collections.abc import Callable


def running_clock() -> Callable[[], float]:
    """Keep it: finding the loop costs a system call, and its method another Python frame."""
    loop = asyncio.get_running_loop()
    return time.monotonic if type(loop).time is asyncio.BaseEventLoop.time else loop.time
