"""The entries under `services:`."""

from typing import Annotated

from pydantic import Field

from bessd.config.services.afrr import Afrr
from bessd.config.services.entry import Entry, Sold, TargetBand, WithMargin
from bessd.config.services.kinds import (
    British,
    Continental,
    Ffr,
    FrequencyCurve,
    FrequencyDroop,
    Ieee1547Droop,
    Nordic,
)
from bessd.config.services.python import PythonEntry
from bessd.config.services.reactive import PowerFactor, QOfP, VoltageCurve, VoltageDroop
from bessd.config.services.windows import TimeWindow

__all__ = [
    "Afrr",
    "British",
    "Continental",
    "Entry",
    "Ffr",
    "FrequencyCurve",
    "FrequencyDroop",
    "Ieee1547Droop",
    "Nordic",
    "PowerFactor",
    "PythonEntry",
    "QOfP",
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
    | Afrr
    | Ieee1547Droop
    | VoltageCurve
    | PowerFactor
    | QOfP
    | FrequencyCurve
    | PythonEntry,
    Field(discriminator="kind"),
]
