"""The messages by which one process of bessd replaces another on the same computer.

    successor -> TakeOverAsked     daemon -> HandedOver, after its last write
    successor -> Outcome, after its first write      daemon -> Outcome, and it exits

The successor may write only until `HandedOver.until_s`, unless the daemon confirms. So the daemon
can go on after that time, whatever has become of the successor.

The next release has to read these. It may add fields with defaults; only another meaning needs
another `PROTOCOL`.
"""

import asyncio
import hashlib
import os
import socket
import struct
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from bessd.config.site import Site
from bessd.errors import BessdError

PROTOCOL = 1
MAX_MESSAGE_BYTES = 64_000_000

_LENGTH, _CREDENTIALS = struct.Struct(">I"), struct.Struct("iII")


class TakeOverAsked(msgspec.Struct, tag="take_over", kw_only=True):
    protocol: int = PROTOCOL
    release: str
    snapshot_version: int
    converters: list[str]
    reached: int  # units whose devices answer it
    paired: bool


class UpgradeAsked(msgspec.Struct, tag="upgrade", kw_only=True):
    """That the daemon start its successor itself, and so within its own sandbox."""

    protocol: int = PROTOCOL
    command: list[str]  # that stands for `bessd`


class PairState(msgspec.Struct):
    term: int
    serial: float
    lease_until_s: float | None
    electorate: int


class HandedOver(msgspec.Struct, tag="handed_over", kw_only=True):
    """Its times are on the monotonic clock, which the two processes share."""

    until_s: float
    in_control: bool
    converters: list[str]
    reached: int
    snapshot: bytes
    taken_s: float
    continues: bool
    pair: PairState | None = None
    scheduler: tuple[int, int] = (0, 0)  # the policy and the priority of the loop's thread


class Outcome(msgspec.Struct, tag="outcome"):
    failure: str = ""
    pid: int = 0  # after an upgrade: the successor, and its site file
    site_path: str = ""


SuccessionMessage = TakeOverAsked | UpgradeAsked | HandedOver | Outcome
M = TypeVar("M", bound=SuccessionMessage)


def converters_of(site: Site) -> list[str]:
    modbuses = (unit.converter.modbus for unit in site.units)
    return [f"{modbus.address}, unit {modbus.unit}" for modbus in modbuses]


def address_of_state(folder: Path) -> str:
    """The daemon that keeps its state in this folder. An abstract socket ends with its process."""
    return f"\0bessd-take-over-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()}"


def address_of_process(pid: int) -> str:
    return f"\0bessd-upgrade-{pid}"


class Conversation(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @property
    def peer(self) -> tuple[int, int]:
        """The other process's id, and its user's."""
        stream = self.writer.get_extra_info("socket")
        data = stream.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        pid, uid, _ = _CREDENTIALS.unpack(data)
        return pid, uid

    @property
    def trusted(self) -> bool:
        """Any user can reach an abstract socket."""
        return self.peer[1] in (0, os.geteuid())

    def send(self, message: SuccessionMessage) -> None:
        data = msgspec.msgpack.encode(message)
        self.writer.write(_LENGTH.pack(len(data)) + data)

    async def receive(self) -> SuccessionMessage:
        """Raises `EOFError` if the other process has gone."""
        try:
            (length,) = _LENGTH.unpack(await self.reader.readexactly(_LENGTH.size))
            if length > MAX_MESSAGE_BYTES:
                raise BessdError("the other process sends what is no message of bessd")
            data = await self.reader.readexactly(length)
            message: SuccessionMessage = msgspec.msgpack.decode(data, type=SuccessionMessage)
        except (OSError, asyncio.IncompleteReadError):
            raise EOFError from None
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise BessdError("the two releases do not understand each other") from None
        return message

    async def expect(self, kind: type[M]) -> M:
        """A failure that the other process reports is raised."""
        message = await self.receive()
        if isinstance(message, Outcome) and message.failure:
            raise BessdError(message.failure)
        if not isinstance(message, kind):
            raise BessdError("the two releases do not understand each other")
        return message

    def close(self) -> None:
        self.writer.close()
