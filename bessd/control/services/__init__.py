"""The request: the sum of what the site's services ask for."""

import math
from typing import Protocol

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import ZERO, GridReading, Point

AT_THE_EDGE = 1e-9  # 50 - 49.99 is a hair over 0.01, yet on the band's edge


class Service(Protocol):
    def request(self, grid: GridReading, dt_s: float) -> Point: ...


def droop(deviation: float, gain: float, deadband: float) -> float:
    """The line passes through nominal, so the request steps at the band's edge."""
    return -gain * deviation if abs(deviation) > deadband + AT_THE_EDGE else 0.0


class FrequencyDroop:
    def __init__(self, entry: settings.FrequencyDroop, site: Site) -> None:
        self._entry, self._nominal_hz = entry, site.grid.nominal_frequency_hz

    def request(self, grid: GridReading, dt_s: float) -> Point:
        deviation_hz = grid.frequency_hz - self._nominal_hz
        return Point(droop(deviation_hz, self._entry.kw_per_hz, self._entry.deadband_hz), 0.0)


class VoltageDroop:
    def __init__(self, entry: settings.VoltageDroop, site: Site) -> None:
        self._entry, self._nominal_v = entry, site.grid.nominal_voltage_v
        self._q_kvar = 0.0

    def request(self, grid: GridReading, dt_s: float) -> Point:
        entry = self._entry
        target_kvar = droop(grid.voltage_v - self._nominal_v, entry.kvar_per_v, entry.deadband_v)
        left = 0.1 ** (dt_s / entry.response_time_s) if entry.response_time_s else 0.0
        self._q_kvar = target_kvar + (self._q_kvar - target_kvar) * left
        return Point(0.0, self._q_kvar)


def _build(entry: settings.Service, site: Site) -> Service:
    if isinstance(entry, settings.FrequencyDroop):
        return FrequencyDroop(entry, site)
    return VoltageDroop(entry, site)


class Services:
    def __init__(self, site: Site) -> None:
        self._services: list[tuple[settings.Service, Service]] = []
        self._last = ZERO
        self.retune(site)

    def retune(self, site: Site) -> None:
        """Services whose entries have not changed keep their state."""
        old, self._services, self._site = self._services, [], site
        for entry in site.services:
            kept = next((pair for pair in old if pair[0] == entry), None)
            if kept:
                old.remove(kept)
            self._services.append(kept or (entry, _build(entry, site)))

    def rest(self) -> None:
        """The plant is at zero, so lags and ramps start from there."""
        self._services, self._last = [], ZERO
        self.retune(self._site)

    def request(self, grid: GridReading, dt_s: float) -> Point:
        p_kw = q_kvar = 0.0
        for _, service in self._services:
            part = service.request(grid, dt_s)
            p_kw += part.p_kw
            q_kvar += part.q_kvar
        control = self._site.control
        if control.max_request_kva and (s_kva := math.hypot(p_kw, q_kvar)):
            share = min(1.0, control.max_request_kva / s_kva)
            p_kw, q_kvar = p_kw * share, q_kvar * share
        if control.ramp_kw_per_s:
            # Beyond the rating a ramp would only wind up, and be late on its way back.
            rating_kva = self._site.converter.rating_kva
            from_kw = min(max(self._last.p_kw, -rating_kva), rating_kva)
            step_kw = control.ramp_kw_per_s * dt_s
            p_kw = min(max(p_kw, from_kw - step_kw), from_kw + step_kw)
        self._last = Point(p_kw, q_kvar)
        return self._last
