"""One open socket or serial port: frames go out, and each reply finds its own request.

RTU framing and the serial transport are pymodbus's. Its client is not used, since that cannot tell
a late reply from the next one, and so has to disconnect every device behind a gateway.
"""

import asyncio
import errno
import math
import os
import socket
import struct
import termios
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU
from pymodbus.transport.serialtransport import SerialTransport

from bessd.config.links import Modbus
from bessd.devices.clock import running_clock
from bessd.devices.errors import Unreachable

CONNECT_WITHIN_S = 1.0
_MBAP_BYTES, _MOST_BYTES = 6, 260
_REMEMBERED = 256  # requests that may still get a late reply
_STRAY_BYTES = 2  # before a reply; more may be a garbled echo
_DISCARD_UNSENT = struct.pack("ii", 1, 0)
_MBAP = struct.Struct(">HHHB")  # the transaction, the protocol, the length and the unit
_RTU = FramerRTU(DecodePDU(is_server=False))
_PORT_ERRORS = {
    errno.ENOENT: "there is no such port",
    errno.EACCES: "permission denied; the user needs the port's group, often dialout",
    errno.EAGAIN: "another program holds it",
    errno.EBUSY: "another program holds it",
}


class ModbusRequest:
    def __init__(
        self, unit: int, sent_s: float, give_up_s: float, reply: asyncio.Future[bytes | None]
    ) -> None:
        """The reply is None once it has been given up."""
        self.unit, self.sent_s, self.give_up_s, self.reply = unit, sent_s, give_up_s, reply


