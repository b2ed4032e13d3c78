"""The rows of several files on one rising time axis, with the gaps marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.chunks import MONOTONIC, Part
from bessd.analysis.reader.hints import Hints, Notify
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.stamps import DAY_S, NO_OFFSET
from bessd.analysis.reader.wall_clock import (
    ClockOffset,
    WallClock,
    guess_zone,
    hour_jumps,
    zone_offsets_min,
)
from bessd.errors import InputError

GAP_PERIODS = 1.75  # one missing row is a gap; an uneven clock is not
MAX_LISTED = 5
_CLOCK_STEP_S = 0.5
_DATED = ("date and time", "epoch", "spreadsheet date")


@dataclass(frozen=True)
class Series:
    t_s: Floats  # rising, from 0
    values: dict[str, Floats]  # those that every file has
    gaps: NDArray[np.intp]  # the rows after which rows are missing
    samples: int
    clock: WallClock | None
    files: list[str]
    first_rows: NDArray[np.intp]  # of each file
    lines: NDArray[np.uint32]

    def where(self, row: int) -> str:
        file = self.files[np.searchsorted(self.first_rows, row, "right") - 1]
        return f"{file}, line {self.lines[row]}"

    def when(self, row: int) -> str:
        t_s = float(self.t_s[row])
        return self.clock.show(t_s) if self.clock else f"{t_s:.10g} s"


def join(parts: list[Part], hints: Hints, notify: Notify) -> Series:
    """Put the parts in order, and say what was odd about their times."""
    dated = are_dated(parts)
    order = date_order(parts, hints, notify)
    for part in parts:
        tidy(part, order, notify)
        _spread_shared_times(part, hints)
    if dated:
        parts = sorted(parts, key=first_instant_s)
    else:
        _put_in_a_row(parts, notify)

    wall_s = _joined([part.wall_s for part in parts])
    offset_min = np.concatenate([part.offset_min for part in parts])
    names = [name for name in parts[0].values if all(name in part.values for part in parts)]
    values = {name: _joined([part.values[name] for part in parts]) for name in names}
    zoned = dated and _fill_offsets(parts, wall_s, offset_min, hints, notify)
    offset_min[offset_min == NO_OFFSET] = 0
    t_s = wall_s - wall_s[0]
    if offset_min.min() < offset_min.max():
        t_s -= (offset_min - offset_min[0]) * 60.0
    if MONOTONIC in values:
        t_s = _by_monotonic_clock(t_s, values.pop(MONOTONIC))
    t_s.round(6, out=t_s)

    clock = None
    if dated or parts[0].kind == "time of day":
        clock = WallClock(_settings(t_s, wall_s, offset_min if zoned else None), dated)
    series = Series(
        t_s,
        values,
        gaps=np.empty(0, np.intp),
        samples=len(t_s),
        clock=clock,
        files=[part.name for part in parts],
        first_rows=np.cumsum([0] + [len(part.lines) for part in parts[:-1]]),
        lines=_joined([part.lines for part in parts]),
    )
    for setting in clock.settings[1 : MAX_LISTED + 1] if clock else ():
        row = int(np.argmax(t_s == setting.t_s))
        notify(f"{series.where(row)}: the clock was set to {series.when(row)}; time runs on")
    return _with_gaps(_without_repeats(series, notify), hints, notify)


def are_dated(parts: list[Part]) -> bool:
    if len({part.kind in _DATED or part.kind for part in parts}) > 1:
        kinds = {part.kind: part.name for part in parts}
        told = "; ".join(f"{name}: {kind}" for kind, name in kinds.items())
        raise InputError(f"the files count time in different ways ({told})")
    return parts[0].kind in _DATED


def tidy(part: Part, date_order: str | None, notify: Notify) -> bool:
    """Leave only rows with a time, the oldest first. Return whether it had to be turned round."""
    if part.month_first_s is not None and date_order == "month-first":
        part.wall_s = part.month_first_s
    part.month_first_s = None
    _drop_unreadable(part, notify)
    return _put_oldest_first(part, notify)


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.ascontiguousarray(arrays[0]) if len(arrays) == 1 else np.concatenate(arrays)


def first_instant_s(part: Part) -> float:
    offset_min = int(part.offset_min[0])
    return float(part.wall_s[0]) - (0 if offset_min == NO_OFFSET else offset_min * 60)


def _period_s(t_s: Floats) -> float:
    """The usual step, or 0 for a single row."""
    stride = 1 + 2 * (len(t_s) // 20_000)  # odd, in case steps alternate
    steps_s = t_s[1::stride] - t_s[:-1:stride]
    if not len(steps_s):
        return 0.0
    return float(np.quantile(steps_s, 0.5, method="lower"))


def date_order(parts: list[Part], hints: Hints, notify: Notify) -> str | None:
    doubtful = [part for part in parts if part.month_first_s is not None]
    if not doubtful:
        return None
    month_first = [p.wall_s if p.month_first_s is None else p.month_first_s for p in parts]
    return hints.date_order or _likely_date_order(
        {"day-first": _joined([p.wall_s for p in parts]), "month-first": _joined(month_first)},
        doubtful[0].name,
        notify,
    )


def _likely_date_order(readings: dict[str, Floats], name: str, notify: Notify) -> str:
    readings = {order: wall_s[~np.isnan(wall_s)] for order, wall_s in readings.items()}
    if len({len(wall_s) for wall_s in readings.values()}) > 1:
        return max(readings, key=lambda order: len(readings[order]))
    # A wrong order turns each midnight into a month, and moves the days when clocks change.
    unbroken = [
        order
        for order, wall_s in readings.items()
        if np.diff(np.sort(wall_s)).max(initial=0) < DAY_S
    ]
    if not unbroken or (len(unbroken) == 2 and len(hour_jumps(readings["day-first"]))):
        raise InputError(
            f"{name}: the dates can be read day first or month first, with different results; "
            "give --date-order day-first or --date-order month-first"
        )
    notify(f"{name}: the dates could be either way; took them {unbroken[0]} (see --date-order)")
    return unbroken[0]


def _drop_unreadable(part: Part, notify: Notify) -> None:
    unreadable = np.isnan(part.wall_s)
    if not (count := int(unreadable.sum())):
        return
    where = f"{part.name}, line {part.lines[unreadable.argmax()]}"
    footer = int(unreadable[::-1].argmin())
    if count == len(unreadable) or count - (footer if footer < 20 else 0) > len(unreadable) / 2:
        raise InputError(
            f"{where}: no time can be read in {count} of {len(unreadable)} rows; "
            "see --time-column and --date-order"
        )
    what = "a footer, or cut short" if count == footer else "cut short, or with no readable time"
    notify(f"{where}: left out {count} row(s): {what}")
    part.keep(~unreadable)


def _put_oldest_first(part: Part, notify: Notify) -> bool:
    later, earlier = part.wall_s[1:], part.wall_s[:-1]
    backwards = np.count_nonzero(later < earlier)
    if turned := bool(backwards > 1 and backwards > 3 * np.count_nonzero(later > earlier)):
        notify(f"{part.name}: the newest row comes first; read from the last line up")
        part.keep(slice(None, None, -1))
    if part.kind == "time of day":
        part.wall_s[1:] += DAY_S * np.cumsum(np.diff(part.wall_s) < -DAY_S / 2)
    return turned


def _spread_shared_times(part: Part, hints: Hints) -> None:
    """Rows share a time where the clock is written more coarsely than they were sampled."""
    if not hints.sample_period_s:
        return
    firsts = np.flatnonzero(np.diff(part.wall_s, prepend=np.nan))
    counts = np.diff(firsts, append=len(part.wall_s))
    ranks = np.arange(len(part.wall_s)) - np.repeat(firsts, counts)
    if len(counts) > 1 and counts[1] > counts[0]:  # the file begins in the middle of a tick
        ranks[: counts[0]] += counts[1] - counts[0]
    part.wall_s = part.wall_s + ranks * hints.sample_period_s


def _put_in_a_row(parts: list[Part], notify: Notify) -> None:
    for before, part in pairwise(parts):
        behind_s = before.wall_s[-1] - part.wall_s[0]
        if part.kind == "time of day":
            part.wall_s += DAY_S * max(0, round(behind_s / DAY_S))
        elif behind_s > 0:
            notify(f"{part.name}: its time starts again; took it to follow {before.name} at once")
            part.wall_s += behind_s + (_period_s(before.wall_s) or _period_s(part.wall_s))


def _fill_offsets(
    parts: list[Part], wall_s: Floats, offset_min: NDArray[np.int16], hints: Hints, notify: Notify
) -> bool:
    """Give local times their offsets from UTC. Return whether these are known, not guessed."""
    local = offset_min == NO_OFFSET
    if not local.any():
        return True
    if not local.all() and not hints.timezone:
        part = next(part for part in parts if NO_OFFSET in part.offset_min)
        raise InputError(
            f"{part.name}, line {part.lines[part.offset_min.argmin()]}: this time has no UTC "
            "offset, but others have; give its zone with --timezone"
        )
    if zone := hints.timezone or guess_zone(wall_s):
        offset_min[local] = zone_offsets_min(wall_s[local], zone)
    if zone and not hints.timezone:
        notify(
            f"{parts[0].name}: took a jump of an hour for daylight saving, as in {zone}; "
            "--timezone UTC says that it is not"
        )
    return bool(hints.timezone)


def _by_monotonic_clock(t_s: Floats, monotonic_s: Floats) -> Floats:
    """Trust the daemon's own clock while it ran, and the wall clock across its restarts."""
    own_s, wall_s = np.diff(monotonic_s), np.diff(t_s)
    running = own_s > 0
    period_s = float(np.median(own_s[running])) if running.any() else 1.0
    running &= (own_s < 10 * period_s) | (wall_s <= 0)
    # After a restart with the clock set back, all that is known is that there was a gap.
    steps_s = np.where(running, own_s, np.where(wall_s > 0, wall_s, 10 * period_s))
    return np.append(0.0, np.cumsum(np.rint(steps_s * 1e6)) / 1e6)  # whole microseconds add exactly


