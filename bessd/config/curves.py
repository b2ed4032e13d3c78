"""The converter's capability curves, as the site file gives them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bessd.config.schema import Number, Positive, SettingError, Settings
from bessd.config.typical import AC_RANGE_PU, IDEAL_V

Parabola = Annotated[tuple[Number, ...], Field(min_length=3, max_length=3)]  # c0 + c1 P + c2 P^2

_OPTIONAL_KEYS = ("q_min_kvar", "q_max_kvar", "q_upper", "q_lower")


class Curve(Settings):
    v_dc_v: Positive = Field(default_factory=lambda: IDEAL_V)  # `Unit` knows if it is required
    v_ac_v: Positive
    p_min_kw: Number
    p_max_kw: Number
    s_max_kva: Positive
    q_min_kvar: Number | None = None
    q_max_kvar: Number | None = None
    q_upper: Parabola | None = None
    q_lower: Parabola | None = None

    @property
    def label(self) -> str:
        dc = f"{self.v_dc_v:g} V DC, " if self.gives("v_dc_v") else ""
        return f"the curve at {dc}{self.v_ac_v:g} V AC"

    @model_validator(mode="after")
    def _convex_around_origin(self) -> Self:
        for side, parabola, keys in (
            (1, "q_upper", ("p_max_kw", "q_max_kvar", "q_upper")),
            (-1, "q_lower", ("p_min_kw", "q_min_kvar", "q_lower")),
        ):
            for key in keys:
                value = getattr(self, key)
                if value is None:
                    continue
                if side * (value[0] if key == parabola else value) < 0:
                    raise SettingError(f"{self.label} does not hold the origin (P = Q = 0)", key)
                if key == parabola and side * value[2] > 0:
                    sign = "positive" if side > 0 else "negative"
                    raise SettingError(f"{self.label} is not convex: c2 must not be {sign}", key)
        return self


class Capability(Settings):
    scale: Positive = 1.0
    curves: Annotated[tuple[Curve, ...], Field(min_length=1)] = ()  # `Converter` then assumes some

    @property
    def v_dc_axis_v(self) -> list[float]:
        return sorted({curve.v_dc_v for curve in self.curves})

    @property
    def v_ac_axis_v(self) -> list[float]:
        return sorted({curve.v_ac_v for curve in self.curves})

    @model_validator(mode="after")
    def _full_grid_with_same_keys(self) -> Self:
        seen = set()
        for index, curve in enumerate(self.curves):
            first = self.curves[0]
            if (curve.v_dc_v, curve.v_ac_v) in seen:
                raise SettingError(f"{curve.label} is given twice", "curves", index)
            seen.add((curve.v_dc_v, curve.v_ac_v))
            for key in _OPTIONAL_KEYS:
                if (getattr(curve, key) is None) != (getattr(first, key) is None):
                    has, lacks = (first, curve) if getattr(curve, key) is None else (curve, first)
                    cause = f"{has.label} has {key} but {lacks.label} does not"
                    raise SettingError(f"{cause}; all curves need the same keys", "curves", index)
        v_ac_axis_v = self.v_ac_axis_v
        for v_dc_v in self.v_dc_axis_v:
            for v_ac_v in v_ac_axis_v:
                if (v_dc_v, v_ac_v) not in seen:
                    cause = f"no curve at {v_dc_v:g} V DC, {v_ac_v:g} V AC"
                    raise SettingError(f"the grid of curves has a hole: {cause}", "curves")
        return self


def current_limited(rating_kva: float, v_ac_v: float, v_dc_v: float) -> tuple[Curve, ...]:
    """A circle of the rating, which shrinks below the nominal AC voltage as the current stays."""
    return tuple(
        Curve.model_construct(
            v_dc_v=v_dc_v,
            v_ac_v=pu * v_ac_v,
            p_min_kw=-rating_kva,
            p_max_kw=rating_kva,
            s_max_kva=min(pu, 1) * rating_kva,
        )
        for pu in AC_RANGE_PU
    )
