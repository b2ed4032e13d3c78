"""HTTPS, a token for each party, and what the audit trail says of their commands."""

import http.client
import json
import socket
import ssl
import subprocess
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest

from bessd.config.site import load_site
from bessd.records.audit.reader import read_trail
from bessd.scada.credentials import read_credentials
from bessd.scada.http import command_routes, connections
from tests.certificates import authority, write_certificate
from tests.processes import wait_for
from tests.support import program, write_site

RIGHTS = {"trader": ["dispatch"], "room": ["operate", "pause"]}
TOKENS = {name: f"the-secret-token-of-{name}" for name in RIGHTS}
STEP = {"duration_s": 60, "p_kw": 100}


@pytest.fixture
def secured(serve, tmp_path):
    for name, token in TOKENS.items():
        (tmp_path / name).write_text(token)
    parties = [{"name": name, "token_file": name, "may": may} for name, may in RIGHTS.items()]
    changes = {"parties": parties, "http.tls": write_certificate(tmp_path)}
    it = serve(site=load_site(write_site(tmp_path, changes)), folder=tmp_path)
    it.path = write_site(tmp_path, changes | {"http.listen": f"127.0.0.1:{it.port}"})
    it.url, it.ca_file = f"https://127.0.0.1:{it.port}", tmp_path / "ca.pem"
    it.context = ssl.create_default_context(cafile=it.ca_file)

    def reload():
        it.credentials.current = read_credentials(it.store.site, it.path)

    it.reload = reload
    return it


def connect(server):
    return http.client.HTTPSConnection("127.0.0.1", server.port, context=server.context, timeout=30)


def post(server, party, route, body=None):
    with closing(connect(server)) as connection:
        headers = {"Authorization": f"Bearer {TOKENS.get(party, party)}"}
        connection.request("POST", route, json.dumps(body or {}), headers)
        return connection.getresponse().status


def trail(server):
    server.audit.flush()
    lines = read_trail(server.audit.folder)
    return [(line["party"], line["command"], line["result"]) for line in lines]


def test_each_token_has_its_partys_rights_and_the_trail_tells_of_every_command(secured, tmp_path):
    ended = STEP | {"start": "2020-01-01T00:00Z"}
    story = [
        ("trader", "dispatch", {"steps": [STEP] * 1000}, 200),
        ("trader", "pause", {"duration_s": 5}, 403),
        ("trader", "dispatch", {"steps": [STEP | {"p_kw": 1500}]}, 403),  # twice 720 kVA is less
        ("trader", "dispatch", {"steps": [ended]}, 400),
        ("trader", "dispatch", {"token": TOKENS["trader"]}, 400),
        ("room", "dispatch", {"steps": [STEP]}, 403),
        ("room", "pause", {"duration_s": 5}, 200),
        ("a-mistyped-secret-token", "resume", {}, 401),
    ]
    assert [post(secured, party, f"/{verb}", body) for party, verb, body, _ in story] == [
        status for *_, status in story
    ]
    assert [command.party for command in secured.commands] == ["trader", "room"]
    assert trail(secured) == [
        (party if party in RIGHTS else "", verb, "accepted" if status == 200 else "refused")
        for party, verb, _, status in story
    ]
    first, second, *_ = read_trail(tmp_path)
    assert first["details"]["schedules"]["p_set_kw"] == [[60, 100]] * 1000
    assert second["cause"] == "trader lacks the right pause; it has dispatch"
    assert "secret" not in (tmp_path / "audit.jsonl").read_text()


def test_a_party_uses_up_only_its_own_allowance(secured, monkeypatch):
    monkeypatch.setattr(command_routes, "COMMANDS_PER_S", 1e-4)
    monkeypatch.setattr(command_routes, "BURST", 2.5)
    assert [post(secured, "trader", "/cancel") for _ in range(3)] == [200, 200, 429]
    assert post(secured, "room", "/resume") == 200


def test_the_sender_is_told_if_its_command_is_not_in_the_trail(secured, bessd, tmp_path):
    (tmp_path / "audit.jsonl").mkdir()
    done = bessd("dispatch", "-c", secured.path, "--party", "trader", "--cancel")
    assert (done.code, done.err) == (0, "Warning: Not in the audit trail yet: Is a directory.\n")


def test_a_new_certificate_and_token_apply_at_once_and_end_no_connection(secured, tmp_path):
    with closing(connect(secured)) as old, closing(connect(secured)) as new:
        old.connect()
        write_certificate(tmp_path, common_name="renewed")
        (tmp_path / "trader").write_text("the-second-token-of-the-trader")
        secured.reload()
        new.connect()
        assert ["renewed" in str(each.sock.getpeercert()) for each in (old, new)] == [False, True]
        old.request("GET", "/healthz")
        assert old.getresponse().status == 200
    assert post(secured, "trader", "/cancel") == 401
    assert post(secured, "the-second-token-of-the-trader", "/cancel") == 200


def test_only_tls_1_2_and_later_with_forward_secrecy_is_served(secured):
    def agreed(*options):
        line = [program("openssl"), "s_client", "-connect", f"127.0.0.1:{secured.port}", *options]
        return subprocess.run(line, input=b"", capture_output=True, timeout=60).returncode == 0

    assert agreed("-tls1_3") and agreed("-tls1_2")
    assert not agreed("-tls1_1", "-cipher", "ALL:@SECLEVEL=0")
    assert not agreed("-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-SHA256")  # which is CBC
    wait_for(lambda: trail(secured) == [("", "connect", "refused")] * 2)
    assert "unsupported protocol" in next(read_trail(secured.audit.folder))["cause"]


def test_a_request_that_comes_with_the_end_of_the_handshake_is_answered(secured):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = secured.context.wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")
    with socket.create_connection(("127.0.0.1", secured.port), timeout=30) as plain:

        def complete(step):
            while True:
                try:
                    return step()
                except ssl.SSLWantReadError:
                    plain.sendall(outgoing.read())
                    incoming.write(plain.recv(65536) or pytest.fail("closed"))

        complete(tls.do_handshake)
        tls.write(b"GET /healthz HTTP/1.1\r\nHost: bessd\r\n\r\n")
        assert complete(tls.read).startswith(b"HTTP/1.1 200")


def test_unfinished_handshakes_count_and_end_and_shut_out_no_party(secured, monkeypatch):
    def readable():
        with closing(connect(secured)) as connection:
            connection.request("GET", "/healthz")
            return connection.getresponse().status == 200

    monkeypatch.setattr(connections, "MAX_CLIENTS", 3)
    monkeypatch.setattr(connections, "IDLE_TIMEOUT_S", 600)
    with ExitStack() as stack:
        for _ in range(4):
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", secured.port)))
            stalled.sendall(b"\x16\x03\x01")
        assert not readable()
        assert post(secured, "room", "/resume") == 200
    wait_for(readable)
    monkeypatch.setattr(connections, "IDLE_TIMEOUT_S", 0.05)
    with socket.create_connection(("127.0.0.1", secured.port), timeout=30) as silent:
        assert silent.recv(1) == b""


def test_the_commands_find_the_certificate_and_the_partys_token(secured, bessd, tmp_path):
    assert bessd("status", "-c", secured.path).code == 0
    assert bessd("status", "-c", secured.path, "--ca-file", secured.ca_file).code == 0
    remote = "--url", f"127.0.0.1:{secured.port}", "--ca-file", secured.ca_file
    assert bessd("dispatch", *remote, "--token-file", tmp_path / "trader", "--cancel").code == 0
    assert bessd("dispatch", "-c", secured.path, "--party", "room", "--resume").code == 0
    assert [command.party for command in secured.commands] == ["trader", "room"]


def test_each_mistake_of_a_client_gets_its_remedy(secured, server, bessd, tmp_path):
    def error(*flags):
        done = bessd(*flags)
        assert done.code and not done.out
        return done.err

    authority("another").cert_pem.write_to_path(other := tmp_path / "other.pem")
    plain, ours = secured.url.replace("https", "http"), ("--ca-file", secured.ca_file)
    assert "with --ca-file" in error("status", "--url", secured.url)
    assert "not trusted" in error("status", "-c", secured.path, "--ca-file", other)
    assert "a name that" in error("status", "--url", f"localhost:{secured.port}", *ours)
    assert "use https://" in error("status", "--url", plain)
    assert "use http://" in error("status", "--url", f"https://127.0.0.1:{server.port}")
    assert "needs an https://" in error("status", "--url", plain, *ours)
    assert "holds no certificate" in error("status", "--ca-file", secured.path)
    send = "dispatch", "--p-kw", 1, "--seconds", 5, "-c", secured.path
    assert "trader and room have tokens" in error(*send)
    assert "did you mean trader?" in error(*send, "--party", "trade")
    assert "room lacks the right" in error(*send, "--party", "room")
    assert "needs the site file" in error("dispatch", "--cancel", "--party", "room")
    write_certificate(tmp_path, not_after=datetime(2020, 1, 1, tzinfo=UTC))
    assert "not trusted" in error("status", "-c", secured.path)  # the server has another one
    secured.reload()
    assert "has expired; renew it" in error("status", "-c", secured.path)
    assert not secured.commands
