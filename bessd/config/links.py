"""How each device is reached."""

import os
import re
from ipaddress import IPv4Address
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from bessd.config.profiles import MeterProfile
from bessd.config.register_map import RegisterMap
from bessd.config.register_map.device import IntervalMs
from bessd.config.schema import Integer, Name, Number, Positive, SettingError, Settings

INTERVALS_IN_A_TIMEOUT = 3


def _host(text: str) -> str:
    name = r"([\w-]{1,63}\.)*[\w-]{1,63}\.?"
    ipv6 = r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?"
    if len(text) > 253 or not re.fullmatch(f"{name}|{ipv6}", text, re.ASCII):
        raise ValueError(f"should be a host name or an IP address, not {text[:60]!r}")
    if re.fullmatch(r"[0-9.]+", text):
        # The resolver would take 192.168.1.010 as octal, and reach the device at 192.168.1.8.
        try:
            IPv4Address(text)
        except ValueError:
            cause = "should be four numbers from 0 to 255, with no leading zeros"
            raise ValueError(f"{cause}, not {text[:60]!r}") from None
    return text


Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[Integer, Field(ge=1, le=65535)]


class Address(NamedTuple):
    host: str  # or the path of a serial port
    port: int  # 0 for a serial port

    def __str__(self) -> str:
        if not self.port:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _address(value: Any) -> Address:
    host, _, port = str(value).rpartition(":")
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 1 <= int(port) <= 65535:
        raise ValueError(f"should be HOST:PORT, such as 127.0.0.1:9108, not {str(value)[:60]!r}")
    return Address(_host(host.strip("[]") or "127.0.0.1"), int(port))


Listen = Annotated[Address, PlainValidator(_address, json_schema_input_type=str)]


def require_measurements(profile: RegisterMap | None, *names: str) -> None:
    for name in names:
        if profile and getattr(profile.measurements, name) is None:
            raise SettingError(f"this register map needs measurements.{name}", "profile")


def _serial_port(path: str) -> str:
    if not (path.startswith("/") and path.isprintable() and len(path) < 1024):
        raise ValueError(f"should be a port's full path, such as /dev/ttyUSB0, not {path[:60]!r}")
    return os.path.normpath(path)


