"""The rows of several files on one rising time axis, with the gaps marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.chunks import MONOTONIC, Chunk
from bessd.analysis.reader.hints import Hints, Notify
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.stamps import DAY_S, NO_OFFSET
from bessd.analysis.reader.time_columns import DATED
from bessd.analysis.reader.wall_clock import (
    HOUR_S,
    ClockOffset,
    WallClock,
    guess_zone,
    hour_jumps,
    sure_zone,
    zone_offsets_min,
)
from bessd.errors import InputError

GAP_PERIODS = 1.75  # one missing row is a gap; an uneven clock is not
MAX_LISTED = 5
_CLOCK_STEP_S = 0.5
_WRAPS_S = {"time of day": DAY_S, "minutes and seconds": HOUR_S}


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

    def report_left_out(self, valid: NDArray[np.bool_], notify: Notify) -> None:
        if count := np.count_nonzero(~valid):
            where = self.where(int(valid.argmin()))
            notify(f"{where}: left out {count} row(s) with a missing or impossible value")


def join(chunks: list[Chunk], hints: Hints, notify: Notify) -> Series:
    """Put the chunks in order, and say what was odd about their times."""
    dated = are_dated(chunks)
    order = date_order(chunks, hints, notify)
    for chunk in chunks:
        tidy(chunk, order, notify)
        _spread_shared_times(chunk, hints)
    if dated:
        chunks = sorted(chunks, key=first_instant_s)
    else:
        _put_in_a_row(chunks, notify)

    wall_s = _joined([chunk.wall_s for chunk in chunks])
    offset_min = np.concatenate([chunk.offset_min for chunk in chunks])
    names = [name for name in chunks[0].values if all(name in chunk.values for chunk in chunks)]
    values = {name: _joined([chunk.values[name] for chunk in chunks]) for name in names}
    zoned = dated and _fill_offsets(chunks, wall_s, offset_min, notify)
    offset_min[offset_min == NO_OFFSET] = 0
    t_s = wall_s - wall_s[0]
    if offset_min.min() < offset_min.max():
        t_s -= (offset_min - offset_min[0]) * 60.0
    if MONOTONIC in values:
        t_s = _by_monotonic_clock(t_s, values.pop(MONOTONIC))
    t_s.round(6, out=t_s)

    clock = None
    if dated or chunks[0].time.kind == "time of day":
        clock = WallClock(_settings(t_s, wall_s, offset_min if zoned else None), dated)
    series = Series(
        t_s,
        values,
        gaps=np.empty(0, np.intp),
        samples=len(t_s),
        clock=clock,
        files=[chunk.name for chunk in chunks],
        first_rows=np.cumsum([0] + [len(chunk.lines) for chunk in chunks[:-1]]),
        lines=_joined([chunk.lines for chunk in chunks]),
    )
    for setting in clock.settings[1 : MAX_LISTED + 1] if clock else ():
        row = int(np.argmax(t_s == setting.t_s))
        notify(f"{series.where(row)}: the clock was set to {series.when(row)}; time runs on")
    return _with_gaps(_without_repeats(series, notify), hints, notify)


def are_dated(chunks: list[Chunk]) -> bool:
    if len({chunk.time.kind in DATED or chunk.time.kind for chunk in chunks}) > 1:
        kinds = {chunk.time.kind: chunk.name for chunk in chunks}
        described = "; ".join(f"{name}: {kind}" for kind, name in kinds.items())
        raise InputError(f"the files count time in different ways ({described})")
    return chunks[0].time.kind in DATED


def tidy(chunk: Chunk, date_order: str | None, notify: Notify) -> bool:
    """Leave only rows with a time, the oldest first. Return whether it had to be turned round."""
    if chunk.month_first_s is not None and date_order == "month-first":
        chunk.wall_s = chunk.month_first_s
    chunk.month_first_s = None
    _drop_unreadable(chunk, notify)
    turned = _put_oldest_first(chunk, notify)
    if chunk.time.marks_end:
        chunk.wall_s = chunk.wall_s - usual_step_s(chunk.wall_s)
        chunk.time = replace(chunk.time, marks_end=False)
    return turned


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.ascontiguousarray(arrays[0]) if len(arrays) == 1 else np.concatenate(arrays)


def first_instant_s(chunk: Chunk) -> float:
    offset_min = int(chunk.offset_min[0])
    return float(chunk.wall_s[0]) - (0 if offset_min == NO_OFFSET else offset_min * 60)


def usual_step_s(t_s: Floats) -> float:
    """The usual step, or 0 for a single row."""
    stride = 1 + 2 * (len(t_s) // 20_000)  # odd, in case steps alternate
    steps_s = t_s[1::stride] - t_s[:-1:stride]
    if not len(steps_s):
        return 0.0
    return float(np.quantile(steps_s, 0.5, method="lower"))


def date_order(chunks: list[Chunk], hints: Hints, notify: Notify) -> str | None:
    ambiguous = [chunk for chunk in chunks if chunk.month_first_s is not None]
    if not ambiguous:
        return None
    month_first = [p.wall_s if p.month_first_s is None else p.month_first_s for p in chunks]
    return hints.date_order or _likely_date_order(
        {"day-first": _joined([p.wall_s for p in chunks]), "month-first": _joined(month_first)},
        ambiguous[0].name,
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


def _drop_unreadable(chunk: Chunk, notify: Notify) -> None:
    unreadable = np.isnan(chunk.wall_s)
    if not (count := int(unreadable.sum())):
        return
    where = f"{chunk.name}, line {chunk.lines[unreadable.argmax()]}"
    footer = int(unreadable[::-1].argmin())
    if count == len(unreadable) or count - (footer if footer < 20 else 0) > len(unreadable) / 2:
        raise InputError(
            f"{where}: no time can be read in {count} of {len(unreadable)} rows; "
            "see --time-column and --date-order"
        )
    what = "a footer, or cut short" if count == footer else "cut short, or with no readable time"
    notify(f"{where}: left out {count} row(s): {what}")
    chunk.keep(~unreadable)


def _put_oldest_first(chunk: Chunk, notify: Notify) -> bool:
    later, earlier = chunk.wall_s[1:], chunk.wall_s[:-1]
    backwards = np.count_nonzero(later < earlier)
    if turned := bool(backwards > 1 and backwards > 3 * np.count_nonzero(later > earlier)):
        notify(f"{chunk.name}: the newest row comes first; read from the last line up")
        chunk.keep(slice(None, None, -1))
    if wrap_s := _WRAPS_S.get(chunk.time.kind):
        chunk.wall_s[1:] += wrap_s * np.cumsum(np.diff(chunk.wall_s) < -wrap_s / 2)
    return turned


def _spread_shared_times(chunk: Chunk, hints: Hints) -> None:
    """Rows share a time where the clock is written more coarsely than they were sampled."""
    if not hints.sample_period_s:
        return
    firsts = np.flatnonzero(np.diff(chunk.wall_s, prepend=np.nan))
    counts = np.diff(firsts, append=len(chunk.wall_s))
    ranks = np.arange(len(chunk.wall_s)) - np.repeat(firsts, counts)
    if len(counts) > 1 and counts[1] > counts[0]:  # the file begins in the middle of a tick
        ranks[: counts[0]] += counts[1] - counts[0]
    chunk.wall_s = chunk.wall_s + ranks * hints.sample_period_s


def _put_in_a_row(chunks: list[Chunk], notify: Notify) -> None:
    for before, chunk in pairwise(chunks):
        behind_s = before.wall_s[-1] - chunk.wall_s[0]
        if wrap_s := _WRAPS_S.get(chunk.time.kind):
            chunk.wall_s += wrap_s * max(0, round(behind_s / wrap_s))
        elif behind_s > 0:
            notify(f"{chunk.name}: its time starts again; took it to follow {before.name} at once")
            chunk.wall_s += behind_s + (usual_step_s(before.wall_s) or usual_step_s(chunk.wall_s))


def _fill_offsets(
    chunks: list[Chunk], wall_s: Floats, offset_min: NDArray[np.int16], notify: Notify
) -> bool:
    """Give local times their offsets from UTC. Return whether these are known, not guessed."""
    local = offset_min == NO_OFFSET
    if not local.any():
        return True
    named, *others = {chunk.time.zone for chunk in chunks if NO_OFFSET in chunk.offset_min}
    known = None if others else sure_zone(named, wall_s)
    if not local.all() and not known:
        chunk = next(chunk for chunk in chunks if NO_OFFSET in chunk.offset_min)
        raise InputError(
            f"{chunk.name}, line {chunk.lines[chunk.offset_min.argmin()]}: this time has no UTC "
            "offset, but others have; give its zone with --timezone"
        )
    if zone := known or guess_zone(wall_s):
        offset_min[local] = zone_offsets_min(wall_s[local], zone)
    if zone and not known:
        notify(
            f"{chunks[0].name}: took a jump of an hour for daylight saving, as in {zone}; "
            "--timezone UTC says that it is not"
        )
    return bool(known)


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
    originals = kept[np.searchsorted(t_s[kept], t_s[stale])]
    copies = t_s[originals] == t_s[stale]
    for values in series.values.values():
        copies &= np.isclose(values[originals], values[stale], rtol=1e-12, equal_nan=True)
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
        period_s = usual_step_s(t_s[first:end]) or usual_step_s(t_s)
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
