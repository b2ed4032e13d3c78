"""The SunSpec server, against the real loop on the fake clock."""

import asyncio
import random
import struct
from asyncio import sleep

import pytest
from pytest import approx

from tests.scada import frames as at
from tests.scada.daemon import played
from tests.scada.frames import Modbus

FUNCTION, ADDRESS, VALUE, BUSY = 1, 2, 3, 6


def test_the_chain_has_the_models_at_their_published_lengths():
    async def scenario(_):
        master, address, found = await Modbus.connect(), 40002, []
        assert await master.read(40000, "4s") == b"SunS"
        while (header := await master.read(address, "HH"))[0] != 0xFFFF:
            found.append(header)
            address += header[1] + 2
        return found

    assert played(scenario) == [
        (1, 66), (701, 153), (702, 50), (704, 65), (713, 7), (715, 7), (802, 62),
    ]  # fmt: skip


def test_a_dispatch_needs_its_enable_and_lasts_a_minute_after_its_last_write():
    async def scenario(daemon):
        master = await Modbus.connect()
        await master.write(at.W_SET, "i", 200_000)
        await master.write(at.VAR_SET, "i", -50_000)
        await sleep(1)
        assert daemon.power == (0, 0)
        await master.write(at.W_ENA, "H", 1)
        await master.write(at.VAR_ENA, "H", 1)
        await sleep(30)
        assert daemon.power == approx((200, -50), abs=0.2)
        await master.write(at.W_SET, "i", 200_000)
        await sleep(59.5)
        assert daemon.power == approx((200, 0), abs=0.2)
        await sleep(1.5)
        assert daemon.power == approx((0, 0), abs=0.2)
        assert await master.read(at.W_ENA, "HHi") == (0, at.WATTS, 0)

    played(scenario, {"control.period_ms": 250})


def test_percentages_are_of_the_rating_and_a_limit_caps_a_dispatch():
    async def scenario(daemon):
        master = await Modbus.connect()
        await master.write(at.W_PCT, "h", 5000)
        await master.write(at.W_ENA, "HH", 1, 0)
        await sleep(2)
        assert daemon.power[0] == approx(0.5 * 720, abs=0.2)
        await master.write(at.LIMIT_ENA, "HH", 1, 2500)
        await sleep(2)
        assert daemon.power[0] == approx(0.25 * 720, abs=0.2)
        await master.write(at.LIMIT_ENA, "H", 0)
        await sleep(2)
        assert daemon.power[0] == approx(0.5 * 720, abs=0.2)

    played(scenario)


@pytest.mark.parametrize(("reverts_enabled", "then_kw"), [(0, 0), (1, -40)])
def test_the_reversion_timer_counts_down_to_the_reversion_value(reverts_enabled, then_kw):
    async def scenario(daemon):
        master = await Modbus.connect()
        await master.write(at.W_RVRT, "i", -40_000)
        await master.write(at.W_ENA_RVRT, "HI", reverts_enabled, 5)
        await master.dispatch(300)
        await sleep(3.5)
        assert await master.read(at.W_RVRT_REM, "I") == 2
        assert daemon.power[0] == approx(300, abs=0.2)
        await sleep(3)
        assert daemon.power[0] == approx(then_kw, abs=0.2)
        assert await master.read(at.W_ENA) == reverts_enabled
        await sleep(60)
        assert daemon.power[0] == approx(0, abs=0.2)

    played(scenario, {"control.period_ms": 250})


