"""Every route, and what stands before them all."""

import json
from functools import partial

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry

from bessd.gil import rest
from bessd.monitoring.http.routes import JSON, routes, served
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd.scada.commands import COMMANDS, MAX_BODY_BYTES, Submit
from bessd.scada.credentials import CredentialStore
from bessd.scada.http import connections, openapi
from bessd.scada.http.command_routes import CommandRoutes, refusal

log = structlog.get_logger()

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "bessd",
}


def application(
    store: StatusStore,
    registry: CollectorRegistry,
    credentials: CredentialStore,
    submit: Submit,
    audit: AuditTrail,
) -> web.Application:
    commands = CommandRoutes(credentials, submit, audit)
    app = web.Application(middlewares=[_middleware(commands)], client_max_size=MAX_BODY_BYTES + 1)
    app.add_routes(
        [
            *routes(store, registry),
            web.get("/openapi.json", served(JSON, json.dumps(openapi.document()).encode())),
            *(web.post(kind.route(), partial(commands.handle, kind)) for kind in COMMANDS),
        ]
    )
    return app


def _middleware(commands: CommandRoutes) -> Middleware:
    broken: set[object] = set()

    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except web.HTTPException as error:
            allow = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            return refusal(error.status, f"{error.reason.lower()}; see /openapi.json", allow)
        except ConnectionError:
            raise
        except Exception:
            if (route := request.match_info.route) not in broken:
                broken.add(route)
                log.exception("a route failed; control goes on", route=request.path)
            return refusal(500, "bessd failed to answer; see its log")

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        rest()
        connection = request.transport and request.transport.get_protocol()
        if not isinstance(connection, connections.HttpConnection):
            raise ConnectionResetError
        connection.renew()
        if connection.admitted or commands.party_of(request):
            response = await answer(request, handler)
        else:
            cause = f"too many clients: the limit is {connections.MAX_CLIENTS}"
            response = refusal(503, cause, {"Retry-After": "5"})
        if not connection.admitted or response.status >= 400:
            response.force_close()
        response.headers.update(HEADERS)
        return response

    return middleware