class Transport(asyncio.Protocol):
    def __init__(self, rtu: bool, on_late: Callable[[int, float], None]) -> None:
        """`on_late` gets the unit and the delay of each reply that nobody waits for any more."""
        self._rtu, self._on_late = rtu, on_late
        self.loop, self.now_s = asyncio.get_running_loop(), running_clock()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_s = math.inf
        self._transport: asyncio.Transport | None = None
        self._requests: dict[int, ModbusRequest] = {}  # by transaction id, or else by unit
        self._buffer, self._transaction = b"", 0
        self.opened_s = self.now_s()
        self.answered = False
        self.noise = False  # bytes that make no frame have come since the last request
        self.unnumbered = False  # the device gives every reply the transaction id 0
        # Many RS-485 adapters also receive what they send. None until a request has shown it.
        self.echoes: bool | None = None if rtu else False
        self._unechoed: deque[bytes] = deque(maxlen=8)

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    async def open(self, settings: Modbus) -> None:
        if settings.serial:
            self._open_port(settings)
        else:
            try:
                async with asyncio.timeout(max(CONNECT_WITHIN_S, settings.timeout_ms / 1000)):
                    await self.loop.create_connection(lambda: self, *settings.address)
            except OSError:
                raise Unreachable(f"cannot connect to {settings.address}") from None
        self.opened_s = self.now_s()

    def _open_port(self, line: Modbus) -> None:
        # A pseudo-terminal has no wire to check, and Linux refuses to give it a parity.
        virtual = os.path.realpath(line.address.host).startswith("/dev/pts/")
        parity = "N" if virtual else line.parity[0].upper()
        try:
            port = SerialTransport(
                self.loop, self, line.serial, line.baud, 8, parity, line.stop_bits, 0
            )
        except (OSError, ValueError, termios.error) as error:
            code = getattr(error, "errno", None)
            unfit = "it is no serial port, or does not take this baud rate and parity"
            cause = _PORT_ERRORS.get(code, os.strerror(code)) if code else unfit
            raise Unreachable(f"cannot open {line.serial}: {cause}") from None
        port.setup()
        self._transport = port

    def send(self, unit: int, pdu: bytes, timeout_s: float) -> ModbusRequest:
        assert self._transport
        sent_s = self.now_s()
        request = ModbusRequest(unit, sent_s, sent_s + timeout_s, asyncio.Future(loop=self.loop))
        if request.give_up_s < self._timer_s:
            self._set_timer(request.give_up_s)
        self.noise = False
        if self._rtu:
            self._buffer, self._requests[unit] = b"", request
            frame = _RTU.encode(pdu, unit, 0)
            if pdu[0] != 6 or self.echoes is not False:  # the reply to function 6 is its request
                self._unechoed.append(frame)
            self._transport.write(frame)
            return request
        self._transaction = self._transaction % 0xFFFF + 1
        self._requests[self._transaction] = request
        if len(self._requests) > _REMEMBERED:
            give_up(self._requests.pop(next(iter(self._requests))))
        self._transport.write(_MBAP.pack(self._transaction, 0, len(pdu) + 1, unit) + pdu)
        return request

    def _set_timer(self, at_s: float) -> None:
        """One timer serves all requests, since nearly each is answered long before it is due."""
        if self._timer:
            self._timer.cancel()
        self._timer_s = at_s
        self._timer = self.loop.call_at(at_s, self._on_timer) if at_s < math.inf else None

    def _on_timer(self) -> None:
        self._timer = None
        waiting = [request for request in self._requests.values() if not request.reply.done()]
        for request in waiting:
            if request.give_up_s <= self._timer_s:
                give_up(request)
        self._set_timer(min([r.give_up_s for r in waiting if not r.reply.done()], default=math.inf))

    def discard_unsent(self) -> None:
        """Before `close`. Or the kernel goes on sending, and an old write may arrive much later."""
        if self._requests and isinstance(self._transport, asyncio.Transport):
            with suppress(OSError, AttributeError):  # a serial port has no socket
                stream = self._transport.get_extra_info("socket")
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DISCARD_UNSENT)

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.close()
        self._set_timer(math.inf)
        while self._requests:
            give_up(self._requests.popitem()[1])

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if not isinstance(transport, SerialTransport):  # which may be closed again by now
            self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def data_received(self, data: bytes) -> None:
        self.noise = True
        if self._rtu:
            self._take_rtu((self._buffer + data)[-2 * _MOST_BYTES :])
        else:
            self._take_tcp(self._buffer + data)

    def _take_tcp(self, data: bytes) -> None:
        while len(data) >= _MBAP_BYTES:
            end = _MBAP_BYTES + (data[4] << 8 | data[5])
            if data[2] or data[3] or not _MBAP_BYTES + 3 <= end <= _MOST_BYTES:
                self.close()  # nothing says where the next frame begins
                return
            if len(data) < end:
                break
            transaction = data[0] << 8 | data[1]
            if not transaction and len(self._requests) == 1:
                ((only, request),) = self._requests.items()
                if not request.reply.done():
                    transaction, self.unnumbered = only, True
            self._deliver(transaction, data[6], data[7:end])
            data = data[end:]
        self._buffer = data

    def _take_rtu(self, data: bytes) -> None:
        # A line that turns round often adds a stray byte, so a frame may begin anywhere.
        for start in range(len(data) - 4):
            for sent in self._unechoed:
                if data.startswith(sent, start):
                    self._drop_echo(sent, data[start + len(sent) :])
                    return
                if self.echoes is not False and sent.startswith(data[start:]):
                    self._buffer = data  # the first bytes of an echo can pass for a whole reply
                    return
            if data[start] in self._requests:
                function = data[start + 1]
                size = 5 if function & 0x80 else 5 + data[start + 2] if function in (3, 4) else 8
                frame = data[start : start + size]
                if len(frame) == size and _RTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    if self.echoes is None and start <= _STRAY_BYTES and function & 0x7F != 6:
                        self.echoes = False
                    if not self.echoes:
                        self._unechoed.clear()
                    self._deliver(frame[0], frame[0], frame[1:-2])
                    self._take_rtu(data[start + size :])
                    return
        self._buffer = data

    def _drop_echo(self, sent: bytes, rest: bytes) -> None:
        while self._unechoed.popleft() != sent:
            pass  # the echo of an earlier request was lost
        if sent[1] != 6:
            self.echoes = True
        self.noise = bool(rest)
        self._take_rtu(rest)

    def _deliver(self, key: int, unit: int, pdu: bytes) -> None:
        self.noise = False
        request = self._requests.get(key)
        if not request or request.unit not in (unit, 0):
            return
        del self._requests[key]
        self.answered = True
        if not request.reply.done():
            request.reply.set_result(pdu)
        elif not pdu[0] & 0x80:
            self._on_late(request.unit, self.now_s() - request.sent_s)

    @property
    def out_of_step(self) -> bool:
        """After a timeout: whether a later reply could be misread, or taken for another."""
        return not self._rtu and (self.unnumbered or bool(self._buffer))


def give_up(request: ModbusRequest) -> None:
    if not request.reply.done():
        request.reply.set_result(None)
