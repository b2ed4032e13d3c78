"""The feasible set: the points that are worth sending and that the converter will accept.

It is a box, from 0 to `corner`, cut by the capability curve. The box holds the request and the
limits on DC voltage, SoC, current and AC voltage. The curve is taken at four pairings of present
and predicted voltages, since the converter checks a point on arrival and again once it has acted.
"""

import math
from enum import StrEnum
from itertools import pairwise, product
from typing import NamedTuple

from bessd.config.site import Control
from bessd.config.unit import Unit
from bessd.control.readings import ZERO, Point
from bessd.control.solver.battery import BatteryModel, DcBus, dc_bus
from bessd.control.solver.capability import KEYS, CapabilityCurves, Curve, reach_kva, slacks
from bessd.control.solver.store import EnergyTable

ROUNDING_KVA = 1e-9  # a point on the curve must not fail on floating-point error
GRID_MARGIN = 0.015  # of Q's effect through `grid_ohm`, kept from the ends of the AC window


class Limit(StrEnum):
    """What kept a set-point short of its request."""

    NONE = "none"
    P_MIN = "p_min"
    P_MAX = "p_max"
    S_MAX = "s_max"
    Q_MIN = "q_min"
    Q_MAX = "q_max"
    Q_UPPER = "q_upper"
    Q_LOWER = "q_lower"
    DC_VOLTAGE = "dc_voltage"
    AC_VOLTAGE = "ac_voltage"
    SOC = "soc"
    CURRENT = "current"
    BMS_CURRENT = "bms_current"
    BMS_POWER = "bms_power"  # of a unit with no DC side
    EXPORT = "export"  # these three are the plant's, and no unit's
    IMPORT = "import"
    MAX_REQUEST = "max_request"


_CURVE_LIMITS = tuple(map(Limit, KEYS))


class DcUncertainty(NamedTuple):
    """How far the DC side may be from what the BMS and the model say."""

    other_v_dc_v: tuple[float, ...] = ()  # where the bus may be, if the BMS is behind
    dc_step_share: float = 1.0  # of the way from the reading to a DC bound
    drift_ohm: float = 0.0  # times the current: how far the voltage moves until the next report


class BatteryLimits(NamedTuple):
    """What the battery may give and take."""

    empty: bool = False
    full: bool = False
    charge_limit_a: float = math.inf
    discharge_limit_a: float = math.inf


class DeratedLimits(NamedTuple):
    """Limits that have been derated because the converter refused points within them."""

    curve_share: float = 1.0
    dc_min_v: float = 0.0
    dc_max_v: float = math.inf


class Conditions(NamedTuple):
    """One unit in this cycle. The defaults are those of a unit at rest, with no history."""

    bus: DcBus
    v_dc_v: float
    v_ac_v: float
    soc_pct: float
    i_dc_a: float = 0.0
    q_kvar: float = 0.0
    uncertainty: DcUncertainty = DcUncertainty()
    allowed: BatteryLimits = BatteryLimits()
    derated: DeratedLimits = DeratedLimits()
    grid_ohm: float = 0.0  # what to allow for the grid's reactance, if all units move alike


