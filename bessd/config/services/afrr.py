"""The entry for aFRR, whose two sides are sold apart."""

from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bessd.config.schema import NonNegative, Number, SettingError
from bessd.config.services.entry import Sides, WithMargin
from bessd.config.services.products import Values, kinds

SIDES = ("up_kw", "down_kw")


class Afrr(WithMargin):
    kind: Literal[kinds("afrr")]  # type: ignore[valid-type]
    up_kw: NonNegative | None = None
    down_kw: NonNegative | None = None
    hold_s: Annotated[Number, Field(ge=1, le=3600)]
    release_s: Annotated[Number, Field(ge=0, le=3600)]

    @classmethod
    def defaults(cls, given: Values) -> Values:
        """With no capacity, only the sides that are given are sold."""
        row = super().defaults(given)
        sides = [given[side] for side in SIDES if given.get(side) is not None]
        if "capacity_kw" in given or not sides:
            return row
        capacity_kw = 1.0  # if a side is no number, that has its own message
        with suppress(TypeError, ValueError, OverflowError):
            capacity_kw = max(*map(float, sides), 0.001)
        return row | dict.fromkeys(SIDES, 0) | {"capacity_kw": capacity_kw}

    @model_validator(mode="after")
    def _sides_fit(self) -> Self:
        for side, share in zip(SIDES, self.shares, strict=True):
            if share > 1:
                raise SettingError(
                    f"should be at most capacity_kw, which is {self.capacity_kw:g}", side
                )
        if not any(self.shares):
            raise SettingError("one of up_kw and down_kw must be above 0", "up_kw")
        return self

    def at_capacity(self, capacity_kw: float) -> Self:
        sides_kw = dict(zip(SIDES, (share * capacity_kw for share in self.shares), strict=True))
        return self.model_copy(update={"capacity_kw": capacity_kw, **sides_kw})

    @property
    def shares(self) -> Sides:
        sides_kw = self.up_kw, self.down_kw
        return Sides(*(1 if kw is None else kw / self.capacity_kw for kw in sides_kw))
