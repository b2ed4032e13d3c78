"""The HTTP server."""

import asyncio
import logging
from contextlib import AbstractContextManager, closing
from functools import partial

import structlog
from aiohttp import web

from bessd.config.links import Address
from bessd.records.audit.trail import AuditTrail
from bessd.scada.credentials import CredentialStore
from bessd.scada.http.connections import HttpConnections
from bessd.scada.server_thread import listening, server_thread

log = structlog.get_logger()

# aiohttp logs a malformed request by quoting it, and the line quoted may hold the token.
_SILENT = logging.Logger("aiohttp", logging.CRITICAL + 1)


def serving(
    app: web.Application, address: Address, credentials: CredentialStore, audit: AuditTrail
) -> AbstractContextManager[None]:
    return server_thread("HTTP", lambda: _serve(app, address, credentials, audit))


async def _serve(
    app: web.Application, address: Address, credentials: CredentialStore, audit: AuditTrail
) -> None:
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_SILENT,
        auto_decompress=False,
        handler_cancellation=True,
        shutdown_timeout=0.2,
    )
    await runner.setup()
    assert runner.server
    connections = HttpConnections(
        runner.server,
        partial(credentials.tls_context, "http"),
        lambda sender, cause: audit.refusal("http", "", sender, "connect", cause),
    )
    listen = partial(asyncio.get_running_loop().create_server, connections.accept)
    try:
        with closing(await listening("HTTP", address, lambda: listen(*address))):
            scheme = "https" if connections.tls_context() else "http"
            log.info("serving HTTP", url=f"{scheme}://{address}/")
            await asyncio.Future()
    finally:
        await runner.cleanup()
