"""When each service was not fully available, and why."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.report.rows import Rows
from bessd.config import services
from bessd.config.site import Site
from bessd.control.faults import Effect, Fault
from bessd.control.services.status import Mode
from bessd.control.unit.supervisor import State

START_UP_S = 5.0  # a controller that is still starting has not failed
TOLERANCE = 0.005  # of the response: less may be the rounding of a register
SHORTFALL = np.dtype([("first", "i8"), ("cycles", "i8"), ("short", "f8"), ("cause", "S32")])
Shortfalls = NDArray[Any]  # `short` is in kWh, or in kvarh for a voltage service

NO_ROOM, ENDURANCE, REFUSED, REQUEST_LIMIT = "no_room", "endurance", "refused", "request_limit"
_WAYS = "discharge", "charge"
_SPENT = (Mode.RESERVE, Mode.AEM, Mode.UNAVAILABLE)
_IN_EVENT = (Mode.ALERT, Mode.SUPPORT, Mode.RELEASE)  # this is what the battery was kept for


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

        entry, short = site.services[index], _short(rows, site, index) * serving
        if (causes := _causes(rows, entry, index, short > 0, active)) is not None:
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


def _short(rows: Rows, site: Site, index: int) -> NDArray[np.float64]:
    """What was cut from the services' sum counts against each that pulled the same way."""
    reactive, response = site.services[index].uses_voltage, rows[f"{index}.response"]
    asked, correction, sent = (
        ("q0_kvar", "q_correction_kvar", "q_set_kvar")
        if reactive
        else ("p0_kw", "p_correction_kw", "p_set_kw")
    )
    cut = (rows[asked] + np.nan_to_num(rows[correction]) - rows[sent]) * rows["limited"]
    if site.control.max_request_kva or site.control.ramp_kw_per_s:
        cut -= rows[asked]
        for other, entry in enumerate(site.services):
            cut += rows[f"{other}.response"] * (entry.uses_voltage == reactive)
            cut += rows[f"{other}.baseline_kw"] * (not reactive)
    short = np.where(rows["refused"] > 0, np.inf, cut * np.sign(response)).clip(0, abs(response))
    return np.where(short > TOLERANCE * abs(response), short, 0.0)


def _causes(
    rows: Rows, entry: services.Entry, index: int, short: NDArray[Any], active: NDArray[Any]
) -> NDArray[Any] | None:
    """Each cycle's cause, or "" for none. None if no cycle has one."""
    modes = rows[f"{index}.mode"]
    firsts = np.flatnonzero(np.append(True, modes[1:] != modes[:-1]))

    def in_mode(wanted: Iterable[Mode]) -> NDArray[np.bool_]:
        return np.repeat([m in wanted for m in modes[firsts]], np.diff(firsts, append=len(modes)))

    # The nearest cause first: the plant's state, the product's own rules, the limits, the battery.
    found = [(~rows["serving"], None), (in_mode(_SPENT), modes), (rows["refused"] * short, REFUSED)]
    found += [(short & rows["limited"], rows["limit"]), (short, REQUEST_LIMIT)]
    if isinstance(entry, services.Sold):
        left_s = np.fmin(*(rows[f"{index}.endurance.{way}_s"] for way in _WAYS))
        found.append((left_s <= 0, NO_ROOM))
        # The rules of these two let the battery run lower, and their modes say when it is too low.
        if not isinstance(entry, services.Nordic | services.British):
            found.append(((left_s < 60 * entry.endurance_min) & ~in_mode(_IN_EVENT), ENDURANCE))

    causes = None
    for holds, cause in reversed(found):
        if len(where := np.flatnonzero(holds * active)):
            causes = np.full(len(modes), "", object) if causes is None else causes
            if cause is None:
                causes[where] = list(map(_stopped_by, rows["state"][where], rows["faults"][where]))
            else:
                causes[where] = cause if isinstance(cause, str) else cause[where]
    return causes


def _stopped_by(state: State, faults: frozenset[Fault]) -> str:
    return min((str(fault) for fault in faults if fault.effect is not Effect.WARN), default=state)
