"""The envelope that every frame shares, and how frames are found in a stream of bytes."""

import re
import struct
from binascii import crc_hqx
from bisect import insort
from enum import IntEnum
from typing import NamedTuple

_HEADER = struct.Struct(">BBHHII")  # sync, kind and version, size, id code, SOC, FRACSEC
_ENVELOPE_BYTES = _HEADER.size + 2  # with the checksum
_START = re.compile(rb"\xaa(?=[\x00-\x7f](..))", re.DOTALL)  # captures the size
_MAX_CANDIDATES = 8


class FrameError(ValueError):
    """A frame has a good checksum, but its content makes no sense."""


class FrameType(IntEnum):
    DATA = 0
    CONFIG_2 = 3
    COMMAND = 4


class Frame(NamedTuple):
    kind: int  # a FrameType, or one that we have no use for
    idcode: int
    body: bytes
    soc: int = 0  # seconds since 1970
    fracsec: int = 0  # time quality in the top byte, then the fraction of a second
    version: int = 1  # 1 is the 2005 edition, 2 the 2011 edition

    def timestamp_s(self, time_base: int) -> float:
        return self.soc + (self.fracsec & 0xFFFFFF) / time_base

    def encode(self) -> bytes:
        size = _ENVELOPE_BYTES + len(self.body)
        tag = self.kind << 4 | self.version
        data = _HEADER.pack(0xAA, tag, size, self.idcode, self.soc, self.fracsec) + self.body
        return data + crc_hqx(data, 0xFFFF).to_bytes(2)


class PmuCommand(IntEnum):
    DATA_OFF = 1
    DATA_ON = 2
    SEND_CONFIG_2 = 5

    def encode(self, idcode: int) -> bytes:
        return Frame(FrameType.COMMAND, idcode, self.to_bytes(2)).encode()

    @classmethod
    def decode(cls, frame: Frame) -> "PmuCommand | None":
        """The command in a frame, if it holds one that we know."""
        if frame.kind != FrameType.COMMAND:
            return None
        return next((command for command in cls if frame.body[:2] == command.to_bytes(2)), None)


class Splitter:
    """Finds the frames with a good checksum, however the bytes are cut up or damaged.

    A size field cannot be trusted until the checksum behind it has arrived. So every place that
    looks like a start is a candidate, and the first to end in a good checksum wins: a damaged
    frame never delays the next. To bound how often any byte is summed, only a few candidates are
    kept: the one right after a good frame, and those that end soonest.
    """

    def __init__(self) -> None:
        self._buffer = bytearray()
        # Positions count from the start of the stream.
        self._buffer_at = 0
        self._searched_to = 0
        self._in_step_at = 0  # the end of the last good frame
        self._candidates: list[tuple[int, int]] = []  # (end, start), soonest end first

    def feed(self, data: bytes | bytearray) -> list[Frame]:
        """Take the next bytes, and return the frames that they complete."""
        self._buffer += data
        frames: list[Frame] = []
        for match in _START.finditer(self._buffer, self._searched_to - self._buffer_at):
            start, size = self._buffer_at + match.start(), int.from_bytes(match[1])
            frames += self._settle(start)
            if size >= _ENVELOPE_BYTES:
                self._consider(start, size)
        received_to = self._buffer_at + len(self._buffer)
        frames += self._settle(received_to)

        # The last three bytes may begin a frame whose size is still to come.
        self._searched_to = max(self._searched_to, received_to - 3)
        keep_from = min([self._searched_to, *(start for _, start in self._candidates)])
        del self._buffer[: keep_from - self._buffer_at]
        self._buffer_at = keep_from
        return frames

    def _consider(self, start: int, size: int) -> None:
        insort(self._candidates, (start + size, start))
        if len(self._candidates) > _MAX_CANDIDATES:
            longest_is_in_step = self._candidates[-1][1] == self._in_step_at
            del self._candidates[-2 if longest_is_in_step else -1]

    def _settle(self, position: int) -> list[Frame]:
        """Judge the candidates that have ended by this position."""
        while self._candidates and self._candidates[0][0] <= position:
            end, start = self._candidates.pop(0)
            data = bytes(self._buffer[start - self._buffer_at : end - self._buffer_at])
            if crc_hqx(data[:-2], 0xFFFF) == int.from_bytes(data[-2:]):
                self._candidates.clear()
                self._searched_to = self._in_step_at = end
                _, tag, _, idcode, soc, fracsec = _HEADER.unpack_from(data)
                return [Frame(tag >> 4, idcode, data[_HEADER.size : -2], soc, fracsec, tag & 0xF)]
        return []
