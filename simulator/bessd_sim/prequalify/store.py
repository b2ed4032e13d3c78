"""What the simulated plant can hold, worked out on its own physics and not by the controller."""

import math
from collections.abc import Callable

from bessd.config.site import Site
from bessd_sim.plant import Departures
from bessd_sim.plant.battery import Battery
from bessd_sim.plant.protection import Protection
from bessd_sim.prequalify.judges.criteria import Reach
from bessd_sim.prequalify.judges.signals import DOWN, UP

STEPS = 1000  # from full to empty
HALVINGS = 14


class Store:
    """Every figure is for a plant that starts at rest, and keeps the site's margin."""

    def __init__(self, site: Site, departures: Departures) -> None:
        self._site, self._departures = site, departures
        self._protection = Protection(site.converter.capability)
        margin, window = site.control.margin_pct / 100, site.converter.dc_voltage_v
        inset_v = max(margin * (window.max - window.min), departures.dc_window_narrower_v)
        self._window_v = window.min + inset_v, window.max - inset_v
        self._curve_share = min(1 - margin, departures.curve_factor)
        self._max_current_a = (1 - margin) * site.battery.max_current_a

    def power_kw(self, soc_pct: float, way: int) -> Reach:
        def limit_at(p_kw: float) -> str:
            return self._draw(Battery(self._site.battery, soc_pct), way * p_kw, 0.0)

        capability = self._site.converter.capability
        beyond_kw = 1.01 * capability.scale * max(curve.s_max_kva for curve in capability.curves)
        held_kw, refused_kw = _edge(lambda p_kw: not limit_at(p_kw), 0.0, beyond_kw)
        return Reach(held_kw, limit_at(refused_kw))

    def lasts_min(self, soc_pct: float, p_kw: float) -> Reach:
        battery = Battery(self._site.battery, soc_pct)
        whole_kwh = self._site.battery.capacity[0].ah * battery.v_v / 1000
        dt_s, steps = 3600 * whole_kwh / abs(p_kw) / STEPS, 0
        if not (limit := self._draw(battery, p_kw, 0.0)):
            while not (limit := self._draw(battery, p_kw, dt_s)):
                steps += 1
        return Reach(steps * dt_s / 60, limit)

    def balanced_soc_pct(self, capacity_kw: float) -> float:
        """The charge from which this power lasts equally long each way."""
        window = self._site.battery.soc_pct
        middle_pct = (window.min + window.max) / 2
        p_kw = min(capacity_kw, *(0.9 * self.power_kw(middle_pct, w).value for w in (UP, DOWN)))
        p_kw = p_kw or capacity_kw

        def low(soc_pct: float) -> bool:
            return self.lasts_min(soc_pct, p_kw).value < self.lasts_min(soc_pct, -p_kw).value

        return round(_edge(low, window.min, window.max)[0], 1)

    def nearest_soc_pct(self, soc_pct: float, p_kw: float, minutes: float) -> float:
        """The nearest charge from which this power lasts so long, or else the window's end."""

        def lasts(soc_pct: float) -> bool:
            return self.lasts_min(soc_pct, p_kw).value >= minutes

        window = self._site.battery.soc_pct
        if lasts(soc_pct):
            return soc_pct
        return _edge(lasts, window.max if p_kw > 0 else window.min, soc_pct)[0]

    def _draw(self, battery: Battery, p_kw: float, dt_s: float) -> str:
        """Run at this AC power, and name the limit that is then broken, if one is."""
        converter, soc_pct = self._site.converter, self._site.battery.soc_pct
        loss = converter.efficiency ** -math.copysign(1, p_kw)
        battery.advance(dt_s, 1000 * p_kw * loss, self._departures.rs_factor)
        if battery.soc_pct <= soc_pct.min if p_kw > 0 else battery.soc_pct >= soc_pct.max:
            return "soc"
        if battery.v_v < self._window_v[0] if p_kw > 0 else battery.v_v > self._window_v[1]:
            return "dc_voltage"
        if abs(battery.i_a) > self._max_current_a:
            return "current"
        point = p_kw / self._curve_share, 0.0
        accepted = self._protection.accepts(*point, battery.v_v, converter.nominal_voltage_v)
        return "" if accepted else "curve"


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> tuple[float, float]:
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside
