"""A real daemon's audit trail, from a start over HTTPS to a stop."""

import json
import signal
import ssl
import urllib.request
from contextlib import suppress

import pytest

from bessd.records.audit.reader import read_trail
from tests.audit.harness import START_S
from tests.audit.test_story import TRADER
from tests.certificates import write_certificate
from tests.processes import command, metrics_in, station, wait_for
from tests.support import write_site

pytestmark = pytest.mark.system


def test_a_daemons_trail_outlasts_a_kill_and_holds_no_secret(tmp_path):
    token = tmp_path / "trader.token"
    token.write_text("the-first-secret-token")
    with station(tmp_path, {"parties": [TRADER], "http.tls": write_certificate(tmp_path)}) as site:
        context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        opener, url = urllib.request.build_opener(*handlers), site.changes["http.listen"]

        def metrics():
            with suppress(OSError), opener.open(f"https://{url}/metrics", timeout=5) as reply:
                return metrics_in(reply.read().decode())
            return {}

        def dispatch(*flags):
            return command("bessd", "dispatch", "-c", site.path, *flags).returncode

        daemon = site.daemon()
        expiry = "certificate_expiry_timestamp_seconds:cert_file:http"
        assert wait_for(metrics)[expiry] > START_S
        assert dispatch("--p-kw", 100, "--seconds", 600) == 0
        daemon.kill()
        daemon.wait()

        daemon = site.daemon()
        wait_for(metrics)
        token.rename(tmp_path / "old.token")
        assert command("bessd", "reload", daemon.pid).returncode != 0
        token.write_text("the-second-secret-token")
        write_certificate(tmp_path)
        write_site(tmp_path, site.changes | {"control.margin_pct": 2})
        assert command("bessd", "reload", daemon.pid).returncode == 0
        assert dispatch("--token-file", tmp_path / "old.token", "--cancel") == 1
        assert dispatch("--cancel") == 0
        assert metrics()["refusals_total"] == 2
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0

    lines = [x for x in read_trail(tmp_path / "state") if x["command"] != "role"]
    assert [(x["party"], x["command"], x["result"], x.get("changed")) for x in lines] == [
        ("", "started", "done", None),
        ("trader", "dispatch", "accepted", None),
        ("", "started", "done", None),
        ("", "reload", "refused", None),
        ("", "reload", "done", ["control.margin_pct"]),
        ("", "credentials", "done", ["token of trader", "http.tls.cert_file"]),
        ("", "cancel", "refused", None),
        ("trader", "cancel", "accepted", None),
        ("", "stopped", "done", None),
    ]
    assert "secret-token" not in json.dumps(lines) + daemon.log.read_text()
