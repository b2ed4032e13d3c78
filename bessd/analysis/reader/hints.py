"""The reader's notices to the user, and the flags by which the user guides the reader."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

from bessd.analysis.reader.numbers import number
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
_KW_IN = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
POWER_UNITS = _KW_IN | {f"{unit}h": kwh for unit, kwh in _KW_IN.items()}
_CHOICES = {
    "date-order": DATE_ORDERS,
    "time-unit": tuple(SECONDS_IN),
    "time-marks": ("start", "end"),
    "frequency-unit": FREQUENCY_UNITS,
    "unit": tuple(POWER_UNITS),
    "positive": ("export", "import", "discharge", "charge"),
}
# What --load-option and its like take: the field of Hints, and the form of its value.
_OPTIONS = {
    "time-column": ("time_column", "COLUMN"),
    "time-unit": ("time_unit", "UNIT"),
    "time-marks": ("time_marks", "start|end"),
    "date-order": ("date_order", "ORDER"),
    "timezone": ("timezone", "ZONE"),
    "sample-period": ("sample_period_s", "SECONDS"),
    "unit": ("power_unit", "UNIT"),
    "positive": ("positive", "DIRECTION"),
}
_VALUES = "|".join(value for choices in _CHOICES.values() for value in choices)
_ADVICE = re.compile(rf"--({'|'.join(_OPTIONS)})(?: ({_VALUES}|UTC|Europe/Berlin|'.*?')(?!\w))?")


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
    time_marks: str | None = None  # which end of a row's interval its time is
    power_unit: str | None = None
    positive: str | None = None  # what a positive power does

    @property
    def without_gaps(self) -> "Hints":
        return replace(self, max_gap_s=sys.float_info.max)

    def with_options(self, kind: str, options: Iterable[str]) -> "Hints":
        """With those of --load-option NAME=VALUE and its like, which reach one file alone."""
        changes: dict[str, Any] = {}
        for option in options:
            name, _, value = option.partition("=")
            if name not in _OPTIONS or not value:
                forms = ", ".join(f"{name}={form}" for name, (_, form) in _OPTIONS.items())
                raise InputError(f"--{kind}-option takes {forms}; not {quoted(option)}")
            typed = value.lower() if name in _CHOICES else value
            changes[_OPTIONS[name][0]] = number(value) if name == "sample-period" else typed
        with advice_for(kind, to_stderr):
            return replace(self, **changes)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            flag, word = f"--{name}", getattr(self, _OPTIONS.get(name, ["frequency_unit"])[0])
            if word is not None and word not in choices:
                raise InputError(f"{flag} takes {', '.join(choices)}, not {quoted(word)}")
        for flag, value in (
            ("--voltage-nominal", self.voltage_nominal_v),
            ("--sample-period", self.sample_period_s),
            ("--max-gap", self.max_gap_s),
        ):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{flag} must be a number above zero, not {value:g}")
        if self.timezone is not None and not is_zone(self.timezone):
            wanted = "a name like Europe/Zurich or UTC"
            raise InputError(f"--timezone takes {wanted}, not {quoted(self.timezone)}")


def is_zone(name: str) -> bool:
    try:
        return bool(ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


@contextmanager
def advice_for(kind: str, notify: Notify) -> Iterator[Notify]:
    """In each notice and error, name the flags that reach this kind of file."""

    def option(advice: re.Match[str]) -> str:
        if kind in ("schedule", "awards") and advice[1] == "timezone":
            return advice[0]
        return f"--{kind}-option {advice[1]}={advice[2] or _OPTIONS[advice[1]][1]}"

    def reworded(text: str) -> str:
        return _ADVICE.sub(option, text).replace("--power-column", f"--{kind}-column")

    try:
        yield lambda notice: notify(reworded(notice))
    except InputError as error:
        raise InputError(reworded(str(error))) from None


NO_HINTS = Hints()
