"""A grid's frequency and voltage over time."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from bessd.analysis.reader.hints import quoted
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.wall_clock import WallClock, typed_seconds
from bessd.errors import InputError

_SAME_TIME_S = 1e-6


@dataclass(frozen=True, eq=False)
class Recording:
    """`Recording(t_s, frequency_hz)` is enough for a synthetic event."""

    t_s: Floats  # rising, from 0
    frequency_hz: Floats  # NaN where the source is lost
    voltage_pu: Floats | None = None
    start: datetime | None = None
    samples: int = 0  # rows read; by default, one for each time
    clock: WallClock | None = None  # by default, it runs on from `start`
    added_s: Floats = field(default_factory=lambda: np.empty(0))  # times that are not rows

    def __post_init__(self) -> None:
        for name in ("t_s", "frequency_hz", "voltage_pu"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.ascontiguousarray(values, np.float64))
                if len(values) != len(self.t_s):
                    raise ValueError(f"{name} needs one value for each time")
        if not len(self.t_s) or self.t_s[0] != 0 or not (self.t_s[1:] > self.t_s[:-1]).all():
            raise ValueError("t_s must rise from 0")
        if not self.samples:
            object.__setattr__(self, "samples", len(self.t_s) - len(self.added_s))
        if self.start and not self.clock:
            object.__setattr__(self, "clock", WallClock.starting(self.start))
        elif self.clock and self.clock.dated and not self.start:
            object.__setattr__(self, "start", self.clock.at(0.0))

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1])

    @property
    def range_hz(self) -> tuple[float, float]:
        """NaN if there is no valid frequency."""
        return float(np.fmin.reduce(self.frequency_hz)), float(np.fmax.reduce(self.frequency_hz))

    @property
    def nominal_frequency_hz(self) -> float:
        """50 or 60, whichever the frequency is nearer to."""
        high, low = (self.frequency_hz > 55).sum(), (self.frequency_hz <= 55).sum()
        return 60.0 if high > low else 50.0

    def at(self, t_s: Floats) -> tuple[Floats, Floats]:
        """Frequency and voltage, linear between samples; NaN in a gap and outside the recording."""
        t_s = np.asarray(t_s, np.float64)
        left = np.maximum(np.searchsorted(self.t_s, t_s + _SAME_TIME_S, "right") - 1, 0)
        right = np.minimum(left + 1, len(self.t_s) - 1)
        past_s, step_s = t_s - self.t_s[left], self.t_s[right] - self.t_s[left]
        share = past_s / np.where((step_s > 0) & (past_s > 0), step_s, np.nan)
        on_sample = abs(past_s) <= _SAME_TIME_S  # it stays valid beside one that is not

        def between(values: Floats) -> Floats:
            low = values[left]
            return np.where(on_sample, low, low + share * (values[right] - low))

        voltage_pu = np.ones_like(t_s) if self.voltage_pu is None else between(self.voltage_pu)
        return between(self.frequency_hz), voltage_pu

    def window(
        self, start: str | None, end: str | None = None, seconds: float | None = None
    ) -> "Recording":
        """The part from `start` to `end`, or for `seconds`, with its own time from 0.

        Each bound is a time on the recording's own clock, or seconds from its first row.
        """
        if start is None and end is None and seconds is None:
            return self
        return self._cut(*self.bounds_s(start, end, seconds))

    def bounds_s(
        self, start: str | None, end: str | None = None, seconds: float | None = None
    ) -> tuple[float, float]:
        if end is not None and seconds is not None:
            raise InputError("give an end or a number of seconds, not both")
        # The last row stands for its whole period: a file that ends at 17:59:59 reaches 18:00.
        reach_s = self.duration_s + float(np.diff(self.t_s[-2:]).sum())
        from_s = 0.0 if start is None else self._find(start, 0.0, self.duration_s)
        to_s = self.duration_s if end is None else self._find(end, from_s, reach_s)
        if seconds is not None:
            to_s = from_s + seconds
            if to_s > reach_s + _SAME_TIME_S:
                raise InputError(
                    f"{seconds:g} s from {self.time_of(from_s)} is outside {self._extent()}"
                )
        if not min(to_s, self.duration_s) > from_s + _SAME_TIME_S:
            raise InputError(f"the window must end after its start, {self.time_of(from_s)}")
        return from_s, min(to_s, self.duration_s)

    def time_of(self, t_s: float) -> str:
        return self.clock.show(t_s) if self.clock else f"{t_s:.10g} s"

    def _extent(self) -> str:
        return (
            f"the recording, which runs from {self.time_of(0.0)} to {self.time_of(self.duration_s)}"
            + (f" ({self.duration_s:.10g} s)" if self.clock else "")
        )

    def _find(self, text: str, from_s: float, to_s: float) -> float:
        t_s = typed_seconds(text)
        if t_s is None:
            if not self.clock:
                raise InputError(f"{quoted(text)}: the recording has no clock; give seconds")
            t_s = self.clock.find(text, from_s, to_s)
            t_s = self.clock.find(text, 0.0, to_s) if t_s is None else t_s
        if t_s is None or not 0 <= t_s <= to_s + _SAME_TIME_S:
            raise InputError(f"{quoted(text)} is outside {self._extent()}")
        return t_s

    def _cut(self, from_s: float, to_s: float) -> "Recording":
        def within(t_s: Floats, margin_s: float) -> Floats:
            first, end = np.searchsorted(t_s, [from_s - margin_s, to_s + margin_s])
            return t_s[first:end]

        t_s = np.concatenate([[from_s], within(self.t_s, -_SAME_TIME_S), [to_s]])
        rows_s = np.setdiff1d(within(self.t_s, _SAME_TIME_S), self.added_s, assume_unique=True)
        added = ~np.isin(t_s.round(6), rows_s.round(6))
        frequency_hz, voltage_pu = self.at(t_s)
        t_s = (t_s - from_s).round(9)
        return Recording(
            t_s,
            frequency_hz,
            None if self.voltage_pu is None else voltage_pu,
            clock=self.clock and self.clock.since(from_s),
            added_s=t_s[added],
        )
