"""The body of a data frame: a block of numbers for each station."""

import cmath
import math
import struct
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from bessd.devices.pmu.c37118.config import Config, Format, PmuStation
from bessd.devices.pmu.c37118.framing import FrameError

STAT_BAD_DATA = 0xC000
STAT_SYNC_LOST = 0x2000
STAT_CONFIG_CHANGE = 0x0400

_ABSENT = -0x8000  # stands for a missing integer, as NaN does for a float
_NO_PHASOR = complex(math.nan, math.nan)


class Sample(NamedTuple):
    """One station's measurements. A phasor or frequency that is marked as missing is NaN."""

    stat: int
    phasors: tuple[complex, ...]  # RMS volts or amperes
    frequency_hz: float
    rocof_hz_s: float = 0.0
    analogs: tuple[float, ...] = ()  # as sent: the standard leaves their scaling to the user
    digitals: tuple[int, ...] = ()


class DataCodec:
    """Reads and writes the data frames of one configuration."""

    def __init__(self, config: Config) -> None:
        self._blocks = [_Block(station) for station in config.stations]
        self._offsets = [0, *accumulate(block.layout.size for block in self._blocks)]

    def decode(self, body: bytes, station: int) -> Sample:
        """Read the station at this index, and none of the others."""
        if len(body) != self._offsets[-1]:
            raise FrameError(f"it holds {len(body)} bytes of data, not {self._offsets[-1]}")
        return self._blocks[station].decode(body, self._offsets[station])

    def encode(self, samples: Sequence[Sample]) -> bytes:
        pairs = zip(self._blocks, samples, strict=True)
        return b"".join(block.encode(sample) for block, sample in pairs)


class _Block:
    def __init__(self, station: PmuStation) -> None:
        self._polar = Format.POLAR in station.format
        self._float_phasors = Format.FLOAT_PHASORS in station.format
        self._float_analogs = Format.FLOAT_ANALOGS in station.format
        self._float_frequency = Format.FLOAT_FREQUENCY in station.format
        self._nominal_hz = station.nominal_frequency_hz
        self._steps = [channel.scale * 1e-5 for channel in station.phasors]
        self._frequency_at = 1 + 2 * len(station.phasors)
        self._digitals_at = self._frequency_at + 2 + len(station.analogs)
        self.layout = struct.Struct(
            ">H"
            + ("ff" if self._float_phasors else "Hh" if self._polar else "hh") * len(self._steps)
            + ("ff" if self._float_frequency else "hh")
            + ("f" if self._float_analogs else "h") * len(station.analogs)
            + "H" * len(station.digital_masks)
        )

    def decode(self, body: bytes, offset: int) -> Sample:
        values = self.layout.unpack_from(body, offset)
        at = self._frequency_at
        phasors = tuple(map(self._decode_phasor, values[1:at:2], values[2:at:2], self._steps))
        frequency, rocof = values[at : at + 2]
        if not self._float_frequency:
            frequency = self._nominal_hz + _present(frequency) / 1000
            rocof = _present(rocof) / 100
        analogs, digitals = values[at + 2 : self._digitals_at], values[self._digitals_at :]
        return Sample(values[0], phasors, frequency, rocof, analogs, digitals)

    def encode(self, sample: Sample) -> bytes:
        pairs = zip(sample.phasors, self._steps, strict=True)
        phasors = [part for phasor, step in pairs for part in self._encode_phasor(phasor, step)]
        frequency, rocof = sample.frequency_hz, sample.rocof_hz_s
        if not self._float_frequency:
            frequency, rocof = _count((frequency - self._nominal_hz) * 1000), _count(rocof * 100)
        analogs = sample.analogs if self._float_analogs else map(_count, sample.analogs)
        return self.layout.pack(sample.stat, *phasors, frequency, rocof, *analogs, *sample.digitals)

    def _decode_phasor(self, first: float, second: float, step: float) -> complex:
        if not self._float_phasors:
            first = _present(first) * step
            second = _present(second) * (1e-4 if self._polar else step)
        if not math.isfinite(first + second):
            return _NO_PHASOR
        return cmath.rect(first, second) if self._polar else complex(first, second)

    def _encode_phasor(self, phasor: complex, step: float) -> tuple[float, float]:
        first, second = cmath.polar(phasor) if self._polar else (phasor.real, phasor.imag)
        if self._float_phasors:
            return first, second
        if self._polar:  # the magnitude is unsigned, so the angle alone marks a missing value
            return max(0, _count(first / step, limit=0xFFFF)), _count(second * 1e4)
        return _count(first / step), _count(second / step)


def _present(count: float) -> float:
    return math.nan if count == _ABSENT else count


def _count(value: float, limit: int = 0x7FFF) -> int:
    """Round to an integer that saturates, and so never wraps round."""
    return _ABSENT if math.isnan(value) else round(min(limit, max(-limit, value)))
