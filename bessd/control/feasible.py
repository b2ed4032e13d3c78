"""The feasible set: the points that are worth sending and that the converter will accept.

It is a box, from 0 to `corner`, cut by the capability curve. The box holds the request and the
limits on DC voltage, SoC, current and AC voltage. The curve is taken at four pairings of present
and predicted voltages, since the converter judges a point on arrival and again once it has acted.
"""

import math
from enum import StrEnum
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.battery import BatteryModel, DcBus, dc_bus
from bessd.control.capability import KEYS, Capability, Curve, reach_kva, slacks
from bessd.control.readings import ZERO, Point

ROUNDING_KVA = 1e-9  # a point on the curve must not fail on floating-point error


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


class Conditions(NamedTuple):
    """The plant at this moment. The defaults are those of a plant at rest, with no history."""

    bus: DcBus
    v_dc_v: float
    v_ac_v: float
    soc_pct: float
    i_dc_a: float = 0.0
    q_kvar: float = 0.0
    other_v_dc_v: tuple[float, ...] = ()  # where the bus may be, if the BMS is behind
    dc_step_share: float = 1.0  # of the way from the reading to a DC bound
    empty: bool = False
    full: bool = False
    charge_limit_a: float = math.inf
    discharge_limit_a: float = math.inf
    # Limits that have been pulled in because the converter refused points within them.
    curve_share: float = 1.0
    dc_min_v: float = 0.0
    dc_max_v: float = math.inf


class Rules:
    """A site's limits, with their margins worked out once."""

    def __init__(self, site: Site) -> None:
        converter, margin = site.converter, site.control.margin_pct / 100
        self.capability = Capability(converter.capability)
        self.battery = BatteryModel(site.battery)
        self.rating_kva = converter.rating_kva
        self.efficiency = converter.efficiency
        self.reactance_ohm = converter.coupling_reactance_ohm
        self.period_s = site.control.period_s
        self.share = 1 - margin
        self.soc_pct = site.battery.soc_pct
        self.max_current_a = site.battery.max_current_a
        self.dc_window_v = _narrowed(converter.dc_voltage_v.min, converter.dc_voltage_v.max, margin)
        axis = self.capability.v_ac_axis_v
        self.ac_window_v = _narrowed(axis[0], axis[-1], margin) if len(axis) > 1 else None

    def at_rest(self, v_dc_v: float, v_ac_v: float, soc_pct: float) -> Conditions:
        circuit = self.battery.circuit(soc_pct, self.period_s)
        return Conditions(dc_bus(circuit, self.efficiency, v_dc_v), v_dc_v, v_ac_v, soc_pct)

    def discharge_limit_kw(self, now: Conditions) -> tuple[float, Limit]:
        bus, floor_v = now.bus, max(self.dc_window_v[0], now.dc_min_v)
        floor_v = max(floor_v, now.v_dc_v + (floor_v - now.v_dc_v) * now.dc_step_share)
        i_a, limit = self._current_limit_a(
            now,
            # Past half of U, more current gives less power.
            sag_v=bus.u_v - max(floor_v, bus.u_v / 2),
            room_pct=0.0 if now.empty else now.soc_pct - self.soc_pct.min,
            bms_a=now.discharge_limit_a,
        )
        return bus.power_kw(i_a), limit

    def charge_limit_kw(self, now: Conditions) -> tuple[float, Limit]:
        bus, ceiling_v = now.bus, min(self.dc_window_v[1], now.dc_max_v)
        ceiling_v = min(ceiling_v, now.v_dc_v + (ceiling_v - now.v_dc_v) * now.dc_step_share)
        i_a, limit = self._current_limit_a(
            now,
            sag_v=ceiling_v - bus.u_v,
            room_pct=0.0 if now.full else self.soc_pct.max - now.soc_pct,
            bms_a=now.charge_limit_a,
        )
        return bus.power_kw(-i_a), limit

    def _current_limit_a(
        self, now: Conditions, sag_v: float, room_pct: float, bms_a: float
    ) -> tuple[float, Limit]:
        room_as = room_pct * self.battery.amp_seconds_per_pct(now.i_dc_a)
        i_a, limit = min(
            (sag_v / now.bus.r_ohm, Limit.DC_VOLTAGE),
            (room_as / self.period_s, Limit.SOC),
            (self.max_current_a * self.share, Limit.CURRENT),
            (bms_a * self.share, Limit.BMS_CURRENT),
        )
        return max(i_a, 0.0), limit

    def reactive_limits_kvar(self, now: Conditions) -> tuple[float, float]:
        if not self.ac_window_v or not self.reactance_ohm:
            return -math.inf, math.inf
        kvar_per_v = now.v_ac_v / self.reactance_ohm / 1000
        low_v, high_v = self.ac_window_v
        return (
            min(0.0, now.q_kvar + (low_v - now.v_ac_v) * kvar_per_v),
            max(0.0, now.q_kvar + (high_v - now.v_ac_v) * kvar_per_v),
        )


