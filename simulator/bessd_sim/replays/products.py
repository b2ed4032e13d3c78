"""When each service was not fully available, and why, as the controller's decisions say."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.report.rows import Rows
from bessd.config.site import Site
from bessd.control.plant.availability import ENDURANCE, NO_ROOM

START_UP_S = 5.0  # a controller that is still starting has not failed
SHORTFALL = np.dtype([("first", "i8"), ("cycles", "i8"), ("short", "f8"), ("cause", "S32")])
Shortfalls = NDArray[Any]  # `short` is in kWh, or in kvarh for a voltage service

_WAYS = "discharge", "charge"


class Onset(NamedTuple):
    """The plant in the first cycle in which it lacked the power or the energy for a product."""

    cycle: int
    discharging: bool  # the direction that was short
    minutes: float  # for which the capacity had to last; 0 if the power itself was short
    socs_pct: list[float]  # of each unit; NaN for one that was out of service


@dataclass
class ProductAvailability:
    """One entry under `services`."""

    active_cycles: int = 0
    recovery_charged_kwh: float = 0.0
    recovery_discharged_kwh: float = 0.0
    onsets: dict[int, Onset] = field(default_factory=dict)  # by cycle
    _pieces: list[Shortfalls] = field(default_factory=list)

    def add(self, rows: Rows, site: Site, index: int, first_cycle: int) -> None:
        period_h = site.control.period_s / 3600
        serving = rows["serving"]
        active = (rows[f"{index}.active"] > 0) & (serving | (rows["monotonic_s"] > START_UP_S))
        self.active_cycles += int(active.sum())
        baseline_kw = rows[f"{index}.baseline_kw"] * serving
        self.recovery_discharged_kwh += float(np.fmax(baseline_kw, 0).sum()) * period_h
        self.recovery_charged_kwh += float(np.fmax(-baseline_kw, 0).sum()) * period_h

        entry, unavailable = site.services[index], rows[f"{index}.unavailable"]
        if len(where := np.flatnonzero(unavailable.astype(bool) & active)):
            causes, short = np.full(len(active), "", object), np.zeros(len(active))
            causes[where] = [each.code for each in unavailable[where]]
            short[where] = [each.short for each in unavailable[where]]
            firsts = np.flatnonzero(np.append(True, causes[1:] != causes[:-1]))
            piece = np.empty(len(firsts), SHORTFALL)
            piece["first"], piece["cause"] = first_cycle + firsts, causes[firsts]
            piece["cycles"] = np.diff(firsts, append=len(causes))
            piece["short"] = np.add.reduceat(short, firsts) * period_h
            self._pieces.append(piece[piece["cause"] != b""])
            for row in firsts[np.isin(causes[firsts], (NO_ROOM, ENDURANCE))].tolist():
                up_s, down_s = (rows[f"{index}.endurance.{way}_s"][row] for way in _WAYS)
                minutes = getattr(entry, "endurance_min", 0.0) * (causes[row] == ENDURANCE)
                socs_pct, cycle = rows["unit_socs_pct"][row].tolist(), first_cycle + row
                self.onsets[cycle] = Onset(cycle, up_s == np.fmin(up_s, down_s), minutes, socs_pct)

    def extend(self, later: "ProductAvailability") -> None:
        self.active_cycles += later.active_cycles
        self.recovery_charged_kwh += later.recovery_charged_kwh
        self.recovery_discharged_kwh += later.recovery_discharged_kwh
        self.onsets |= later.onsets
        self._pieces += later._pieces

    def shortfalls(self) -> Shortfalls:
        """In order, and whole again where the end of a chunk or a segment cut them."""
        cut = np.concatenate([np.empty(0, SHORTFALL), *self._pieces])
        if not len(cut):
            return cut
        goes_on = (cut["first"] + cut["cycles"])[:-1] == cut["first"][1:]
        goes_on &= cut["cause"][:-1] == cut["cause"][1:]
        firsts = np.flatnonzero(np.append(True, ~goes_on))
        whole = cut[firsts]
        for name in ("cycles", "short"):
            whole[name] = np.add.reduceat(cut[name], firsts)
        return whole
