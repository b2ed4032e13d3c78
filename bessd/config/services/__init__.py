"""The entries under `services:`."""

from typing import Annotated

from pydantic import Field

from bessd.config.services.entry import Entry, Sold, TargetBand, WithMargin
from bessd.config.services.kinds import (
    British,
    Continental,
    Ffr,
    FrequencyCurve,
    FrequencyDroop,
    Ieee1547Droop,
    Nordic,
    VoltageCurve,
    VoltageDroop,
)
from bessd.config.services.windows import TimeWindow

__all__ = [
    "British",
    "Continental",
    "Entry",
    "Ffr",
    "FrequencyCurve",
    "FrequencyDroop",
    "Ieee1547Droop",
    "Nordic",
    "Service",
    "Sold",
    "TargetBand",
    "TimeWindow",
    "VoltageCurve",
    "VoltageDroop",
    "WithMargin",
]

Service = Annotated[
    FrequencyDroop
    | VoltageDroop
    | Continental
    | Nordic
    | Ffr
    | British
    | Ieee1547Droop
    | VoltageCurve
    | FrequencyCurve,
    Field(discriminator="kind"),
]
