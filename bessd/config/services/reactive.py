"""The services that ask for reactive power."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from bessd.config.schema import NonNegative, Number, Positive
from bessd.config.services.entry import Curve, Entry, require_within
from bessd.config.services.products import kinds

LEAST_COS_PHI = 0.7


class VoltageDroop(Entry):
    uses_voltage: ClassVar[bool] = True
    gives_q: ClassVar[bool] = True

    kind: Literal["voltage_droop"]
    kvar_per_v: NonNegative
    deadband_v: NonNegative = 0.0
    response_time_s: NonNegative = 0.0  # first order, to 90 %


class VoltageCurve(Entry):
    uses_voltage: ClassVar[bool] = True
    gives_q: ClassVar[bool] = True

    kind: Literal[(*kinds("voltage"), "voltage_curve")]  # type: ignore[valid-type]
    curve: Curve  # per unit of the nominal voltage, and share of the base
    base_kva: Positive | None = None  # the rating
    response_time_s: NonNegative = 0.0

    def require_grid(self, nominal_hz: float) -> None:
        require_within(self.curve, 0.5, 1.5, "per unit")


class PowerFactor(Entry):
    gives_q: ClassVar[bool] = True

    kind: Literal["power_factor"]
    cos_phi: Annotated[Number, Field(ge=LEAST_COS_PHI, le=1)]
    direction: Literal["absorb", "inject"] = "absorb"
    when_charging: Literal["same", "opposite"] = "same"
    response_time_s: NonNegative = 1.0

    @property
    def signed_cos_phi(self) -> float:
        """Negative absorbs Q, as in a command."""
        return -self.cos_phi if self.direction == "absorb" else self.cos_phi


class QOfP(Entry):
    gives_q: ClassVar[bool] = True

    kind: Literal["q_of_p"]
    curve: Curve  # P and Q, both as shares of the base
    base_kva: Positive | None = None
    response_time_s: NonNegative = 1.0

    def require_grid(self, nominal_hz: float) -> None:
        require_within(self.curve, -1.5, 1.5, "times the base")
