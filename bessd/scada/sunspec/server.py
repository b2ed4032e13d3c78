"""Modbus TCP's frames. pymodbus's server can neither refuse a peer nor bound what one takes."""

import asyncio
import struct
from concurrent.futures import Future
from contextlib import nullcontext

from bessd.config.scada import ModbusServerSettings
from bessd.gil import rest
from bessd.scada.access import COMMANDS_PER_S, REQUESTS_PER_S, AccessControl, ScadaPeer
from bessd.scada.commands import LOOP_ANSWERS_WITHIN_S, Accepted
from bessd.scada.context import ScadaContext
from bessd.scada.presence import KeepAlives
from bessd.scada.sunspec.controls import MASTER
from bessd.scada.sunspec.device import Code, ExceptionReply, SunSpecDevice

HEADER = struct.Struct(">HHHB")  # transaction, protocol, the length of what follows it, unit
READ, WRITE_ONE, WRITE = 3, 6, 16
MOST_READ, MOST_BYTES = 125, 254
IDLE_S = 120.0  # from one request to the next
EXCHANGE_S = 5.0  # from a request's header until its reply has been taken
ANY_UNIT = (0, 255)  # what a client sends to a device that it reaches by its IP address alone


class _AuditedRefusal(ExceptionReply):
    """The command handler has put it into the audit trail."""


async def serve(settings: ModbusServerSettings, context: ScadaContext) -> None:
    """Until it is cancelled."""
    access = AccessControl(MASTER, settings, context)
    await access.serve("Modbus", _Server(settings, context).serve_peer)


class _Server:
    def __init__(self, settings: ModbusServerSettings, context: ScadaContext) -> None:
        self._settings, self._device = settings, SunSpecDevice(settings, context)
        self._keep_alives = KeepAlives(MASTER, context.submit)

    async def serve_peer(self, peer: ScadaPeer) -> None:
        """A peer that only opens the port is not connected: that takes a request."""
        if not await self._exchange(peer):
            return
        active = self._keep_alives.active(peer.party, peer.host)
        with nullcontext() if peer.why_read_only else active:
            while await self._exchange(peer):
                rest()
                await asyncio.sleep(0)  # or a master that sends ahead would starve the rest

    async def _exchange(self, peer: ScadaPeer) -> bool:
        """After a broken header nothing tells where the next frame begins, so that is the end."""
        async with asyncio.timeout(IDLE_S):
            transaction, protocol, length, unit = HEADER.unpack(await peer.stream.read(HEADER.size))
        if protocol or not 2 <= length <= MOST_BYTES:
            peer.refuse("what it sent is not Modbus TCP")
            return False
        async with asyncio.timeout(EXCHANGE_S):
            request = await peer.stream.read(length - 1)
            try:
                if not peer.requests.allows():
                    raise ExceptionReply(Code.BUSY, f"over {REQUESTS_PER_S} requests a second")
                reply = await self._answer(unit, request, peer)
            except ExceptionReply as refusal:
                tell = peer.log_refusal if isinstance(refusal, _AuditedRefusal) else peer.refuse
                tell(str(refusal))
                reply = bytes([request[0] | 0x80, refusal.code])
            peer.stream.write(HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
            await peer.stream.drain()
        return True

    async def _answer(self, unit: int, request: bytes, peer: ScadaPeer) -> bytes:
        function, now_s = request[0], asyncio.get_running_loop().time()
        if unit not in (self._settings.unit, *ANY_UNIT):
            raise ExceptionReply(
                Code.NO_SUCH_UNIT, f"the unit id is {self._settings.unit}, not {unit}"
            )
        if function not in (READ, WRITE_ONE, WRITE):
            raise ExceptionReply(Code.ILLEGAL_FUNCTION, f"function {function} is not served")
        if function != READ and peer.why_read_only:
            raise ExceptionReply(Code.ILLEGAL_FUNCTION, f"it wrote, and {peer.why_read_only}")
        address, count, data = _parsed(request)
        if function == READ:
            return bytes([function, 2 * count]) + self._device.read(
                now_s, address, count, peer.host
            )
        if not peer.commands.allows():
            raise ExceptionReply(Code.BUSY, f"over {COMMANDS_PER_S} writes a second")
        if done := self._device.write(now_s, address, data, peer.host):
            await _confirmed(done)
        return request[:5]


async def _confirmed(done: Future[Accepted]) -> None:
    """A later write of the same party may have taken its place, which is no failure."""
    await asyncio.wait([answer := asyncio.wrap_future(done)], timeout=LOOP_ANSWERS_WITHIN_S)
    if not answer.done() and done.cancel():
        raise ExceptionReply(Code.DEVICE_FAILURE, "the control loop did not take the command")
    if answer.done() and not answer.cancelled() and (error := answer.exception()):
        raise _AuditedRefusal(Code.DEVICE_FAILURE, str(error))


def _parsed(request: bytes) -> tuple[int, int, bytes]:
    """The address, the count, and what is to be written."""
    function, tail = request[0], request[5:]
    if len(request) >= 5:
        address, count = struct.unpack_from(">HH", request, 1)
        if function == READ and not tail and 1 <= count <= MOST_READ:
            return address, count, b""
        if function == WRITE_ONE and not tail:
            return address, 1, request[3:]
        if function == WRITE and count and len(tail) - 1 == 2 * count == tail[0]:
            return address, count, tail[1:]
    raise ExceptionReply(Code.ILLEGAL_VALUE, f"its request of function {function} is malformed")
