"""What systemd sees of one daemon's life, with the test in systemd's place."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import structlog

from bessd.daemon import reload_signal
from bessd.errors import BessdError, InputError
from bessd.monitoring.logs import logging_to_stderr
from bessd.scada.credentials import find_credential
from tests.deploy.live import DEADLINE_S, process, site_on_free_ports
from tests.support import write_site

BESSD = sys.executable, "-m", "bessd"
ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
SITE = {"name": "Zürich", "control.method": "optimizer"}


def test_a_refused_reload_fails_and_a_watchdog_kill_leaves_a_traceback(tmp_path):
    """On an ASCII terminal, as a unit with no locale has."""
    site_path, _ = site_on_free_ports(tmp_path, SITE)
    address = f"bessd-life-{os.getpid()}"
    environment = os.environ | ASCII | {"NOTIFY_SOCKET": f"@{address}"}
    environment |= {"XDG_STATE_HOME": str(tmp_path)}
    environment.pop("STATE_DIRECTORY", None)
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
        (tmp_path / "log").open("w") as log,
    ):
        manager.bind(f"\0{address}")
        manager.settimeout(DEADLINE_S)
        with process(*BESSD, "run", "-c", site_path, env=environment, stderr=log) as daemon:
            assert b"READY=1" in manager.recv(4096)
            reload_signal.ask(daemon.pid)
            write_site(tmp_path, SITE | {"control.margin_pct": -1})
            with pytest.raises(InputError, match=r"margin_pct.*; the old settings stay"):
                reload_signal.ask(daemon.pid)
            resource.prlimit(daemon.pid, resource.RLIMIT_CORE, (0, 0))
            daemon.send_signal(signal.SIGABRT)
            assert daemon.wait(DEADLINE_S) == -signal.SIGABRT
    assert "in run_daemon" in (tmp_path / "log").read_text()


def test_a_reload_of_a_daemon_that_has_gone_says_so(monkeypatch):
    def kill(pid, number):
        raise ProcessLookupError(3, "No such process")

    monkeypatch.setattr(os, "kill", kill)
    with pytest.raises(BessdError, match="cannot reload process 77: No such process"):
        reload_signal.ask(77)


@pytest.mark.parametrize(("inode_off", "prefixes"), [(0, ["<6>", "<4>", "<3>"]), (1, [""] * 3)])
def test_only_the_journal_is_told_each_priority(capfd, monkeypatch, inode_off, prefixes):
    stderr = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stderr.st_dev}:{stderr.st_ino + inode_off}")
    with logging_to_stderr():
        for level in (levels := ["info", "warning", "error"]):
            getattr(structlog.get_logger(), level)("two\nlines")
    lines = capfd.readouterr().err.splitlines()
    assert [line.partition("{")[0] for line in lines] == prefixes
    assert [json.loads(line[line.index("{") :])["level"] for line in lines] == levels


def test_a_missing_credential_is_named_as_the_cause(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "none"))
    with pytest.raises(InputError, match=r"no credential 'token'.*/etc/credstore/bessd\.token"):
        find_credential(Path("token"), tmp_path / "site.yaml")
    (tmp_path / "token").write_text("a" * 16)
    assert find_credential(Path("token"), tmp_path / "site.yaml") == tmp_path / "token"


def test_a_name_that_the_terminal_cannot_spell_is_escaped(tmp_path):
    command = [*BESSD, "check", "-c", write_site(tmp_path, SITE)]
    done = subprocess.run(command, env=os.environ | ASCII, capture_output=True, check=True)
    assert rb"Z\xfcrich" in done.stdout
