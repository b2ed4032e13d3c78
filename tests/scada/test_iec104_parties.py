"""Parties, redundancy groups and access, against the real loop on the fake clock."""

from asyncio import sleep
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest

from bessd.scada.credentials import read_credentials
from tests.certificates import write_certificate
from tests.scada.daemon import CONTROLLED, played
from tests.scada.frames import (
    CONFIRMED,
    DONE,
    REFUSED,
    STARTDT,
    STOPDT,
    STOPDT_CON,
    Iec104,
    Modbus,
    opened,
)
from tests.support import make_site, pause, resume

MAIN, BACKUP, TRADER, READER, STRANGER = (f"127.0.1.{n}" for n in range(1, 6))
SERVER = {"control": True, "allow": [READER]}
DSO = {"name": "dso", "hosts": [MAIN, BACKUP], "may": ["limit", "dispatch"]}
PARTIES = {
    "scada.iec104": SERVER,
    "scada.modbus": SERVER,
    "parties": [
        DSO | {"on_loss": {"after_s": 3}},
        {"name": "trader", "hosts": [TRADER], "may": ["dispatch", "limit"]},
    ],
}
TAGGED = PARTIES | {"scada.iec104": SERVER | {"time_tags": True}}


def orders(daemon):
    return {(o.party, str(o.quantity)): o.value for o in daemon.decision.ordered.orders}


def recorded(daemon):
    return {(line["party"], line["sender"], line["command"]) for line in daemon.refusals}


async def toggle_the_pause(daemon, times):
    for command in times * [pause(60), resume()]:
        daemon.loop.submit(command)
        await sleep(0.2)


def test_one_party_cannot_lift_anothers_limit_but_its_own_backup_can():
    async def scenario(daemon):
        main, backup, trader = [await Iec104.connect(host=h) for h in (MAIN, BACKUP, TRADER)]
        assert await main.set(2003, 100) == await trader.set(2003, 600) == DONE
        assert (await trader.interrogated())[3003] == 100
        assert await backup.set(2003, 700) == DONE
        assert orders(daemon)["dso", "export_limit_kw"] == 700
        assert (await main.interrogated())[3003] == 600

    played(scenario, PARTIES)


def test_a_set_point_passes_to_the_backup_and_a_stopped_connection_does_not_keep_it():
    async def scenario(daemon):
        main, backup = await Iec104.connect(host=MAIN), await Iec104.connect(False, host=BACKUP)
        assert await main.set(2001, 50) == await main.set(2003, 90) == DONE
        main.writer.write(STOPDT), backup.writer.write(STARTDT)
        await sleep(6)
        assert main.raw[-1] == STOPDT_CON and orders(daemon)["dso", "p_set_kw"] == 50
        backup.writer.write(STOPDT)
        await sleep(5)
        assert orders(daemon) == {("dso", "export_limit_kw"): 90}
        assert not (main.listening.done() or backup.listening.done())

    played(scenario, PARTIES)


def test_a_selection_locks_out_other_parties_until_it_ends():
    async def scenario(daemon):
        main, backup, trader, reader = [
            await Iec104.connect(host=host) for host in (MAIN, BACKUP, TRADER, READER)
        ]
        for end in (
            lambda: backup.set(2001, 10),
            lambda: main.set(2001, 10, select=True, cause=8),
            lambda: sleep(30),
            lambda: sleep(0.1, main.writer.close()),
        ):
            assert await main.set(2001, 10, select=True) == CONFIRMED
            assert await trader.set(2001, 20) == await trader.set(2001, 20, True) == REFUSED
            assert await trader.set(2001, 10, select=True, cause=8) == [0x49]
            assert await trader.set(2004, 20) == DONE
            await end()
            assert await trader.set(2001, 20) == DONE
        assert await reader.set(2001, 5, select=True) == REFUSED
        assert await trader.set(2001, 5, select=True, cause=0x86) == [0x87]  # only a test
        assert await backup.set(2001, 30) == DONE

    played(scenario, PARTIES | {"control.period_ms": 500})


def test_whoever_is_refused_changes_nothing_and_is_recorded():
    async def scenario(daemon):
        stranger, reader, main, trader = [
            await Iec104.connect(host=host) for host in (STRANGER, READER, MAIN, TRADER)
        ]
        assert stranger.listening.done() and not stranger.raw
        assert await reader.set(2003, 0) == REFUSED and (await reader.interrogated())[1101]
        assert await main.causes(45, 2101, b"\1") == await main.set(2001, 1441) == REFUSED
        trader.writer.write(b"GET / HTTP/1.1\r\n")
        await sleep(0.1)
        assert trader.listening.done() and not orders(daemon)
        assert recorded(daemon) == {
            ("", STRANGER, "connect"),
            ("", READER, "export_limit_kw"),
            ("dso", MAIN, "pause"),
            ("dso", MAIN, "p_set_kw"),
            ("trader", TRADER, "frame"),
        }

    played(scenario, PARTIES)


