"""Written dates and times to seconds.

One format string will not do for a column: spreadsheets drop zeros, fractions and the time at
midnight, and offsets change with the season. So cells are grouped by shape (their text with every
digit a 0), each shape is matched once, and its digits are read for the whole group by position.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.numbers import Floats

DAY_S = 86400
NO_OFFSET = -32768

_MONTH_NAMES = (
    "jan ene gen|feb fév|mar mär mrz|apr avr abr|may mai mag|jun juin giu|jul juil lug|"
    "aug aoû ago|sep set|oct okt ott|nov|dec dez déc dic"
)
_MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()
}
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "eet": 2, "eest": 3},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}

_NAME = rf"(?P<name>{'|'.join(sorted(_MONTHS, key=len, reverse=True))})[^\W\d]*\.?"
_YEAR = r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    rf"(?P<day>00?)\.\s?(?P<month>00?)\.\s?{_YEAR}",
    rf"(?P<day>00?)(?P<either_order>[-/])(?P<month>00?)[-/]{_YEAR}",
    rf"(?P<day>00?)\.?[-/\s]?{_NAME}[-/\s]?{_YEAR}",
    rf"{_NAME}[-\s](?P<day>00?),?[-\s]{_YEAR}",
)
_COMPACT_DATE = r"(?P<year>0000)(?P<month>00)(?P<day>00)"
_FRACTION = r"(?:[.,:](?P<fraction>0{1,12}))?"
# German operators write the hour that comes twice in autumn as 2A and 2B.
_CLOCK = rf"(?P<hour>00?)[ab]?[:.](?P<minute>00)(?:[:.](?P<second>00){_FRACTION})?"
_SUFFIX = (
    r"(?:\s*(?P<half>[ap])\.?m\.?)?"
    rf"\s*(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?:(?P<sign>[-+])(?P<offset_h>00?)(?::?(?P<offset_min>00))?)?"
)
_FORMS = [
    re.compile(rf"[\s']*(?:[^\W\d]{{2,9}}[.,]*\s)??{form}\s*")  # a weekday may lead
    for form in (
        *(rf"{date}(?:(?:t|_|,?\s+){_CLOCK}{_SUFFIX})?" for date in _DATES),
        rf"{_COMPACT_DATE}[t_\s]{_CLOCK}{_SUFFIX}",
        rf"{_COMPACT_DATE}[t_\s]?(?P<hour>00)(?P<minute>00)(?P<second>00){_FRACTION}{_SUFFIX}",
        rf"(?=00?[ab]?:){_CLOCK}{_SUFFIX}",
    )
]
_SHAPE = str.maketrans("123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", "000000000abcdefghijklmnopqrstuvwxyz")


@dataclass(frozen=True)
class Stamps:
    """Wall-clock seconds since 1970, or since midnight with no date. NaN where unreadable."""

    day_first_s: Floats
    month_first_s: Floats
    offset_min: NDArray[np.int16]  # from UTC, or NO_OFFSET


@lru_cache(maxsize=1024)
def _form(shape: str) -> re.Match[str] | None:
    if len(shape) > 80:
        return None
    return next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None)


def stamp_kind(cell: str) -> str | None:
    """Whether a cell holds a "date", a "clock" time, "both", or neither."""
    if not (form := _form(cell.translate(_SHAPE))):
        return None
    if "year" not in form.groupdict():
        return "clock"
    return "both" if form["hour"] else "date"


def parse_stamps(cells: Sequence[str], dated: bool) -> Stamps:
    """Read cells that have dates or, if not `dated`, cells that hold only a time of day."""
    count = len(cells)
    stamps = Stamps(
        np.full(count, np.nan), np.full(count, np.nan), np.full(count, NO_OFFSET, np.int16)
    )
    if not count:
        return stamps
    text = "\n".join(cells) + "\n"
    shapes = text.translate(_SHAPE)
    first = shapes[: len(cells[0])]
    if shapes == f"{first}\n" * count:
        _read_group(first, text, dated, stamps, slice(None))
        return stamps
    groups = defaultdict(list)
    for row, shape in enumerate(shapes[:-1].split("\n")):
        groups[shape].append(row)
    for shape, rows in groups.items():
        _read_group(shape, "".join([cells[row] + "\n" for row in rows]), dated, stamps, rows)
    return stamps


def _read_group(shape: str, text: str, dated: bool, into: Stamps, rows: slice | list[int]) -> None:
    form = _form(shape)
    if not form or dated != ("year" in form.groupdict()):
        return
    has = {name: part for name, part in form.groupdict().items() if part}
    chars = np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(-1, len(shape) + 1)

    def field(name: str) -> NDArray[np.int64]:
        value = np.zeros(len(chars), np.int64)
        for position in range(*form.span(name)) if name in has else ():
            value = value * 10 + (chars[:, position] - ord("0"))
        return value

    hour, minute, second = field("hour"), field("minute"), field("second")
    if "half" in has:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (has["half"] == "p"))
    clock_s = hour * 3600 + minute * 60 + second
    fraction_s = field("fraction") / 10 ** len(has.get("fraction", ""))
    # 24:00:00 and the leap second 23:59:60 are both the next midnight.
    valid = (minute < 60) & (second <= 60) & ((clock_s <= DAY_S) | (not dated))
    time_s = np.where(valid, clock_s + fraction_s, np.nan)
    into.day_first_s[rows] = into.month_first_s[rows] = time_s
    if dated:
        year, day = field("year"), field("day")
        month = np.full_like(day, _MONTHS[has["name"]]) if "name" in has else field("month")
        if len(has["year"]) == 2:
            year += np.where(year < 70, 2000, 1900)
        into.day_first_s[rows] = into.month_first_s[rows] = time_s + _midnight_s(year, month, day)
        if "either_order" in has:
            into.month_first_s[rows] = time_s + _midnight_s(year, day, month)
    if "sign" in has:
        minutes = field("offset_h") * 60 + field("offset_min")
        into.offset_min[rows] = minutes if has["sign"] == "+" else -minutes
    elif "zone" in has:
        into.offset_min[rows] = _ZONE_HOURS[has["zone"]] * 60


def _midnight_s(
    year: NDArray[np.int64], month: NDArray[np.int64], day: NDArray[np.int64]
) -> Floats:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists & (year >= 1900) & (year < 2200), dates.astype(np.int64) * DAY_S, np.nan)
