"""What the connection's meter saw: energy, accuracy, and time beyond a limit."""

import math

import numpy as np

from bessd.analysis.report.rows import Rows
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State


class MeterTotals:
    def __init__(self) -> None:
        self.seconds = self.exported_kwh = self.imported_kwh = 0.0
        self.limited = False  # whether a limit was ever in force
        self.beyond_s = self.longest_beyond_s = 0.0
        self._episode_s = self._regulated_s = self._error_kw2_s = 0.0

    @property
    def error_kw(self) -> float:
        """RMS, from the request to the meter, while regulating with nothing in the way."""
        return math.sqrt(self._error_kw2_s / self._regulated_s) if self._regulated_s else math.nan

    def continuation(self) -> "MeterTotals":
        later = MeterTotals()
        later._episode_s = self._episode_s
        return later

    def extend(self, later: "MeterTotals") -> None:
        self.seconds += later.seconds
        self.exported_kwh += later.exported_kwh
        self.imported_kwh += later.imported_kwh
        self.limited |= later.limited
        self.beyond_s += later.beyond_s
        self.longest_beyond_s = max(self.longest_beyond_s, later.longest_beyond_s)
        self._regulated_s += later._regulated_s
        self._error_kw2_s += later._error_kw2_s
        self._episode_s = later._episode_s

    def add(self, rows: Rows) -> None:
        p_kw = rows["p_meter_kw"]
        if not (known := np.isfinite(p_kw)).any():
            self._episode_s = 0.0
            return
        dt_s = rows["dt_s"] * known
        self.seconds += dt_s.sum()
        self.exported_kwh += np.fmax(p_kw, 0) @ dt_s / 3600
        self.imported_kwh += np.fmax(-p_kw, 0) @ dt_s / 3600
        free = (rows["limit"] == Limit.NONE.value) & (rows["state"] == State.SERVING.value)
        free &= known & np.isfinite(rows["p_correction_kw"]) & ~(rows["dry_run"] > 0)
        self._regulated_s += dt_s[free].sum()
        self._error_kw2_s += (p_kw - rows["p0_kw"])[free] ** 2 @ dt_s[free]

        export_kw, import_kw = rows["export_limit_kw"], rows["import_limit_kw"]
        self.limited |= bool(np.isfinite([export_kw, import_kw]).any())
        beyond = (p_kw > export_kw) | (-p_kw > import_kw)
        self.beyond_s += dt_s @ beyond
        so_far_s = self._episode_s + np.cumsum(dt_s * beyond)
        episodes_s = so_far_s - np.maximum.accumulate(so_far_s * ~beyond)
        self.longest_beyond_s = max(self.longest_beyond_s, episodes_s.max())
        self._episode_s = episodes_s[-1]
