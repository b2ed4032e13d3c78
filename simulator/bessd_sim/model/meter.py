"""A power meter: slow, late and a little noisy."""

import math
import random
from collections import deque

from bessd_sim.model.connection_settings import ConnectionSettings

_SAME_TIME_S = 1e-9


class MeterModel:
    """Power is P + jQ, in kW and kvar."""

    def __init__(self, rating_kva: float) -> None:
        self._rating_kva = rating_kva
        self._random = random.Random(0)
        self._began_s, self._due_s, self._integral = 0.0, 0.0, 0j
        self._last: tuple[float, complex] | None = None
        self._on_its_way: deque[tuple[float, complex]] = deque()
        self._was_wild = False
        self.shown = 0j
        # Of a 16-bit P in watts: the finest power of ten with which it holds the rating.
        self.exponent = math.ceil(math.log10(1000 * rating_kva / 32767))
        self.full_scale_kw = 32.768 * 10.0**self.exponent

    def advance(self, now_s: float, power: complex, how: ConnectionSettings) -> None:
        if how.meter_wrong_feeder:  # a neighbour's load, which drifts
            power = -self._rating_kva * (0.2 + 0.01 * math.sin(now_s / 60)) * (1 + 0.3j)
        if self._last is None:
            self._began_s = self._due_s = now_s
            self.shown = self._indicated(power, how)
        else:
            last_s, last = self._last
            self._integral += (last + power) / 2 * (now_s - last_s)
        self._last = now_s, power
        if now_s >= self._due_s + how.meter_refresh_s - _SAME_TIME_S and now_s > self._began_s:
            mean = self._integral / (now_s - self._began_s)
            self._on_its_way.append((now_s + how.meter_delay_s, self._indicated(mean, how)))
            # It keeps its own pace, however unevenly it is looked at.
            self._due_s = max(self._due_s + how.meter_refresh_s, now_s - how.meter_refresh_s / 2)
            self._began_s, self._integral = now_s, 0j
        while self._on_its_way and self._on_its_way[0][0] <= now_s + _SAME_TIME_S:
            _, self.shown = self._on_its_way.popleft()

    def _indicated(self, power: complex, how: ConnectionSettings) -> complex:
        sigma_kva = how.meter_noise_pct / 100 * self._rating_kva
        noise = complex(self._random.gauss(0, sigma_kva), self._random.gauss(0, sigma_kva))
        power = (power + noise) * (-how.meter_scale if how.meter_reversed else how.meter_scale)
        if how.meter_phase_lost or how.meter_phase_event:
            power *= 2 / 3
        p_kw, most_kw = 0.0 if how.meter_p_stuck else power.real, self.full_scale_kw
        if how.meter_wild_kw and not self._was_wild:
            p_kw = -how.meter_wild_kw
        self._was_wild = bool(how.meter_wild_kw)
        if how.meter_wraps:
            p_kw = (p_kw + most_kw) % (2 * most_kw) - most_kw
        return complex(p_kw, power.imag)
