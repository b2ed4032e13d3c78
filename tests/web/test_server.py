"""The routes that only read, and the bounds on clients."""

import http.client
import re
import socket
from contextlib import ExitStack, closing, suppress

import jsonschema
import pytest
from openapi_spec_validator import validate
from structlog.testing import capture_logs

from bessd import gil
from bessd.scada.commands import COMMANDS
from bessd.scada.http import connections
from tests.processes import wait_for
from tests.web.live import BEARER, ask


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=30)


def test_health_fails_when_cycles_stop(server):
    assert [ask(server.port, route).status for route in ("/healthz", "/readyz")] == [200, 200]
    server.now_s += 5
    assert [ask(server.port, route).status for route in ("/healthz", "/readyz")] == [503, 503]
    assert ask(server.port, "/status").json["state"] == "stalled"


def test_a_dry_run_is_healthy_but_not_ready(serve):
    port = serve(dry_run=True).port
    assert (ask(port, "/healthz").status, ask(port, "/readyz").status) == (200, 503)
    assert ask(port, "/readyz").body == b"serving (dry run)\n"


def test_metrics_are_served(server):
    assert b'bessd_cycles_total{site="reference"} 30.0' in ask(server.port, "/metrics").body


def test_the_page_and_all_that_it_names_come_from_the_daemon(server):
    page = ask(server.port, "/")
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none';")
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    named = re.findall(r'(?:href|src)="([^"]+)"', page.body.decode())
    assert len(named) == 3
    assert {ask(server.port, f"/{name}").status for name in named} == {200}


def test_the_published_routes_are_valid_and_are_the_real_ones(server):
    document = ask(server.port, "/openapi.json").json
    validate(document)
    real = {(route.method, route.resource.canonical) for route in server.app.router.routes()}
    public = {(m, path) for m, path in real if m != "HEAD" and not path.startswith("/page/")}
    assert {(m.upper(), path) for path, item in document["paths"].items() for m in item} == public


def test_replies_fit_their_published_schemas(server):
    document = ask(server.port, "/openapi.json").json
    calls = [("/status", None, {}), ("/pause", b'{"duration_s": 1}', BEARER)]
    calls += [(kind.route(), b"{}", headers) for kind in COMMANDS for headers in (BEARER, {})]
    seen = set()
    for route, body, headers in calls:
        reply = ask(server.port, route, body, headers)
        (operation,) = document["paths"][route].values()
        content = operation["responses"][str(reply.status)]["content"]["application/json"]
        jsonschema.validate(reply.json, content["schema"] | {"components": document["components"]})
        seen.add(reply.status)
    assert seen == {200, 400, 401}


def test_a_wrong_route_or_method_is_told_where_to_look(server):
    assert ask(server.port, "/page/nothing.js").json == {"error": "not found; see /openapi.json"}
    reply = ask(server.port, "/pause")
    assert (reply.status, reply.headers["Allow"]) == (405, "POST")


def test_a_route_that_breaks_is_logged_once(server, monkeypatch):
    monkeypatch.setattr(server.store, "status", None)
    with capture_logs() as logs:
        assert [ask(server.port, "/status").status for _ in range(3)] == [500] * 3
    assert [line["route"] for line in logs] == ["/status"]


def test_clients_past_the_limit_are_refused_but_not_the_holder_of_the_token(server, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT_S", 600)
    monkeypatch.setattr(connections, "MAX_WAITING", 5)
    with ExitStack() as stack:
        for _ in range(100):
            client = stack.enter_context(
                closing(http.client.HTTPConnection("127.0.0.1", server.port))
            )
            client.request("GET", "/healthz")
            assert client.getresponse().read() == b"ok\n"
        idle = [stack.enter_context(connect(server)) for _ in range(20)]
        reply = ask(server.port, "/status")
        assert (reply.status, reply.json["error"]) == (503, "too many clients: the limit is 100")
        assert ask(server.port, "/resume", b"", BEARER).status == 200
        assert idle[0].recv(1) == b""  # made way for those that came later
    assert wait_for(lambda: ask(server.port, "/status").status == 200)


@pytest.mark.parametrize(
    "opening",
    [
        b"",
        b"GET /status HTTP/1.1\r\nHost:",
        b"POST /pause HTTP/1.1\r\nHost: x\r\nContent-Length: 50\r\nAuthorization: "
        + BEARER["Authorization"].encode()
        + b"\r\n\r\n{",
    ],
    ids=["idle", "half a head", "half a body"],
)
def test_a_slow_client_is_cut_off(server, monkeypatch, opening):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT_S", 0.2)
    with connect(server) as client, capture_logs() as logs, suppress(ConnectionResetError):
        client.sendall(opening)
        assert client.recv(1) == b""
    assert not logs


def test_a_client_that_never_reads_is_dropped(server, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT_S", 0.3)
    with connect(server) as client, pytest.raises(ConnectionError):
        wait_for(lambda: client.sendall(20 * b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n"))


class Clocks:
    now_s = worked_s = 0.0

    def monotonic(self):
        return self.now_s

    def thread_time(self):
        return self.worked_s

    def sleep(self, seconds):
        self.now_s += seconds


def test_the_thread_works_a_quarter_of_the_time_at_most(monkeypatch):
    monkeypatch.setattr(gil, "time", clocks := Clocks())
    monkeypatch.setattr(gil, "_thread", Clocks())
    for _ in range(1000):
        clocks.now_s += 0.0003
        clocks.worked_s += 0.0003
        gil.rest()
    assert clocks.worked_s / clocks.now_s == pytest.approx(0.25, abs=0.001)


def test_a_body_is_built_once_for_all_who_ask_together(monkeypatch):
    monkeypatch.setattr(gil, "time", clocks := Clocks())
    body = gil.Shared(iter([b"first", b"second"]).__next__, keep_s=0.2)
    assert {body() for _ in range(20)} == {b"first"}
    clocks.sleep(0.2)
    assert body() == b"second"
