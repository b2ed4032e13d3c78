"""One file of the input log: a mark, a header with the site and a snapshot, and then frames."""

import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import msgspec
import numpy as np

from bessd.control.plant.inputs import CycleInputs
from bessd.errors import InputError
from bessd.gil import rest
from bessd.records.input_log.layout import InputLayout
from bessd.records.input_log.packing import ColumnPacker

FORMAT = 1
FOLDER = "inputs"  # in the state directory
SUFFIX = ".inputs"
MOST_FRAME_BYTES = 64_000_000  # packed or unpacked
MOST_FRAME_CYCLES = 200
MOST_DEVICES = 1000
_MARK = re.compile(rb"bessd input log, format (\d{1,9})\n")
_PREFIX = struct.Struct("<II")  # the length of a frame, and its CRC-32
_FLUSHED = b"\0\0\xff\xff"  # every flush of a deflate stream ends so, and it is not stored
_JSON = msgspec.json.Encoder(enc_hook=lambda value: value.item())  # a number of numpy's


class LogHeader(msgspec.Struct):
    release: str
    platform: str
    run: str  # the same in each file of one writer
    first_cycle: int  # counted by that writer
    dry_run: bool
    continues: bool  # the controller is that of the cycle before, and was not restored
    site: dict[str, Any] | None  # None if it was not read from a file
    snapshot: dict[str, Any]
    lengths: dict[str, int]
    columns: list[str] = []


class _Frame(msgspec.Struct, array_like=True):
    cycles: int
    deflated: bytes  # the change of the description, and then the other values as JSON
    bits: bytes
    digests: bytes  # two bytes for each cycle. The last has none if that cycle did not end


class LoggedCycle(NamedTuple):
    inputs: CycleInputs
    digest: int | None


class FrameEncoder:
    def __init__(self, header: LogHeader) -> None:
        self._layout = InputLayout.of(header.lengths)
        header.columns = list(self._layout.columns)
        self._packer, self._deflate = ColumnPacker(len(header.columns)), zlib.compressobj(wbits=-15)
        text = zlib.compress(_JSON.encode(header))
        self.opening = b"bessd input log, format %d\n" % FORMAT + _framed(text)

    def frame(self, cycles: Sequence[LoggedCycle]) -> bytes:
        rows = np.empty((len(cycles), len(self._layout.columns)))
        others: list[dict[str, Any]] = [{} for _ in cycles]
        for index, (inputs, _) in enumerate(cycles):
            if inputs.commands:  # their numbers only lead each answer back to its sender
                unnumbered = tuple([command._replace(number=0) for command in inputs.commands])
                inputs = inputs._replace(commands=unnumbered)
            row: list[float] = []
            self._layout.split(inputs, row, others[index])
            rows[index] = row
            rest()
        change, bits = self._packer.pack(rows)
        deflated = self._deflate.compress(change + _JSON.encode(others))
        deflated += self._deflate.flush(zlib.Z_SYNC_FLUSH).removesuffix(_FLUSHED)
        digests = np.array([c.digest for c in cycles if c.digest is not None], "<u2").tobytes()
        return _framed(msgspec.msgpack.encode(_Frame(len(cycles), deflated, bits, digests)))


def _framed(payload: bytes) -> bytes:
    return _PREFIX.pack(len(payload), zlib.crc32(payload)) + payload


class LogReader:
    """It gives all that comes before any damage, and `unread_bytes` then says how much is left."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self.unread_bytes = file, path.stat().st_size
        self.header: LogHeader | None = None
        if not (mark := _MARK.fullmatch(file.readline(40))):
            return
        if int(mark[1]) != FORMAT:
            raise InputError(f"{path}: it has format {int(mark[1])}; this release reads {FORMAT}")
        self.unread_bytes -= len(mark[0])
        if (payload := self._next_payload()) is None:
            return
        try:
            text = zlib.decompressobj().decompress(payload, MOST_FRAME_BYTES)
            header = msgspec.json.decode(text, type=LogHeader)
        except (ValueError, zlib.error, msgspec.MsgspecError, RecursionError):
            return
        lengths = header.lengths
        if lengths.keys() == {"grid", "units"} and max(lengths.values()) <= MOST_DEVICES:
            self.header = header
            self.unread_bytes -= _PREFIX.size + len(payload)

    def cycles(self) -> Iterator[LoggedCycle]:
        assert self.header
        layout, stored = InputLayout.of(self.header.lengths), self.header.columns
        # A column that a later release has added takes its default.
        index = {name: at for at, name in enumerate(stored)}
        taken = [index.get(name, len(stored) + at) for at, name in enumerate(layout.columns)]
        defaults = np.array(list(layout.columns.values()), np.float64)
        packer, inflate = ColumnPacker(len(stored)), zlib.decompressobj(-15)
        while (payload := self._next_payload()) is not None:
            try:
                frame = msgspec.msgpack.decode(payload, type=_Frame)
                if not 0 < frame.cycles <= MOST_FRAME_CYCLES:
                    return
                text = inflate.decompress(frame.deflated + _FLUSHED, MOST_FRAME_BYTES)
                change, text = text[: 3 * len(stored)], text[3 * len(stored) :]
                others = msgspec.json.decode(text, type=list[dict[str, Any]])
                rows = packer.unpack(change, frame.bits, frame.cycles)
                rows = np.hstack((rows, np.tile(defaults, (frame.cycles, 1))))[:, taken]
                digests = dict(enumerate(np.frombuffer(frame.digests, "<u2").tolist()))
                cycles = [
                    LoggedCycle(layout.join(iter(row), others[at]), digests.get(at))
                    for at, row in enumerate(rows.tolist())
                ]
            except (ValueError, IndexError, zlib.error, msgspec.MsgspecError, RecursionError):
                return
            self.unread_bytes = max(self.unread_bytes - _PREFIX.size - len(payload), 0)
            yield from cycles

    def _next_payload(self) -> bytes | None:
        if len(prefix := self._file.read(_PREFIX.size)) < _PREFIX.size:
            return None
        length, crc = _PREFIX.unpack(prefix)
        payload = self._file.read(min(length, MOST_FRAME_BYTES))
        return payload if 0 < length == len(payload) and zlib.crc32(payload) == crc else None
