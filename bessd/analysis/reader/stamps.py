"""Written dates and times to seconds.

One format string will not do for a column: spreadsheets drop zeros, fractions and the time at
midnight, and offsets change with the season. So cells are grouped by shape (their text with every
digit a 0), each shape is matched once, and its digits are read for the whole group by position.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import MAX_CELL_CHARS, Cells, Chars, as_cells, as_chars, runs
from bessd.analysis.reader.numbers import Floats

Ints = NDArray[np.int32]

DAY_S = 86400
NO_OFFSET = -32768
PERIOD = re.compile(r"\s(?:-|to|bis)\s|\u2013|(?<=^\d\d:\d\d)-(?=\d\d:\d\d$)")  # between its ends
ZONE_NAME = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Za-z_-]+){1,2}")
MINUTES_ALONE = re.compile(r"\d\d:\d\d[.,]\d")  # as a spreadsheet shows a time with a fraction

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
    rf"\s*\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?:(?P<sign>[-+])(?P<offset_h>00?)(?::?(?P<offset_min>00))?)?[\s()\[\]]*"
)
_FORMS = [
    re.compile(rf"[\s']*(?:[^\W\d]{{2,9}}[.,]*\s)??{form}\s*")  # a weekday may lead
    for form in (
        *(rf"{date}(?:(?:t|_|;\s*|,?\s+){_CLOCK}{_SUFFIX})?" for date in _DATES),
        rf"{_COMPACT_DATE}[t_\s]{_CLOCK}{_SUFFIX}",
        rf"{_COMPACT_DATE}[t_\s]?(?P<hour>00)(?P<minute>00)(?P<second>00){_FRACTION}{_SUFFIX}",
        rf"(?=00?[ab]?:){_CLOCK}{_SUFFIX}",
        r"(?P<minute>00):(?P<second>00)[.,](?P<fraction>0)",
    )
]
_SHAPE = str.maketrans("123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", "000000000abcdefghijklmnopqrstuvwxyz")


@dataclass(frozen=True)
class Stamps:
    """Wall-clock seconds since 1970, or since midnight with no date. NaN where unreadable."""

    day_first_s: Floats
    month_first_s: Floats
    offset_min: NDArray[np.int16]  # from UTC, or NO_OFFSET

    def later(self, seconds: Floats) -> "Stamps":
        return Stamps(self.day_first_s + seconds, self.month_first_s + seconds, self.offset_min)

    def read_either_way(self) -> bool:
        one, other = self.day_first_s, self.month_first_s
        return one is not other and not np.array_equal(one, other, equal_nan=True)


@lru_cache(maxsize=1024)
def _form(shape: str) -> re.Match[str] | None:
    if len(shape) > MAX_CELL_CHARS:
        return None
    return next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None)


def stamp_kind(cell: str) -> str | None:
    """Whether a cell holds a "date", a "clock" time, "both", or neither. It may be a period."""
    start = PERIOD.split(ZONE_NAME.sub("", cell))[0] if ":" in cell else cell
    if not (form := _form(start.translate(_SHAPE))):
        return None
    if "year" not in form.groupdict():
        return "clock"
    return "both" if form["hour"] else "date"


def parse_stamps(texts: Sequence[str] | Cells, dated: bool) -> Stamps:
    """Read cells that have dates or, if not `dated`, cells that hold only a time of day."""
    cells = as_cells(texts)
    chars = as_chars(cells)
    digits = chars - np.uint8(ord("0"))
    digits *= digits < 10
    shapes = chars - digits
    if len(cells) and (shapes == shapes[:, :1]).all():
        return _read_alike(cells[0].decode(), digits, dated)
    stamps = _unreadable(len(cells))
    keys = np.ascontiguousarray(shapes.T).view(cells.dtype).ravel()
    order = np.argsort(keys, kind="stable")
    firsts, _ = runs(keys[order[1:]] != keys[order[:-1]])
    for rows in filter(len, np.split(order, firsts)):
        group = _read_alike(cells[rows[0]].decode(), digits[:, rows], dated)
        stamps.day_first_s[rows] = group.day_first_s
        stamps.month_first_s[rows] = group.month_first_s
        stamps.offset_min[rows] = group.offset_min
    return stamps


def _unreadable(count: int) -> Stamps:
    offset_min = np.full(count, NO_OFFSET, np.int16)
    return Stamps(np.full(count, np.nan), np.full(count, np.nan), offset_min)


def _read_alike(example: str, digits: Chars, dated: bool) -> Stamps:
    """Read cells that all have the shape of this one."""
    count = digits.shape[1]
    form = _form(example.translate(_SHAPE))
    if not form or dated != ("year" in form.groupdict()):
        return _unreadable(count)
    has = {name: part for name, part in form.groupdict().items() if part}

    def span(name: str) -> slice:
        start, end = form.span(name) if name in has else (0, 0)
        return slice(len(example[:start].encode()), len(example[:end].encode()))

    def field(name: str, rows: slice | NDArray[np.intp] = slice(None)) -> Ints:
        value = np.zeros(count, np.int32)[rows]
        for position in digits[span(name), rows][:9]:
            value *= 10
            value += position
        return value

    hour, minute, second = field("hour"), field("minute"), field("second")
    if "half" in has:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (has["half"] == "p"))
    clock_s = hour * 3600 + minute * 60 + second
    time_s = clock_s.astype(np.float64)
    if "fraction" in has:
        time_s += field("fraction") / 10 ** len(has["fraction"][:9])
    # 24:00:00 and the leap second 23:59:60 are both the next midnight.
    time_s[(minute > 59) | (second > 60) | ((clock_s > DAY_S) & dated)] = np.nan

    offset_min = np.full(count, NO_OFFSET, np.int16)
    if "sign" in has:
        offset_min[:] = (field("offset_h") * 60 + field("offset_min")) * int(has["sign"] + "1")
        time_s[abs(offset_min) > 14 * 60] = np.nan
    elif "zone" in has:
        offset_min[:] = _ZONE_HOURS[has["zone"]] * 60
    if not dated:
        return Stamps(time_s, time_s, offset_min)

    # The calendar is slow, so work out each run of one date only once.
    date = digits[: max(span("year").stop, span("day").stop)]
    firsts, lengths = runs((date[:, 1:] != date[:, :-1]).any(axis=0))
    year, day = field("year", firsts), field("day", firsts)
    month = np.full_like(day, _MONTHS[has["name"]]) if "name" in has else field("month", firsts)
    if len(has["year"]) == 2:
        year += np.where(year < 70, 2000, 1900)
    day_first_s = month_first_s = time_s + _midnight_s(year, month, day).repeat(lengths)
    if "either_order" in has:
        month_first_s = time_s + _midnight_s(year, day, month).repeat(lengths)
    return Stamps(day_first_s, month_first_s, offset_min)


def _midnight_s(year: Ints, month: Ints, day: Ints) -> Floats:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists & (year >= 1900) & (year < 2200), dates.astype(np.int64) * DAY_S, np.nan)
