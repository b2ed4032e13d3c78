"""One device on a link, asked in the way that it turns out to need."""

import asyncio

import structlog

from bessd.config.links import Modbus
from bessd.devices.errors import BUSY, DeviceError, NoReply, Refused
from bessd.devices.modbus.link import Link
from bessd.devices.modbus.registers import as_words

log = structlog.get_logger()

BUSY_WAITS_S = (0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.04, 0.04, 0.04, 0.04, 0.04)
GATEWAY_TRIES = 3
WAKING_S = 1.3  # a read is repeated while a connection this new has yet to answer
READ_SIZES = (4, 8, 10, 12, 16, 20, 24, 30, 32, 40, 48, 50, 60, 64, 80, 100, 120)
MAX_READ = 125


class ModbusClient:
    def __init__(self, link: Link, settings: Modbus) -> None:
        self.link, self.unit, self._settings = link, settings.unit, settings
        self.peer = link.peers[self.unit]
        self.max_read = settings.max_read or MAX_READ
        self._single_function: int | None = settings.write_function  # pinned, or found
        self._answering = self._written = False
        self._logged: set[str] = set()

    @property
    def reply_s(self) -> float:
        """What one request usually takes of the link's time."""
        return self.peer.typical_s + self.link.pause_s

    def log_once(self, finding: str, warn: bool = False, **details: object) -> None:
        """Log what has been found out about the device, once."""
        if finding not in self._logged:
            self._logged.add(finding)
            at = f"{self.link.address}, unit {self.unit}"
            (log.warning if warn else log.info)(finding, at=at, **details)

    async def read(self, function: int, address: int, count: int) -> list[int]:
        return as_words(await self.read_bytes(function, address, count))

    async def read_bytes(self, function: int, address: int, count: int) -> bytes:
        tries = 0
        while True:
            try:
                data = await self.link.read_bytes(self.unit, function, address, count)
            except Refused as refusal:
                wait_s, tries = self._wait_or_give_up(refusal, tries), tries + 1
            except NoReply:
                if self.link.unanswered_for_s > WAKING_S:
                    raise
                wait_s, tries = 0.0, 0
            else:
                self._answering = True
                return data
            if wait_s:
                await asyncio.sleep(wait_s)

    async def explore(self, function: int, address: int, count: int) -> list[int]:
        """Read any number of registers, finding out on the way how many the device gives at once.

        A value may be split between two reads, so this is for discovery, not for polling.
        """
        before = self.max_read
        try:
            return await self._in_pieces(function, address, count)
        except DeviceError as error:
            size = min(count, before)
            if self._settings.max_read or size <= READ_SIZES[0] or not _rejects(error):
                raise
            first = error
        if not (limit := await self._read_limit(function, address, size)):
            raise first
        self.max_read = limit if limit < size else before
        try:
            words = await self._in_pieces(function, address, count)
        except DeviceError:
            self.max_read = before  # the trouble is a register that it lacks, not the size
            raise
        if self.max_read < before:
            self.log_once("it takes only short reads", pin=f"max_read: {limit}")
        return words

    async def write(self, function: int, address: int, words: list[int]) -> None:
        try:
            if len(words) > 1:  # never as two writes, between which it would hold half a value
                await self._write(16, address, words)
            else:
                await self._write_single(self._single_function or function, address, words)
        except Refused as refusal:
            if refusal.final:
                self.log_once(str(refusal), warn=True)
            raise

    async def _write_single(self, function: int, address: int, words: list[int]) -> None:
        try:
            await self._write(function, address, words)
        except DeviceError as error:
            # Once a function has worked, silence is only a lost reply.
            lost = isinstance(error, NoReply) and self._written
            if self._settings.write_function or lost or not _rejects(error):
                raise
            first = error
        else:
            self._written = True
            return
        function = 6 if function == 16 else 16
        try:
            await self._write(function, address, words)
        except DeviceError:
            raise first from None
        pin = f"write_function: {function}"
        self.log_once(f"it takes a single register by function {function}", pin=pin)
        self._single_function, self._written = function, True

    async def _write(self, function: int, address: int, words: list[int]) -> None:
        tries = 0
        while True:
            try:
                await self.link.write(self.unit, function, address, words)
            except Refused as refusal:
                wait_s, tries = self._wait_or_give_up(refusal, tries), tries + 1
            else:
                self._answering = True
                return
            await asyncio.sleep(wait_s)

    def _wait_or_give_up(self, refusal: Refused, tries: int) -> float:
        """How soon a busy device is asked again. The link is free for others in between."""
        if refusal.final:
            raise refusal
        # A gateway is slow to find a unit absent, so one that was is not asked twice.
        by_gateway = GATEWAY_TRIES * self._answering
        if tries >= (len(BUSY_WAITS_S) if refusal.code in BUSY else by_gateway):
            self._answering = False
            raise refusal
        return BUSY_WAITS_S[tries]

    async def _in_pieces(self, function: int, address: int, count: int) -> list[int]:
        words: list[int] = []
        while left := count - len(words):
            words += await self.read(function, address + len(words), min(left, self.max_read))
        return words

    async def _read_limit(self, function: int, address: int, size: int) -> int:
        """The longest read here that works, or 0. From below, as each silence costs a timeout."""
        limit = 0
        for count in (count for count in READ_SIZES if count < size):
            if not await self._gives(function, address, count):
                break
            limit = count
        # The first failure may have been a lost reply.
        return size if limit and await self._gives(function, address, size) else limit

    async def _gives(self, function: int, address: int, count: int) -> bool:
        try:
            await self.read(function, address, count)
        except DeviceError as error:
            if not _rejects(error):
                raise
            return False
        return True


def _rejects(error: DeviceError) -> bool:
    """Whether this may be how the device says that it does not take such a request."""
    return error.code not in BUSY if isinstance(error, Refused) else isinstance(error, NoReply)
