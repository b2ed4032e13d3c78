"""An RS-485 adapter that receives what it sends."""

import asyncio
import struct
from contextlib import asynccontextmanager
from itertools import product

import pytest

from bessd.config.links import Modbus
from bessd.devices.errors import NoReply, Refused
from bessd.devices.modbus.link import Link
from bessd_sim.servers.transport import crc
from tests.devices.harness import installation, small_site
from tests.support import on_fake_clock


class Line:
    """Each register holds its own address. Unit 2 refuses, and unit 3 is absent."""

    def __init__(self, echo, piece):
        self.echo, self.piece = echo, piece

    async def serve(self, reader, writer):
        while request := await reader.read(300):
            unit, function, address, count = struct.unpack_from(">BBHH", request)
            reply = request[:6]
            if function == 3:
                words = range(address, address + count)
                reply = struct.pack(f">BBB{count}H", unit, 3, 2 * count, *words)
            reply = {2: bytes([2, function | 0x80, 2]), 3: None}.get(unit, reply)
            data = self.echo(request) + (reply + crc(reply) if reply else b"")
            for start in range(0, len(data), self.piece):
                writer.write(data[start : start + self.piece])
                await asyncio.sleep(1e-4)
        writer.close()


@asynccontextmanager
async def link_to(line):
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    async with await asyncio.start_server(line.serve, "127.0.0.1", 5020):
        link = Link(Modbus(host="127.0.0.1", port=5020, framing="rtu"))
        try:
            yield link
        finally:
            link.close()
            await asyncio.sleep(1)


ECHOES = {"none": lambda _: b"", "whole": bytes, "with a stray byte": lambda sent: b"\0" + sent}
# The first seven bytes of this read are a reply with a right checksum.
READS = product(range(4, 248), range(0x200, 0x300))
LIKE_A_REPLY = next((u, at, 1) for u, at in READS if crc(struct.pack(">BBHB", u, 3, at, 0))[0] == 1)


@pytest.mark.parametrize("piece", [1, 300])
@pytest.mark.parametrize("echo", ECHOES)
def test_only_the_device_answers_a_read_or_confirms_a_write(echo, piece):
    async def talk():
        async with link_to(Line(ECHOES[echo], piece)) as link:
            for unit, address, count in (LIKE_A_REPLY, (1, 0x300, 1), (1, 0x3FF, 125)):
                assert await link.read(unit, 3, address, count) == [
                    *range(address, address + count)
                ]
            for function in (6, 16, 6):
                await link.write(1, function, 0x300, [7])
                with pytest.raises(Refused):
                    await link.write(2, function, 0x300, [7])
                with pytest.raises(NoReply):
                    await link.write(3, function, 0x300, [7])
            assert link.echoes == (echo != "none")

    on_fake_clock(talk())


@pytest.mark.parametrize("echo", ECHOES)
def test_a_write_may_be_the_first_request_after_the_adapter_was_changed(echo):
    async def talk():
        async with link_to(
            line := Line(ECHOES["none" if echo != "none" else "whole"], 300)
        ) as link:
            await link.read(1, 3, 0, 1)
            line.echo = ECHOES[echo]
            link.close()
            with pytest.raises(NoReply):
                await link.write(3, 6, 0, [7])
            link.close()
            await link.write(1, 6, 0, [7])

    on_fake_clock(talk())


def test_a_garbled_echo_is_not_taken_for_a_line_without_one():
    async def talk():
        async with link_to(line := Line(lambda sent: sent[:-1] + b"?", 300)) as link:
            await link.read(1, 3, 0, 1)
            line.echo = bytes
            with pytest.raises(NoReply):
                await link.write(3, 6, 0, [7])

    on_fake_clock(talk())


def test_a_unit_serves_through_a_line_that_echoes():
    line = {"host": "127.0.0.1", "port": 5020, "framing": "rtu", "write_function": 6}

    async def run():
        async with installation(small_site(modbus=line), "converter_local_echo") as it:
            await it.ask(10, settle_s=1.5)
            assert it.sim.loop.equipment.units[0].converter.link.echoes
            return it.plant.p_kw, it.faults

    assert on_fake_clock(run()) == (pytest.approx(10, abs=0.1), set())
