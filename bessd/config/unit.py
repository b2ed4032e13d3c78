"""One converter with its battery, as the site file gives them."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bessd.config import typical
from bessd.config.curves import Capability, current_limited
from bessd.config.links import ANY_CASE, Modbus, Polled, require_measurements
from bessd.config.profiles import BatteryProfile, ConverterProfile
from bessd.config.register_map.writes import LONGEST_TIMER_S
from bessd.config.schema import (
    Name,
    NonNegative,
    Number,
    Percent,
    Place,
    Positive,
    SettingError,
    Settings,
)

REVERSION_S = 2.0


class Window(Settings):
    min: NonNegative
    max: NonNegative

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        return self.require_below("min", "max")


class SocWindow(Window):
    min: Percent = typical.SOC_WINDOW_PCT[0]
    max: Percent = typical.SOC_WINDOW_PCT[1]

    @model_validator(mode="after")
    def _in_per_cent(self) -> Self:
        if self.max <= 1:
            raise SettingError(f"is in per cent: write {100 * self.max:g}, not {self.max:g}", "max")
        return self


IDEAL_WINDOW = Window(min=0.5 * typical.IDEAL_V, max=1.5 * typical.IDEAL_V)


class Converter(Polled):
    modbus: Modbus
    profile: ConverterProfile = None
    invert: frozenset[Literal["p_set", "q_set", "p_measured", "q_measured"]] = frozenset()
    accept_that_power_stays_on_if_bessd_dies: bool = False
    powered_from_dc: bool = False
    rating_kva: Positive
    nominal_voltage_v: Positive
    efficiency: Annotated[Number, Field(ge=0.5, le=1)] = typical.EFFICIENCY
    coupling_reactance_ohm: NonNegative = 0.0
    response_time_s: Annotated[Positive, Field(le=30)] = 0.5  # from a write to 90 %, as read back
    dc_voltage_v: Window = Field(default_factory=lambda: IDEAL_WINDOW)  # `Unit` may require it
    capability: Capability = Capability()

    @property
    def base_ohm(self) -> float:
        return self.nominal_voltage_v**2 / (1000 * self.rating_kva)

    @property
    def reverts(self) -> bool:
        """Whether a timer is known to end its set-point."""
        timed = self.profile is not None and self.profile.fails_safe
        return timed or not self.accept_that_power_stays_on_if_bessd_dies

    @property
    def has_voltage(self) -> bool:
        """Whether it measures its AC voltage."""
        return self.profile is None or self.profile.measurements.v_ac_v is not None

    @property
    def has_frequency(self) -> bool:
        return self.profile is None or self.profile.measurements.frequency_hz is not None

    @property
    def timer_s(self) -> float | None:
        """From the last write until its timer ends the set-point. None if its map does not say."""
        if self.profile is None:
            return float(math.ceil(round(self.timeout_s(REVERSION_S), 6)))
        return self.profile.with_timers_of(self.timeout_s(0.0)).timer_s

    @property
    def holds_s(self) -> float:
        """The same for a calculation: the usual time if it is not known, and for ever if none."""
        return (self.timer_s or self.timeout_s(REVERSION_S)) if self.reverts else math.inf

    @property
    def follows_in_s(self) -> float:
        """From a decision to 90 % of the output, at worst."""
        return self.interval_s + self.response_time_s

    def completed(self) -> Self:
        if self.capability.curves:
            return self
        v_dc_v = (self.dc_voltage_v.min + self.dc_voltage_v.max) / 2
        curves = current_limited(self.rating_kva, self.nominal_voltage_v, v_dc_v)
        if not self.has_voltage:
            curves = tuple(curve for curve in curves if curve.v_ac_v == self.nominal_voltage_v)
        return self.assuming(capability=self.capability.assuming(curves=curves))

    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        require_measurements(self.profile, "p_kw")
        if self.capability.gives("curves") and len(self.capability.v_ac_axis_v) > 1:
            require_measurements(self.profile, "v_ac_v")
        if self.profile:
            if not self.profile.set_points:
                raise SettingError("a converter's register map needs set_points", "profile")
            if self.profile.set_points.q_kvar:
                require_measurements(self.profile, "q_kvar")
            if not (self.profile.fails_safe or self.accept_that_power_stays_on_if_bessd_dies):
                raise SettingError(f"this register map {NO_TIMER}", "profile")
        return self


NO_TIMER = (
    f"has no reversion timer or watchdog that acts within {LONGEST_TIMER_S:g} s, "
    "so the last set-point would stay in force if bessd died; "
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


def _without_branches(soc_pct: float, e_v: float, rs_ohm: float) -> ModelRow:
    return ModelRow.model_construct(
        soc_pct=soc_pct, e_v=e_v, rs_ohm=rs_ohm, r_ohm=(0.0,) * 3, c_f=(1.0,) * 3
    )


def _sorted_by(key: str) -> AfterValidator:
    def sort(rows: tuple[Any, ...]) -> tuple[Any, ...]:
        seen = set()
        for index, row in enumerate(rows):
            if (value := getattr(row, key)) in seen:
                raise SettingError(f"two rows have {key} {value:g}", index)
            seen.add(value)
        return tuple(sorted(rows, key=lambda row: getattr(row, key)))

    return AfterValidator(sort)


# What a battery's data sheet gives, and the table that takes its place.
SHEET_KEYS = {"energy_kwh": "capacity", "nominal_voltage_v": "model", "chemistry": "model"}
DC_KEYS = ("nominal_voltage_v", "chemistry", "max_current_a", "capacity", "model")


class Battery(Polled):
    modbus: Modbus
    profile: BatteryProfile = None
    invert: frozenset[Literal["current"]] = frozenset()
    energy_kwh: Positive | None = None
    nominal_voltage_v: Positive | None = None
    chemistry: Annotated[typical.Chemistry | None, ANY_CASE] = None
    soc_pct: SocWindow = SocWindow()
    # Where the file leaves out these three, `completed` puts in what is typical.
    max_current_a: Positive = Field(default_factory=lambda: math.inf)
    capacity: Annotated[tuple[CapacityRow, ...], Field(min_length=1), _sorted_by("current_a")] = ()
    model: Annotated[tuple[ModelRow, ...], Field(min_length=1), _sorted_by("soc_pct")] = ()

    @cached_property
    def capacity_kwh(self) -> float:
        """From 0 to 100 %, at a low current."""
        if self.energy_kwh and not self.gives("capacity"):
            return self.energy_kwh
        return self.capacity[0].ah * self._mean_e_v() / 1000

    @property
    def has_dc_side(self) -> bool:
        """False behind a maker's controller that gives only the SoC and limits in AC power."""
        return self.profile is None or self.profile.measurements.v_dc_v is not None

    def as_ideal(self) -> Self:
        """Any figures of a DC side, as those that a plant's other units share, are set aside."""
        return self.assuming(
            nominal_voltage_v=None,
            chemistry=None,
            max_current_a=math.inf,
            capacity=(),
            model=(_without_branches(50.0, typical.IDEAL_V, typical.IDEAL_OHM),),
        )

    def completed(self, converter: Converter) -> Self:
        nominal_v = self.nominal_voltage_v or self._mean_e_v()
        capacity, model, max_current_a = self.capacity, self.model, self.max_current_a
        if max_current_a == math.inf:
            # All that the converter can draw, so that the BMS's live limits are what binds.
            curves, lowest_v = converter.capability, max(converter.dc_voltage_v.min, nominal_v / 2)
            most_kw = curves.scale * max(max(c.p_max_kw, -c.p_min_kw) for c in curves.curves)
            max_current_a = max(1, math.ceil(1000 * most_kw / converter.efficiency / lowest_v))
        if self.energy_kwh and not capacity:
            ah = 1000 * self.energy_kwh / nominal_v
            capacity = (CapacityRow.model_construct(current_a=0.0, ah=ah),)
        if self.chemistry and not model:
            rows = typical.circuit_rows(self.chemistry, nominal_v, capacity[0].ah, max_current_a)
            model = tuple(_without_branches(*row) for row in rows)
        return self.assuming(capacity=capacity, model=model, max_current_a=float(max_current_a))

    def _mean_e_v(self) -> float:
        knots = [(row.soc_pct, row.e_v) for row in self.model]
        knots = [(0, knots[0][1]), *knots, (100, knots[-1][1])]
        return sum((e0 + e1) / 2 * (s1 - s0) / 100 for (s0, e0), (s1, e1) in pairwise(knots))

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        require_measurements(self.profile, "soc_pct")
        if not (measured := self.profile and self.profile.measurements):
            return self
        if measured.v_dc_v and not measured.p_dc_kw:
            require_measurements(self.profile, "i_dc_a")
        if not (measured.v_dc_v or (measured.charge_limit_kw and measured.discharge_limit_kw)):
            instead = "or else charge_limit_kw and discharge_limit_kw"
            raise SettingError(f"this register map needs measurements.v_dc_v, {instead}", "profile")
        if measured.i_dc_a or measured.charge_limit_a or measured.discharge_limit_a:
            require_measurements(self.profile, "v_dc_v")
        return self

    @model_validator(mode="after")
    def _says_enough(self) -> Self:
        if not (self.has_dc_side or self.energy_kwh):
            raise SettingError("required, but missing", "energy_kwh")
        for key, instead in SHEET_KEYS.items() if self.has_dc_side else ():
            if not (getattr(self, key) or getattr(self, instead)):
                raise SettingError(f"required, but missing; give it, or else {instead}", key)
        return self


