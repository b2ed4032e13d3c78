"""The functions that a connection agreement demands. Each is off unless its key is present."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from bessd.config.schema import Name, Number, Positive, SettingError, Settings, hint
from bessd.config.services import Entry

FIXED = "fixed"  # reactive mode 0: the Q set-point
MAX_MODES = 20
LFSM_RANGE = 0.1  # of nominal: beyond it, a frequency reading is taken to be wrong

Rate = Annotated[Number, Field(ge=0.001, le=1000)]


class LfsmSettings(Settings):
    start_hz: Positive
    droop_pct: Annotated[Number, Field(ge=0.1, le=100)] = 5


class RampSettings(Settings):
    dispatch: Rate | None = None
    limit: Rate | None = None
    after_event: Rate | None = None
    restart: Rate | None = None


class ReactiveSettings(Settings):
    modes: Annotated[tuple[Name, ...], Field(max_length=MAX_MODES)] = ()
    default: Name = FIXED
    response_time_s: Annotated[Number, Field(ge=0, le=600)] = 5
    max_pct: Annotated[Number, Field(gt=0, le=100)] = 100

    @property
    def names(self) -> tuple[str, ...]:
        """Of all modes, by their numbers."""
        return (FIXED, *self.modes)

    @model_validator(mode="after")
    def _modes_are_distinct(self) -> Self:
        for index, name in enumerate(self.modes):
            if name == FIXED:
                raise SettingError(f"{FIXED} is always mode 0; leave it out", "modes", index)
            if name in self.modes[:index]:
                raise SettingError(f"{name} is listed twice", "modes", index)
        if self.default not in self.names:
            cause = f"{self.default!r} is no mode" + hint(self.default, list(self.names))
            raise SettingError(cause, "default")
        return self


class RideThroughSettings(Settings):
    below_pu: Annotated[Number, Field(ge=0.5, lt=1)] = 0.8
    above_pu: Annotated[Number, Field(gt=1, le=1.5)] = 1.2
    longest_s: Annotated[Number, Field(ge=0.1, le=30)] = 3


class GridCode(Settings):
    rated_kw: Positive | None = None
    overfrequency: LfsmSettings | None = None
    underfrequency: LfsmSettings | None = None
    ramp_pct_per_s: RampSettings = RampSettings()
    after_event_s: Annotated[Number, Field(ge=0, le=86400)] = 600
    reactive: ReactiveSettings | None = None
    ride_through: RideThroughSettings | None = None

    @property
    def has_lfsm(self) -> bool:
        return bool(self.overfrequency or self.underfrequency)

    @property
    def in_use(self) -> bool:
        has_ramps = any(self.ramp_pct_per_s.model_dump().values())
        return self.has_lfsm or has_ramps or bool(self.reactive or self.ride_through)

    def require_site(self, nominal_hz: float, services: Sequence[Entry]) -> None:
        """Raise `SettingError` unless these settings suit the grid and the services."""
        for key, sign in (("overfrequency", 1), ("underfrequency", -1)):
            lfsm = getattr(self, key)
            if lfsm and not 0 < sign * (lfsm.start_hz / nominal_hz - 1) < LFSM_RANGE:
                low_hz, high_hz = sorted((nominal_hz, nominal_hz * (1 + sign * LFSM_RANGE)))
                cause = f"should be between {low_hz:g} and {high_hz:g} Hz on a {nominal_hz} Hz grid"
                raise SettingError(f"{cause}, not {lfsm.start_hz:g}", key, "start_hz")
        named = {entry.name: entry for entry in services if entry.name}
        for index, name in enumerate(self.reactive.modes if self.reactive else ()):
            if name not in named:
                choices = [each for each, entry in named.items() if entry.may_give_q]
                advice = hint(name, choices) if choices else "; give a Q service this `name`"
                cause = f"no service is named {name!r}{advice}"
                raise SettingError(cause, "reactive", "modes", index)
            if not named[name].may_give_q:
                cause = f"{name} is of the kind {named[name].kind}, which gives no reactive power"
                raise SettingError(cause, "reactive", "modes", index)
