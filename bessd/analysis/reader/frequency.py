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
_SCALES = {"hz": "Hz", "mhz": "mHz", "pu": "per unit", "pct": "per cent"}
UNIT_NAMES = _SCALES | {f"deviation-{key}": f"deviation in {name}" for key, name in _SCALES.items()}

_FREQUENCY = re.compile(r"f|fpu|df|δf|deltaf|m?hz|\w*fre[qck]\w*|taajuus|deviation|abweichung")
_SURELY_FREQUENCY = re.compile(r"f|df|δf|\w*fre[qck]\w*")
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
    named = named or [c for c in free if _in_per_cent(words(table, c))]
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
        raise table.lacks("frequency")
    # By name, so that the choice does not hang on the order of the columns.
    return sorted(found, key=lambda column: table.layout.names[column].casefold())


def _in_per_cent(name: list[str]) -> bool:
    others = {*filter(_SOMETHING_ELSE.fullmatch, name)}
    return others == {"pct"} and any(map(_SURELY_FREQUENCY.fullmatch, name))


def frequency_unit(name: Sequence[str], values: Floats, where: str) -> str:
    """One of UNIT_NAMES, from the words of a column's name and its values."""
    values = values[values != 0]  # meters write 0 for no reading
    size = float(np.quantile(abs(values), 0.9)) if len(values) else 0.0
    if len(values) and 40_000 < np.median(values) < 70_000:
        return "mhz"
    named = any(map(_DEVIATION.fullmatch, name))
    if "mhz" in name:
        return "deviation-mhz"
    if relative := _relative_unit(name, values, named, where):
        return relative
    both_signs = np.count_nonzero((values < 0) & (values > -900)) > len(values) / 10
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


def _relative_unit(name: Sequence[str], values: Floats, deviation: bool, where: str) -> str | None:
    """Per unit or per cent of nominal, if the name or the values say so."""
    usual = float(np.median(values)) if len(values) else 0.0
    says = {
        "pu": {"pu", "fpu"} & {*name} or {"per", "unit"} <= {*name},
        "pct": {"pct", "percent"} & {*name},
    }
    for unit, whole in (("pu", 1), ("pct", 100)):
        if says[unit]:
            return unit if abs(usual) > whole / 2 else f"deviation-{unit}"
    # Zeros apart, most of a deviation in whole mHz can be 1 too, but it also goes below zero.
    if abs(usual - 1) > VALID_SHARE or np.mean((values < 0) & (values > -900)) > 0.1:
        return None
    if deviation or "hz" in name:
        raise InputError(
            f"{where} holds values of about {usual:g}, as if per unit, which its name denies; "
            "give --frequency-unit pu, deviation-hz or deviation-mhz"
        )
    return "pu"


def nominal_of(values: Floats, unit: str) -> float | None:
    """50 or 60 Hz, if these values show which."""
    if unit not in ("hz", "mhz"):
        return None
    values_hz = values / 1000 if unit == "mhz" else values
    counts = {hz: np.count_nonzero(abs(values_hz - hz) <= VALID_SHARE * hz) for hz in (50.0, 60.0)}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def convert_to_hz(values: Floats, unit: str, nominal_hz: float) -> None:
    """Convert in place, with NaN for whatever no grid could have shown."""
    if unit.endswith("mhz"):
        values /= 1000
    elif not unit.endswith("hz"):
        values *= nominal_hz / (100 if unit.endswith("pct") else 1)
    if unit.startswith("deviation"):
        values += nominal_hz
    band_hz = VALID_SHARE * nominal_hz
    values[(values < nominal_hz - band_hz) | (values > nominal_hz + band_hz)] = np.nan
