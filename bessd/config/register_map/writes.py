"""The entries of a register map that are written."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bessd.config.register_map.reads import (
    Address,
    Condition,
    Measurand,
    Register,
    Scaled,
    Summed,
    Type,
    UnitId,
)
from bessd.config.schema import Integer, NonNegative, Number, Positive, SettingError, Settings

LONGEST_TIMER_S = 30.0  # a converter that keeps its set-point for longer does not fail safe


class Writable(Register):
    write_function: Literal[6, 16] = 16

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.function != 3:
            raise SettingError("input registers (function 4) cannot be written", "function")
        if self.write_function == 6 and self.words > 1:
            cause = f"function 6 writes one register; the type {self.type} needs function 16"
            raise SettingError(cause, "write_function")
        return self


class Constant(Writable):
    value: Number  # raw

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        self._check_holds(self.value, "value")
        return self


class Timed(Settings):
    """An entry whose value may be a time."""

    count_s: Positive | None = None  # what one count of the value is worth

    @property
    def timeout_s(self) -> float | None:
        """None if the map does not say."""
        value = getattr(self, "value", None)
        return None if self.count_s is None or value is None else self.count_s * float(value)

    @property
    def fails_safe(self) -> bool:
        return self.timeout_s is None or 0 < self.timeout_s <= LONGEST_TIMER_S

    def lasting(self, least_s: float) -> Self:
        """As it is, if it lasts that long already, is switched off or has no known time."""
        if not (self.count_s and 0 < (self.timeout_s or 0) < least_s):
            return self
        return self.model_copy(update={"value": math.ceil(round(least_s / self.count_s, 6))})

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        if self.count_s and (self.timeout_s is None or not getattr(self, "reversion_timer", True)):
            raise SettingError("is only for the value of a watchdog or reversion timer", "count_s")
        return self


class Setting(Timed, Constant):
    """A raw value that must be in place for set-points to act."""

    reversion_timer: bool = False  # this one makes the converter go to zero when writes stop
    read_back: bool = True  # false for a write-only register: it is then written on connecting


class Timer(Setting):
    """A reversion timer whose time left can be read. Only SunSpec discovery makes one."""

    axis: str
    remaining: Register


class Direction(Writable):
    """The raw values that tell which way a magnitude goes."""

    positive: Integer
    negative: Integer
    zero: Integer | None = None  # without it, the direction stays as it is at zero

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        for key in ("positive", "negative", "zero"):
            self._check_holds(getattr(self, key) or 0, key)
        if self.negative in (self.positive, self.zero) or self.positive == self.zero:
            raise ValueError("each direction needs a value of its own")
        return self


class SetPoint(Summed, Writable):
    """In kW or kvar after scaling, or in per cent of a number of them."""

    type: Type = "int16"
    percent_of: Positive | None = None
    percent_of_register: Measurand | None = None
    direction: Direction | None = None  # this register then takes the magnitude
    negative_address: Address | None = None  # or this other one takes it, when it is negative
    mirror_address: Address | None = None  # this other one takes it too, with the opposite sign
    then: tuple[Constant, ...] = ()  # written after every set-point
    read_back: bool = True

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        by_magnitude = self.direction is not None or self.negative_address is not None
        if bool(self.plus) + (self.mirror_address is not None) + by_magnitude > 1:
            forms = "plus, mirror_address, and direction or negative_address"
            raise ValueError(f"give only one of {forms}")
        if self.percent_of and self.percent_of_register:
            raise ValueError("give either percent_of or percent_of_register")
        if self.type.startswith("u") and not by_magnitude:
            cause = "a set-point needs a signed type, a direction or a negative_address"
            raise SettingError(cause, "type")
        return self


class Watchdog(Timed, Writable):
    """Written every `every_ms`: a fixed `value`, or else a count that wraps after `count_to`."""

    value: Integer | None = None
    count_to: Annotated[Integer, Field(ge=1)] = 32767
    every_ms: Annotated[Number, Field(ge=10, le=1000)] = 500

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        self._check_holds(self.value or 0, "value")
        self._check_holds(self.count_to, "count_to")
        return self


class ForwardedLimit(Scaled, Writable):
    """One of the battery's limits, in a register of the converter."""

    of: Literal["charge_limit_a", "discharge_limit_a", "dc_min_v", "dc_max_v"]
    at_most: Positive | None = None  # in the limit's own unit


class PassOn(Settings):
    """The battery's limits that are forwarded to a converter."""

    limits: Annotated[tuple[ForwardedLimit, ...], Field(min_length=1)]
    then: tuple[Constant, ...] = ()
    every_ms: Annotated[Number, Field(ge=10, le=60_000)] | None = None  # else they are read back


class SequenceStep(Settings):
    """Write this, and wait until that. Each list of conditions holds when any of them does."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    when: tuple[Condition, ...] = ()  # if given, the step is skipped unless it holds
    write: Constant | None = None
    repeat: bool = False  # write it again and again while waiting
    until: tuple[Condition, ...] = ()
    within_s: Annotated[NonNegative, Field(le=600)] = 30
    unit: UnitId | None = None  # if not the device's own

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.write or self.until):
            raise ValueError("give write, until or both")
        return self
