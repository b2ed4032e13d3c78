"""The connection point: its meter, and what is kept there."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bessd.config.links import MeterSource, Modbus, Polled, Source, require_measurements
from bessd.config.profiles import MeterProfile
from bessd.config.schema import NonNegative, Number, SettingError, Settings


class Meter(Polled):
    modbus: Modbus
    profile: MeterProfile = None
    invert: frozenset[Literal["p_measured", "q_measured"]] = frozenset()
    refresh_s: Annotated[Number, Field(ge=0.1, le=5)] = 1
    delay_s: Annotated[Number, Field(ge=0, le=3)] = 0.5

    @property
    def new_value_s(self) -> float:
        """Between two new values, as bessd gets them."""
        return max(self.refresh_s, self.interval_s)

    @property
    def late_s(self) -> float:
        """The delay, with the wait for the quicker of the refresh and the next reading."""
        return self.delay_s + min(self.refresh_s, self.interval_s)

    def is_also(self, source: Source) -> bool:
        """Whether one poll serves both."""
        if not isinstance(source, MeterSource):
            return False
        ours, theirs = self.modbus, source.modbus
        same_device = (ours.address, ours.unit) == (theirs.address, theirs.unit)
        return same_device and (self.profile, self.interval_s) == (
            source.profile,
            source.interval_s,
        )

    @model_validator(mode="after")
    def _measures_power(self) -> Self:
        require_measurements(self.profile, "p_kw")
        return self


class Losses(Settings):
    """For forecasts only. Regulation goes by the meter."""

    idle_kw: NonNegative = 0
    load_kw: NonNegative = 0  # on top of that, at the plant's rating


class Connection(Settings):
    meter: Meter | None = None
    regulate: bool = False
    max_correction_pct: Annotated[Number, Field(gt=0, le=100)] = 15
    export_limit_kw: NonNegative | None = None
    import_limit_kw: NonNegative | None = None
    defend_limits: bool = False
    losses: Losses | None = None

    @property
    def limits_kw(self) -> tuple[float | None, float | None]:
        return self.export_limit_kw, self.import_limit_kw

    @property
    def in_use(self) -> bool:
        return bool(self.meter) or self.limits_kw != (None, None)

    @model_validator(mode="after")
    def _has_the_meter_that_it_needs(self) -> Self:
        for key in ("regulate", "defend_limits"):
            if getattr(self, key) and not self.meter:
                raise SettingError("needs connection.meter", key)
        return self
