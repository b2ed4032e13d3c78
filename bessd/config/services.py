"""The entries under `services:`."""

from typing import Annotated, Literal

from pydantic import Field

from bessd.config.schema import NonNegative, Settings


class FrequencyDroop(Settings):
    kind: Literal["frequency_droop"]
    kw_per_hz: NonNegative
    deadband_hz: NonNegative = 0.0


class VoltageDroop(Settings):
    kind: Literal["voltage_droop"]
    kvar_per_v: NonNegative
    deadband_v: NonNegative = 0.0
    response_time_s: NonNegative = 0.0  # first order, to 90 %


Service = Annotated[FrequencyDroop | VoltageDroop, Field(discriminator="kind")]
