"""Times as a user types them on the command line, and as the answers show them."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from bessd.analysis.reader.stamps import NO_OFFSET, parse_stamps
from bessd.errors import InputError

LATEST_S = 1e11  # in the year 5138
_EXAMPLE = "2027-03-01T03:12:00+01:00"


class TimeZone(NamedTuple):
    """For the times that are typed with no offset, and for all that are shown."""

    info: tzinfo = UTC

    @classmethod
    def named(cls, name: str | None) -> Self:
        try:
            return cls(UTC if name is None or name.upper() == "UTC" else ZoneInfo(name))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            cause = f"{name!r:.60} is not a time zone such as Europe/Berlin or UTC"
            raise InputError(f"--timezone: {cause}") from None

    def __str__(self) -> str:
        return str(self.info)

    def local(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(round(time_s, 3), self.info)

    def iso(self, time_s: float) -> str:
        local = self.local(time_s)
        return local.isoformat(timespec="milliseconds" if local.microsecond else "seconds")

    def show(self, time_s: float, form: str = "%Y-%m-%d %H:%M:%S") -> str:
        return self.local(time_s).strftime(form)

    def show_ms(self, time_s: float) -> str:
        return self.show(time_s, "%Y-%m-%d %H:%M:%S.%f")[:-3]

    def next_midnight_s(self, time_s: float) -> float:
        day = self.local(time_s).date() + timedelta(days=1)
        return datetime(day.year, day.month, day.day, tzinfo=self.info).timestamp()

    def parse(self, text: str, option: str) -> float:
        """A date, a date and a time, or seconds since the epoch."""
        text, time_s = text.strip()[:100], math.nan
        if re.fullmatch(r"\d{9,11}(\.\d*)?", text, re.ASCII):
            time_s = float(text)
        else:
            with suppress(ValueError, OverflowError):
                typed = _typed(text, option)
                time_s = (typed if typed.tzinfo else typed.replace(tzinfo=self.info)).timestamp()
        if not 0 <= time_s <= LATEST_S:
            raise InputError(f"{option}: {text!r} is not a date and time such as {_EXAMPLE}")
        return time_s

    def period(self, start: str | None, end: str | None) -> tuple[float, float]:
        """An end that is not given is infinite."""
        start_s = -math.inf if start is None else self.parse(start, "--start")
        end_s = math.inf if end is None else self.parse(end, "--end")
        if start_s >= end_s:
            raise InputError("--end must come after --start")
        return start_s, end_s


def _typed(text: str, option: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(re.sub(r" ?(UTC|Z)$", "Z", text.upper()))
    stamps = parse_stamps([text], dated=True)
    readings_s = {float(s[0]) for s in (stamps.day_first_s, stamps.month_first_s) if s[0] >= 0}
    if len(readings_s) > 1:
        raise InputError(f"{option}: {text!r} has the day or the month first; write {_EXAMPLE}")
    (wall_s,) = readings_s
    if (offset_min := int(stamps.offset_min[0])) == NO_OFFSET:
        return datetime.fromtimestamp(wall_s, UTC).replace(tzinfo=None)
    return datetime.fromtimestamp(wall_s - 60 * offset_min, UTC)
