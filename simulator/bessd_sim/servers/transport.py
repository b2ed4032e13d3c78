"""Modbus frames in and out, over TCP or a pseudo-terminal. A handler decides what they mean.

A plant of 200 units takes thousands of requests a second, so nothing here makes a task or an object
for one. It shares no code with the daemon's client.
"""

import asyncio
import ipaddress
import math
import os
import struct
import termios
import tty
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, cast

_MBAP = struct.Struct(">HHHB")  # transaction, protocol, length from the unit on, unit
_MAX_PDU = 253
_OUTPUT_SPEED = 5  # its place among the attributes of a terminal
_RTU_GAP_S = 0.05  # a pause this long ends a frame; generous, as sockets keep no line timing


class Reply(NamedTuple):
    pdu: bytes
    delay_s: float = 0.0
    stale: bool = False  # with transaction id 0, where frames have one


Handler = Callable[[int, bytes], Reply | None]  # from the unit id and the PDU; None is silence


def loopback_for(host: str) -> str:
    """The host itself, if it is a loopback address."""
    try:
        return host if ipaddress.ip_address(host).is_loopback else "127.0.0.1"
    except ValueError:
        return "127.0.0.1"


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class _Session:
    """One client's stream of requests."""

    def __init__(
        self, listener: "Listener", send: Callable[[bytes], object], client: str = ""
    ) -> None:
        self._handler, self._rtu, self._send = listener.handler, listener.rtu, send
        self._has, self._listener, self._client = listener.has, listener, client
        self._loop = asyncio.get_running_loop()
        self._pending, self._heard_s = b"", 0.0

    def feed(self, data: bytes) -> None:
        if self._rtu and self._has("local_echo"):
            self._send(data)
        self._pending = self._take_rtu(data) if self._rtu else self._take_tcp(self._pending + data)

    def _take_tcp(self, data: bytes) -> bytes:
        while len(data) >= _MBAP.size:
            transaction, protocol, length, unit = _MBAP.unpack_from(data)
            if protocol or not 2 <= length <= _MAX_PDU + 1:
                return b""
            if len(data) < (end := 6 + length):
                break
            self._answer(transaction, unit, data[_MBAP.size : end])
            data = data[end:]
        return data

    def _take_rtu(self, data: bytes) -> bytes:
        heard_s, self._heard_s = self._heard_s, self._loop.time()
        if self._heard_s - heard_s < _RTU_GAP_S:
            data = self._pending + data
        while len(data) >= 8:
            end = 9 + data[6] if data[1] in (15, 16) else 8
            if len(data) < end:
                break
            if crc(data[: end - 2]) != data[end - 2 : end]:
                return b""
            self._answer(0, data[0], data[1 : end - 2])
            data = data[end:]
        return data

    def _answer(self, transaction: int, unit: int, request: bytes) -> None:
        self._listener.asking = self._client
        if not (reply := self._handler(unit, request)):
            return
        pdu = reply.pdu
        if self._rtu:
            frame = bytes([unit]) + pdu
            frame += crc(frame)
        else:
            frame = _MBAP.pack(0 if reply.stale else transaction, 0, len(pdu) + 1, unit) + pdu
        if reply.delay_s:
            self._loop.call_later(reply.delay_s, self._send, frame)
        else:
            self._send(frame)


class _TcpProtocol(asyncio.Protocol):
    def __init__(self, listener: "Listener") -> None:
        self._listener = listener

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        listener, self._transport = self._listener, cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername") or ("", 0)
        self._session = _Session(listener, self._send, "{}:{}".format(*peer))
        if listener.clients and listener.has("one_connection"):
            transport.close()
        else:
            listener.clients.add(transport)
            listener.connected_s = asyncio.get_running_loop().time()

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._session.feed(data)

    def _send(self, frame: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(frame)


class Listener:
    """`has` says whether a device behind it has a fault, such as one_connection."""

    def __init__(self, handler: Handler, rtu: bool, has: Callable[[str], bool]) -> None:
        self.handler, self.rtu, self.has = handler, rtu, has
        self.clients: set[asyncio.BaseTransport] = set()
        self.asking = ""  # the client whose request is being answered
        self.connected_s = -math.inf  # when the latest client came
        self._server: asyncio.Server | None = None
        self._pty: tuple[int, int, Path] | None = None

    async def start(self, host: str, port: int) -> None:
        loop = asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(lambda: _TcpProtocol(self), host, port)
        except PermissionError:
            raise OSError("this user may not use that port") from None
        except OSError:
            raise OSError("the address is in use, or not one of this machine's") from None

    def start_pty(self, path: Path, baud: int) -> None:
        """Make `path` a link to a new pseudo-terminal, which a client opens as a serial port."""
        if path.is_relative_to("/dev"):
            raise OSError(
                "the simulator makes no port in /dev; name one elsewhere, such as in /tmp"
            )
        if path.is_symlink() and not path.exists():
            path.unlink()  # left by a run that was killed
        ours, theirs = os.openpty()  # theirs stays open too, or a client's close would hang up
        try:
            path.symlink_to(os.ttyname(theirs))
        except OSError as error:
            os.close(ours)
            os.close(theirs)
            raise OSError(f"cannot make it a pseudo-terminal: {error.strerror}") from None
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._pty = ours, theirs, path
        session = _Session(self, self._write_pty)
        speed = getattr(termios, f"B{baud}", None)

        def hear() -> None:
            data = os.read(ours, 4096)
            # A pseudo-terminal carries bytes at any speed. A real line would garble them.
            if speed in (None, termios.tcgetattr(theirs)[_OUTPUT_SPEED]):
                session.feed(data)

        asyncio.get_running_loop().add_reader(ours, hear)

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        while self.clients:
            self.clients.pop().close()
        if self._pty:
            ours, theirs, path = self._pty
            asyncio.get_running_loop().remove_reader(ours)
            os.close(ours)
            os.close(theirs)
            path.unlink(missing_ok=True)
        self._server = self._pty = None

    def _write_pty(self, frame: bytes) -> None:
        try:
            if self._pty:
                os.write(self._pty[0], frame)
        except BlockingIOError:
            pass  # nobody reads the line, so the reply is lost
