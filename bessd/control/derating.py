"""Limits that are pulled in when the converter refuses points which the site file allows."""

import math
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.capability import reach_kva
from bessd.control.faults import Fault
from bessd.control.feasible import FeasibleSet
from bessd.control.readings import Point

CURVE_STEP = 0.05  # of the curve, for each refusal
CURVE_MOST = 0.4
DC_STEP = 0.025  # of the DC window's width
DC_MOST = 0.25
HOLD_S = 600.0
RELEASE_PER_S = 0.002 / 60


class Pulls(NamedTuple):
    """How far each limit is pulled in, as a share of the curve or of the DC window's width."""

    curve: float = 0.0
    dc_min: float = 0.0
    dc_max: float = 0.0


class Derating:
    def __init__(self, site: Site) -> None:
        self._window = site.converter.dc_voltage_v
        self._width_v = self._window.max - self._window.min
        self.pulls = Pulls()
        self.refusals = 0
        self.refused_at_s = -math.inf
        self._before: Pulls | None = None  # the pulls before this run of refusals
        self._given_up = False

    @property
    def dc_min_v(self) -> float:
        return self._window.min + self.pulls.dc_min * self._width_v

    @property
    def dc_max_v(self) -> float:
        return self._window.max - self.pulls.dc_max * self._width_v

    @property
    def faults(self) -> set[Fault]:
        faults = {Fault.CURVE_TOO_GENEROUS} if self.pulls.curve else set()
        if self.pulls.dc_min or self.pulls.dc_max:
            faults.add(Fault.DC_WINDOW_TOO_GENEROUS)
        return faults

    def refused(self, now_s: float, sent: Point, region: FeasibleSet, v_ac_v: float) -> None:
        """Blame the limit that the point was closest to, in the site file's own terms."""
        self.refusals += 1
        self.refused_at_s = now_s
        s_kva, capability = math.hypot(*sent), region.rules.capability
        if self._given_up or not s_kva or not capability.covers(v_ac_v):
            return
        cos, sin = sent.p_kw / s_kva, sent.q_kvar / s_kva
        pairings = region.pairings(*sent)
        since = [(v_dc_v, v_ac_v) for v_dc_v, _ in pairings]
        reach = min(reach_kva(capability.at(*v), cos, sin) for v in (*pairings, *since))
        if reach < s_kva * (1 - 1e-9):
            return  # the grid's voltage has moved since, and our model refuses the point too
        to_curve, to_dc = 1 - s_kva / reach, math.inf
        v_dc_v = region.now.bus.voltage_v(sent.p_kw)
        if sent.p_kw:
            room_v = v_dc_v - self._window.min if sent.p_kw > 0 else self._window.max - v_dc_v
            to_dc = max(room_v, 0.0) / self._width_v

        self._before = self._before or self.pulls
        if to_dc < min(to_curve, DC_MOST):
            end = "dc_min" if sent.p_kw > 0 else "dc_max"
            self.pulls = self.pulls._replace(
                **{end: max(to_dc, getattr(self.pulls, end)) + DC_STEP}
            )
        elif to_curve < CURVE_MOST:
            self.pulls = self.pulls._replace(curve=max(to_curve, self.pulls.curve) + CURVE_STEP)
        else:
            # It refuses points far inside every limit, so the limits were not the cause.
            self.pulls, self._given_up = self._before, True

    def delivering(self, now_s: float, dt_s: float) -> None:
        """The output follows its set-point again."""
        self._before, self._given_up = None, False
        if now_s - self.refused_at_s > HOLD_S:
            self.pulls = Pulls(*(max(pull - RELEASE_PER_S * dt_s, 0.0) for pull in self.pulls))
