"""The routes that only show."""

from collections.abc import Callable, Iterator
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, Metric, disable_created_metrics, generate_latest
from prometheus_client.registry import Collector

from bessd.config.site import MAX_UNITS
from bessd.gil import Shared, rest
from bessd.monitoring.http.page_routes import PageData, assets
from bessd.monitoring.status.store import StatusStore

JSON = "application/json"
METRICS = "text/plain; version=0.0.4; charset=utf-8"
STATUS_KEPT_S = 0.05
KEPT_S = 0.2  # for the bodies that take longer to build


def routes(store: StatusStore, registry: CollectorRegistry) -> list[web.RouteDef]:
    def status() -> bytes:
        return store.status(store.current(), rest).model_dump_json().encode()

    async def healthz(_: web.Request) -> web.Response:
        if store.current():
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the control loop is not running\n")

    async def readyz(_: web.Request) -> web.Response:
        cycle = store.current()
        text = f"{store.state(cycle)}{' (dry run)' if store.dry_run else ''}\n"
        return web.Response(status=200 if store.ready(cycle) else 503, text=text)

    async def plane(request: web.Request) -> web.StreamResponse:
        if (index := int(request.match_info["index"])) >= len(store.site.units):
            raise web.HTTPNotFound
        return await planes[index](request)

    async def activez(_: web.Request) -> web.Response:
        in_control = store.current() and store.role != "standby" and not store.dry_run
        return web.Response(status=200 if in_control else 503, text=f"{store.role}\n")

    disable_created_metrics()  # type: ignore[no-untyped-call]
    page, metrics = PageData(store), partial(generate_latest, _YieldingCollector(registry))
    planes = [served(JSON, Shared(partial(page.unit, n), KEPT_S)) for n in range(MAX_UNITS)]
    return [
        web.get("/healthz", healthz),
        web.get("/readyz", readyz),
        web.get("/activez", activez),
        web.get("/status", served(JSON, Shared(status, STATUS_KEPT_S))),
        web.get("/metrics", served(METRICS, Shared(metrics, KEPT_S))),
        *(web.get(route, served(kind, body)) for route, kind, body in assets()),
        web.get("/page/update", served(JSON, Shared(page.update, KEPT_S))),
        web.get("/page/history", served(JSON, Shared(page.history, KEPT_S))),
        web.get("/page/unit/{index:0|[1-9][0-9]?[0-9]?}", plane),
    ]


def served(content_type: str, body: bytes | Callable[[], bytes]) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        if callable(body):
            return web.Response(body=body(), headers={"Content-Type": content_type})
        response = web.Response(body=body, headers={"Content-Type": content_type})
        response.force_close()  # a browser fetches files side by side, and would hold six places
        return response

    return handler


class _YieldingCollector(Collector):
    """The registry, with a rest after each family of metrics."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[Metric]:
        for family in self._registry.collect():
            yield family
            rest()
