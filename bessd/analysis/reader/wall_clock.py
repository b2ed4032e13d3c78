"""The clock on the wall where a file was written: its changes, and times as users type them."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.cells import runs
from bessd.analysis.reader.hints import quoted
from bessd.analysis.reader.numbers import Floats, number
from bessd.analysis.reader.stamps import DAY_S, NO_OFFSET, parse_stamps, stamp_kind
from bessd.errors import InputError

HOUR_S = 3600
_QUARTER_S = 900  # clocks change only on a quarter of an hour
_EPOCH = datetime(1970, 1, 1)
# One zone for each widespread rule of daylight saving.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


@dataclass(frozen=True)
class ClockOffset:
    """At `t_s` the clock showed `wall_s`, and it ran on evenly until the next setting."""

    t_s: float
    wall_s: float
    offset_s: float | None = None  # from UTC


@dataclass(frozen=True)
class WallClock:
    settings: tuple[ClockOffset, ...]
    dated: bool = True

    @classmethod
    def starting(cls, start: datetime) -> "WallClock":
        offset = start.utcoffset()
        wall_s = (start.replace(tzinfo=None) - _EPOCH).total_seconds()
        return cls((ClockOffset(0.0, wall_s, None if offset is None else offset.total_seconds()),))

    def since(self, t_s: float) -> "WallClock":
        """The same clock for a recording that begins at `t_s`."""
        index = max(0, bisect_right(self.settings, t_s, key=lambda s: s.t_s) - 1)
        now, *later = self.settings[index:]
        first = ClockOffset(0.0, now.wall_s + t_s - now.t_s, now.offset_s)
        rest = (ClockOffset(s.t_s - t_s, s.wall_s, s.offset_s) for s in later)
        return WallClock((first, *rest), self.dated)

    def at(self, t_s: float) -> datetime:
        now = self.since(t_s).settings[0]
        zone = None if now.offset_s is None else timezone(timedelta(seconds=now.offset_s))
        return (_EPOCH + timedelta(seconds=now.wall_s)).replace(tzinfo=zone)

    def show(self, t_s: float) -> str:
        text = self.at(t_s).strftime("%Y-%m-%d %H:%M:%S.%f" if self.dated else "%H:%M:%S.%f")
        return text[:-3].removesuffix(".000")

    def find(self, text: str, from_s: float, to_s: float) -> float | None:
        """When the clock first showed this, between two moments."""
        dated = stamp_kind(text) != "clock"
        stamps = parse_stamps([text], dated)
        offset_min = int(stamps.offset_min[0])
        if dated and not self.dated:
            raise InputError(f"{quoted(text)}: the recording has no dates; give a time of day")
        if offset_min != NO_OFFSET and self.settings[0].offset_s is None:
            raise InputError(f"{quoted(text)}: the recording has no UTC offset; leave it out")
        found = []
        ends_s = [setting.t_s - 1e-3 for setting in self.settings[1:]] + [math.inf]
        for setting, end_s in zip(self.settings, ends_s, strict=True):
            low_s, high_s = max(setting.t_s, from_s) - 1e-6, min(end_s, to_s) + 1e-6
            shift_s = 0 if offset_min == NO_OFFSET else (setting.offset_s or 0) - offset_min * 60
            for wall_s in (stamps.day_first_s[0], stamps.month_first_s[0]):
                t_s = setting.t_s + float(wall_s) + shift_s - setting.wall_s
                t_s = t_s if dated else low_s + (t_s - low_s) % DAY_S
                if low_s <= t_s <= high_s:
                    found.append(round(t_s, 6))
        return min(found, default=None)


def typed_seconds(text: str) -> float | None:
    """The seconds that a user typed, or None if they typed a time for `WallClock.find`."""
    if stamp_kind(text):
        return None
    if math.isnan(seconds := number(text, unit="s")):
        raise InputError(
            f"{quoted(text)} is not a time; write it like 15:52:20, 2019-08-09 15:52 or 140 "
            "(seconds from the start)"
        )
    return seconds


def zone_offsets_min(wall_s: Floats, zone: str) -> NDArray[np.int16]:
    """Each row's offset from UTC. An hour that is written twice is summer time the first time."""
    quarters = wall_s // _QUARTER_S
    firsts, lengths = runs(quarters[1:] != quarters[:-1])
    latest, offsets = -math.inf, []
    for quarter in quarters[firsts].tolist():
        local = _EPOCH + timedelta(seconds=quarter * _QUARTER_S)
        local = local.replace(tzinfo=ZoneInfo(zone), fold=quarter <= latest)
        offsets.append((local.replace(tzinfo=UTC) - local.astimezone(UTC)).total_seconds() / 60)
        latest = max(latest, quarter)
    return np.repeat(np.array(offsets, np.int16), lengths)


def sure_zone(zone: str | None, wall_s: Floats) -> str | None:
    """In summer, CET alone may mean the wall clock or winter time."""
    if zone == "CET":
        summer = (zone_offsets_min(np.nan_to_num(wall_s), "Europe/Brussels") > 60).any()
        return None if summer else "Europe/Brussels"
    return zone


def hour_jumps(wall_s: Floats) -> NDArray[np.intp]:
    """The rows after which the clock is an hour out from where it would have been."""
    steps_s = np.diff(wall_s)
    rows = np.flatnonzero((steps_s > HOUR_S / 2) | (steps_s < -HOUR_S / 2))
    beside_s = np.minimum(abs(steps_s[rows - 1]), abs(steps_s[(rows + 1) % max(1, len(steps_s))]))
    late_s = steps_s[rows] - np.sign(steps_s[rows]) * HOUR_S
    return np.extract((late_s > 0) & (late_s <= np.minimum(2 * beside_s, _QUARTER_S)), rows)


def guess_zone(wall_s: Floats) -> str | None:
    """A zone whose daylight saving explains a jump of an hour, if there is such a jump."""
    for row in hour_jumps(wall_s):
        before, after = (_EPOCH + timedelta(seconds=wall) for wall in wall_s[row : row + 2])
        for zone in map(ZoneInfo, _ZONES):
            local = before.replace(tzinfo=zone), after.replace(tzinfo=zone, fold=1)
            utc = [moment.astimezone(UTC) for moment in local]
            exist = tuple(moment.astimezone(zone) for moment in utc) == local
            if exist and 0 < (utc[1] - utc[0]).total_seconds() <= _QUARTER_S:
                return zone.key
    return None
