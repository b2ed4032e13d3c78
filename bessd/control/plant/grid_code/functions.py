"""The five blocks together, and what they show of themselves."""

import math
from enum import StrEnum, auto
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.plant.grid_code.lfsm import Lfsm
from bessd.control.plant.grid_code.ramps import BaselineRamp, LimitRamp
from bessd.control.plant.grid_code.reactive import ReactiveModes
from bessd.control.plant.grid_code.ride_through import RideThrough
from bessd.control.plant.stages import Cause, Stage
from bessd.control.readings import Point
from bessd.control.snapshot import Document, Stateful


class GridEvent(StrEnum):
    OVERFREQUENCY = auto()
    UNDERFREQUENCY = auto()
    AFTER_EVENT = auto()  # the frequency has returned, and the `after_event` ramp applies
    RIDE_THROUGH = auto()


class GridCodeStatus(NamedTuple):
    reactive_mode: str | None = None  # None on a site with no modes
    cos_phi: float = math.nan  # that a power factor mode keeps, or would; negative absorbs Q
    events: tuple[GridEvent, ...] = ()
    lfsm_kw: float = 0.0  # what LFSM adds to the request
    modes: tuple[str, ...] = ()  # the names of all reactive modes, by number


NO_GRID_CODE = GridCodeStatus()


class LastCycle(NamedTuple):
    asked: Point  # the baseline and all responses
    baseline_kw: float
    afrr_kw: float
    summed_kw: float  # the `services` stage
    cut_kw: float  # what the later stages took off that


class GridCodeFunctions(Stateful):
    lfsm: Lfsm
    baseline_ramp: BaselineRamp
    limit_ramp: LimitRamp
    reactive: ReactiveModes
    ride_through: RideThrough

    def __init__(self, site: Site) -> None:
        self.lfsm, self.reactive = Lfsm(site), ReactiveModes(site)
        self.baseline_ramp, self.limit_ramp = BaselineRamp(site, self.lfsm), LimitRamp(site)
        self.ride_through = RideThrough(site)
        self._on = {
            "lfsm": self.lfsm.on,
            "baseline_ramp": self.baseline_ramp.on,
            "limit_ramp": self.limit_ramp.on,
            "reactive": self.reactive.on,
            "ride_through": self.ride_through.on,
        }
        self.on = any(self._on.values())

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        """A block that is off takes no state, which would be stale once it is on again."""
        return super().load({k: v for k, v in saved.items() if self._on.get(k)}, retained_only)

    def rest(self) -> None:
        """One cycle with the plant at zero. Every block will start from there."""
        self.lfsm.holds_way = 0
        if self.baseline_ramp.on:
            self.baseline_ramp.begin(0.0, serving=False)
        if self.reactive.on:
            self.reactive.q_kvar = 0.0

    def go_on_from(self, last: LastCycle, serving: bool) -> float:
        """Before the services respond. Returns as much of the baseline as was really given."""
        ramp, lfsm, reactive = self.baseline_ramp, self.lfsm, self.reactive
        if reactive.on and math.isnan(reactive.q_kvar):
            reactive.q_kvar = last.asked.q_kvar
        if not ramp.on:
            return 0.0
        if math.isnan(ramp.p_kw):
            ramp.begin(last.baseline_kw, serving)
        short_kw = last.asked.p_kw - (last.summed_kw - last.cut_kw)
        if lfsm.way != lfsm.holds_way:
            if not serving:  # what a silent converter still gave at a standstill is not kept up
                short_kw -= last.cut_kw
            lfsm.begin_hold(last.baseline_kw + last.afrr_kw - short_kw, last.afrr_kw)
            if lfsm.way:
                ramp.fall_back(short_kw)
        return ramp.p_kw if lfsm.way else ramp.given_kw(last.baseline_kw - short_kw, last.cut_kw)

    def add_to(self, summed: Point, dt_s: float, least_response_s: float) -> Stage:
        """The `grid_code` stage."""
        lfsm, reactive, q_kvar = self.lfsm, self.reactive, summed.q_kvar
        cause: Cause | None = None
        if reactive.on:
            cause, q_kvar = reactive.follow(q_kvar, dt_s, least_response_s), reactive.q_kvar
        if lfsm.opposed_by(summed.p_kw):
            cause = lfsm.cause
        return Stage(Point(summed.p_kw + lfsm.p_kw, q_kvar), cause)

    def status(self, serving: bool) -> GridCodeStatus:
        lfsm, events = self.lfsm, list[GridEvent]()
        if lfsm.way:
            events.append(GridEvent.OVERFREQUENCY if lfsm.way < 0 else GridEvent.UNDERFREQUENCY)
        if lfsm.after_event:
            events.append(GridEvent.AFTER_EVENT)
        if self.ride_through.held:
            events.append(GridEvent.RIDE_THROUGH)
        reactive, lfsm_kw = self.reactive, lfsm.p_kw if serving else 0.0
        return GridCodeStatus(
            reactive.mode, reactive.cos_phi, tuple(events), lfsm_kw, reactive.names
        )