class Unit(Settings):
    name: Name
    converter: Converter
    battery: Battery

    @property
    def dc_window(self) -> Window | None:
        return self.converter.dc_voltage_v if self.battery.has_dc_side else None

    @model_validator(mode="after")
    def _completed(self) -> Self:
        converter, battery = self.converter, self.battery
        curves = converter.capability.curves if converter.capability.gives("curves") else ()
        if battery.has_dc_side:
            if not converter.gives("dc_voltage_v"):
                raise SettingError("required, but missing", "converter", "dc_voltage_v")
            for index in (i for i, curve in enumerate(curves) if not curve.gives("v_dc_v")):
                place = "converter", "capability", "curves", index, "v_dc_v"
                raise SettingError("required, but missing", *place)
        else:
            lacks = "but the battery's register map has no measurements.v_dc_v"
            if len(converter.capability.v_dc_axis_v) > 1:
                cause = f"the curves depend on the DC voltage, {lacks}"
                raise SettingError(cause, "converter", "capability")
            if converter.profile and converter.profile.pass_on:
                cause = f"this converter must be told the battery's DC limits, {lacks}"
                raise SettingError(cause, "converter", "profile")
            converter, battery = converter.assuming(dc_voltage_v=IDEAL_WINDOW), battery.as_ideal()
        converter = converter.completed()
        return self.assuming(converter=converter, battery=battery.completed(converter))


# A unit's own key, and the common keys that say the same thing another way.
_DISPLACES = {
    "serial": ("host", "port", "framing"),
    "host": ("serial", "baud", "parity", "stop_bits"),
    "energy_kwh": ("capacity",),
    "chemistry": ("model",),
}


def merged(common: Any, own: Any) -> Any:
    """Mappings merge key by key, at any depth. Anything else of the unit's own replaces."""
    if not (isinstance(common, dict) and isinstance(own, dict)):
        return own
    # Where the common part has both ways, it has settled between them for every unit.
    displaced = {other for key in own if key not in common for other in _DISPLACES.get(key, ())}
    kept = {key: value for key, value in common.items() if key not in displaced}
    return kept | {key: merged(kept.get(key), value) for key, value in own.items()}


def inherits(common: Any, own: Any, place: Place) -> bool:
    """Whether the merged value at this place is the common one."""
    for step in place:
        if not (isinstance(common, dict) and isinstance(own, dict)):
            return False
        if step not in own:
            return step in common
        common, own = common.get(step), own[step]
    return False
