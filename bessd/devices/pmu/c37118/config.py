"""The body of a CFG-2 frame, which says how to read the data frames."""

import io
import struct
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

from bessd.devices.pmu.c37118.framing import FrameError

_NAME_BYTES = 16
_BITS_PER_WORD = 16


class Format(IntFlag):
    """With no flag set, phasors are rectangular and every number is a 16-bit integer."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8


@dataclass(frozen=True)
class Channel:
    name: str
    kind: int = 0  # of a phasor: 0 is a voltage, 1 a current
    scale: int = 1  # of an integer phasor: in 1e-5 V or A per count


@dataclass(frozen=True)
class PmuStation:
    name: str
    idcode: int
    format: Format
    nominal_frequency_hz: float
    phasors: tuple[Channel, ...]
    analogs: tuple[Channel, ...] = ()
    digital_names: tuple[str, ...] = ()  # sixteen for each status word
    digital_masks: tuple[int, ...] = ()  # one for each status word
    revision: int = 0


@dataclass(frozen=True)
class Config:
    time_base: int  # FRACSEC counts in a second
    rate: int  # frames a second or, if negative, seconds a frame
    stations: tuple[PmuStation, ...]

    @property
    def period_s(self) -> float:
        return 1 / self.rate if self.rate > 0 else float(max(1, -self.rate))

    def encode(self) -> bytes:
        head = struct.pack(">IH", self.time_base, len(self.stations))
        return head + b"".join(map(_encode_station, self.stations)) + struct.pack(">h", self.rate)

    @classmethod
    def decode(cls, body: bytes) -> "Config":
        stream = io.BytesIO(body)
        time_base, count = _take(stream, ">IH")
        time_base &= 0xFFFFFF  # the top byte is reserved
        stations = tuple(_decode_station(stream) for _ in range(count))
        (rate,) = _take(stream, ">h")
        if stream.read(1):
            raise FrameError("it is longer than its channel counts say")
        if not time_base:
            raise FrameError("its time base is zero")
        return cls(time_base, rate, stations)


def _take(stream: io.BytesIO, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))
    except struct.error:
        raise FrameError("it is shorter than its channel counts say") from None


def _take_names(stream: io.BytesIO, count: int) -> tuple[str, ...]:
    # Names should be ASCII padded with spaces, but firmware also sends C strings.
    fields = (_take(stream, f"{_NAME_BYTES}s")[0] for _ in range(count))
    return tuple(field.partition(b"\0")[0].decode(errors="replace").strip() for field in fields)


def _take_channels(stream: io.BytesIO, names: tuple[str, ...]) -> tuple[Channel, ...]:
    units = _take(stream, f">{len(names)}I")
    return tuple(
        Channel(name, unit >> 24, unit & 0xFFFFFF) for name, unit in zip(names, units, strict=True)
    )


def _decode_station(stream: io.BytesIO) -> PmuStation:
    (name,) = _take_names(stream, 1)
    idcode, flags, phasor_count, analog_count, word_count = _take(stream, ">5H")
    phasor_names = _take_names(stream, phasor_count)
    analog_names = _take_names(stream, analog_count)
    digital_names = _take_names(stream, word_count * _BITS_PER_WORD)
    phasors = _take_channels(stream, phasor_names)
    analogs = _take_channels(stream, analog_names)
    digital_masks = _take(stream, f">{word_count}I")
    nominal, revision = _take(stream, ">2H")
    return PmuStation(
        name=name,
        idcode=idcode,
        format=Format(flags & 0xF),
        nominal_frequency_hz=50.0 if nominal & 1 else 60.0,
        phasors=phasors,
        analogs=analogs,
        digital_names=digital_names,
        digital_masks=digital_masks,
        revision=revision,
    )


def _encode_names(*names: str) -> bytes:
    return b"".join(name.encode()[:_NAME_BYTES].ljust(_NAME_BYTES) for name in names)


def _encode_station(station: PmuStation) -> bytes:
    channels = station.phasors + station.analogs
    counts = len(station.phasors), len(station.analogs), len(station.digital_masks)
    units = [channel.kind << 24 | channel.scale for channel in channels] + [*station.digital_masks]
    return (
        _encode_names(station.name)
        + struct.pack(">5H", station.idcode, station.format, *counts)
        + _encode_names(*(channel.name for channel in channels), *station.digital_names)
        + struct.pack(f">{len(units)}I", *units)
        + struct.pack(">2H", station.nominal_frequency_hz == 50, station.revision)
    )
