"""The ramp of the baseline, and that of a party's limit."""

import math

from bessd.config.site import Site
from bessd.control.plant.baseline import between_zero_and
from bessd.control.plant.connection.limits import NO_LIMITS, Limits
from bessd.control.plant.connection.output import Span
from bessd.control.plant.grid_code.lfsm import Lfsm
from bessd.control.plant.stages import Cause, Restriction
from bessd.control.services.retained import Seconds
from bessd.control.snapshot import Retained, Stateful

CLEAR_CUT = 0.02  # of the rating: a smaller cut may be the rounding of the registers
OUT_OF_REACH = 1.1  # of the rating: a limit that leaves this much holds nothing back


def _ramp(site: Site, name: Restriction, pct_per_s: float | None) -> Cause:
    """Its value is in kW/s, and infinite if the site has no such ramp."""
    return Cause(name, site.rated_kw * pct_per_s / 100 if pct_per_s else math.inf)


def _toward(value: float, target: float, step: float) -> float:
    return min(max(target, value - step), value + step)


class BaselineRamp(Stateful):
    """Between the baseline that is granted and the one that is given."""

    p_kw: float = math.nan  # NaN until the block has run
    _returning: bool = False  # since the plant was out of service
    _forecasting: bool = False  # so the baseline to return to is not known yet
    _awaited_s: Retained[Seconds] = 0.0  # for so long, the baseline that it had may still return
    _making_room: Cause | None = None  # the ramp by which it yields sold power its part of a limit

    def __init__(self, site: Site, lfsm: Lfsm) -> None:
        ramps, self._lfsm = site.grid_code.ramp_pct_per_s, lfsm
        self._dispatch = _ramp(site, Restriction.DISPATCH_RAMP, ramps.dispatch)
        self._after_event = _ramp(site, Restriction.AFTER_EVENT_RAMP, ramps.after_event)
        self._limit = _ramp(site, Restriction.LIMIT_RAMP, ramps.limit)
        self._restart = self._dispatch
        if ramps.restart:
            self._restart = _ramp(site, Restriction.RESTART_RAMP, ramps.restart)
        self.on = bool(lfsm.on or ramps.dispatch or ramps.limit or ramps.restart)
        self._whole_return_s = 100 / ramps.restart if ramps.restart else 0.0
        self._clear_cut_kw = CLEAR_CUT * site.rating_kva
        self.cause: Cause | None = None

    @property
    def rate(self) -> Cause:
        """The ramp that applies now."""
        ramp = self._restart if self._returning else self._dispatch
        slower = self._lfsm.after_event and self._after_event.value < ramp.value
        return self._after_event if slower else ramp

    def begin(self, p_kw: float, serving: bool) -> None:
        self.p_kw, self._returning, self._making_room, self.cause = p_kw, not serving, None, None

    def fall_back(self, cut_kw: float) -> None:
        """Go on from what is really given."""
        self.p_kw = between_zero_and(self.p_kw, self.p_kw - cut_kw)

    def given_kw(self, p_kw: float, cut_kw: float) -> float:
        """As much of the baseline as was given. `p_kw` is the output beside the responses."""
        return between_zero_and(self.p_kw, p_kw) if abs(cut_kw) > self._clear_cut_kw else self.p_kw

    def review(self, forecasting: bool) -> None:
        """With each new grant."""
        self._forecasting, self._making_room = forecasting, None

    def make_room(self, to_kw: float, by_party: bool, also_ordered: bool) -> None:
        """Sold power waits for no ramp, but for that of a party's limit which displaces it."""
        if self._lfsm.opposed_by(to_kw - self.p_kw):
            return
        if by_party and self._limit.value < math.inf:
            faster = also_ordered and self.rate.value > self._limit.value
            self._making_room = self.rate if faster else self._limit
        else:
            self.p_kw = to_kw

    def follow(self, granted_kw: float, given_kw: float, dt_s: float) -> None:
        if self._lfsm.opposed_by(granted_kw - self.p_kw):
            self.cause = self._lfsm.cause
            return
        # Power that is cut anyway needs no time to go.
        from_kw = min(max(given_kw, min(granted_kw, self.p_kw)), max(granted_kw, self.p_kw))
        ramp = self._making_room or self.rate
        self.p_kw = _toward(from_kw, granted_kw, ramp.value * dt_s) if dt_s else self.p_kw
        self.cause = None if self.p_kw == granted_kw else ramp
        # After a restart, a SCADA takes a while to send its set-point again.
        waited_s = max(self._awaited_s - dt_s, 0.0) if self._returning else 0.0
        self._awaited_s = self._whole_return_s if self.p_kw else waited_s
        waits = self._forecasting or (not self.p_kw and waited_s > 0)
        self._returning &= waits or self.cause is not None


class LimitRamp(Stateful):
    """Between the tightest limits that the parties have ordered and those in force."""

    _ordered: Limits | None = None  # None until the block has run
    _in_force: Limits = NO_LIMITS

    def __init__(self, site: Site) -> None:
        self.ramp = _ramp(site, Restriction.LIMIT_RAMP, site.grid_code.ramp_pct_per_s.limit)
        self.on, self._reach_kw = self.ramp.value < math.inf, OUT_OF_REACH * site.rating_kva
        self._own_kw = [math.inf if kw is None else kw for kw in site.connection.limits_kw]

    def follow(
        self, ordered: Limits, dt_s: float, serving: bool, units_kw: float, other: Span
    ) -> Limits:
        """`other` is what the limiter keeps free for other power and for its margin."""
        last, self._ordered = self._ordered, ordered
        if last is None or not serving:
            self._in_force = ordered
        elif self._in_force != ordered:
            self._in_force = Limits(
                self._moved(0, last[0], ordered[0], dt_s, units_kw, other.high),
                self._moved(1, last[1], ordered[1], dt_s, -units_kw, -other.low),
            )
        return self._in_force

    def _moved(
        self, side: int, last_kw: float, to_kw: float, dt_s: float, units_kw: float, other_kw: float
    ) -> float:
        """Each power counts in the direction that this side's limit restricts."""
        from_kw, step_kw = self._in_force[side], self.ramp.value * dt_s
        if to_kw >= from_kw:
            return to_kw if from_kw > self._reach_kw + other_kw else min(from_kw + step_kw, to_kw)
        if to_kw != last_kw:
            from_kw = min(from_kw, units_kw + other_kw, self._own_kw[side])
        return max(from_kw - step_kw, to_kw)
