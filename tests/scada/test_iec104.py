"""The controlled station, against the real loop on the fake clock."""

import math
import random
import struct
from asyncio import sleep

import pytest
from pytest import approx

from tests.scada.daemon import played
from tests.scada.frames import (
    CONFIRMED,
    DONE,
    REFUSED,
    STARTDT,
    TESTFR,
    UNKNOWN_ADDRESS,
    UNKNOWN_CAUSE,
    UNKNOWN_STATION,
    UNKNOWN_TYPE,
    Iec104,
    Modbus,
)

INTERROGATION = (100, 0, bytes([20]))
AFRR = {"services": [{"kind": "afrr", "capacity_kw": 300}]}


def test_an_interrogation_gives_every_point():
    async def scenario(daemon):
        master = await Iec104.connect()
        assert await master.set(2001, -150) == await master.set(2002, 40) == DONE
        await master.set(2003, 90), await master.set(2004, 400)
        await sleep(2)
        assert daemon.power == approx((-150, 40), abs=0.2)
        return await master.interrogated()

    expected = {1001: -150, 1002: 40, 1003: 50, 1004: 50, 1005: 20_000, 1006: 90, 1007: 400}
    expected |= {1008: -150, 1101: 1, 1102: 0}
    expected |= {3001: -150, 3002: 40, 3003: 90, 3004: 400, 3006: 12.5, 3007: 55.6, 3101: 0}
    values = played(scenario)
    # 40 % of 750 Ah at about 650 V is 195 kWh. The losses take from one, and add to the other.
    assert values.pop(1009) is None  # the site sells no aFRR
    assert 170 < values.pop(1010) < 195 < values.pop(1011) < 220
    assert values == approx(expected, rel=0.005)


def test_points_and_the_station_can_be_renumbered_and_a_broadcast_is_answered():
    async def scenario(_):
        master = await Iec104.connect()
        assert await master.causes(*INTERROGATION) == UNKNOWN_STATION
        assert await master.set(2001, 1, station=513) == UNKNOWN_ADDRESS
        assert await master.set(70_000, 1, station=0xFFFF) == UNKNOWN_STATION
        assert await master.set(70_000, 25, station=513) == DONE
        await sleep(1)
        assert (await master.interrogated(station=0xFFFF))[9] == approx(25, abs=0.2)
        assert master.asdus[-1].station == 513

    settings = {"control": True, "common_address": 513, "points": {"p_kw": 9, "p_set_kw": 70_000}}
    played(scenario, {"scada.iec104": settings})


def test_a_value_is_sent_unasked_only_past_its_dead_band():
    async def scenario(_):
        master = await Iec104.connect()
        for p_kw in (0.5, 0.9, 1.2):  # the band is 0.72 kW
            await master.set(2001, p_kw)
            await sleep(2)
        return master.shown(1001)

    first, second = played(scenario)
    assert first == 0 and 0.72 < second <= 0.91


def test_values_turn_invalid_with_their_source_and_all_do_when_the_loop_stops():
    async def scenario(daemon):
        master = await Iec104.connect()
        await sleep(5)
        assert master.shown(1004) == [50, None] and master.shown(1003) == [50]
        assert (master.shown(1101), master.shown(1102)) == ([1, 0], [0, 1])
        assert master.shown(1006)[-1] == 0
        daemon.die()
        await sleep(5)
        assert master.shown(1003) == [50, None]

    played(scenario, faults=["grid_silent@3"])


def test_a_select_moves_nothing_and_its_execute_must_match_it_in_time():
    async def scenario(daemon):
        master = await Iec104.connect()
        assert await master.set(2001, 100, select=True) == CONFIRMED
        assert await master.set(2001, 200) == REFUSED
        assert await master.set(2001, 100, select=True) == CONFIRMED
        assert await master.set(2001, 100, select=True, cause=8) == [9]
        assert await master.set(2001, 100, select=True, cause=8) == [0x49]
        assert await master.set(2001, 900, select=True) == REFUSED
        assert await master.set(2001, 100, select=True) == CONFIRMED
        await sleep(31)
        assert await master.set(2001, 100) == REFUSED
        assert not any(cycle.decision.ordered.orders for cycle in daemon.cycles)
        assert await master.set(2001, 100, select=True) == CONFIRMED
        assert await master.set(2001, 100) == DONE
        await sleep(1)
        assert daemon.power[0] == approx(100, abs=0.2)

    played(scenario)


def value(number):
    return struct.pack("<fB", number, 0)


@pytest.mark.parametrize(
    ("request_", "causes"),
    [
        ((50, 2001, value(math.nan)), REFUSED),
        ((50, 2003, value(math.inf)), REFUSED),
        ((50, 2001, value(721)), REFUSED),
        ((50, 2003, value(-1)), REFUSED),
        ((50, 2005, value(1)), REFUSED),  # the site sells no aFRR
        ((50, 2001, value(1)[:3]), REFUSED),
        ((50, 2001, value(1) + b"\0"), REFUSED),
        ((50, 2999, value(1)), UNKNOWN_ADDRESS),
        ((50, 1001, value(1)), UNKNOWN_ADDRESS),
        ((50, 2101, value(1)), UNKNOWN_ADDRESS),
        ((45, 2001, b"\1"), UNKNOWN_ADDRESS),
        ((50, 2001, value(1), 3), UNKNOWN_CAUSE),
        ((50, 2001, value(1), 0x46), UNKNOWN_CAUSE),
        ((47, 2101, b"\1"), UNKNOWN_TYPE),
        ((46, 2101, b"\0"), REFUSED),
        ((46, 2101, b"\3"), REFUSED),
        ((63, 2001, value(1)), REFUSED),  # with no time tag
        ((50, 2008, value(0)), REFUSED),  # the site has no reactive modes
        ((50, 3001, value(1)), UNKNOWN_ADDRESS),
        ((100, 7, bytes([20])), UNKNOWN_ADDRESS),
        ((200, 2001, b""), UNKNOWN_TYPE),
        ((100, 0, bytes([21])), REFUSED),
        ((50, 2001, value(1), 0x86), [0x87, 0x8A]),  # a test is confirmed, and not carried out
        ((103, 0, bytes([0, 0, 1, 1, 1, 1, 20])), CONFIRMED),
        ((101, 0, bytes([5])), DONE),
        ((102, 1003, b"", 5), [5]),
        ((102, 2001, b"", 5), UNKNOWN_ADDRESS),
    ],
)
def test_what_is_no_valid_command_gets_the_standards_answer_and_changes_nothing(request_, causes):
    async def scenario(daemon):
        master = await Iec104.connect()
        assert await master.causes(*request_) == causes
        await sleep(1)
        assert daemon.decision.ordered.orders == ()

    played(scenario)