def test_the_modbus_server_has_the_same_access_rules():
    async def scenario(daemon):
        stranger, reader, trader = [
            await Modbus.connect(host=host) for host in (STRANGER, READER, TRADER)
        ]
        assert await stranger.reader.read() == b""
        assert await reader.read(40000, "4s") == b"SunS" and await reader.dispatch(10) == 1
        assert await trader.dispatch(20) == 0
        await sleep(0.2)
        assert orders(daemon) == {("trader", "p_set_kw"): 20}
        assert recorded(daemon) == {("", STRANGER, "connect"), ("", READER, "frame")}

    played(scenario, PARTIES)


def test_no_crowd_and_no_flood_of_commands_keeps_another_party_out():
    async def scenario(daemon):
        crowd = [await Iec104.connect(False, host=READER) for _ in range(33)]
        assert [each.listening.done() for each in crowd] == 32 * [False] + [True]
        main, trader = await Iec104.connect(host=MAIN), await Iec104.connect(host=TRADER)
        for _ in range(510):
            trader.request(50, 2001, bytes(5))
        await sleep(0.001)
        assert await main.set(2003, 0) == DONE
        assert sum(asdu.cause == REFUSED[0] for asdu in trader.asdus) == 10

    played(scenario, PARTIES)


def test_a_reload_closes_the_connection_of_a_host_that_has_left_its_party():
    async def scenario(daemon):
        main, backup = await Iec104.connect(host=MAIN), await Iec104.connect(host=BACKUP)
        modbus = await Modbus.connect(host=BACKUP)
        changes = {"parties": [DSO | {"hosts": [MAIN]}]}
        daemon.store.site = make_site(CONTROLLED | PARTIES | changes)
        await sleep(0.2)
        assert backup.listening.done() and await modbus.reader.read() == b""
        assert await main.set(2003, 5) == DONE

    played(scenario, PARTIES)


def test_each_party_is_told_once_that_the_station_has_started():
    async def scenario(_):
        first = [(await Iec104.connect(host=h)).asdus[0] for h in (MAIN, BACKUP, MAIN, TRADER)]
        assert [(asdu.type, asdu.cause) == (70, 4) for asdu in first] == [True, False, False, True]

    played(scenario, PARTIES)


def test_changes_of_state_wait_for_a_party_until_one_of_its_hosts_acknowledges_them():
    async def scenario(daemon):
        main, trader = await Iec104.connect(host=MAIN), await Iec104.connect(host=TRADER)
        main.alive = False  # its cable is cut: what is sent is not acknowledged
        await toggle_the_pause(daemon, 1)
        main.writer.close()
        await toggle_the_pause(daemon, 10)
        await sleep(3)
        backup = await Iec104.connect(host=BACKUP)
        assert backup.shown(3101) == trader.shown(3101)[-22:] == 11 * [1, 0]
        assert {asdu.type for asdu in backup.asdus} == {30, 36}
        times = [a.time() for a in backup.asdus if a.type == 30 and 3101 in a.values()]
        first = next(cycle for cycle in daemon.cycles if cycle.decision.ordered.holds)
        began = datetime.fromtimestamp(first.wall_s, UTC).replace(tzinfo=None)
        assert times == sorted(times) and abs(times[0] - began) < timedelta(milliseconds=1)
        again = await Iec104.connect(host=MAIN)
        assert again.shown(3101) == [] and (await again.interrogated())[3101] == 0
        assert {asdu.type for asdu in again.asdus if asdu.cause == 20} == {1, 13}

    played(scenario, TAGGED)


@pytest.mark.parametrize(("changes", "shown"), [(TAGGED, [0, 1, 0]), (PARTIES, [0])])
def test_the_queue_keeps_only_the_newest_and_needs_time_tags(changes, shown):
    async def scenario(daemon):
        (await Iec104.connect(host=MAIN)).writer.close()
        await toggle_the_pause(daemon, 4)
        assert (await Iec104.connect(host=MAIN)).shown(3101) == shown

    # With no devices the plant never serves, so the pause's feedback is the one state to change.
    with patch("bessd.scada.iec104.station.MAX_EVENTS", 3):
        played(scenario, changes, simulated=False)


def test_handshakes_that_stall_are_bounded_and_keep_no_party_out(tmp_path):
    async def scenario(daemon):
        daemon.credentials.current = read_credentials(daemon.site, tmp_path / "site.yaml")
        stranger = await opened(2404, STRANGER)
        one_host = [await opened(2404, READER) for _ in range(41)]
        await sleep(0.01)
        assert [reader.at_eof() for reader, _ in (stranger, *one_host)].count(True) == 2
        others = [await opened(2404, host) for host in 15 * (MAIN, BACKUP)]
        await sleep(0.01)
        assert [reader.at_eof() for reader, _ in one_host[:7]] == 6 * [True] + [False]
        await sleep(7.9)
        assert not any(reader.at_eof() for reader, _ in others)
        await sleep(0.2)
        assert all(reader.at_eof() for reader, _ in others)
        causes = [line["cause"] for line in daemon.refusals]
        assert ["allow" in causes[0], "20 TLS" in causes[1], "in time" in causes[2]] == 3 * [True]

    tls = write_certificate(tmp_path) | {"ca_file": "ca.pem"}
    played(scenario, PARTIES | {"scada.iec104": SERVER | {"tls": tls}}, simulated=False)
