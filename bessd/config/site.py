"""The site file."""

import math
from collections import defaultdict
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from bessd.config.connection import Connection, Losses, Meter
from bessd.config.grid_code import GridCode
from bessd.config.links import (
    Address,
    ConverterSource,
    Listen,
    MeterSource,
    Modbus,
    Source,
)
from bessd.config.parties import MAX_PARTIES, PartySettings, require_distinct
from bessd.config.scada import Scada
from bessd.config.schema import (
    Number,
    Place,
    Positive,
    SettingError,
    Settings,
    load,
)
from bessd.config.services import PowerFactor, Service
from bessd.config.standby import Standby
from bessd.config.tls import TlsSettings
from bessd.config.unit import Battery, Converter, Unit, inherits, merged

Method = Literal["table", "optimizer"]
Priority = Literal["nearest", "radial", "active", "reactive"]

MAX_UNITS = 200
SOLE_UNIT = "1"  # its name, in a file that lists no units
_UNNAMED: Any = object()


class Grid(Settings):
    nominal_frequency_hz: Literal[50, 60] = 50  # on the other kind of grid, nothing is served
    nominal_voltage_v: Positive = Field(default_factory=lambda: math.nan)  # `Site` fills it in
    source: Source = ConverterSource(kind="converter")
    backup_source: Source | None = None
    short_circuit_ratio: Annotated[Number, Field(ge=1)] | None = None

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source, self.backup_source) if self.backup_source else (self.source,)


class Control(Settings):
    period_ms: Annotated[Number, Field(ge=10, le=1000)] = 100
    method: Method = "table"
    priority: Priority = "nearest"
    margin_pct: Annotated[Number, Field(ge=0, le=40)] = 1
    table_step_deg: Annotated[Number, Field(ge=0.1, le=5)] = 1
    ramp_kw_per_s: Positive | None = None
    max_request_kva: Positive | None = None  # for commissioning at low power

    @property
    def period_s(self) -> float:
        return self.period_ms / 1000


class Http(Settings):
    listen: Listen = Address("127.0.0.1", 9108)
    token_file: Path | None = None  # turns the command routes on
    tls: TlsSettings | None = None


class Records(Settings):
    enabled: bool = True
    max_mb: Annotated[Number, Field(ge=1)] = 2000
    input_log_mb: Annotated[Number, Field(ge=0)] = 500


class Site(Settings):
    """A file's `converter` and `battery` are what its units have in common, and end up in them."""

    shorthand: ClassVar = ("converter", "battery")

    version: Literal[1] = 1
    units: Annotated[tuple[Unit, ...], Field(min_length=1, max_length=MAX_UNITS)]
    # These two follow `units`, from which they take what the file leaves out.
    name: Annotated[str, Field(min_length=1, max_length=100)] = Field(
        default_factory=lambda: _UNNAMED, validate_default=True
    )
    grid: Grid = Field(default=Grid(), validate_default=True)
    connection: Connection = Connection()
    services: Annotated[tuple[Service, ...], Field(max_length=100)] = ()
    grid_code: GridCode = GridCode()
    control: Control = Control()
    http: Http = Http()
    scada: Scada = Scada()
    parties: Annotated[tuple[PartySettings, ...], Field(max_length=MAX_PARTIES)] = ()
    records: Records = Records()
    standby: Standby | None = None

    @model_validator(mode="before")
    @classmethod
    def _hand_down_to_units(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        common = {key: data.pop(key) for key in cls.shorthand if key in data}
        if (units := data.get("units")) is None:
            return data | {"units": [{"name": SOLE_UNIT} | common]}
        for key, value in common.items():
            if not isinstance(value, dict | Settings | None):
                raise SettingError("should be a set of 'key: value' entries", key)
        if isinstance(units, list | tuple):
            if not units:
                raise SettingError("is empty; list the units, or remove the key", "units")
            if len(units) > MAX_UNITS:
                raise SettingError(f"there are {len(units)}, and the limit is {MAX_UNITS}", "units")
            units = [merged(_filled(common), _filled(unit)) for unit in units]
        return data | {"units": units}

    @classmethod
    def origin(cls, data: Any, place: Place) -> tuple[Place, str]:
        match place:
            case ("units", int(), *inner) if data.get("units") is None:
                return tuple(inner), ""
            case ("units", int(index), *inner) if inner and inner[0] in cls.shorthand:
                own = _filled(data["units"][index])
                remark = f" (unit {str(own['name'])[:100]!r})" if "name" in own else ""
                is_common = inherits(_filled(data), own, tuple(inner))
                return tuple(inner) if is_common else place, remark
        return place, ""

    @field_validator("name", mode="wrap")
    @classmethod
    def _named_after_its_converter(cls, value: Any, validate: Any, info: ValidationInfo) -> Any:
        """The name chooses the state folder, so no two sites may fall back on the same one."""
        if value is not _UNNAMED:
            return validate(value)
        if "units" not in info.data:  # they were refused
            return ""
        modbus = info.data["units"][0].converter.modbus
        return f"{modbus.address}" + (f"-{modbus.unit}" if modbus.unit != 1 else "")

    @field_validator("grid")
    @classmethod
    def _at_the_converters_level(cls, grid: Grid, info: ValidationInfo) -> Grid:
        if grid.gives("nominal_voltage_v") or "units" not in info.data:
            return grid
        if not isinstance(grid.source, ConverterSource):
            raise SettingError("required, but missing", "nominal_voltage_v")
        return grid.assuming(nominal_voltage_v=info.data["units"][0].converter.nominal_voltage_v)

    @field_validator(
        "grid",
        "connection",
        "services",
        "grid_code",
        "control",
        "http",
        "scada",
        "parties",
        "records",
        mode="before",
    )
    @classmethod
    def _empty_is_default(cls, value: Any, info: Any) -> Any:
        """A section whose every line is commented out reads as null."""
        return cls.model_fields[info.field_name].default if value is None else value

    @model_validator(mode="after")
    def _sources_can_measure(self) -> Self:
        maps = (unit.converter.profile for unit in self.units)
        measures = any(
            not m or (m.measurements.frequency_hz and m.measurements.v_ac_v) for m in maps
        )
        for key in ("source", "backup_source"):
            at_converter = isinstance(getattr(self.grid, key), ConverterSource)
            if at_converter and not measures:
                cause = "the converter's register map needs measurements.frequency_hz and v_ac_v"
                raise SettingError(f"{cause}; or name a meter or a PMU here", "grid", key)
        if self.grid.source == self.grid.backup_source:
            raise SettingError("is the same as grid.source", "grid", "backup_source")
        return self

    @model_validator(mode="after")
    def _units_are_distinct(self) -> Self:
        owners: dict[object, Unit] = {}
        for index, unit in enumerate(self.units):
            if owners.setdefault(unit.name, unit) is not unit:
                raise SettingError(f"two units are named {unit.name}", "units", index, "name")
            for kind, device in (("converter", unit.converter), ("battery", unit.battery)):
                modbus = device.modbus
                if (owner := owners.setdefault(place_of(modbus), unit)) is not unit:
                    cause = f"{unit.name} and {owner.name} both have the device at {modbus.address}"
                    raise SettingError(f"{cause}, id {modbus.unit}", "units", index, kind, "modbus")
        return self

    @model_validator(mode="after")
    def _lines_agree(self) -> Self:
        first: dict[object, Modbus] = {}
        for own in (
            m for d in self.modbus_devices for m in d.modbus.by_endpoint(d.profile).values()
        ):
            other = first.setdefault(own.address, own)
            for key in ("baud", "parity", "stop_bits") if own.serial else ("framing",):
                if (ours := getattr(own, key)) != (theirs := getattr(other, key)):
                    cause = f"the devices at {own.address} share one link, so they need one {key}"
                    raise SettingError(f"{cause}, not {theirs} and {ours}")
        return self

    @model_validator(mode="after")
    def _services_suit_the_grid(self) -> Self:
        for index, entry in enumerate(self.services):
            try:
                entry.require_grid(self.grid.nominal_frequency_hz)
            except SettingError as error:
                raise SettingError(str(error), "services", index, *error.where) from None
        return self

    @model_validator(mode="after")
    def _service_names_are_distinct(self) -> Self:
        names = [entry.name for entry in self.services]
        for index, name in enumerate(names):
            if name and name in names[:index]:
                raise SettingError(f"two services are named {name}", "services", index, "name")
        labels = [entry.label for entry in self.services]
        for index, entry in enumerate(self.services):
            if getattr(entry, "awarded", False) and labels.count(entry.label) > 1:
                cause = f"an award for {entry.label} could mean two services; give each a name"
                raise SettingError(cause, "services", index, "awarded")
        return self

    @model_validator(mode="after")
    def _grid_code_suits_the_site(self) -> Self:
        try:
            self.grid_code.require_site(self.grid.nominal_frequency_hz, self.services)
        except SettingError as error:
            raise SettingError(str(error), "grid_code", *error.where) from None
        return self

    @property
    def rated_kw(self) -> float:
        """What the per cents of the grid code and of a party's limit refer to."""
        return self.grid_code.rated_kw or self.rating_kva

    @model_validator(mode="after")
    def _parties_are_distinct(self) -> Self:
        try:
            require_distinct(self.parties, self.http.token_file)
        except SettingError as error:
            raise SettingError(str(error), "parties", *error.where) from None
        return self

    def party_of_host(self, host: str) -> str | None:
        return next((party.name for party in self.parties if party.has_host(host)), None)

    def party_of_certificate(self, common_name: str) -> str | None:
        return next((p.name for p in self.parties if p.certificate == common_name), None)

    @property
    def rating_kva(self) -> float:
        return sum(unit.converter.rating_kva for unit in self.units)

    @property
    def priority(self) -> Priority:
        """A reactive mode's Q comes first, whatever `control.priority` says."""
        return "reactive" if self.grid_code.reactive else self.control.priority

    @property
    def power_factor_modes(self) -> list[PowerFactor]:
        modes = self.grid_code.reactive.modes if self.grid_code.reactive else ()
        return [e for e in self.services if isinstance(e, PowerFactor) and e.name in modes]

    @property
    def sells_afrr(self) -> bool:
        return any(entry.kind == "afrr" for entry in self.services)

    @property
    def losses(self) -> Losses:
        """Between the units and the meter. Where the file gives none, those of a typical site."""
        if self.connection.losses or not self.connection.meter:
            return self.connection.losses or Losses()
        return Losses(idle_kw=0.005 * self.rating_kva, load_kw=0.01 * self.rating_kva)

    @property
    def modbus_devices(self) -> list[Converter | Battery | MeterSource | Meter]:
        sources = [source for source in self.grid.sources if isinstance(source, MeterSource)]
        meters = [*sources, self.connection.meter] if self.connection.meter else sources
        return [*(d for unit in self.units for d in (unit.converter, unit.battery)), *meters]

    @property
    def links(self) -> dict[Address, Modbus]:
        """For each address, the longest timeout and pauses of the devices behind it."""
        behind = defaultdict(list)
        for device in self.modbus_devices:
            pause_ms = max(device.modbus.pause_ms, device.profile.pause_ms if device.profile else 0)
            for own in device.modbus.by_endpoint(device.profile).values():
                behind[own.address].append(own.model_copy(update={"pause_ms": pause_ms}))
        return {address: _longest_times(settings) for address, settings in behind.items()}

    def source_voltage_v(self, source: Source) -> float:
        """The nominal line-to-line voltage where this source measures."""
        if isinstance(source, ConverterSource):
            return self.units[0].converter.nominal_voltage_v
        return source.nominal_voltage_v or self.grid.nominal_voltage_v


def _longest_times(settings: list[Modbus]) -> Modbus:
    update = {
        key: max(getattr(each, key) or 0 for each in settings)
        for key in ("timeout_ms", "pause_ms", "connect_pause_ms", "single_connection")
        if any(key in each.model_fields_set for each in settings)
    }
    return settings[0].model_copy(update=update)


def place_of(modbus: Modbus) -> tuple[object, ...]:
    """The same for every spelling of one device that can be told without asking a name server."""
    host, port = modbus.address
    host = host.lower().removesuffix(".")
    with suppress(ValueError):
        address = ip_address(host)
        host = str(getattr(address, "ipv4_mapped", None) or address)
    return "localhost" if host in ("127.0.0.1", "::1") else host, port, modbus.unit


def _filled(entries: Any) -> Any:
    """Without a `converter` or a `battery` whose every line is commented out."""
    if not isinstance(entries, dict):
        return entries
    return {k: v for k, v in entries.items() if v is not None or k not in Site.shorthand}


def load_site(path: Path | str) -> Site:
    """Read a site file and the register maps that it names, or raise `InputError`."""
    return load(Path(path), Site)
