"""Each server has a thread and an event loop of its own, away from the cycle's."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import structlog

from bessd.config.links import Address

log = structlog.get_logger()

RETRY_EVERY_S = 5.0

T = TypeVar("T")


@contextmanager
def server_thread(
    protocol: str, serve: Callable[[], Coroutine[None, None, None]]
) -> Iterator[None]:
    """Run `serve` until the block ends, which cancels it."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(serve())

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop), suppress(asyncio.CancelledError):
            try:
                loop.run_until_complete(task)
            except Exception:
                log.exception(f"the {protocol} server failed; control goes on")

    thread = threading.Thread(target=run, name=protocol.lower(), daemon=True)
    thread.start()
    try:
        yield
    finally:
        with suppress(RuntimeError):  # it has failed, and its loop is closed
            loop.call_soon_threadsafe(task.cancel)
        thread.join(timeout=1)


async def listening(protocol: str, address: Address, listen: Callable[[], Awaitable[T]]) -> T:
    """Try until it works: a port that is taken is no reason to leave the grid unserved."""
    logged = False
    while True:
        try:
            return await listen()
        except OSError as error:
            if not logged:
                facts = {"listen": str(address), "cause": str(error)}
                log.error(f"cannot serve {protocol}; still trying", **facts)
            logged = True
        await asyncio.sleep(RETRY_EVERY_S)
