"""The connection point: the units' power after the transformer, with all else behind the meter."""

import math
import random
from collections.abc import Callable, Sequence

from bessd.config.site import Site
from bessd_sim.model.connection_settings import ConnectionSettings
from bessd_sim.model.meter import MeterModel

MAGNETISING = 3.0  # kvar for each kW of no-load loss
AUXILIARIES_KVAR_PER_KW = 0.5  # fans and pumps, at a power factor of 0.9
RANDOM_EVERY_S = 3.0  # on average
OTHER_BATTERY_S = 3.0  # the time constant of its controller
GRID_X_OVER_R = 10.0
_GRID_ANGLE = complex(1, GRID_X_OVER_R) / math.hypot(1, GRID_X_OVER_R)

Other = Callable[[float], float]  # kW toward the grid, at a time


class ConnectionModel:
    """Power is P + jQ, in kW and kvar, toward the grid."""

    def __init__(self, site: Site) -> None:
        self._rating_kva = site.rating_kva
        self.settings = ConnectionSettings.of(site)
        self.others: Sequence[Other] = ()
        self.meter = MeterModel(site.rating_kva) if site.connection.meter else None
        self.power = 0j
        self.rise_pu = 0.0  # of the voltage here, over that of the grid behind its impedance
        self._random, self._switches_s, self._load_is_on = random.Random(0), 0.0, False
        self._time_s, self._battery_kw = 0.0, 0.0

    @property
    def matters(self) -> bool:
        """Whether anything here differs from the units' sum on a stiff grid."""
        return bool(self.meter or self.rise_pu) or self.settings.short_circuit_ratio < math.inf

    def advance(self, now_s: float, units: complex, grid_pu: float) -> None:
        own, per_cent = self.settings, self._rating_kva / 100
        v_squared = max(grid_pu + self.rise_pu, 0.1) ** 2
        i_squared = abs(units / self._rating_kva) ** 2 / v_squared
        lost_pct = (
            own.no_load_loss_pct * v_squared * complex(1, MAGNETISING)
            + complex(own.load_loss_pct, own.reactance_pct) * i_squared
            + own.auxiliaries_pct * complex(1, AUXILIARIES_KVAR_PER_KW)
        )
        others_kw = own.other_generation_kw - own.other_load_kw + self._moving_kw(now_s)
        others_kw += sum([other(now_s) for other in self.others])
        self.power = units - lost_pct * per_cent + others_kw
        self.rise_pu = 0.0
        if own.short_circuit_ratio < math.inf:
            impedance_pu = _GRID_ANGLE / own.short_circuit_ratio
            self.rise_pu = (
                _voltage_pu(grid_pu, impedance_pu, self.power / self._rating_kva) - grid_pu
            )
        if self.meter:
            self.meter.advance(now_s, self.power, own)

    def _moving_kw(self, now_s: float) -> float:
        """The loads that switch, and the other battery."""
        own, dt_s, self._time_s = self.settings, now_s - self._time_s, now_s
        if own.random_load_kw and now_s >= self._switches_s:
            self._load_is_on = not self._load_is_on
            self._switches_s = now_s + self._random.expovariate(1 / RANDOM_EVERY_S)
        if self.meter:
            wanted_kw = self._battery_kw - self.meter.shown.real * dt_s / OTHER_BATTERY_S
            self._battery_kw = min(max(wanted_kw, -own.other_battery_kw), own.other_battery_kw)
        switching_kw = own.switching_load_kw * (now_s // own.switching_every_s % 2)
        return self._battery_kw - switching_kw - own.random_load_kw * self._load_is_on


def _voltage_pu(source_pu: float, impedance_pu: complex, power_pu: complex) -> float:
    """The upper root of the two-bus load flow. Past the nose of that curve, it goes on falling."""
    drop = impedance_pu * power_pu.conjugate()
    half = source_pu**2 / 2 + drop.real
    return math.sqrt(max(half + math.sqrt(max(half**2 - abs(drop) ** 2, 0.0)), 0.0))
