"""When each row of a schedule begins and ends, by the clock of whichever zone it names."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from bessd.analysis.reader.hints import Hints, quoted
from bessd.analysis.reader.numbers import number
from bessd.analysis.reader.stamps import DAY_S, NO_OFFSET, parse_stamps, stamp_kind
from bessd.errors import InputError

ZONE_NAME = re.compile(r"[\[(]?([A-Z][A-Za-z]+(?:/[A-Za-z_-]+){1,2})[\])]?$")
SPREADSHEET_DAYS = (30_000, 80_000)  # since 1900: the numbers that can be taken for a date
_SPREADSHEET_1970 = 25_569
_EPOCH = datetime(1970, 1, 1)


class WrittenTime(NamedTuple):
    """A time as a file gives it."""

    text: str
    wall: datetime
    zone: tzinfo

    @property
    def instants_s(self) -> tuple[float, float]:
        """Two in rising order where the clock shows it twice, and falling where it never does."""
        first, second = (self.wall.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1))
        return first.timestamp(), second.timestamp()

    @property
    def exists(self) -> bool:
        return self.instants_s[0] <= self.instants_s[1]


class Timetable:
    def __init__(self, source: str, heading: str, hints: Hints, now_s: float) -> None:
        """`heading` is the names of the time's columns, which may say its zone."""
        self._source, self._hints, self._now_s = source, hints, now_s
        self._heading = set(re.findall(r"[a-z]+", heading.lower()))

    def read(self, cells: list[str], lines: list[int]) -> list[WrittenTime]:
        bare = [as_stamp(ZONE_NAME.sub("", cell).strip()) for cell in cells]
        stamps = parse_stamps(bare, dated=True)
        # A schedule is for the coming days, which settles 01/02 against 02/01.
        walls_s = min(
            (stamps.day_first_s, stamps.month_first_s),
            key=lambda each_s: np.nan_to_num(abs(each_s - self._now_s), nan=1e12).sum(),
        )
        found = []
        for cell, line, wall_s, offset_min in zip(
            cells, lines, walls_s.tolist(), stamps.offset_min.tolist(), strict=True
        ):
            if math.isnan(wall_s):
                lacks = "has no date" if stamp_kind(cell) == "clock" else "is not a date and time"
                raise self.error(line, f"{quoted(cell)} {lacks}")
            wall = _EPOCH + timedelta(seconds=round(wall_s, 3))
            found.append(WrittenTime(cell, wall, self._zone(cell, line, wall, offset_min)))
        return found

    def starts_s(self, starts: list[WrittenTime], lines: list[int]) -> list[float]:
        """Where the clock goes back, the rows pass through that hour twice."""
        found, unsure, went_back = [-math.inf], None, False
        for start, line in zip(starts, lines, strict=True):
            first_s, second_s = start.instants_s
            if second_s <= found[-1]:
                raise self.error(line, f"{quoted(start.text)} is not after the row above")
            if first_s < second_s:
                unsure, went_back = unsure or (line, start), went_back or first_s <= found[-1]
            found.append(first_s if first_s > found[-1] else second_s)
        if unsure and not went_back:
            raise self.error(
                unsure[0],
                f"{quoted(unsure[1].text)} comes twice, as the clocks go back, but is listed "
                "once; list that hour twice, or add offsets such as +02:00",
            )
        return found[1:]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._source}, line {line}: {cause}")

    def _zone(self, cell: str, line: int, wall: datetime, offset_min: int) -> tzinfo:
        if offset_min != NO_OFFSET:
            return timezone(timedelta(minutes=offset_min))
        if named := ZONE_NAME.search(cell):
            with suppress(KeyError, ValueError, OSError):
                return ZoneInfo(named[1])
            raise self.error(line, f"{quoted(named[1])} is no time zone")
        if self._hints.timezone:
            return ZoneInfo(self._hints.timezone)
        if self._heading & {"utc", "gmt"} and not self._heading & {"bst", "offset"}:
            return UTC
        central = ZoneInfo("Europe/Brussels")
        # In summer, CET alone may mean the wall clock or winter time.
        if self._heading & {"cest", "mesz"} or (
            self._heading & {"cet", "mez"} and not central.dst(wall)
        ):
            return central
        cause = "give one, as in +01:00 or with --timezone Europe/Berlin"
        raise self.error(line, f"{quoted(cell)} has no time zone; {cause}")


def end_s(start: WrittenTime, start_s: float, end: WrittenTime, next_s: float) -> float:
    """NaN if it is not after its start."""
    instants_s = end.instants_s if end.exists else end.instants_s[:1]
    found_s = next((each_s for each_s in instants_s if each_s > start_s), math.nan)
    # 02:45 to 03:00, just before the clocks go back, is a quarter of an hour.
    by_the_wall_s = start_s + (end.wall - start.wall).total_seconds()
    return by_the_wall_s if start_s < by_the_wall_s <= next_s < found_s else found_s


def as_stamp(cell: str) -> str:
    """A spreadsheet's count of days, spelled out."""
    if SPREADSHEET_DAYS[0] < (days := number(cell)) < SPREADSHEET_DAYS[1]:
        wall = _EPOCH + timedelta(seconds=round((days - _SPREADSHEET_1970) * DAY_S))
        return str(wall).removesuffix(" 00:00:00")
    return re.sub(r"\s*\((\w+)\)$", r" \1", cell)
