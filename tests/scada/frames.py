"""Masters that make their frames by hand, from the standards."""

import asyncio
import struct
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

# The published models, laid end to end from 40002: each takes its length and two more.
M701, M702, M704, M713, M715, M802, END = 40070, 40225, 40277, 40344, 40353, 40362, 40426
LIMIT_ENA, LIMIT_RVRT_TMS = M704 + 14, M704 + 18
W_ENA, W_MOD, W_SET, W_RVRT, W_PCT = (M704 + offset for offset in (22, 23, 24, 26, 28))
W_ENA_RVRT, W_RVRT_TMS, W_RVRT_REM = (M704 + offset for offset in (30, 31, 33))
VAR_ENA, VAR_SET = M704 + 35, M704 + 38
WATTS = 1

CONFIRMED, DONE, REFUSED = [7], [7, 10], [0x47]
UNKNOWN_TYPE, UNKNOWN_CAUSE, UNKNOWN_STATION, UNKNOWN_ADDRESS = ([0x40 | n] for n in range(44, 48))

STARTDT, STARTDT_CON, STOPDT, STOPDT_CON, TESTFR, TESTFR_CON = (
    bytes([0x68, 4, function, 0, 0, 0]) for function in (0x07, 0x0B, 0x13, 0x23, 0x43, 0x83)
)


async def opened(port, host=None, tls=None):
    """`host` is the address to come from, which the fake clock's loop has no public way to set."""
    loop = asyncio.get_running_loop()
    if host and (listeners := getattr(loop, "_EventLoop__listening_sockets", None)):
        own = await listeners["127.0.0.1", port, 0, 0].make_connection((host, 50_000))
        return await asyncio.open_connection(sock=own)
    return await asyncio.open_connection("127.0.0.1", port, local_addr=host and (host, 0), ssl=tls)


def time_tag(moment, flags=0):
    """CP56Time2a, of the time as it is written."""
    ms = 1000 * moment.second + moment.microsecond // 1000
    clock = ms, moment.minute | flags, moment.hour
    return struct.pack("<HBBBBB", *clock, moment.day, moment.month, moment.year % 100)


class Modbus:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    @classmethod
    async def connect(cls, port=5502, host=None):
        return cls(*await opened(port, host))

    async def ask(self, request, unit=1):
        self.writer.write(struct.pack(">HHHB", 7, 0, len(request) + 1, unit) + request)
        transaction, _, length, _ = struct.unpack(">HHHB", await self.reader.readexactly(7))
        assert transaction == 7
        return await self.reader.readexactly(length - 1)

    async def read(self, address, form="H"):
        count = struct.calcsize(">" + form) // 2
        reply = await self.ask(struct.pack(">BHH", 3, address, count))
        values = struct.unpack(">" + form, reply[2:])
        return values if values[1:] else values[0]

    async def write(self, address, form, *values):
        """The exception code, or 0."""
        data = struct.pack(">" + form, *values)
        reply = await self.ask(struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data)
        return reply[1] if reply[0] & 0x80 else 0

    async def dispatch(self, p_kw):
        return await self.write(W_ENA, "HHi", 1, WATTS, round(1000 * p_kw))


class Asdu(NamedTuple):
    type: int
    cause: int  # with the negative bit, 0x40, and the test bit, 0x80
    station: int
    body: bytes

    def values(self):
        """By address, and None where the quality is invalid."""
        form = {1: "<3sB", 13: "<3sfB", 30: "<3sB7x", 36: "<3sfB7x"}[self.type]
        return {
            int.from_bytes(address, "little"): None if rest[-1] & 0x80 else rest[0]
            for address, *rest in struct.iter_unpack(form, self.body)
        }

    def time(self):
        """Of its last object, as it is written."""
        ms, minute, hour, day, month, year = struct.unpack("<HBBBBB", self.body[-7:])
        written = datetime(2000 + year, month, day & 0x1F, hour & 0x1F, minute)
        return written + timedelta(milliseconds=ms)


class Iec104:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.sent = self.received = self.acknowledged = 0
        self._arrived = asyncio.Event()
        self.asdus, self.raw, self.alive = [], [], True
        self.listening = asyncio.create_task(self._listen())

    @classmethod
    async def connect(cls, started=True, port=2404, host=None, tls=None):
        master = cls(*await opened(port, host, tls))
        master.writer.write(STARTDT * started)
        await asyncio.sleep(0.2)
        return master

    async def _listen(self):
        with suppress(EOFError, OSError):
            while start := await self.reader.readexactly(2):
                frame = await self.reader.readexactly(start[1])
                self.raw.append(start + frame)
                if start + frame == TESTFR and self.alive:
                    self.writer.write(TESTFR_CON)
                elif not frame[0] & 1:
                    self.received += 1
                    kind, _, cause, _, station = struct.unpack_from("<BBBBH", frame, 4)
                    self.asdus.append(Asdu(kind, cause, station, frame[10:]))
                    if self.alive:
                        self.acknowledge()
                    self._arrived.set()

    def acknowledge(self):
        self.acknowledged = self.received
        self.writer.write(struct.pack("<BBHH", 0x68, 4, 1, 2 * self.received))

    def send(self, asdu):
        head = struct.pack("<BBHH", 0x68, len(asdu) + 4, 2 * self.sent, 2 * self.acknowledged)
        self.writer.write(head + asdu)
        self.sent += 1

    def request(self, kind, address, element, cause=6, station=1):
        head = struct.pack("<BBBBH", kind, 1, cause, 0, station) + address.to_bytes(3, "little")
        self.send(head + element)

    async def ask(self, *request, **options):
        """All that comes in reply."""
        before = len(self.asdus)
        self.request(*request, **options)
        with suppress(TimeoutError):
            async with asyncio.timeout(3):
                while all(asdu.cause == 3 for asdu in self.asdus[before:]):
                    self._arrived.clear()
                    await self._arrived.wait()
        await asyncio.sleep(0.01)
        return [asdu for asdu in self.asdus[before:] if asdu.cause != 3]

    async def interrogated(self, **options):
        first, *middle, last = await self.ask(100, 0, bytes([20]), **options)
        assert [first.cause, last.cause] == DONE and {asdu.cause for asdu in middle} == {20}
        return {address: value for asdu in middle for address, value in asdu.values().items()}

    async def causes(self, *request, **options):
        return [asdu.cause for asdu in await self.ask(*request, **options)]

    async def set(self, address, value, select=False, **options):
        return await self.causes(50, address, struct.pack("<fB", value, 0x80 * select), **options)

    def shown(self, address):
        """Each value that came unasked."""
        spontaneous = (asdu.values() for asdu in self.asdus if asdu.cause == 3)
        return [values[address] for values in spontaneous if address in values]