def _settings(
    t_s: Floats, wall_s: Floats, offset_min: NDArray[np.int16] | None
) -> tuple[ClockOffset, ...]:
    ahead_s = wall_s - t_s
    rows = [0]
    if np.ptp(ahead_s) > _CLOCK_STEP_S:
        rows += (np.flatnonzero(abs(np.diff(ahead_s)) > _CLOCK_STEP_S) + 1).tolist()
    return tuple(
        ClockOffset(
            float(t_s[row]),
            float(wall_s[row]),
            None if offset_min is None else 60.0 * int(offset_min[row]),
        )
        for row in rows
    )


def _without_repeats(series: Series, notify: Notify) -> Series:
    t_s = series.t_s
    if (t_s[1:] > t_s[:-1]).all():
        return series
    fresh = np.append(True, t_s[1:] > np.maximum.accumulate(t_s)[:-1])
    kept, stale = np.flatnonzero(fresh), np.flatnonzero(~fresh)
    twins = kept[np.searchsorted(t_s[kept], t_s[stale])]
    copies = t_s[twins] == t_s[stale]
    for values in series.values.values():
        copies &= np.isclose(values[twins], values[stale], rtol=1e-12, equal_nan=True)
    backwards = stale[~copies & (t_s[stale] < t_s[stale - 1])]
    if len(backwards):
        row = backwards[0]
        raise InputError(
            f"{series.where(row)}: time goes back from {series.when(row - 1)} to "
            f"{series.when(row)}; sort the rows, or give --timezone if the clocks changed"
        )
    if np.count_nonzero(~copies) > max(1, len(t_s) / 10):
        row = stale[copies.argmin()]
        raise InputError(
            f"{series.where(row)}: many rows share a time, like {series.when(row)}, but not their "
            "values; if they follow one another, give --sample-period"
        )
    notify(f"{series.where(stale[0])}: left out {len(stale)} row(s) that repeat an earlier time")
    return replace(
        series,
        t_s=t_s[kept],
        values={name: values[kept] for name, values in series.values.items()},
        first_rows=np.searchsorted(kept, series.first_rows),
        lines=series.lines[kept],
    )


def _with_gaps(series: Series, hints: Hints, notify: Notify) -> Series:
    t_s = series.t_s
    if len(t_s) < 2:
        raise InputError(f"{series.files[0]}: a recording needs at least two rows")
    found = []
    # Each file has its own rate, which also holds for the step to the next file.
    for first, end in pairwise([*series.first_rows, len(t_s)]):
        period_s = _period_s(t_s[first:end]) or _period_s(t_s)
        limit_s = hints.max_gap_s or GAP_PERIODS * period_s
        found.append(first + np.flatnonzero(np.diff(t_s[first : end + 1]) > limit_s + 1e-6))
    gaps = np.concatenate(found)
    lengths_s = t_s[gaps + 1] - t_s[gaps]
    for row, length_s in zip(gaps[:MAX_LISTED], lengths_s, strict=False):
        notify(f"{series.where(row + 1)}: a gap of {length_s:g} s after {series.when(row)}")
    if len(gaps):
        notify(
            f"{len(gaps)} gap(s), {lengths_s.sum():g} s in all, count as a lost source; "
            "--max-gap sets the longest step to interpolate across"
        )
    return replace(series, gaps=gaps)
