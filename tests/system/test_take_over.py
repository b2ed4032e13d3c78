"""One real process replaces another, with the plant in service."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from bessd_sim.servers.writers import Writers
from tests.deploy.test_unit import allowed_calls
from tests.processes import command, events, station, wait_for
from tests.support import ROOT, program, write_site
from tests.system.network import read_writes

pytestmark = pytest.mark.system


@pytest.fixture
def site(tmp_path):
    (tmp_path / "token").write_text("t" * 32)
    with station(tmp_path, {"http.token_file": "token", "control.ramp_kw_per_s": 500}) as made:
        made.writes = lambda since_s=0.0: read_writes(tmp_path / "writes.csv", since_s)
        yield made


def at_500_kw(site, *faults, **environment):
    site.simulator(
        "grid_frequency=49.95", *faults, options=["--writes", site.folder / "writes.csv"]
    )
    daemon = site.daemon(**environment)
    site.wait_until("state:serving")
    done = command("bessd", "dispatch", "-c", site.path, "--p-kw", 100, "--seconds", 600)
    assert done.returncode == 0
    wait_for(lambda: abs(site.writes()[-1].p_kw - 500) < 2)
    return daemon, time.monotonic()


def undisturbed(site, since_s):
    now_s = time.monotonic()
    wait_for(lambda: len(site.writes(now_s)) > 10)
    writers = Writers()
    for write in site.writes(since_s):
        writers.note(write)
        assert abs(write.p_kw - 500) < 5
        assert abs(write.p_set_kw - 500) < 5
    return not writers.in_turn


@pytest.mark.parametrize("faults", [(), ("converter_one_connection", "bms_one_connection")])
def test_the_successor_goes_on_with_the_orders_the_ports_and_the_locks(site, faults):
    old, since_s = at_500_kw(site, *faults)
    new = site.daemon("--take-over")
    assert old.wait(60) == 0
    site.wait_until("dispatch_watts", 100e3)
    assert undisturbed(site, since_s)
    assert not [e for e in events(new) if e["level"] == "error" or "armed" in e["event"]]
    wait_for(lambda: site.daemon().wait(60) == 1)
    new.terminate()
    assert new.wait(60) == 0
    assert site.writes()[-1].p_set_kw == 0


def test_a_successor_that_fails_leaves_the_daemon_in_control(site):
    old, since_s = at_500_kw(site)
    for changes, cause in (
        ({"control.period_ms": "soon"}, "period_ms"),
        ({"converter.modbus.unit": 9}, "lacks the converter"),
        ({"battery.modbus.unit": 9}, "it reaches 0 units"),
    ):
        write_site(site.folder, site.changes | changes)
        new = site.daemon("--take-over")
        assert new.wait(60) > 0
        assert cause in new.log.read_text()
        assert undisturbed(site, since_s)
    site.wait_until("state:serving")
    assert old.poll() is None


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_successor_that_dies_or_hangs_with_the_snapshot_never_writes(site, number):
    old, since_s = at_500_kw(site)
    (site.folder / "sitecustomize.py").write_text(
        "import os\n"
        "from bessd.daemon.loop import Loop\n"
        "take = Loop.take_control\n"
        f"Loop.take_control = lambda *a: (take(*a), os.kill(os.getpid(), {int(number)}))\n"
    )
    new = site.daemon("--take-over", PYTHONPATH=os.pathsep.join([str(site.folder), *sys.path]))
    wait_for(lambda: "take-over failed" in old.log.read_text())
    new.send_signal(signal.SIGCONT)
    assert new.wait(60) != 0
    assert undisturbed(site, since_s)
    assert len({write.client for write in site.writes()}) == 1


def test_a_daemon_that_cannot_hand_over_is_left_alone(site):
    """A release before --take-over holds the converter's lock, and offers nothing else."""
    old, since_s = at_500_kw(site, STATE_DIRECTORY=str(site.folder / "elsewhere"))
    new = site.daemon("--take-over")
    assert new.wait(60) == 1
    assert "cannot hand over" in new.log.read_text()
    assert old.poll() is None
    assert undisturbed(site, since_s)


def test_an_upgrade_passes_the_unit_and_its_watchdog_to_the_successor(site):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{(name := f'bessd-test-{os.getpid()}')}")
        systemd.settimeout(60)
        old, since_s = at_500_kw(site, NOTIFY_SOCKET=f"@{name}", WATCHDOG_USEC="60000000")
        done = command("bessd", "upgrade", "--pid", old.pid)
        assert done.returncode == 0, done.stderr
        said = ""
        while "MAINPID" not in said:
            said = systemd.recv(1000).decode()
        pid = int(said.split()[0].removeprefix("MAINPID="))
        try:
            assert f"process {pid} replaces {old.pid}" in done.stdout
            assert old.wait(60) == 0
            assert b"WATCHDOG=1" in systemd.recv(1000)  # and no STOPPING before it
            assert undisturbed(site, since_s)

            site.path.write_text("nonsense")
            done = command("bessd", "upgrade", "--pid", pid)
            assert done.returncode == 1
            assert f"process {pid} stays in control" in done.stderr
            assert undisturbed(site, since_s)
        finally:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def test_the_units_sandbox_forbids_nothing_that_an_upgrade_does(site):
    site.simulator()
    line = [program("strace"), "--follow-forks", "--summary-only", "-o", site.folder / "calls"]
    line += [sys.executable, "-m", "bessd", "run", "-c", site.path]
    environment = os.environ | {"STATE_DIRECTORY": str(site.folder / "state")}
    with subprocess.Popen(line, env=environment, start_new_session=True) as traced:
        try:
            site.wait_until("state:serving")
            pid = Path(f"/proc/{traced.pid}/task/{traced.pid}/children").read_text().strip()
            done = command("bessd", "upgrade", "--pid", pid)
            assert done.returncode == 0, done.stderr
            wait_for(lambda: not Path(f"/proc/{pid}").exists() and site.scrape())
            os.kill(int(re.search(r"process (\d+) replaces", done.stdout)[1]), signal.SIGTERM)
            traced.wait(60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(traced.pid, signal.SIGKILL)
    rows = (site.folder / "calls").read_text().splitlines()[2:]
    calls = {row.split()[-1] for row in rows if not row.startswith("-")} - {"total", "mbind"}
    assert {"execve", "getsockopt"} <= calls <= allowed_calls(ROOT / "systemd" / "bessd.service")
