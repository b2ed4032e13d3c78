"""The real daemon against the real simulator, each in a process of its own."""

import csv
import gzip
import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.in_process import bessd
from tests.processes import PATIENCE_S, command, events, station, wait_for
from tests.support import write_site

LOW = "grid_frequency=49.95"  # the reference droop asks for 400 kW
POWER = "converter_power_watts"


@pytest.fixture
def plant(tmp_path):
    with station(tmp_path) as made:
        yield made


def measured_kw(plant):
    """By a client of its own, so that it works with no daemon."""
    return json.loads(bessd("probe", "-c", plant.path, "--json").stdout)["converter"]["p_kw"]


@pytest.mark.long
def test_each_side_survives_sigkill_and_a_restart_of_the_other(plant):
    daemon = plant.daemon()  # before any device exists
    plant.wait_until("state:waiting")
    simulator = plant.simulator(LOW)
    plant.wait_until(POWER, 400e3, within=500)

    simulator.kill()
    plant.wait_until("fault:converter_silent")
    plant.simulator(LOW)
    plant.wait_until(POWER, 400e3, within=500)

    daemon.kill()
    daemon.wait()
    wait_for(lambda: measured_kw(plant) == 0)  # by the converter's own timer
    plant.daemon()
    plant.wait_until(POWER, 400e3, within=500)

    # What the killed daemon had written is whole, and its successor has compressed it.
    (path,) = wait_for(lambda: list((plant.folder / "state").glob("*.csv.gz")))
    rows = list(csv.DictReader(gzip.decompress(path.read_bytes()).decode().splitlines()[1:]))
    assert {"waiting", "serving", "faulted"} <= {row["state"] for row in rows}
    assert all(row["cycle_ms"] for row in rows)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_leaves_the_plant_at_zero_and_exits_with_0(tmp_path, number):
    # With no timer, nothing but the daemon's last write can stop this converter.
    with station(tmp_path, {"converter.accept_that_power_stays_on_if_bessd_dies": True}) as plant:
        plant.simulator(LOW, "converter_no_timer")
        daemon = plant.daemon()
        plant.wait_until(POWER, 400e3, within=500)
        daemon.send_signal(number)
        assert daemon.wait(PATIENCE_S) == 0
        wait_for(lambda: measured_kw(plant) == 0)
        assert events(daemon)[-1]["event"] == "stopped"


@pytest.mark.long
def test_reload_lock_and_notifications(plant, tmp_path):
    address = f"bessd-test-{plant.changes['http.listen']}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(PATIENCE_S)
        plant.simulator(LOW)
        daemon = plant.daemon(NOTIFY_SOCKET=f"@{address}", WATCHDOG_USEC="2000000")
        shown = []
        while "STATUS=serving" not in shown or shown.count("WATCHDOG=1") < 3:
            shown += systemd.recv(4096).decode().split("\n")
        assert shown[0] == "READY=1"

    second = command("bessd", "run", "-c", plant.path)
    assert second.returncode == 1
    assert "already controls the converter" in second.stderr

    half = {"services": [{"kind": "frequency_droop", "kw_per_hz": 4000}]}
    write_site(tmp_path, plant.changes | half)
    daemon.send_signal(signal.SIGHUP)
    plant.wait_until(POWER, 200e3, within=500)
    for refused, bad in enumerate(({"control.margin_pct": -1}, {"http.token_file": "none"}), 1):
        write_site(tmp_path, plant.changes | bad)
        daemon.send_signal(signal.SIGHUP)
        plant.wait_until("reloads_total:refused", refused)
    plant.wait_until("request_watts", 200e3, within=100)

    def causes():
        return [line["cause"] for line in events(daemon) if "refused" in line["event"]]

    wait_for(lambda: len(causes()) == 2)
    assert "control.margin_pct" in causes()[0]
    assert "token file" in causes()[1]


def test_the_daemon_loads_no_analysis_code(plant):
    plant.simulator(LOW)
    daemon = plant.daemon(PYTHONPROFILEIMPORTTIME="1")
    plant.wait_until("state:serving")
    loaded = {line.split("|")[-1].strip() for line in daemon.log.read_text().splitlines()}
    assert "bessd.control.plant.controller" in loaded
    assert not loaded & {"pandas", "matplotlib", "bessd.analysis", "bessd_sim"}


UP_TO_THE_FIRST_SET_POINT = """
import os, sys
from bessd.cli import main

def stop_there(frame, event, _):
    if frame.f_code.co_qualname == "StartUp.release":
        print(*sys.modules, flush=True)
        os._exit(0)

sys.settrace(stop_there)
main()
"""


def test_the_first_set_point_waits_for_no_large_library(plant):
    plant.simulator(LOW)
    write_site(plant.folder, plant.changes | {"control.method": "table"})
    line = [sys.executable, "-c", UP_TO_THE_FIRST_SET_POINT, "run", "-c", plant.path]
    environment = os.environ | {"STATE_DIRECTORY": str(plant.folder / "state")}
    run = subprocess.run(line, capture_output=True, text=True, timeout=120, env=environment)
    loaded = set(run.stdout.split())
    assert "bessd.devices.drivers.converter" in loaded, run.stderr
    assert not loaded & {"scipy", "aiohttp", "rich", "hat", "bessd.scada.sunspec", "pandas"}
