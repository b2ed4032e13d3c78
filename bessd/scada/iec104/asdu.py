"""Application data units, to and from hat-drivers' codec."""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

HEADER_BYTES = 6  # type, count, cause, originator, and two of the common address
TEST, NEGATIVE = 0x80, 0x40  # the bits beside the cause
EVERY_STATION = 0xFFFF
LARGEST_FLOAT = 3e38

_CODEC = Encoder()


class Type(IntEnum):
    """Those that are served."""

    C_SC_NA_1 = 45
    C_SE_NC_1 = 50
    C_IC_NA_1 = 100
    C_CI_NA_1 = 101
    C_RD_NA_1 = 102
    C_CS_NA_1 = 103
    C_TS_TA_1 = 107


class Cot(IntEnum):
    """The cause of transmission."""

    SPONTANEOUS = 3
    REQUEST = 5
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_ADDRESS = 47


class AsduRequest:
    """Its header is read here, since a request that cannot be decoded is answered too."""

    def __init__(self, data: bytes, station: int) -> None:
        self._data, self._station = data, station
        self.type, self.cause, self.originator = data[0], data[2] & ~TEST, data[3]
        self.is_test = bool(data[2] & TEST)
        self.common_address = int.from_bytes(data[4:HEADER_BYTES], "little")

    def message(self) -> Any:
        """None, unless it holds exactly one whole object."""
        try:
            (message,) = _CODEC.decode(self._data)
            (again,) = _CODEC.encode([message])
        except Exception:  # the codec fails in whichever way a short or odd frame leads it to
            return None
        return message if len(again) == len(self._data) else None

    def mirrored(self, cause: Cot, negative: bool = False) -> bytes:
        """A reply is the request again, with another cause."""
        reply = bytearray(self._data)
        reply[2] = TEST * self.is_test | NEGATIVE * negative | cause
        if self.common_address == EVERY_STATION and not negative:
            reply[4:HEADER_BYTES] = self._station.to_bytes(2, "little")
        return bytes(reply)


def measurements(
    values: dict[int, float], station: int, cause: Cot, originator: int = 0
) -> Iterator[bytes]:
    """By address. Those of one type share an ASDU, so that they take one place in the window."""
    by_type: dict[int, list[bytes]] = {}
    for address, value in values.items():
        message = iec104.DataMsg(False, originator, station, address, _data(value), None, cause)
        (single,) = _CODEC.encode([message])
        by_type.setdefault(single[0], []).append(single)
    for kind, singles in by_type.items():
        objects = b"".join(single[HEADER_BYTES:] for single in singles)
        yield bytes([kind, len(singles)]) + singles[0][2:HEADER_BYTES] + objects


def _data(value: float) -> Any:
    if isinstance(value, bool):
        good = iec104.IndicationQuality(False, False, False, False)
        return iec104.SingleData(iec104.SingleValue(int(value)), good)
    invalid = math.isnan(value) or abs(value) > LARGEST_FLOAT
    quality = iec104.MeasurementQuality(invalid, False, False, False, False)
    return iec104.FloatingData(iec104.FloatingValue(0.0 if invalid else value), quality)
