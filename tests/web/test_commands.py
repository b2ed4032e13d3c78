"""The command routes and their token."""

import json
import socket
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from bessd.control.plant.commands import Step, dispatch
from bessd.errors import InputError
from bessd.scada.commands import COMMANDS
from bessd.scada.credentials import find_credential
from bessd.scada.http import command_routes
from bessd.scada.token import read_token
from tests.support import reset, resume
from tests.web.conftest import taken
from tests.web.live import BEARER, TOKEN, ask


def steps(*rows):
    return json.dumps({"steps": rows}).encode()


def test_a_command_runs_on_the_loops_thread_and_is_logged(server):
    threads, take = [], server.loop.submit
    server.loop.submit = lambda it: (
        take(it),
        threads.append(threading.current_thread()),
    )
    server.event_loop.call_soon_threadsafe(lambda: threads.append(threading.current_thread()))
    with capture_logs() as logs:
        reply = ask(server.port, "/dispatch", steps({"duration_s": 900, "p_kw": -200}), BEARER)
    assert reply.json == {"accepted": "Dispatch of -200 kW for 15 min."}
    assert taken(server) == [dispatch([Step(900, -200, None)])]
    assert server.commands[0].sender == "127.0.0.1"
    assert threads[0] is threads[1]
    assert [(x["command"], x["sender"], x["p_kw"], x["duration_s"]) for x in logs] == [
        ("dispatch", "127.0.0.1", -200, 900)
    ]


def test_the_longest_schedule_is_taken(server):
    row = {"duration_s": 86.4, "p_kw": -123.45678901234567, "q_kvar": -123.45678901234567}
    body = json.dumps({"steps": [row] * 1000}, indent=4)
    assert ask(server.port, "/dispatch", body, BEARER).json == {
        "accepted": "Dispatch of 1000 steps for 24.0 h."
    }


def test_commands_are_off_without_a_token_file(serve):
    server = serve(token=None)
    for kind in COMMANDS:
        reply = ask(server.port, kind.route(), b"", {"Authorization": "Bearer "})
        assert reply.status == 403 and "http.token_file" in reply.json["error"]
    assert not server.commands


def test_only_the_token_is_accepted(server):
    wrong = ["", "Bearer", TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}é"]
    with capture_logs() as logs:
        for given in wrong:
            for kind in COMMANDS:
                assert ask(server.port, kind.route(), b"", {"Authorization": given}).status == 401
    assert not server.commands
    assert len(logs) == 1 and TOKEN[:8] not in str(logs)
    # Thirty refusals are more than a burst, and have cost the holder nothing.
    assert ask(server.port, "/reset", b"", {"Authorization": f"bearer {TOKEN}"}).status == 200


