"""The reader's notices to the user, and the flags by which the user guides the reader."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from bessd.errors import InputError
from bessd.text import printable

Notify = Callable[[str], None]

DATE_ORDERS = ("day-first", "month-first")
FREQUENCY_UNITS = (
    "hz",
    "mhz",
    "pu",
    "pct",
    "deviation-hz",
    "deviation-mhz",
    "deviation-pu",
    "deviation-pct",
)
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def to_stderr(notice: str) -> None:
    print(notice, file=sys.stderr)


def quoted(text: str) -> str:
    """A file's own text, made short and safe enough for a message."""
    text = text.strip()
    return f"'{printable(text if len(text) <= 60 else text[:57] + '...')}'"


@dataclass(frozen=True)
class Hints:
    """The flags that settle ambiguities. A column is given by its name, or its number from 1."""

    time_column: str | None = None  # "DATE+TIME" where the two are apart
    frequency_column: str | None = None
    voltage_column: str | None = None  # "none" leaves the voltage out
    date_order: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    frequency_unit: str | None = None
    voltage_nominal_v: float | None = None
    sample_period_s: float | None = None
    max_gap_s: float | None = None

    @property
    def without_gaps(self) -> "Hints":
        return replace(self, max_gap_s=sys.float_info.max)

    def __post_init__(self) -> None:
        for flag, word, choices in (
            ("--date-order", self.date_order, DATE_ORDERS),
            ("--time-unit", self.time_unit, tuple(SECONDS_IN)),
            ("--frequency-unit", self.frequency_unit, FREQUENCY_UNITS),
        ):
            if word is not None and word not in choices:
                raise InputError(f"{flag} takes {', '.join(choices)}, not {quoted(word)}")
        for flag, value in (
            ("--voltage-nominal", self.voltage_nominal_v),
            ("--sample-period", self.sample_period_s),
            ("--max-gap", self.max_gap_s),
        ):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{flag} must be a number above zero, not {value:g}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"--timezone takes a name like Europe/Zurich or UTC, "
                    f"not {quoted(self.timezone)}"
                ) from None


NO_HINTS = Hints()