def _lowered(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


ANY_CASE = BeforeValidator(_lowered)
_PARITIES = {"n": "none", "e": "even", "o": "odd"}  # as in 8N1
Parity = Annotated[
    Literal["none", "even", "odd"],
    BeforeValidator(lambda value: _PARITIES.get(str(value).lower(), _lowered(value))),
]


class Endpoint(Settings):
    """Where one of a register map's endpoints is. What it leaves out is the device's own."""

    name: Name
    host: Host | None = None
    port: Port | None = None
    unit: Annotated[Integer, Field(ge=0, le=255)] | None = None

    def model_post_init(self, _: Any) -> None:
        if self.host is None and self.port is None and self.unit is None:
            raise SettingError("give its host, port or unit")


class Modbus(Settings):
    host: Host | None = None
    port: Port = 502
    framing: Annotated[Literal["tcp", "rtu"], ANY_CASE] = "tcp"
    serial: Annotated[str, AfterValidator(_serial_port)] | None = None
    baud: Annotated[Integer, Field(ge=1200, le=921600)] = 9600
    parity: Parity = "none"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[Integer, Field(ge=0, le=255)] = 1
    timeout_ms: Annotated[Number, Field(ge=10, le=1000)] = 250
    pause_ms: Annotated[Number, Field(ge=0, le=500)] = 0  # between a reply and the next request
    interval_ms: IntervalMs | None = None  # in place of its register map's
    single_connection: bool = False
    endpoints: Annotated[tuple[Endpoint, ...], Field(max_length=16)] = ()
    # These three are found unaided unless they are given.
    connect_pause_ms: Annotated[Number, Field(ge=0, le=10000)] | None = None
    max_read: Annotated[Integer, Field(ge=4, le=125)] | None = None
    write_function: Literal[6, 16] | None = None

    def model_post_init(self, _: Any) -> None:
        if self.host is None and self.serial is None:
            raise SettingError("required, but missing (or `serial`, for a serial port)", "host")
        if self.host and self.serial:
            raise SettingError("give either host or serial, not both", "serial")
        if self.serial and self.framing == "tcp" and "framing" in self.model_fields_set:
            raise SettingError("a serial port takes only rtu", "framing")
        if len({each.name for each in self.endpoints}) < len(self.endpoints):
            raise SettingError("two have the same name", "endpoints")
        if self.serial and any(each.host or each.port for each in self.endpoints):
            raise SettingError("on a serial port, an endpoint has only a unit", "endpoints")
        if self.is_rtu and 0 in (self.unit, *(each.unit for each in self.endpoints)):
            raise SettingError(
                "in Modbus RTU, 0 addresses every device at once and none answers", "unit"
            )

    @property
    def address(self) -> Address:
        return Address(self.serial, 0) if self.serial else Address(self.host or "", self.port)

    def by_endpoint(self, profile: RegisterMap | None) -> dict[str, "Modbus"]:
        """How each part of the device is reached. Its own unit id has the name ""."""
        found, given = {"": self}, {each.name: each for each in self.endpoints}
        for each in profile.endpoints if profile else ():
            place = each.model_dump(include={"unit"}, exclude_none=True)
            if own := given.get(each.name):
                place |= own.model_dump(exclude={"name"}, exclude_none=True)
            found[each.name] = self.model_copy(update=place)
        return found

    @property
    def is_exclusive(self) -> bool:
        """A second client would disturb the first."""
        return self.single_connection or self.serial is not None

    @property
    def is_rtu(self) -> bool:
        return self.framing == "rtu" or self.serial is not None

    @property
    def byte_s(self) -> float:
        """How long a byte takes on the serial line. Behind a gateway, only `baud` can tell."""
        known = self.serial or "baud" in self.model_fields_set
        return (9 + (self.parity != "none") + self.stop_bits) / self.baud if known else 0.0

    @property
    def frame_gap_s(self) -> float:
        """The silence that ends an RTU frame: 3.5 bytes, and no less than 1.75 ms."""
        return max(3.5 * self.byte_s, 0.00175) if self.serial else 0.0


class Polled(Settings):
    """A Modbus device. It is read once in each interval, and a converter is then written."""

    if TYPE_CHECKING:
        modbus: Modbus
        profile: RegisterMap | None

    @property
    def interval_s(self) -> float:
        """0 for every cycle."""
        if self.modbus.interval_ms is not None:
            return self.modbus.interval_ms / 1000
        return self.profile.interval_ms / 1000 if self.profile else 0.0

    def timeout_s(self, least_s: float) -> float:
        """For a timer or a limit of staleness, which must outlast a lost exchange."""
        return max(least_s, INTERVALS_IN_A_TIMEOUT * self.interval_s)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class PmuSource(Settings):
    kind: Literal["pmu"]
    host: Host
    port: Port = 4712
    idcode: Annotated[Integer, Field(ge=0, le=65535)] = 1
    transport: Literal["tcp", "udp"] = "tcp"
    station: str | None = None  # its name or id code, within a concentrator's stream
    phasors: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()  # one, or phases A, B, C
    nominal_voltage_v: Positive | None = None  # if it is not grid.nominal_voltage_v

    def model_post_init(self, _: Any) -> None:
        if len(self.phasors) not in (0, 1, 3) or len(set(self.phasors)) < len(self.phasors):
            raise SettingError("name one phasor, or the three phases in order", "phasors")


class MeterSource(Polled):
    kind: Literal["meter"]
    modbus: Modbus
    profile: MeterProfile = None
    nominal_voltage_v: Positive | None = None

    def model_post_init(self, _: Any) -> None:
        require_measurements(self.profile, "frequency_hz", "v_ac_v")


class ConverterSource(Settings):
    kind: Literal["converter"]


Source = Annotated[PmuSource | MeterSource | ConverterSource, Field(discriminator="kind")]