class UnitLimits:
    """A unit's limits, with their margins worked out once."""

    def __init__(self, unit: Unit, control: Control) -> None:
        converter, margin = unit.converter, control.margin_pct / 100
        self.name = unit.name
        self.capability = CapabilityCurves(converter.capability)
        self.battery = BatteryModel(unit.battery)
        # Charging, then discharging.
        self.stores = [EnergyTable(unit, self.capability, self.battery, sign) for sign in (-1, 1)]
        self.rating_kva = converter.rating_kva
        self.efficiency = converter.efficiency
        self.reactance_ohm = converter.coupling_reactance_ohm
        self.period_s = control.period_s
        # Between two set-points, or 0 if it takes one in every cycle.
        self.interval_s = converter.interval_s if converter.interval_s > self.period_s else 0.0
        self.share = 1 - margin
        self.soc_pct = unit.battery.soc_pct
        self._least_pct, self._most_pct = self.soc_pct.min, self.soc_pct.max
        self.capacity_kwh = unit.battery.capacity_kwh
        self.max_current_a = unit.battery.max_current_a
        self._current_limit = self.max_current_a * self.share, Limit.CURRENT
        self._bms_limit = Limit.BMS_CURRENT if unit.battery.has_dc_side else Limit.BMS_POWER
        least_ah = min(row.ah for row in unit.battery.capacity)
        self._soc_step_pct = self.max_current_a * self.period_s / 36 / least_ah  # at most
        self.dc_window_v = _narrowed(converter.dc_voltage_v.min, converter.dc_voltage_v.max, margin)
        axis = self.capability.v_ac_axis_v
        self.ac_window_v = _narrowed(axis[0], axis[-1], margin) if len(axis) > 1 else None

    def at_rest(self, v_dc_v: float, v_ac_v: float, soc_pct: float) -> Conditions:
        circuit = self.battery.circuit(soc_pct, self.period_s)
        return Conditions(dc_bus(circuit, self.efficiency, v_dc_v), v_dc_v, v_ac_v, soc_pct)

    def resting_at(self, fill: float, v_ac_v: float) -> Conditions:
        """At the model's own voltage. A `fill` of 0 and 1 are the ends of the SoC window."""
        soc_pct = self.soc_pct.min + fill * (self.soc_pct.max - self.soc_pct.min)
        return self.at_rest(self.battery.circuit(soc_pct, 0.0).e_v, v_ac_v, soc_pct)

    def discharge_limit_kw(self, now: Conditions) -> tuple[float, Limit]:
        # Past half of U, more current gives less power.
        floor_v = max(self.dc_window_v[0], now.derated.dc_min_v, now.bus.u_v / 2)
        margin_pct = 0.0 if now.allowed.empty else now.soc_pct - self._least_pct
        return self._limit_kw(now, 1.0, floor_v, margin_pct, now.allowed.discharge_limit_a)

    def charge_limit_kw(self, now: Conditions) -> tuple[float, Limit]:
        ceiling_v = min(self.dc_window_v[1], now.derated.dc_max_v)
        margin_pct = 0.0 if now.allowed.full else self._most_pct - now.soc_pct
        return self._limit_kw(now, -1.0, ceiling_v, margin_pct, now.allowed.charge_limit_a)

    def _limit_kw(
        self, now: Conditions, sign: float, bound_v: float, margin_pct: float, bms_a: float
    ) -> tuple[float, Limit]:
        """The most power that way, from the least of four currents."""
        bus = now.bus
        if (now.v_dc_v - bound_v) * sign > 0:
            bound_v += (now.v_dc_v - bound_v) * (1 - now.uncertainty.dc_step_share)
        i_a, limit = self._current_limit
        if (allowed_a := bms_a * self.share) < i_a:
            i_a, limit = allowed_a, self._bms_limit
        r_ohm = bus.r_ohm + now.uncertainty.drift_ohm
        if (allowed_a := sign * (bus.u_v - bound_v) / r_ohm) < i_a:
            i_a, limit = allowed_a, Limit.DC_VOLTAGE
        if margin_pct < self._soc_step_pct:
            allowed_a = margin_pct * self.battery.amp_seconds_per_pct(now.i_dc_a) / self.period_s
            if allowed_a < i_a:
                i_a, limit = allowed_a, Limit.SOC
        return bus.power_kw(sign * i_a) if i_a > 0 else 0.0, limit

    def reactive_limit_kvar(self, now: Conditions, toward: float) -> float:
        """The most Q of this sign that keeps the AC voltage on the curves."""
        reactance_ohm = self.reactance_ohm + now.grid_ohm
        if not self.ac_window_v or not reactance_ohm:
            return math.copysign(math.inf, toward)
        margin_v = self.ac_window_v[1 if toward > 0 else 0] - now.v_ac_v
        q_kvar = now.q_kvar + margin_v * now.v_ac_v / reactance_ohm / 1000
        q_kvar -= GRID_MARGIN * now.q_kvar * now.grid_ohm / reactance_ohm
        return q_kvar if q_kvar * toward > 0 else 0.0


