"""The site file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bessd.config.curves import Capability
from bessd.config.links import (
    Address,
    ConverterSource,
    Listen,
    MeterSource,
    Modbus,
    Profile,
    Source,
    require_measurements,
)
from bessd.config.schema import Misfit, NonNegative, Number, Percent, Positive, Settings, load
from bessd.config.services import Service

Method = Literal["table", "optimizer"]
Priority = Literal["nearest", "radial", "active", "reactive"]


class Window(Settings):
    min: NonNegative
    max: NonNegative

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self


class SocWindow(Window):
    min: Percent
    max: Percent

    @model_validator(mode="after")
    def _in_per_cent(self) -> Self:
        if self.max <= 1:
            raise Misfit(f"is in per cent: write {100 * self.max:g}, not {self.max:g}", "max")
        return self


class Grid(Settings):
    nominal_frequency_hz: Literal[50, 60]
    nominal_voltage_v: Positive
    source: Source
    backup_source: Source | None = None

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source, self.backup_source) if self.backup_source else (self.source,)


class Converter(Settings):
    modbus: Modbus
    profile: Profile = None
    invert: frozenset[Literal["p_set", "q_set", "p_measured", "q_measured"]] = frozenset()
    accept_that_power_stays_on_if_bessd_dies: bool = False
    rating_kva: Positive
    nominal_voltage_v: Positive
    efficiency: Annotated[Number, Field(ge=0.5, le=1)]
    coupling_reactance_ohm: NonNegative = 0.0
    response_time_s: Annotated[Positive, Field(le=30)] = 0.5  # from a write to 90 %, as read back
    dc_voltage_v: Window
    capability: Capability

    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        require_measurements(self.profile, "p_kw", "v_ac_v")
        if self.profile:
            if not self.profile.set_points:
                raise Misfit("a converter's register map needs set_points", "profile")
            if self.profile.set_points.q_kvar:
                require_measurements(self.profile, "q_kvar")
            if not (self.profile.fails_safe or self.accept_that_power_stays_on_if_bessd_dies):
                raise Misfit(f"this register map {NO_TIMER}", "profile")
        return self


NO_TIMER = (
    "has no reversion timer or watchdog, so the last set-point would stay in force if bessd died; "
    "to run like that, set converter.accept_that_power_stays_on_if_bessd_dies: true"
)


class CapacityRow(Settings):
    current_a: NonNegative
    ah: Positive


class ModelRow(Settings):
    soc_pct: Percent
    e_v: Positive
    rs_ohm: Positive
    r_ohm: Annotated[tuple[NonNegative, ...], Field(min_length=3, max_length=3)]
    c_f: Annotated[tuple[Positive, ...], Field(min_length=3, max_length=3)]


def _sorted_by(key: str) -> AfterValidator:
    def sort(rows: tuple[Any, ...]) -> tuple[Any, ...]:
        seen = set()
        for index, row in enumerate(rows):
            if (value := getattr(row, key)) in seen:
                raise Misfit(f"two rows have {key} {value:g}", index)
            seen.add(value)
        return tuple(sorted(rows, key=lambda row: getattr(row, key)))

    return AfterValidator(sort)


class Battery(Settings):
    modbus: Modbus
    profile: Profile = None
    invert: frozenset[Literal["current"]] = frozenset()
    soc_pct: SocWindow
    max_current_a: Positive
    capacity: Annotated[tuple[CapacityRow, ...], Field(min_length=1), _sorted_by("current_a")]
    model: Annotated[tuple[ModelRow, ...], Field(min_length=1), _sorted_by("soc_pct")]

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        require_measurements(self.profile, "soc_pct", "v_dc_v", "i_dc_a")
        return self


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


class Records(Settings):
    enabled: bool = True
    max_mb: Annotated[Number, Field(ge=1)] = 2000


class Site(Settings):
    version: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=100)]
    grid: Grid
    converter: Converter
    battery: Battery
    services: Annotated[tuple[Service, ...], Field(max_length=100)] = ()
    control: Control = Control()
    http: Http = Http()
    records: Records = Records()

    @field_validator("services", "control", "http", "records", mode="before")
    @classmethod
    def _empty_is_default(cls, value: Any, info: Any) -> Any:
        """A section whose every line is commented out reads as null."""
        return cls.model_fields[info.field_name].default if value is None else value

    @model_validator(mode="after")
    def _sources_can_measure(self) -> Self:
        profile = self.converter.profile
        for key in ("source", "backup_source"):
            at_converter = isinstance(getattr(self.grid, key), ConverterSource)
            if at_converter and profile and not profile.measurements.frequency_hz:
                cause = "the converter's register map needs measurements.frequency_hz"
                raise Misfit(cause, "grid", key)
        if self.grid.source == self.grid.backup_source:
            raise Misfit("is the same as grid.source", "grid", "backup_source")
        return self

    @model_validator(mode="after")
    def _services_suit_the_grid(self) -> Self:
        for index, entry in enumerate(self.services):
            try:
                entry.require_grid(self.grid.nominal_frequency_hz)
            except Misfit as misfit:
                raise Misfit(str(misfit), "services", index, *misfit.where) from None
        return self

    @property
    def modbus_devices(self) -> list[Converter | Battery | MeterSource]:
        meters = [source for source in self.grid.sources if isinstance(source, MeterSource)]
        return [self.converter, self.battery, *meters]

    def source_voltage_v(self, source: Source) -> float:
        """The nominal line-to-line voltage where this source measures."""
        if isinstance(source, ConverterSource):
            return self.converter.nominal_voltage_v
        return source.nominal_voltage_v or self.grid.nominal_voltage_v


def load_site(path: Path | str) -> Site:
    """Read a site file and the register maps that it names, or raise `InputError`."""
    return load(Path(path), Site)
