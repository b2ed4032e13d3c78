"""The HTTP server. It has a thread and an event loop of its own, away from the cycle's."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from aiohttp import web
from prometheus_client import CollectorRegistry, disable_created_metrics, generate_latest

from bessd.config.links import Address

log = structlog.get_logger()

RETRY_EVERY_S = 5.0


def application(registry: CollectorRegistry) -> web.Application:
    async def metrics(_: web.Request) -> web.Response:
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(registry), headers={"Content-Type": content_type})

    disable_created_metrics()  # type: ignore[no-untyped-call]
    app = web.Application()
    app.router.add_get("/metrics", metrics)
    return app


@contextmanager
def serving(app: web.Application, address: Address) -> Iterator[None]:
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    thread = threading.Thread(
        target=loop.run_until_complete, args=[_serve(app, address, stop)], name="http", daemon=True
    )
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(timeout=1)
        if not thread.is_alive():
            loop.close()


async def _serve(app: web.Application, address: Address, stop: asyncio.Event) -> None:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    told = False
    # A port that is taken is no reason to leave the grid unserved.
    while not stop.is_set():
        site = web.TCPSite(runner, *address)
        try:
            await site.start()
        except OSError as error:
            await site.stop()
            if not told:
                log.error("cannot serve HTTP; still trying", listen=str(address), cause=str(error))
            told = True
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), RETRY_EVERY_S)
        else:
            log.info("serving HTTP", url=f"http://{address}/metrics")
            await stop.wait()
    await runner.cleanup()