def test_a_malformed_request_does_not_put_the_token_in_the_log(server, caplog, capfd):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as client:
        client.sendall(f"POST /reset HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)
    assert TOKEN not in caplog.text + "".join(capfd.readouterr())


BAD_BODIES = {
    "steps: required, but missing": b"",
    "the body is not JSON": b"p_kw=100",
    "the body is not JSON: 'utf-8' codec": b'{"steps": "\xff"}',
    "a JSON object is needed": b"[]",
    "nested too deeply": b"[" * 100_000,
    "steps: should have at least 1 item": steps(),
    "steps: should have at most 1000 items": steps(*[{"duration_s": 1}] * 1001),
    "the limit is 24 h": steps({"duration_s": 86400}, {"duration_s": 1}),
    "steps[0].duration_s: required": steps({"p_kw": 1}),
    "steps[1].duration_s: should be greater than 0": steps({"duration_s": 1}, {"duration_s": 0}),
    "steps[0].p_mw: unknown key": steps({"p_mw": 1}),
    "p_kw: should be a finite number": steps({"duration_s": 1, "p_kw": float("nan")}),
    "q_kvar: should be a finite number": b'{"steps": [{"duration_s": 1, "q_kvar": -1e999}]}',
    "duration_s: should be a finite": b'{"steps": [{"duration_s": ' + b"9" * 100_000 + b"}]}",
    "p_kw: should be less than": steps({"duration_s": 1, "p_kw": 1e300}),
    "p_kw: should be a valid number": steps({"duration_s": 1, "p_kw": True}),
    "q_kvar: should be a valid number": steps({"duration_s": 1, "q_kvar": "5"}),
    "'p_kw' is given twice": b'{"steps": [{"duration_s": 1, "p_kw": 1, "p_kw": 2}]}',
    "an object has 5000 keys": json.dumps(dict.fromkeys(range(5000))).encode(),
}


def test_a_bad_body_is_refused_with_its_cause(server):
    for cause, body in BAD_BODIES.items():
        reply = ask(server.port, "/dispatch", body, BEARER)
        assert reply.status == 400 and cause in reply.json["error"]
    assert not server.commands


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_past_the_limit_is_refused(server, chunked):
    for size, status in ((256 * 1024, 200), (256 * 1024 + 1, 413), (2_000_000, 413)):
        body = b"{}".ljust(size)
        assert ask(server.port, "/reset", [body] if chunked else body, BEARER).status == status
    assert taken(server) == [reset()]


@pytest.fixture
def clock(monkeypatch):
    stopped = SimpleNamespace(now_s=0.0, monotonic=lambda: stopped.now_s)
    monkeypatch.setattr(command_routes, "time", stopped)
    return stopped


def test_the_allowance_is_a_burst_of_twenty_and_then_ten_a_second(clock):
    allowance = command_routes.CommandRoutes(None, None, None)._allowances["any"]

    def take(now_s):
        clock.now_s = now_s
        return allowance.allows()

    assert sum(take(1000) for _ in range(100)) == 20
    assert sum(take(1000 + ms / 1000) for ms in range(1, 3001)) == 30


def test_a_flood_of_commands_gets_a_burst_of_twenty_and_then_ten_a_second(clock, server):
    for now_s, accepted in ((0, 20), (0.5, 5)):
        clock.now_s = now_s
        replies = [ask(server.port, "/resume", b"", BEARER) for _ in range(accepted + 2)]
        assert [reply.status for reply in replies] == [200] * accepted + [429] * 2
    assert taken(server) == [resume()] * 25


def test_a_command_that_a_hung_loop_could_not_take_is_never_carried_out(server, monkeypatch):
    woken = threading.Event()
    server.event_loop.call_soon_threadsafe(woken.wait)
    with monkeypatch.context() as patch:
        patch.setattr(command_routes, "LOOP_ANSWERS_WITHIN_S", 0.05)
        reply = ask(server.port, "/pause", b'{"duration_s": 60}', BEARER)
    woken.set()
    assert reply.status == 503
    assert ask(server.port, "/reset", b"", BEARER).status == 200
    assert taken(server) == [reset()]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f" {TOKEN}\r\n\r\n".encode(encoding))
    assert read_token(tmp_path / "token") == TOKEN


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        ("\n", "is empty"),
        ("secret", "needs 16 to 1000 characters, not 6"),
        ("secret-one\nsecret-two", "one word"),
    ],
)
def test_a_poor_token_is_refused_without_being_quoted(tmp_path, content, cause):
    if content:
        (tmp_path / "token").write_text(content)
    with pytest.raises(InputError, match=cause) as caught:
        read_token(tmp_path / "token")
    assert "secret" not in str(caught.value).replace(str(tmp_path), "")


def test_a_credential_comes_before_a_file_beside_the_site(tmp_path, monkeypatch):
    site_path, credentials = tmp_path / "site.yaml", tmp_path / "credentials"
    credentials.mkdir()
    (tmp_path / "token").touch()
    assert find_credential(Path("token"), site_path) == tmp_path / "token"
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    assert find_credential(Path("token"), site_path) == tmp_path / "token"
    (credentials / "token").touch()
    assert find_credential(Path("token"), site_path) == credentials / "token"
    assert find_credential(Path("/run/token"), site_path) == Path("/run/token")
