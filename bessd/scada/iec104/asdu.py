"""Application data units, to and from hat-drivers' codec."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from typing import Any

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

from bessd.config.scada import AddressedPoint
from bessd.scada.iec104.types import NORMALISED, Cot
from bessd.scada.point_database import PointValue

HEADER_BYTES = 6  # type, count, cause, originator, and two of the common address
ADDRESS_BYTES = 3
MAX_ASDU_BYTES = 249
TEST, NEGATIVE = 0x80, 0x40  # the bits beside the cause
EVERY_STATION = 0xFFFF
LARGEST_FLOAT = 3e38
NORMALISED_ONE = 2**15

_CODEC = Encoder()


class NegativeConfirmation(Exception):
    def __init__(self, why: str, cause: Cot = Cot.CONFIRMATION) -> None:
        super().__init__(why)
        self.cause = cause


class AsduRequest:
    """Its header is read here, since a request that cannot be decoded is answered too."""

    def __init__(self, data: bytes, station: int) -> None:
        self._data, self._station = data, station
        self.type, self.cause, self.originator = data[0], data[2] & ~TEST, data[3]
        self.is_test = bool(data[2] & TEST)
        self.common_address = int.from_bytes(data[4:HEADER_BYTES], "little")
        self.address = int.from_bytes(data[HEADER_BYTES:][:ADDRESS_BYTES], "little")

    def message(self) -> Any:
        try:
            (message,) = _CODEC.decode(self._data)
            (again,) = _CODEC.encode([message])
            if len(again) == len(self._data):
                return message
        except Exception:  # the codec fails in whichever way a short or odd frame leads it to
            pass
        raise NegativeConfirmation(f"its request of type {self.type} is not one whole object")

    def mirrored(self, cause: Cot, negative: bool = False) -> bytes:
        """A reply is the request again, with another cause."""
        reply = bytearray(self._data)
        reply[2] = TEST * self.is_test | NEGATIVE * negative | cause
        if self.common_address == EVERY_STATION and not negative:
            reply[4:HEADER_BYTES] = self._station.to_bytes(2, "little")
        return bytes(reply)


def commanded_value(kind: int, message: Any) -> float:
    """As on the wire: 1 or 0 for a switch, and from -1 to 1 if it is normalised."""
    given = message.command.value
    if isinstance(given, iec104.DoubleValue):
        if given not in (iec104.DoubleValue.ON, iec104.DoubleValue.OFF):
            raise NegativeConfirmation(f"a double command is 1 or 2, not {given.value}")
        return float(given is iec104.DoubleValue.ON)
    if kind in NORMALISED:
        # The codec divides by one too few. The largest count is as near to 1 as a master can get.
        count: int = round(given.value * (NORMALISED_ONE - 1))
        return 1.0 if count == NORMALISED_ONE - 1 else count / NORMALISED_ONE
    return float(given.value)


def age_s(tag: Any, zone: tzinfo, wall_s: float) -> float:
    """Negative for a time to come, and infinite for one that is marked invalid or is no date."""
    try:
        day = 2000 + tag.years, tag.months, tag.day_of_month
        seconds, ms = divmod(tag.milliseconds, 1000)
        local = datetime(*day, tag.hours, tag.minutes, seconds, 1000 * ms, zone)
    except ValueError:
        return math.inf
    # Not every master sets the summer-time bit, so in the hour that comes twice either will do.
    ages_s = [wall_s - local.replace(fold=fold).timestamp() for fold in (0, 1)]
    return math.inf if tag.invalid else min(ages_s, key=abs)


def end_of_initialisation(station: int) -> bytes:
    cause = iec104.InitializationResCause.LOCAL_POWER
    (asdu,) = _CODEC.encode([iec104.InitializationMsg(False, 0, station, False, cause)])
    return bytes(asdu)


def measurements(
    values: Iterable[tuple[AddressedPoint, PointValue]],
    station: int,
    cause: Cot,
    originator: int = 0,
    zone: tzinfo | None = None,
) -> Iterator[bytes]:
    """With a zone they are time-tagged. Those of one type share an ASDU, as far as it holds."""
    by_type: dict[int, list[bytes]] = {}
    for entry, now in values:
        data, tag = _data(entry, now), _time_tag(now.time_s, zone) if zone else None
        message = iec104.DataMsg(False, originator, station, entry.address, data, tag, cause)
        (single,) = _CODEC.encode([message])
        by_type.setdefault(single[0], []).append(single)
    for kind, singles in by_type.items():
        head, objects = singles[0][2:HEADER_BYTES], [each[HEADER_BYTES:] for each in singles]
        most = (MAX_ASDU_BYTES - HEADER_BYTES) // len(objects[0])
        for first in range(0, len(objects), most):
            some = objects[first : first + most]
            yield bytes([kind, len(some)]) + head + b"".join(some)


def _data(entry: AddressedPoint, now: PointValue) -> Any:
    value = now.value * entry.scale + 0.0 if now.valid else 0.0  # the sum turns -0 into 0
    if entry.point.is_binary:
        quality = iec104.IndicationQuality(not now.valid, False, False, False)
        return iec104.SingleData(iec104.SingleValue(int(value)), quality)
    held = min(max(value, -LARGEST_FLOAT), LARGEST_FLOAT)
    quality = iec104.MeasurementQuality(not now.valid, False, False, False, overflow=held != value)
    return iec104.FloatingData(iec104.FloatingValue(held), quality)


def _time_tag(wall_s: float, zone: tzinfo) -> Any:
    local = datetime.fromtimestamp(wall_s, zone)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * local.second + local.microsecond // 1000,
        invalid=False,
        substituted=False,
        minutes=local.minute,
        summer_time=bool(local.dst()),
        hours=local.hour,
        day_of_week=local.isoweekday(),
        day_of_month=local.day,
        months=local.month,
        years=local.year % 100,
    )
