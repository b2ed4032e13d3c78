"""At the connection point: energy, accuracy, and time beyond a limit."""

import math
from dataclasses import dataclass, field

import numpy as np

from bessd.analysis.reader.numbers import Floats
from bessd.analysis.report.rows import Rows


@dataclass
class Rms:
    seconds: float = 0.0
    _squares: float = 0.0

    def add(self, values: Floats, dt_s: Floats) -> None:
        self.seconds += float(dt_s.sum())
        self._squares += float(values**2 @ dt_s)

    def extend(self, later: "Rms") -> None:
        self.seconds += later.seconds
        self._squares += later._squares

    @property
    def value(self) -> float | None:
        return math.sqrt(self._squares / self.seconds) if self.seconds else None


@dataclass
class Excursions:
    """The unbroken times beyond a limit."""

    open_s: float = 0.0  # the length so far of one that has not ended
    count: int = 0
    seconds: float = 0.0
    longest_s: float = 0.0
    worst_kw: float = 0.0

    def add(self, beyond_kw: Floats, dt_s: Floats, tolerance_kw: float = 0.0) -> None:
        beyond = beyond_kw > tolerance_kw
        self.count += int(np.sum(beyond & ~np.append(self.open_s > 0, beyond[:-1])))
        self.seconds += float(dt_s @ beyond)
        so_far_s = self.open_s + np.cumsum(dt_s * beyond)
        lengths_s = so_far_s - np.maximum.accumulate(so_far_s * ~beyond)
        self.longest_s = float(lengths_s.max(initial=self.longest_s))
        self.worst_kw = float(beyond_kw[beyond].max(initial=self.worst_kw))
        self.open_s = float(lengths_s[-1])

    def extend(self, later: "Excursions") -> None:
        self.count += later.count
        self.seconds += later.seconds
        self.longest_s = max(self.longest_s, later.longest_s)
        self.worst_kw = max(self.worst_kw, later.worst_kw)
        self.open_s = later.open_s


@dataclass
class MeterTotals:
    """By the meter's readings, which may be wrong."""

    beyond: Excursions = field(default_factory=Excursions)  # either limit
    error_kw: Rms = field(default_factory=Rms)  # from the request, while regulating at no limit
    seconds: float = 0.0
    exported_kwh: float = 0.0
    imported_kwh: float = 0.0
    limited: bool = False  # whether a limit was ever in force

    def extend(self, later: "MeterTotals") -> None:
        self.beyond.extend(later.beyond)
        self.error_kw.extend(later.error_kw)
        self.seconds += later.seconds
        self.exported_kwh += later.exported_kwh
        self.imported_kwh += later.imported_kwh
        self.limited |= later.limited

    def add(self, rows: Rows) -> None:
        p_kw = rows["p_meter_kw"]
        known = np.isfinite(p_kw)
        dt_s = rows["dt_s"] * known
        self.seconds += dt_s.sum()
        self.exported_kwh += np.fmax(p_kw, 0) @ dt_s / 3600
        self.imported_kwh += np.fmax(-p_kw, 0) @ dt_s / 3600
        free = rows["serving"] & ~rows["limited"] & ~(rows["dry_run"] > 0)
        free &= known & np.isfinite(rows["p_correction_kw"])
        self.error_kw.add((p_kw - rows["p0_kw"])[free], dt_s[free])
        beyond_kw = np.fmax(p_kw - rows["export_limit_kw"], -p_kw - rows["import_limit_kw"])
        self.limited |= bool(np.isfinite(beyond_kw).any())
        self.beyond.add(beyond_kw, dt_s)