class FeasibleSet:
    def __init__(self, rules: UnitLimits, now: Conditions, request: Point) -> None:
        self.rules, self.now, self.request = rules, now, request
        # Of the curve, as much as may be used.
        self.share = (
            now.derated.curve_share if now.derated.curve_share < rules.share else rules.share
        )
        self.corner, self._p_limit = request, Limit.AC_VOLTAGE
        self._checked: tuple[Point, tuple[float, ...]] = ZERO, ()  # the last point held against h
        self._curves: dict[tuple[float, float], Curve] = {}
        if not rules.capability.covers(now.v_ac_v):  # nothing is known there
            self.corner = ZERO
            return
        p_kw, q_kvar = request.p_kw, request.q_kvar
        if p_kw:
            most_kw, self._p_limit = (
                rules.discharge_limit_kw(now) if p_kw > 0 else rules.charge_limit_kw(now)
            )
            if abs(most_kw) < abs(p_kw):
                self.corner = Point(most_kw, q_kvar)
        if q_kvar:
            most_kvar = rules.reactive_limit_kvar(now, q_kvar)
            if abs(most_kvar) < abs(q_kvar):
                self.corner = Point(self.corner.p_kw, most_kvar)

    def pairings(self, p_kw: float, q_kvar: float) -> tuple[tuple[float, float], ...]:
        """The (v_dc, v_ac) at which the converter may check this point."""
        now = self.now
        low_v = high_v = now.bus.voltage_v(p_kw)
        for v_dc_v in (now.v_dc_v, *now.uncertainty.other_v_dc_v):
            if v_dc_v < low_v:
                low_v = v_dc_v
            elif v_dc_v > high_v:
                high_v = v_dc_v
        now_v, next_v = now.v_ac_v, self._next_v_ac_v(q_kvar)
        if next_v == now_v:
            return (low_v, now_v), (high_v, now_v)
        return (low_v, now_v), (high_v, now_v), (low_v, next_v), (high_v, next_v)

    def slacks(self, p_kw: float, q_kvar: float) -> tuple[float, ...]:
        """The margin to each of KEYS at each pairing. Shrinking h is the same as stretching S."""
        at, p, q = self.rules.capability.at, p_kw / self.share, q_kvar / self.share
        margins: tuple[float, ...] = ()
        for v_dc_v, v_ac_v in self.pairings(p_kw, q_kvar):
            margins += slacks(at(v_dc_v, v_ac_v), p, q)
        return margins

    def smooth_slacks(self, p_kw: float, q_kvar: float) -> tuple[float, ...]:
        """The same, with rows that each follow one DC voltage.

        The lowest and the highest have a kink where the prediction passes the reading, which is
        just where a steady plant sits.
        """
        now, at, curves = self.now, self.rules.capability.at, self._curves
        known_v, p, q = (
            (now.v_dc_v, *now.uncertainty.other_v_dc_v),
            p_kw / self.share,
            q_kvar / self.share,
        )
        ac_v = now.v_ac_v, self._next_v_ac_v(q_kvar)
        margins: tuple[float, ...] = ()
        for pairing in product((min(known_v), max(known_v), now.bus.voltage_v(p_kw)), ac_v):
            if (curve := curves.get(pairing)) is None:
                curve = curves[pairing] = at(*pairing)
            margins += slacks(curve, p, q)
        return margins

    def reach_kva(self, s_kva: float, cos: float, sin: float) -> float:
        """How far h lies in this direction, at the voltages that `s_kva` that way would bring."""
        at, least_kva = self.rules.capability.at, math.inf
        for v_dc_v, v_ac_v in self.pairings(s_kva * cos, s_kva * sin):
            if (reach := reach_kva(at(v_dc_v, v_ac_v), cos, sin)) < least_kva:
                least_kva = reach
        return self.share * least_kva

    def stretches_kw(self) -> list[tuple[float, float]]:
        """The box's range of P, cut wherever the DC voltage would pass that of a curve."""
        bus, (low_kw, high_kw) = self.now.bus, sorted((0.0, self.corner.p_kw))
        low_v, high_v = bus.voltage_v(high_kw), bus.voltage_v(low_kw)
        knots_v = [v for v in reversed(self.rules.capability.v_dc_axis_v) if low_v < v < high_v]
        cuts_kw = [bus.power_kw((bus.u_v - v) / bus.r_ohm) for v in knots_v]
        return list(pairwise((low_kw, *cuts_kw, high_kw)))

    def contains(self, point: Point) -> bool:
        p_kw, q_kvar, corner = point.p_kw, point.q_kvar, self.corner
        if not (
            (0 <= p_kw <= corner.p_kw or corner.p_kw <= p_kw <= 0)
            and (0 <= q_kvar <= corner.q_kvar or corner.q_kvar <= q_kvar <= 0)
        ):
            return False
        capability, s_kva = self.rules.capability, point.s_kva / self.share
        if s_kva <= capability.inner_kva:
            return True
        if s_kva > capability.largest_kva + ROUNDING_KVA:
            return False
        return min(self._margins(point)) >= -ROUNDING_KVA

    def binding_limit(self, point: Point, near_kva: float) -> Limit:
        """The limit that this point is up against. One on P counts first: it costs energy."""
        corner, request = self.corner, self.request
        if corner.p_kw != request.p_kw and abs(corner.p_kw - point.p_kw) <= near_kva:
            return self._p_limit
        margins = self._margins(point)
        tightest = min(margins)
        if corner.q_kvar != request.q_kvar and abs(corner.q_kvar - point.q_kvar) <= abs(tightest):
            return Limit.AC_VOLTAGE
        return _CURVE_LIMITS[margins.index(tightest) % len(KEYS)]

    def _next_v_ac_v(self, q_kvar: float) -> float:
        now = self.now
        shift = (self.rules.reactance_ohm + now.grid_ohm) * 1000 * (q_kvar - now.q_kvar)
        return now.v_ac_v and now.v_ac_v + shift / now.v_ac_v

    def _margins(self, point: Point) -> tuple[float, ...]:
        checked, margins = self._checked
        if point != checked or not margins:
            _, margins = self._checked = point, self.slacks(point.p_kw, point.q_kvar)
        return margins


def _narrowed(low: float, high: float, margin: float) -> tuple[float, float]:
    return low + margin * (high - low), high - margin * (high - low)