@pytest.mark.parametrize(
    ("write", "code"),
    [
        ((at.W_SET, "H", 3), ADDRESS),
        ((at.W_SET + 1, "H", 3), ADDRESS),
        ((at.W_SET + 1, "i", 3), ADDRESS),
        ((at.W_ENA, "HHH", 0, 1, 0), ADDRESS),
        ((at.W_SET, "i", 720_001), VALUE),
        ((at.W_SET, "i", -(2**31)), VALUE),  # SunSpec's NaN
        ((at.W_ENA, "HHi", 0, 7, 0), VALUE),
        ((at.W_ENA, "H", 2), VALUE),
        ((at.W_PCT, "h", 10_001), VALUE),
        ((at.LIMIT_ENA, "HH", 1, 0xFFFF), VALUE),
        ((at.W_RVRT_TMS, "I", 86_401), VALUE),
        ((at.W_RVRT_TMS, "II", 1, 1), ADDRESS),
        ((at.M701 + 10, "H", 0), ADDRESS),
        ((at.END + 2, "H", 0), ADDRESS),
        ((0, "H", 0), ADDRESS),
    ],
)
def test_a_bad_write_is_refused_and_changes_nothing(write, code):
    async def scenario(daemon):
        master = await Modbus.connect()
        await master.dispatch(100)
        before = await master.read(at.M704, "67H")
        assert await master.write(*write) == code
        await sleep(1)
        assert await master.read(at.M704, "67H") == before
        assert daemon.power[0] == approx(100, abs=0.2)

    played(scenario)


def test_it_is_read_only_unless_control_is_set():
    async def scenario(daemon):
        master = await Modbus.connect()
        assert await master.dispatch(100) == FUNCTION
        assert await master.read(at.M701) == 701
        await sleep(1)
        assert daemon.decision.ordered.orders == ()

    played(scenario, {"scada.modbus": {}})


@pytest.mark.parametrize("port", [5502, 2404])
def test_a_peer_outside_the_list_is_closed_unread(port):
    async def scenario(_):
        reader, _ = await asyncio.open_connection("127.0.0.1", port)
        assert await asyncio.wait_for(reader.read(), 0.1) == b""

    elsewhere = {"control": True, "allow": ["192.0.2.0/24"]}
    played(scenario, {"scada.modbus": elsewhere, "scada.iec104": elsewhere})


def test_connections_and_requests_past_the_limits_are_refused_at_once():
    async def scenario(daemon):
        masters = [await Modbus.connect() for _ in range(33)]
        assert await asyncio.wait_for(masters[32].reader.read(), 0.1) == b""
        replies = [await masters[0].ask(struct.pack(">BHH", 3, 40000, 1)) for _ in range(2001)]
        assert replies[1999][0] == 3 and replies[2000] == bytes([0x83, BUSY])
        codes = [await masters[1].dispatch(n % 100) for n in range(501)]
        assert codes == [0] * 500 + [BUSY]
        daemon.die()  # which spares two minutes of cycles
        await sleep(121)  # the idle ones are dropped
        assert await (await Modbus.connect()).read(at.M701) == 701

    played(scenario)


def test_seeded_malformed_frames_move_nothing(caplog):
    async def scenario(daemon):
        draw = random.Random(14)
        for _ in range(300):
            master = await Modbus.connect()
            # Valid but for its length, so that no change to its content may be taken.
            request = struct.pack(">BHHBHHi", 16, at.W_ENA, 4, 8, 1, 1, 100_000)
            request = draw.choice([request[: draw.randrange(1, 14)], request + draw.randbytes(3)])
            framed = struct.pack(">HHHB", 1, 0, len(request) + 1, 1) + request
            master.writer.write(draw.choice([framed, draw.randbytes(draw.randrange(1, 300))]))
            await sleep(0.01)
            master.writer.close()
        assert not any(cycle.decision.ordered.orders for cycle in daemon.cycles)
        assert await (await Modbus.connect()).dispatch(50) == 0

    played(scenario)
    assert not caplog.records  # of asyncio, for a task that failed


def test_a_plant_whose_loop_has_stopped_shows_no_numbers_and_takes_no_order():
    async def scenario(daemon):
        master = await Modbus.connect()
        daemon.die()
        await sleep(5)
        assert await master.read(at.M701 + 10, "h") == -0x8000
        assert await master.dispatch(100) == 4

    played(scenario)
