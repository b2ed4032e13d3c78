"""The two SCADA servers. Neither protocol authenticates, so every default is the closed one."""

from ipaddress import ip_network
from typing import Annotated, Self

from pydantic import Field, model_validator

from bessd.config.links import Address, Listen
from bessd.config.network import Network
from bessd.config.schema import Integer, Number, SettingError, Settings, hint
from bessd.config.tls import MutualTlsSettings

IEC104_ADDRESSES = {
    "p_kw": 1001,
    "q_kvar": 1002,
    "soc_pct": 1003,
    "frequency_hz": 1004,
    "voltage_v": 1005,
    "can_discharge_kw": 1006,
    "can_charge_kw": 1007,
    "serving": 1101,
    "fault": 1102,
    "p_set_kw": 2001,
    "q_set_kvar": 2002,
    "export_limit_kw": 2003,
    "import_limit_kw": 2004,
    "afrr_kw": 2005,
    "pause": 2101,
}


Peers = Annotated[tuple[Network, ...], Field(min_length=1, max_length=100)]


class ScadaServer(Settings):
    listen: Listen
    control: bool = False
    allow: Peers = (ip_network("127.0.0.0/8"), ip_network("::1"))


class ModbusServerSettings(ScadaServer):
    listen: Listen = Address("127.0.0.1", 5502)
    unit: Annotated[Integer, Field(ge=0, le=255)] = 1


class Iec104ServerSettings(ScadaServer):
    listen: Listen = Address("127.0.0.1", 2404)
    common_address: Annotated[Integer, Field(ge=1, le=65534)] = 1
    timeout_s: Annotated[Number, Field(ge=1, le=86400)] = 60
    points: dict[str, Annotated[Integer, Field(ge=1, le=2**24 - 1)]] = Field(default={})
    tls: MutualTlsSettings | None = None

    @property
    def addresses(self) -> dict[str, int]:
        """Of every point, by name."""
        return IEC104_ADDRESSES | self.points

    @model_validator(mode="after")
    def _points_are_known_and_distinct(self) -> Self:
        for name, address in self.points.items():
            if name not in IEC104_ADDRESSES:
                raise SettingError(
                    "unknown point" + hint(name, [*IEC104_ADDRESSES]), "points", name
                )
            for other, taken in self.addresses.items():
                if taken == address and other != name:
                    raise SettingError(f"{address} is also the address of {other}", "points", name)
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
