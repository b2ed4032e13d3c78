"""What the entries under `services:` have in common."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from bessd.config.schema import Name, NonNegative, Number, Percent, Positive, SettingError, Settings
from bessd.config.services.products import PRODUCTS, Values
from bessd.config.services.windows import TimeWindow

MAX_POINTS = 100
MAX_WINDOWS = 100

Points = tuple[tuple[float, ...], ...]
Share = Annotated[Number, Field(ge=0, le=1)]


def _well_formed(curve: Points) -> Points:
    for index, (before, point) in enumerate(pairwise(curve), 1):
        if point[0] < before[0] + 1e-9:
            raise SettingError(
                f"the points must rise, but {point[0]:g} follows {before[0]:g}", index
            )
    for index, (_, share) in enumerate(curve):
        if abs(share) > 1:
            raise SettingError(
                f"a point's second number is a share from -1 to 1, not {share:g}", index
            )
    return tuple((x, round(share, 9)) for x, share in curve)  # or a current could underflow


Pair = Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]
# Linear between its points, and flat beyond them.
Curve = Annotated[
    tuple[Pair, ...], Field(min_length=2, max_length=MAX_POINTS), AfterValidator(_well_formed)
]


def require_within(curve: Points, low: float, high: float, unit: str) -> None:
    for index, (x, _) in enumerate(curve):
        if not low <= x <= high:
            cause = f"a point's first number is from {low:g} to {high:g} {unit}, not {x:g}"
            raise SettingError(cause, "curve", index)


class Sides(NamedTuple):
    """Both are magnitudes."""

    discharge: float
    charge: float


def _optional_if_in_the_table(schema: dict[str, Any], model: type["Entry"]) -> None:
    """Tell editors that a key need not be given where a product has a default for it."""
    kinds = get_args(model.model_fields["kind"].annotation)
    known = {key for kind in kinds if kind in PRODUCTS for key in model.defaults({"kind": kind})}
    schema["required"] = [key for key in schema["required"] if key not in known]


class Entry(Settings):
    model_config = ConfigDict(json_schema_extra=_optional_if_in_the_table)
    uses_voltage: ClassVar[bool] = False
    gives_q: ClassVar[bool] = False

    kind: str
    name: Name | None = None
    windows: Annotated[tuple[TimeWindow, ...], Field(max_length=MAX_WINDOWS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Any) -> Any:
        is_product = isinstance(given, dict) and given.get("kind") in PRODUCTS
        return cls.defaults(given) | given if is_product else given

    @classmethod
    def defaults(cls, given: Values) -> Values:
        return PRODUCTS[given["kind"]].defaults

    @property
    def label(self) -> str:
        """What awards and statements call it."""
        return self.name or self.kind

    def require_grid(self, nominal_hz: float) -> None:
        """Raise `SettingError` if this entry makes no sense on such a grid."""
        product = PRODUCTS.get(self.kind)
        if product and product.nominal_hz not in (None, nominal_hz):
            cause = f"{self.kind} is for a {product.nominal_hz} Hz grid, not one of {nominal_hz} Hz"
            raise SettingError(cause, "kind")

    @property
    def may_give_q(self) -> bool:
        """By itself, as with `gives_q`, or beside P."""
        return self.gives_q

    def breaches(self) -> Iterator[str]:
        """Settings that work, but that the product's rules do not allow."""
        return iter(())


class Sold(Entry):
    """Capacity that has been promised, so that power and energy are kept back for it."""

    capacity_kw: Annotated[Number, Field(ge=0.001)]
    endurance_min: NonNegative
    full_s: Positive  # the time that the rules allow for a full response
    recovery_share: Share  # of the capacity: the most that the baseline may be
    prepare_min: NonNegative = 60  # charge is managed from this long before a window
    awarded: bool = False  # it runs only during its awards, of at most `capacity_kw`
    charge_management: Literal["automatic", "external"] = "automatic"

    @model_validator(mode="after")
    def _one_calendar(self) -> Self:
        if self.awarded and self.windows is not None:
            raise SettingError("cannot go with awarded: the awards say when it runs", "windows")
        return self

    def at_capacity(self, capacity_kw: float) -> Self:
        return self.model_copy(update={"capacity_kw": capacity_kw})

    @property
    def shares(self) -> Sides:
        """The most that the response can be."""
        return Sides(1, 1)

    @property
    def sold_kw(self) -> Sides:
        return Sides(*(share * self.capacity_kw for share in self.shares))

    @property
    def reserved_kw(self) -> Sides:
        """What one side spends is restored on the other."""
        (up_kw, down_kw), extra_kw = self.sold_kw, self.recovery_share * self.capacity_kw
        return Sides(up_kw + extra_kw * (down_kw > 0), down_kw + extra_kw * (up_kw > 0))

    @property
    def restore_s(self) -> tuple[float, float]:
        """The endurance below which charge is restored, and that at which it has been."""
        return 60 * self.endurance_min, 60 * self.endurance_min


class WithMargin(Sold):
    """A product whose rules leave it to the seller when to restore the charge."""

    margin_min: NonNegative  # over the endurance

    @property
    def restore_s(self) -> tuple[float, float]:
        start_s = 60 * (self.endurance_min + self.margin_min)
        return start_s, start_s + 30 * self.margin_min


class TargetBand(Settings):
    min_pct: Percent
    max_pct: Percent
    power_kw: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        return self.require_below("min_pct", "max_pct")


def shares_of(curve: Points) -> Sides:
    shares = [share for _, share in curve]
    return Sides(max(0, *shares), max(0, -min(shares)))
