"""The two SCADA servers. Neither protocol authenticates, so every default is the closed one."""

from ipaddress import ip_network
from itertools import product
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bessd.config.links import Address, Listen
from bessd.config.network import Network
from bessd.config.points import POINTS, PlantPoint
from bessd.config.schema import LARGEST, Integer, NonNegative, Number, SettingError, Settings, hint
from bessd.config.services.windows import TimeZone
from bessd.config.tls import MutualTlsSettings

if TYPE_CHECKING:
    from bessd.config.site import Site


Peers = Annotated[tuple[Network, ...], Field(min_length=1, max_length=100)]


class ScadaServer(Settings):
    listen: Listen
    control: bool = False
    allow: Peers = (ip_network("127.0.0.0/8"), ip_network("::1"))


class ModbusServerSettings(ScadaServer):
    listen: Listen = Address("127.0.0.1", 5502)
    unit: Annotated[Integer, Field(ge=0, le=255)] = 1


ObjectAddress = Annotated[Integer, Field(ge=1, le=2**24 - 1)]
Frames = Annotated[Integer, Field(ge=1, le=32767)]
LinkTime = Annotated[Number, Field(ge=0.1, le=255)]


class PointSettings(Settings):
    address: ObjectAddress | None = None
    scale: Number | None = None
    deadband: NonNegative | None = None

    @field_validator("scale")
    @classmethod
    def _can_be_undone(cls, scale: float | None) -> float | None:
        if scale is not None and abs(scale) < 1 / LARGEST:
            raise ValueError("cannot be 0; leave it out to send the value as it is")
        return scale


PointEntry = Annotated[
    PointSettings,
    BeforeValidator(
        lambda value: value if isinstance(value, dict | Settings) else {"address": value},
        json_schema_input_type=ObjectAddress | PointSettings,
    ),
]


class AddressedPoint(NamedTuple):
    point: PlantPoint
    address: int
    scale: float  # the value on the wire is the point's times this
    deadband: float | None  # in the point's own unit

    def deadband_at(self, site: "Site") -> float:
        return self.point.dead_band(site) if self.deadband is None else self.deadband


class Iec104ServerSettings(ScadaServer):
    listen: Listen = Address("127.0.0.1", 2404)
    common_address: Annotated[Integer, Field(ge=1, le=65534)] = 1
    timeout_s: Annotated[Number, Field(ge=1, le=86400)] = 60
    points: dict[str, PointEntry] = Field(default={})
    time_tags: bool = False
    time_zone: TimeZone = "UTC"
    max_command_age_s: Annotated[Number, Field(gt=0, le=86400)] = 60
    k: Frames = 12
    w: Frames | None = None
    t1_s: LinkTime = 15
    t2_s: LinkTime | None = None
    t3_s: Annotated[Number, Field(ge=0.1, le=48 * 3600)] = 20
    tls: MutualTlsSettings | None = None

    @property
    def acknowledge_every(self) -> int:
        """w. The standard's default is two thirds of its k, and so it is of a smaller one."""
        return self.w or max(min(8, 2 * self.k // 3), 1)

    @property
    def acknowledge_within_s(self) -> float:
        """t2, likewise."""
        return self.t2_s or min(10.0, 2 * self.t1_s / 3)

    @property
    def point_list(self) -> list[AddressedPoint]:
        left_out = self.left_out
        return [self._addressed(point) for name, point in POINTS.items() if name not in left_out]

    @property
    def left_out(self) -> dict[str, str]:
        """The points whose address the file has given to another, with the name of that other."""
        given = {entry.address: name for name, entry in self.points.items()}
        return {
            name: given[point.address]
            for name, point in POINTS.items()
            if point.yields_its_address and name not in self.points and point.address in given
        }

    def _addressed(self, point: PlantPoint) -> AddressedPoint:
        """A master compares a feedback with its command, so by default they have one scale."""
        own, command = (self.points.get(name) for name in (point.name, point.feedback_of))
        scale = (own and own.scale) or (command and command.scale) or 1.0
        address = (own and own.address) or point.address
        return AddressedPoint(point, address, scale, own.deadband if own else None)

    @model_validator(mode="after")
    def _points_are_known_and_distinct(self) -> Self:
        for name, entry in self.points.items():
            if not (point := POINTS.get(name)):
                raise SettingError("unknown point" + hint(name, [*POINTS]), "points", name)
            if entry == PointSettings():
                raise SettingError("needs an address, a scale or a deadband", "points", name)
            if point.is_binary and entry.scale is not None:
                raise SettingError("a point that is on or off has none", "points", name, "scale")
            if (point.is_binary or point.is_command) and entry.deadband is not None:
                raise SettingError("only a measured value has one", "points", name, "deadband")
        addresses = {entry.point.name: entry.address for entry in self.point_list}
        for name, other in product(self.points, addresses):
            if (address := addresses[name]) == addresses[other] and other != name:
                raise SettingError(f"{address} is also the address of {other}", "points", name)
        return self

    @model_validator(mode="after")
    def _acknowledges_in_time(self) -> Self:
        if self.w and self.w > self.k:
            raise SettingError(f"may not exceed k, which is {self.k}", "w")
        if self.t2_s and self.t2_s >= self.t1_s:
            raise SettingError(f"must be below t1_s, which is {self.t1_s:g}", "t2_s")
        return self


class Scada(Settings):
    modbus: ModbusServerSettings | None = None
    iec104: Iec104ServerSettings | None = None

    @property
    def servers(self) -> dict[str, ScadaServer]:
        """Those that are on, by their key."""
        return {key: server for key, server in self if server}

    @model_validator(mode="after")
    def _ports_differ(self) -> Self:
        if self.modbus and self.iec104 and self.modbus.listen == self.iec104.listen:
            raise SettingError("is the same as scada.modbus.listen", "iec104", "listen")
        return self
