"""Finding the frequency in a table, and what unit it is in."""

import re
from collections.abc import Sequence

import numpy as np

from bessd.analysis.reader.columns import given_column, named_like, sample_values, words
from bessd.analysis.reader.hints import Hints
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

VALID_SHARE = 0.1  # further from nominal than this, a meter is no longer reading a grid
UNIT_NAMES = {
    "hz": "Hz",
    "mhz": "mHz",
    "deviation-hz": "deviation in Hz",
    "deviation-mhz": "deviation in mHz",
}

_FREQUENCY = re.compile(r"f|df|δf|deltaf|m?hz|\w*fre[qck]\w*|taajuus|deviation|abweichung")
_DEVIATION = re.compile(r"df|δf?|delta\w*|dev|\w*deviation|\w*abweichung|error|offset|diff")
_SOMETHING_ELSE = re.compile(
    r"rocof|dfreq|dfdt|dt|s|nom(inal)?|set(point)?|soll\w*|ref(erence)?|target|status|quality|"
    r"flags?|valid|[km]?(w|var|va)h?|k?v|pct|soc|temp\w*|deg|angle|power|current|volt\w*"
)


def find_frequency(table: Table, free: list[int], hints: Hints) -> list[int]:
    """The columns that may hold the frequency, likeliest first."""
    if given := hints.frequency_column or (table.is_records and "frequency_hz"):
        return [given_column(table, given, "--frequency-column")]

    def is_near_nominal(column: int) -> bool:
        values = sample_values(table, column, "hz")
        return len(values) > 0 and any(abs(np.median(values) - hz) < 1.5 for hz in (50, 60))

    def is_numeric(column: int) -> bool:
        return len(sample_values(table, column, "hz")) > 0

    named = named_like(table, _FREQUENCY, _SOMETHING_ELSE, free)
    others = [c for c in free if not any(map(_SOMETHING_ELSE.fullmatch, words(table, c)))]
    numeric = list(filter(is_numeric, others))
    found = (
        list(filter(is_near_nominal, named))
        or list(filter(is_numeric, named))
        or named
        or list(filter(is_near_nominal, numeric))
        or (numeric if len(free) == 1 else [])
    )
    if not found:
        raise InputError(
            f"{table.name}: found no frequency among {table.labels()}; "
            "name it with --frequency-column"
        )
    # By name, so that the choice does not hang on the order of the columns.
    return sorted(found, key=lambda column: table.layout.names[column].casefold())


def frequency_unit(name: Sequence[str], values: Floats, where: str) -> str:
    """One of UNIT_NAMES, from the words of a column's name and its values."""
    values = values[values != 0]  # meters write 0 for no reading
    size = float(np.quantile(abs(values), 0.9)) if len(values) else 0.0
    if len(values) and 40_000 < np.median(values) < 70_000:
        return "mhz"
    if "mhz" in name:
        return "deviation-mhz"
    both_signs = np.count_nonzero((values < 0) & (values > -900)) > len(values) / 10
    named = any(map(_DEVIATION.fullmatch, name))
    if size > 5 and ("hz" in name or not (named or both_signs)):
        return "hz"
    if size > 5:
        return "deviation-mhz"
    if (len(values) or named) and ("hz" in name or size < 0.9):
        return "deviation-hz"
    raise InputError(
        f"{where} holds values of about {size:g}, which may be a deviation in Hz or in mHz; "
        "give --frequency-unit deviation-hz or --frequency-unit deviation-mhz"
    )


def nominal_of(values: Floats, unit: str) -> float | None:
    """50 or 60 Hz, if these values show which."""
    if unit.startswith("deviation"):
        return None
    values_hz = values / 1000 if unit == "mhz" else values
    counts = {hz: np.count_nonzero(abs(values_hz - hz) <= VALID_SHARE * hz) for hz in (50.0, 60.0)}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def convert_to_hz(values: Floats, unit: str, nominal_hz: float) -> None:
    """Convert in place, with NaN for whatever no grid could have shown."""
    if unit.endswith("mhz"):
        values /= 1000
    if unit.startswith("deviation"):
        values += nominal_hz
    band_hz = VALID_SHARE * nominal_hz
    values[(values < nominal_hz - band_hz) | (values > nominal_hz + band_hz)] = np.nan
