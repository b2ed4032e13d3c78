"""The unit, without systemd running: its own analysis, and a trace of what the daemon asks for."""

import os
import re
import shlex
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from bessd.commissioning.starter import write_starter
from tests.deploy.live import DEADLINE_S, eventually, get, process, simulator, site_on_free_ports
from tests.support import program


@pytest.fixture
def unit(tmp_path):
    """As `bessd init` writes it."""
    write_starter(tmp_path / "etc")
    return tmp_path / "etc" / "systemd" / "bessd.service"


def analyze(*arguments):
    command = [program("systemd-analyze"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def values(unit, key):
    return re.findall(f"^{key}=(.*)$", unit.read_text(), re.MULTILINE)


@pytest.mark.parametrize("drop_in", [None, "realtime.conf", "serial.conf"])
def test_systemd_finds_no_fault_and_little_exposure(unit, drop_in):
    if drop_in:
        (drop_ins := unit.with_suffix(".service.d")).mkdir()
        shutil.copy(unit.with_name(drop_in), drop_ins)
    assert analyze("verify", unit) == ""
    report = analyze("security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0
    assert ("Service may acquire realtime scheduling" in report) == (drop_in == "realtime.conf")


def allowed_calls(unit):
    groups = {}
    for block in analyze("syscall-filter").split("\n\n"):
        name, *members = re.findall(r"^\s*([@\w-]+)$", block, re.MULTILINE) or [""]
        groups[name] = members

    def expand(names):
        return {c for name in names for c in (expand(groups[name]) if name in groups else [name])}

    allow, deny, excepted = values(unit, "SystemCallFilter")
    return expand(allow.split()) - expand(deny.removeprefix("~").split()) | {*excepted.split()}


def traced_life(folder, unit, state):
    """The system calls of the unit's command as it starts, serves, reloads, tidies and stops."""
    # A name rather than an address, so that the resolver runs.
    changes = {"converter.modbus.host": "localhost", "http.token_file": "token"}
    site_path, listen = site_on_free_ports(folder, changes)
    (command,) = values(unit, "ExecStart")
    command = shlex.split(command.replace("/etc/bessd/site.yaml", shlex.quote(str(site_path))))
    (credentials := folder / "credentials").mkdir()
    (credentials / values(unit, "LoadCredential")[0].split(":")[0]).write_text("t0ken-" * 6)
    state.mkdir()
    (state / "20200101T000000Z.csv").write_text("an hour that a crash left open\n")
    address = f"bessd-test-{os.getpid()}"
    environment = dict(line.split("=") for line in values(unit, "Environment")) | {
        "STATE_DIRECTORY": str(state),
        "CREDENTIALS_DIRECTORY": str(credentials),
        "NOTIFY_SOCKET": f"@{address}",
        "WATCHDOG_USEC": f"{values(unit, 'WatchdogSec')[0]}000000",
        "PYTHONPATH": os.environ.get("PYTHONPATH", ""),
        "PYTHONDONTWRITEBYTECODE": "1",  # Python does without when it cannot write
    }
    log = folder / "trace"
    strace = program("strace"), "--daemonize", "--follow-forks", "--decode-fds=path", "-o", log
    strace += ("--inject=mbind:error=EPERM",)  # a hint of OpenBLAS's, refused as the unit does

    def reloaded_and_tidied():
        assert re.search(r'reloads_total\{result="applied".*\} 1', get(f"http://{listen}/metrics"))
        assert (state / "20200101T000000Z.csv.gz").exists()

    def whole_trace():
        text = log.read_text(errors="replace")
        assert re.search(rf"^{daemon.pid} +\+\+\+ exited with 0", text, re.MULTILINE)
        return text

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, simulator(site_path):
        manager.bind(f"\0{address}")
        manager.settimeout(DEADLINE_S)
        with process(*strace, *command, env=environment, cwd="/") as daemon:
            heard = ""
            while not all(word in heard for word in ("READY=1", "STATUS=serving", "WATCHDOG=1")):
                heard += manager.recv(4096).decode()
            (reload,) = values(unit, "ExecReload")
            subprocess.run(shlex.split(reload.replace("$MAINPID", str(daemon.pid))), check=True)
            eventually(reloaded_and_tidied)
        while b"STOPPING=1\nSTATUS=stopped" not in manager.recv(4096):
            pass
    assert daemon.returncode == 0
    return eventually(whole_trace)


@pytest.mark.long
def test_the_sandbox_forbids_nothing_that_the_daemon_does(tmp_path, unit):
    state = tmp_path / "var"
    trace = traced_life(tmp_path, unit, state)

    calls = set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE))
    allowed = allowed_calls(unit)
    assert {"connect", "fsync", "flock"} <= calls - {"mbind"} <= allowed
    assert not {"mount", "chown", "ptrace", "clock_settime", "settimeofday"} & allowed
    families = set(re.findall(r"socket(?:pair)?\((\w+)", trace))
    assert {"AF_INET"} <= families <= set(values(unit, "RestrictAddressFamilies")[0].split())
    # MemoryDenyWriteExecute
    assert not re.findall(r"mmap\(.*PROT_WRITE\|PROT_EXEC.*|mprotect\(.*PROT_EXEC.*", trace)
    # ProtectSystem, PrivateDevices and the ProtectKernel settings
    written = re.findall(r'open(?:at)?\([^"\n]*"([^"]*)", [\w|]*O_(?:WRONLY|RDWR)', trace)
    folders = {Path(path).parent for path in written if path != "/dev/null"}
    assert state in folders and all(folder.is_relative_to(state) for folder in folders)
    assert set(re.findall(r'"(/dev/[^"]*)"', trace)) <= {"/dev/null", "/dev/urandom"}
    # ProtectProc hides other processes only; ProcSubset would hide this too.
    assert '"/proc/stat"' in trace
    assert not values(unit, "ProcSubset")
