"""One class for each family of services. Their defaults are in the table of products."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from bessd.config.schema import NonNegative, Number, Positive, SettingError
from bessd.config.services.entry import (
    Curve,
    Entry,
    Pair,
    Points,
    Share,
    Sides,
    Sold,
    TargetBand,
    WithMargin,
    require_within,
    shares_of,
)
from bessd.config.services.products import FFR_FULL_S, Values, kinds
from bessd.config.services.windows import zone

Departure = Annotated[Number, Field(ge=0.001, le=5)]  # in Hz
Frequency = Annotated[Number, Field(ge=45, le=66)]
MeanSpan = Annotated[Number, Field(ge=1, le=3600)]


class FrequencyDroop(Entry):
    kind: Literal["frequency_droop"]
    kw_per_hz: NonNegative
    deadband_hz: NonNegative = 0.0
    target_soc: TargetBand | None = None


class FrequencyCurve(Sold):
    kind: Literal["frequency_curve"]
    curve: Curve  # Hz, and share of the capacity
    response_time_s: NonNegative = 0.0
    endurance_min: NonNegative = 0.0
    full_s: Positive = 30.0
    recovery_share: Share = 0.0

    @property
    def shares(self) -> Sides:
        return shares_of(self.curve)

    @property
    def restore_s(self) -> tuple[float, float]:
        return 1.2 * 60 * self.endurance_min, 1.3 * 60 * self.endurance_min

    def require_grid(self, nominal_hz: float) -> None:
        require_within(self.curve, 0.9 * nominal_hz, 1.1 * nominal_hz, "Hz")


class Ieee1547Droop(Entry):
    kind: Literal[kinds("ieee1547")]  # type: ignore[valid-type]
    capacity_kw: Positive  # the rated power
    deadband_hz: Annotated[NonNegative, Field(le=5)]
    droop_pct: Annotated[Number, Field(ge=0.1, le=100)]  # of nominal, for the whole capacity
    response_time_s: NonNegative
    target_soc: TargetBand | None = None


class Continental(WithMargin):
    kind: Literal[kinds("continental")]  # type: ignore[valid-type]
    deadband_hz: NonNegative
    full_hz: Departure
    alerts: Annotated[tuple[Pair, ...], Field(min_length=1, max_length=10)]  # Hz off, and seconds
    reserve_below_min: NonNegative
    mean_s: MeanSpan

    @field_validator("alerts")
    @classmethod
    def _departures(cls, alerts: Points) -> Points:
        for index, (off_hz, after_s) in enumerate(alerts):
            if not 0 < off_hz <= 5 or after_s < 0:
                raise SettingError(
                    "should be a departure in Hz and seconds, such as [0.05, 900]", index
                )
        return tuple(sorted(alerts))

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_below("deadband_hz", "full_hz", or_equal=True)
        return self.require_below("reserve_below_min", "endurance_min", or_equal=True)


class Nordic(Sold):
    kind: Literal[kinds("nordic")]  # type: ignore[valid-type]
    serves: Literal["up", "down", "both"]
    zero_hz: Frequency
    band_hz: Departure  # from there to the full response
    nem_on_min: NonNegative
    nem_off_min: NonNegative
    aem_on_min: NonNegative
    aem_off_min: NonNegative
    mean_s: MeanSpan

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_below("nem_on_min", "nem_off_min", or_equal=True)
        return self.require_below("aem_on_min", "aem_off_min", or_equal=True)

    @property
    def shares(self) -> Sides:
        return Sides(self.serves != "down", self.serves != "up")

    @property
    def restore_s(self) -> tuple[float, float]:
        return 60 * self.nem_on_min, 60 * self.nem_off_min


class Ffr(WithMargin):
    kind: Literal[kinds("ffr")]  # type: ignore[valid-type]
    trigger_hz: Frequency
    support_s: Positive
    support_share: Annotated[Number, Field(ge=1, le=1.35)]
    release_s: Positive
    wait_s: NonNegative  # from the release's end until it may recharge or fire again

    @classmethod
    def defaults(cls, given: Values) -> Values:
        """`full_s` follows the trigger, and `endurance_min` is what one activation takes."""
        row = super().defaults(given)
        values = row | given
        try:
            full_s = FFR_FULL_S.get(float(values["trigger_hz"]), max(FFR_FULL_S.values()))
            lasts_s = full_s + abs(float(values["support_s"])) + abs(float(values["release_s"])) / 2
        except (TypeError, ValueError, OverflowError):
            full_s = lasts_s = 1.0  # the key at fault has its own message
        return row | {"full_s": full_s, "endurance_min": min(1e6, lasts_s / 60)}

    def require_grid(self, nominal_hz: float) -> None:
        super().require_grid(nominal_hz)
        if self.trigger_hz >= nominal_hz:
            raise SettingError(f"must be below {nominal_hz} Hz", "trigger_hz")

    def breaches(self) -> Iterator[str]:
        def breach(what: str, allowed: str) -> str:
            return f"has {what}, but the Nordic rules allow {allowed}"

        full_s = FFR_FULL_S.get(self.trigger_hz)
        if full_s is None:
            yield breach(f"trigger_hz {self.trigger_hz:g}", "only 49.7, 49.6 or 49.5")
        elif self.full_s != full_s:
            yield breach(f"full_s {self.full_s:g}", f"{full_s:g} at {self.trigger_hz:g} Hz")
        if self.support_s not in (5, 30):
            yield breach(f"support_s {self.support_s:g}", "only 5 or 30")
        if self.support_share > 1.2:
            yield breach(f"support_share {self.support_share:g}", "over 1.2 only by permission")
        if self.recovery_share > 0.25:
            yield breach(f"recovery_share {self.recovery_share:g}", "at most 0.25")
        rest_s = self.release_s + self.wait_s
        if self.support_s < 30:
            if self.release_s < (least_s := round(self.support_share / 0.2, 6)):
                allowed = f"no less than {least_s:g} after a short support (20 % a second)"
                yield breach(f"release_s {self.release_s:g}", allowed)
            if rest_s < 15:
                allowed = "no recharging for 15 s after a short support"
                yield breach(f"release_s and wait_s of {rest_s:g} s together", allowed)
        if (cycle_s := self.full_s + self.support_s + rest_s) > 900:
            allowed = "900 s until it is ready again"
            yield breach(f"full_s, support_s, release_s and wait_s of {cycle_s:g} s", allowed)

    @property
    def shares(self) -> Sides:
        return Sides(self.support_share, 0)


class British(WithMargin):
    kind: Literal[kinds("british")]  # type: ignore[valid-type]
    curve: Curve

    @property
    def shares(self) -> Sides:
        return shares_of(self.curve)

    def require_grid(self, nominal_hz: float) -> None:
        super().require_grid(nominal_hz)
        require_within(self.curve, 0.9 * nominal_hz, 1.1 * nominal_hz, "Hz")
        zone("Europe/London")  # read now, not in the loop