def test_it_is_read_only_unless_control_is_set():
    async def scenario(_):
        master = await Iec104.connect()
        assert await master.set(2001, 1) == await master.causes(45, 2101, b"\1") == REFUSED
        assert len(await master.interrogated()) == 20

    played(scenario, {"scada.iec104": {}})


def test_the_pause_holds_the_plant_at_zero_until_it_is_turned_off():
    async def scenario(daemon):
        master = await Iec104.connect()
        await master.set(2001, 100)
        for on, p_kw in ((1, 0), (0, 100)):
            assert await master.causes(45, 2101, bytes([on])) == DONE
            await sleep(3)
            assert daemon.power[0] == approx(p_kw, abs=0.2)

    played(scenario)


@pytest.mark.parametrize(("hangs_up", "at_most_s"), [(True, 10), (False, 20 + 15 + 10)])
def test_an_order_lasts_while_its_master_does_and_the_timeout_beyond(hangs_up, at_most_s):
    async def scenario(daemon):
        master = await Iec104.connect()
        await master.set(2001, 10), await master.set(2003, 500)
        await sleep(45)
        master.alive = False
        if hangs_up:
            master.writer.close()
        await Iec104.connect(started=False)  # as a port scanner would
        await sleep(9.5)
        assert len(daemon.decision.ordered.orders) == 2
        await sleep(at_most_s - 9)
        assert daemon.decision.ordered.orders == ()

    played(scenario, {"scada.iec104": {"control": True, "timeout_s": 10}, "control.period_ms": 250})


def test_a_limit_shows_as_lasting_while_connected_and_counts_down_after():
    async def scenario(daemon):
        master = await Iec104.connect()
        for limit_kw in range(500, 505):  # each comes at another point between two keep-alives
            await master.set(2003, limit_kw)
            await sleep(0.11)
            (order,) = daemon.store.status(daemon.store.current()).orders
            assert (order.value, order.while_connected) == (limit_kw, True)
        master.writer.close()
        await sleep(4)
        (order,) = daemon.store.status(daemon.store.current()).orders
        assert not order.while_connected and order.left_s == approx(60 - 4, abs=0.5)

    played(scenario)


def test_a_connection_does_not_keep_an_afrr_set_point_up():
    async def scenario(daemon):
        master = await Iec104.connect()
        assert await master.set(2005, 200) == DONE
        for after_s, p_kw in ((29, 200), (11, 100), (11, 0)):
            await sleep(after_s)
            assert daemon.decision.afrr_delivered_kw == approx(p_kw, abs=3)

    played(scenario, AFRR)


def test_the_newest_dispatch_and_the_tightest_limit_win_across_protocols():
    async def scenario(daemon):
        station, modbus = await Iec104.connect(), await Modbus.connect()
        for command, p_kw in (
            (lambda: modbus.dispatch(300), 300),
            (lambda: station.set(2001, 200), 200),
            (lambda: modbus.dispatch(300), 200),
            (lambda: modbus.dispatch(310), 310),
            (lambda: station.set(2003, 50), 50),
        ):
            await command()
            await sleep(1)
            assert daemon.power[0] == approx(p_kw, abs=0.2)

    played(scenario)


def test_a_flood_or_a_command_before_the_start_closes_only_that_connection():
    async def scenario(daemon):
        good, flood, early = [await Iec104.connect(started) for started in (True, True, False)]
        flood.writer.write(TESTFR * 3000)
        assert await early.set(2001, 5) == []
        await sleep(0.5)
        assert flood.listening.done() and early.listening.done()
        assert daemon.decision.ordered.orders == () and await good.set(2001, 5) == DONE

    played(scenario)


def test_seeded_malformed_frames_move_nothing(caplog):
    async def scenario(daemon):
        draw = random.Random(104)
        command = struct.pack("<BBBBH", 50, 1, 6, 0, 1) + (2001).to_bytes(3, "little") + value(99)
        for _ in range(200):
            master = await Iec104.connect(started=False)
            master.writer.write(STARTDT)
            for _ in range(3):
                head = bytes(
                    [draw.choice([45, 50, 59, 61, 63, 100, 102, 103, 107]), draw.randrange(256)]
                )
                odd = head + command[2:6] + draw.randbytes(draw.randrange(40))
                master.send(draw.choice([odd, command[: draw.randrange(14)], command + b"\0"]))
            master.writer.write(draw.choice([b"", b"\x68"]) + draw.randbytes(draw.randrange(30)))
            await sleep(0.01)
            master.writer.close()
        assert not any(cycle.decision.ordered.orders for cycle in daemon.cycles)
        assert await (await Iec104.connect()).set(2001, 5) == DONE

    played(scenario)
    assert not caplog.records  # of asyncio, for a task that failed