class FeasibleSet:
    def __init__(self, rules: Rules, now: Conditions, request: Point) -> None:
        self.rules, self.now, self.request = rules, now, request
        self.share = min(rules.share, now.curve_share)  # of the curve that may be used
        self._v_dc_span_v = (
            min((now.v_dc_v, *now.other_v_dc_v)),
            max((now.v_dc_v, *now.other_v_dc_v)),
        )
        self._curves: dict[tuple[float, float], Curve] = {}
        if not rules.capability.covers(now.v_ac_v):  # nothing is known there
            self.corner, self._p_limit, self._v_per_kvar = ZERO, Limit.AC_VOLTAGE, 0.0
            return
        self._v_per_kvar = 1000 * rules.reactance_ohm / now.v_ac_v if rules.ac_window_v else 0.0
        p0_kw, q0_kvar = request
        limit_of = rules.discharge_limit_kw if p0_kw > 0 else rules.charge_limit_kw
        p_kw, self._p_limit = limit_of(now)
        q_low_kvar, q_high_kvar = rules.reactive_limits_kvar(now)
        self.corner = Point(
            p0_kw if abs(p0_kw) <= abs(p_kw) else p_kw, min(max(q0_kvar, q_low_kvar), q_high_kvar)
        )

    def pairings(self, p_kw: float, q_kvar: float) -> tuple[tuple[float, float], ...]:
        """The (v_dc, v_ac) at which the converter may judge this point."""
        now = self.now
        next_dc_v = now.bus.voltage_v(p_kw)
        next_ac_v = now.v_ac_v + self._v_per_kvar * (q_kvar - now.q_kvar)
        low_v, high_v = self._v_dc_span_v
        if next_dc_v < low_v:
            low_v = next_dc_v
        elif next_dc_v > high_v:
            high_v = next_dc_v
        return (low_v, now.v_ac_v), (high_v, now.v_ac_v), (low_v, next_ac_v), (high_v, next_ac_v)

    def curves(self, p_kw: float, q_kvar: float) -> list[Curve]:
        known, at = self._curves, self.rules.capability.at
        return [known.get(v) or known.setdefault(v, at(*v)) for v in self.pairings(p_kw, q_kvar)]

    def slacks(self, p_kw: float, q_kvar: float) -> tuple[float, ...]:
        """The room to each of KEYS at each pairing. Shrinking h is the same as stretching S."""
        a, b, c, d = self.curves(p_kw, q_kvar)
        p, q = p_kw / self.share, q_kvar / self.share
        return slacks(a, p, q) + slacks(b, p, q) + slacks(c, p, q) + slacks(d, p, q)

    def reach_kva(self, s_kva: float, cos: float, sin: float) -> float:
        """How far h lies in this direction, at the voltages that `s_kva` that way would bring."""
        curves = self.curves(s_kva * cos, s_kva * sin)
        return self.share * min([reach_kva(curve, cos, sin) for curve in curves])

    def contains(self, point: Point) -> bool:
        (p_kw, q_kvar), (p_end_kw, q_end_kvar) = point, self.corner
        if p_kw == 0 and q_kvar == 0:
            return True
        return (
            (0 <= p_kw <= p_end_kw or p_end_kw <= p_kw <= 0)
            and (0 <= q_kvar <= q_end_kvar or q_end_kvar <= q_kvar <= 0)
            and min(self.slacks(p_kw, q_kvar)) >= -ROUNDING_KVA
        )

    def binding_limit(self, point: Point, near_kva: float) -> Limit:
        """The limit that this point is up against. One on P counts first: it costs energy."""
        if not self.rules.capability.covers(self.now.v_ac_v):
            return Limit.AC_VOLTAGE
        corner, request = self.corner, self.request
        if corner.p_kw != request.p_kw and abs(corner.p_kw - point.p_kw) <= near_kva:
            return self._p_limit
        room = self.slacks(*point)
        tightest = min(room)
        if corner.q_kvar != request.q_kvar and abs(corner.q_kvar - point.q_kvar) < tightest:
            return Limit.AC_VOLTAGE
        return Limit(KEYS[room.index(tightest) % len(KEYS)])


def _narrowed(low: float, high: float, margin: float) -> tuple[float, float]:
    return low + margin * (high - low), high - margin * (high - low)
