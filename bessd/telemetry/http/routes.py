"""Every route, and what stands before them all."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry, Metric, disable_created_metrics, generate_latest
from prometheus_client.registry import Collector

from bessd.telemetry.http import connections, openapi
from bessd.telemetry.http.command_routes import CommandRoutes, Submit, refusal
from bessd.telemetry.http.commands import COMMANDS, MAX_BODY_BYTES
from bessd.telemetry.http.pace import Shared, rest
from bessd.telemetry.http.page_routes import PageData, assets
from bessd.telemetry.status.board import Board

log = structlog.get_logger()

JSON = "application/json"
METRICS = "text/plain; version=0.0.4; charset=utf-8"
STATUS_KEPT_S = 0.05
KEPT_S = 0.2  # for the bodies that take longer to build
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "bessd",
}


def application(
    board: Board, registry: CollectorRegistry, token: str | None, submit: Submit
) -> web.Application:
    def status() -> bytes:
        return board.status(board.current()).model_dump_json().encode()

    async def healthz(_: web.Request) -> web.Response:
        if board.current():
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the control loop is not running\n")

    async def readyz(_: web.Request) -> web.Response:
        now = board.status(board.current())
        text = f"{now.state}{' (dry run)' if now.dry_run else ''}\n"
        return web.Response(status=200 if now.ready else 503, text=text)

    disable_created_metrics()  # type: ignore[no-untyped-call]
    page, commands = PageData(board), CommandRoutes(token, submit)
    metrics = partial(generate_latest, _Unhurried(registry))
    app = web.Application(middlewares=[_gate(commands)], client_max_size=MAX_BODY_BYTES)
    app.add_routes(
        [
            web.get("/healthz", healthz),
            web.get("/readyz", readyz),
            web.get("/status", _built(JSON, Shared(status, STATUS_KEPT_S))),
            web.get("/metrics", _built(METRICS, Shared(metrics, KEPT_S))),
            web.get("/openapi.json", _fixed(JSON, json.dumps(openapi.document()).encode())),
            *(web.post(kind.route(), partial(commands.handle, kind)) for kind in COMMANDS),
            *(web.get(route, _fixed(kind, body)) for route, kind, body in assets()),
            web.get("/page/update", _built(JSON, Shared(page.update, KEPT_S))),
            web.get("/page/history", _built(JSON, Shared(page.history, KEPT_S))),
        ]
    )
    return app


def _gate(commands: CommandRoutes) -> Middleware:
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
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        rest()
        connection = request.transport and request.transport.get_protocol()
        if not isinstance(connection, connections.Connection):
            raise ConnectionResetError
        connection.renew()
        if connection.admitted or commands.authorised(request):
            response = await answer(request, handler)
        else:
            cause = f"too many clients: the limit is {connections.MAX_CLIENTS}"
            response = refusal(503, cause, {"Retry-After": "5"})
        if not connection.admitted or response.status >= 400:
            response.force_close()
        response.headers.update(HEADERS)
        return response

    return gate


def _built(content_type: str, body: Callable[[], bytes]) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body(), headers={"Content-Type": content_type})

    return handler


def _fixed(content_type: str, body: bytes) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        response = web.Response(body=body, headers={"Content-Type": content_type})
        response.force_close()  # a browser fetches these side by side, and would hold six places
        return response

    return handler


class _Unhurried(Collector):
    """The registry, with a rest after each family of metrics."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[Metric]:
        for family in self._registry.collect():
            yield family
            rest()
