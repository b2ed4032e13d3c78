"""Reloads and restarts of a real daemon, as its operator and a SCADA see them."""

import asyncio
import json
import resource
import shlex
import struct

import pytest

from bessd.daemon.reload_signal import ask
from bessd.errors import BessdError, InputError
from bessd.scada.http.client import Client
from tests.processes import command, events, station, wait_for
from tests.support import free_port, units, write_site

pytestmark = pytest.mark.system

LOW = "grid_frequency=49.95"  # the droop asks for 400 kW
TOKEN = "0123456789abcdef"


def on_free_ports(count):
    devices = ("converter", "battery")
    return [unit | {d: {"modbus": {"port": free_port()}} for d in devices} for unit in units(count)]


def status_of(site):
    def ask_once():
        try:
            return Client(f"http://{site.changes['http.listen']}").status()
        except BessdError:
            return None

    return wait_for(ask_once)


def until(site, condition):
    return wait_for(lambda: (now := status_of(site)).units and condition(now) and now)


def dispatch(site, *flags):
    done = command("bessd", "dispatch", "-c", site.path, *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def states(now):
    return {unit.name: unit.state for unit in now.units}


def test_everything_follows_a_reload_and_an_invalid_file_changes_nothing(tmp_path):
    a, b, c = on_free_ports(3)
    (tmp_path / "token").write_text(TOKEN)
    with station(tmp_path, {"units": [a, b, c], "http.token_file": "token"}) as site:
        site.simulator(LOW)

        def reload(**changes):
            site.changes |= changes
            write_site(tmp_path, site.changes)
            ask(daemon.pid)

        site.changes["units"] = [a, b]
        write_site(tmp_path, site.changes)
        daemon = site.daemon()
        until(site, lambda now: set(states(now).values()) == {"serving"})
        dispatch(site, "--unit", "block-2", "--maintenance", "on")

        listen = {"http.listen": f"127.0.0.1:{free_port()}"}
        reload(name="south", units=[c, b | {"name": "bay 2"}], **listen)
        now = until(site, lambda now: now.site == "south" and abs(now.units[0].p_kw - 400) < 2)
        assert states(now) == {"block-3": "serving", "bay 2": "maintenance"}
        serving = {k: v for k, v in site.metrics().items() if k.startswith("unit_serving")}
        assert serving == {"unit_serving:block-3": 1, "unit_serving:bay 2": 0}
        wait_for(lambda: any((tmp_path / "state" / "units" / "block-3").glob("*.csv")))

        # The converter that was removed is free for another daemon, which this one then respects.
        (tmp_path / "other").mkdir()
        with station(tmp_path / "other", {"units": [a]}) as other:
            other.daemon()
            status_of(other)
            with pytest.raises(InputError, match="another bessd on this host already controls"):
                reload(units=[a, c])
        assert states(status_of(site)) == states(now)
        assert not [line for line in events(daemon) if "failed" in line["event"]]


async def write_registers(port, writes):
    """As a master that waits for each confirmation."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for address, value in writes:
        request = struct.pack(">HHHBBHH", 1, 0, 6, 1, 6, address, value)
        writer.write(request)
        assert await reader.readexactly(len(request)) == request
    writer.close()


def test_a_confirmed_limit_survives_a_kill_and_a_damaged_file_latches_the_plant(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    dso, port = {"name": "dso", "hosts": ["127.0.0.1"], "may": ["limit"]}, free_port()
    modbus = {"listen": f"127.0.0.1:{port}", "control": True}
    changes = {"parties": [dso], "scada.modbus": modbus, "http.token_file": "token"}
    with station(tmp_path, changes) as site:
        site.simulator(LOW)
        table = command("bessd", "points", "-c", site.path).stdout.splitlines()
        address = {row.split()[2]: int(row.split()[1]) for row in table if " 704." in row}
        daemon = site.daemon()
        until(site, lambda now: now.state == "serving")
        wait_for(lambda: any(line["event"] == "serving Modbus" for line in events(daemon)))
        writes = (address["704.WMaxLimPct"], 0), (address["704.WMaxLimPctEna"], 1)
        asyncio.run(write_registers(port, writes))
        daemon.kill()
        daemon.wait()

        daemon = site.daemon()
        now = until(site, lambda now: now.state == "serving")
        assert (now.connection.export_limit_kw, now.set_point.p_kw) == (0, 0)
        daemon.kill()
        daemon.wait()

        (tmp_path / "state" / "memory.json").write_text("")
        site.daemon()
        now = until(site, lambda now: now.state == "latched")
        assert [fault.name for fault in now.faults] == ["orders_lost", "restart_file_lost"]
        (advice,) = {fault.remedy.split("`")[1] for fault in now.faults}
        assert command(*shlex.split(advice)).returncode == 0
        until(site, lambda now: now.state == "serving" and not now.faults)


def test_on_a_full_disk_the_operator_is_told_and_a_cancelled_dispatch_stays_ended(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    with station(tmp_path, {"http.token_file": "token", "records.enabled": False}) as site:
        site.simulator()
        daemon = site.daemon()
        until(site, lambda now: now.state == "serving")
        dispatch(site, "--p-kw", "300", "--seconds", "3600")
        path = tmp_path / "state" / "memory.json"
        wait_for(lambda: path.exists() and json.loads(path.read_text())["arbiter"]["orders"])
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (0, 0))
        assert "Warning" in dispatch(site, "--cancel")
        now = until(site, lambda now: "restart file cannot be saved" in " ".join(now.warnings))
        assert now.verdict.level == "warning"
        site.wait_until("restart_file_failing")
        wait_for(lambda: not path.exists())
        daemon.kill()
        daemon.wait()

        site.daemon()
        now = until(site, lambda now: now.state == "serving")
        assert (now.orders, [fault.name for fault in now.faults]) == ([], ["restart_file_lost"])
