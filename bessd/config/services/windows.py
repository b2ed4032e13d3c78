"""When a service runs, and the calendar arithmetic that the control core may not do itself."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bessd.config.schema import SettingError, Settings

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
DAY = timedelta(days=1)
DAY_S = 86400
ANY_MONDAY = date(2025, 1, 6)
MAX_DAYS_COMPARED = 60

zone = cache(ZoneInfo)  # so that the loop never reads a file


def _time(value: Any) -> str:
    """Write it as HH:MM:SS, or as a date and time."""
    text = value.isoformat() if isinstance(value, date) else value
    if not isinstance(text, str):
        raise ValueError(f'should be a time in quotes, such as "23:00", not {value!r:.40}')
    if clock := re.fullmatch(r"(\d\d?):([0-5]\d)(:[0-5]\d)?", text.strip(), re.ASCII):
        text = f"{clock[1]:0>2}:{clock[2]}{clock[3] or ':00'}"
        if text <= "24:00:00":
            return text
    elif re.match(r"(19[789]|2\d\d)\d-\d\d-\d\d[T ]\d\d:", text):
        try:
            return datetime.fromisoformat(text).isoformat()
        except ValueError:
            pass
    raise ValueError(f"should be a time such as 23:00 or 2027-01-31T23:00, not {value!r:.40}")


def _known_zone(name: str) -> str:
    try:
        zone(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r:.40} is not a time zone such as Europe/Oslo or UTC") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class TimeWindow(Settings):
    """Either every day from one time of day to the next, or once, between two dates."""

    start: Annotated[str, BeforeValidator(_time)]
    end: Annotated[str, BeforeValidator(_time)]
    days: Annotated[tuple[Day, ...], Field(min_length=1, max_length=7)] = DAYS  # on which it starts
    time_zone: TimeZone | None = None

    @property
    def daily(self) -> bool:
        return "T" not in self.start

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.daily == ("T" in self.end):
            raise SettingError("give start and end both a date, or neither", "end")
        ends = () if self.daily else (self.start, self.end)
        if not self.time_zone and (self.daily or not all(_parse(t).tzinfo for t in ends)):
            raise ValueError("needs a time_zone, such as Europe/Oslo or UTC")
        if not self.daily:
            if self.days != DAYS:
                raise SettingError("cannot go with a dated start and end", "days")
            start_s, end_s = self.span_on(ANY_MONDAY)
            if end_s <= start_s:
                raise SettingError("must come after start", "end")
        return self

    def span_on(self, day: date) -> tuple[float, float]:
        """In seconds since the epoch. A dated window has but one span, whatever the day."""
        if not self.daily:
            return self._instant_s(_parse(self.start)), self._instant_s(_parse(self.end))
        end_day = day + DAY if self.end <= self.start else day
        return self._instant_s(_on(day, self.start)), self._instant_s(_on(end_day, self.end))

    def runs_on(self, day: date) -> bool:
        return DAYS[day.weekday()] in self.days

    def next_span(self, wall_s: float) -> tuple[float, float]:
        """The first span that has not ended."""
        if self.daily:
            day = datetime.fromtimestamp(wall_s, zone(self.time_zone or "UTC")).date() - DAY
            while not (self.runs_on(day) and (span := self.span_on(day))[1] > max(span[0], wall_s)):
                day += DAY
            return span
        span = self.span_on(ANY_MONDAY)
        return span if span[1] > wall_s else (math.inf, math.inf)

    def _instant_s(self, local: datetime) -> float:
        """A time that comes twice is its first; one that the clocks skip is the moment they do."""
        if local.tzinfo:
            return local.timestamp()
        here = zone(self.time_zone or "UTC")
        first_s = local.replace(tzinfo=here).timestamp()
        other_s = local.replace(tzinfo=here, fold=1).timestamp()
        if first_s <= other_s:
            return first_s
        gap = range(int(other_s), int(first_s) + 1)
        jumped = bisect_left(
            gap, local, key=lambda s: datetime.fromtimestamp(s, here).replace(tzinfo=None)
        )
        return float(gap.start + jumped)


_parse = datetime.fromisoformat


def _on(day: date, time: str) -> datetime:
    hours, minutes, seconds = map(int, time.split(":"))
    return datetime(day.year, day.month, day.day) + timedelta(0, seconds, 0, 0, minutes, hours)


def open_at(windows: Sequence[TimeWindow] | None, wall_s: float) -> tuple[bool, float]:
    """Whether one of the windows is open, and when to ask again."""
    if windows is None:
        return True, math.inf
    spans = [window.next_span(wall_s) for window in windows]
    if ends_s := [end_s for start_s, end_s in spans if start_s <= wall_s]:
        return True, max(ends_s)
    return False, min((start_s for start_s, _ in spans), default=math.inf)


def open_together(schedules: Sequence[Sequence[TimeWindow] | None]) -> set[frozenset[int]]:
    """Which schedules, by index, are ever open at once: in a plain week, or in a dated window."""
    windows = [(index, window) for index, some in enumerate(schedules) for window in some or ()]
    dated = [(index, window.span_on(ANY_MONDAY)) for index, window in windows if not window.daily]
    days = sorted({day for _, span in dated for day in _days_around(*span)})[-MAX_DAYS_COMPARED:]
    spans = dated + [
        (index, window.span_on(day))
        for day in {*days, *(ANY_MONDAY + n * DAY for n in range(9))}
        for index, window in windows
        if window.daily and window.runs_on(day)
    ]
    edges = sorted(
        (at_s, way, i) for i, span in spans for at_s, way in zip(span, (1, -1), strict=True)
    )
    depth = [int(some is None) for some in schedules]
    groups = {frozenset(i for i, n in enumerate(depth) if n)}
    for _, way, index in edges:  # at one instant, closings sort first
        depth[index] += way
        if way > 0:
            groups.add(frozenset(i for i, n in enumerate(depth) if n > 0))
    return groups


def _days_around(start_s: float, end_s: float) -> Iterator[date]:
    first = datetime.fromtimestamp(start_s, UTC).date()
    for offset in range(-2, min(int((end_s - start_s) / DAY_S), 7) + 3):
        yield first + offset * DAY


def british_block(wall_s: float) -> int:
    """A number for each of the market's four-hour blocks, which run from 23:00 in London."""
    local = datetime.fromtimestamp(wall_s, zone("Europe/London"))
    return (24 * local.toordinal() + local.hour + 1) // 4
