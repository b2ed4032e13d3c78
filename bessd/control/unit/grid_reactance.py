"""The grid's reactance, which all the units share, measured from the steps in the plant's own Q.

It is a least-squares fit of `dv = reactance * dq - lag * d(slope)`, all in per unit of the plant.
The second term allows for a voltage that is measured a little later than Q.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.readings import UnitReadings
from bessd.control.snapshot import Stateful
from bessd.control.unit.validation import CONVERTER_STALE_S, OVERLOAD

STEP_PU = 0.03  # a change in Q counts as a step from this size, if it takes at most STEP_S
STEP_S = 1.0
MEMORY_PU = 0.5  # a step of this size halves the weight of the earlier ones
NOISE_PU = 0.003  # of the voltage
STIFF_PU, WEAKEST_PU = 0.01, 1.0  # a smaller reactance counts as none, and a larger as this
SUSPECTED_PU = 0.5  # after a converter has refused a step in Q, before any reading could show why
STANDARD_ERRORS = 1.5  # by which a grid must prove weak, so that one coincidence does not count


class _Sample(NamedTuple):
    at_s: float
    converters: int
    v_pu: float  # behind the coupling reactances
    q_pu: float
    slope_pu: float  # the change in Q since the cycle before


class GridReactance(Stateful):
    pu: float = 0.0  # the inverse of the short-circuit ratio
    _start: _Sample = _Sample(-math.inf, 0, 0.0, 0.0, 0.0)  # of the step
    _last_q_pu: float = 0.0
    _fit: tuple[float, float] = 0.0, 0.0  # the reactance and the lag
    _sums: list[float]  # of products of dq, d(slope) and dv: qq, qs, ss, qv, sv
    _scatter: float = 0.0

    def __init__(self, site: Site) -> None:
        self._rating_kva = site.rating_kva
        self._coupling_ohm = [unit.converter.coupling_reactance_ohm for unit in site.units]
        self._nominal_v = [unit.converter.nominal_voltage_v for unit in site.units]
        self.assume(1 / (site.grid.short_circuit_ratio or math.inf))

    def assume(self, reactance_pu: float = SUSPECTED_PU) -> None:
        """Start afresh from this value, which the next few steps outweigh."""
        self.pu, self._fit, self._scatter = reactance_pu, (reactance_pu, 0.0), 0.0
        self._sums = [STEP_PU**2, 0.0, 0.0, STEP_PU**2 * reactance_pu, 0.0]

    def update(self, now_s: float, units: Sequence[UnitReadings]) -> None:
        count, v_pu, q_pu = 0, 0.0, 0.0
        for index, own in enumerate(units):
            reading = own.converter
            if reading and now_s - reading.at_s <= CONVERTER_STALE_S and not reading.stopped:
                v_v, q_kvar = reading.v_ac_v, reading.q_kvar
                if 0 < v_v < math.inf and abs(q_kvar) < OVERLOAD * self._rating_kva:
                    v_v -= 1000 * self._coupling_ohm[index] * q_kvar / v_v
                    count, v_pu = count + 1, v_pu + v_v / self._nominal_v[index]
                    q_pu += q_kvar / self._rating_kva
        start, slope_pu, self._last_q_pu = self._start, q_pu - self._last_q_pu, q_pu
        v_pu /= count or 1
        dv, dq, ds = v_pu - start.v_pu, q_pu - start.q_pu, slope_pu - start.slope_pu
        if count == start.converters:
            if abs(dq) >= STEP_PU or abs(ds) >= STEP_PU:
                most_pu = WEAKEST_PU * max(abs(dq), abs(ds))
                self._learn(dq, ds, min(max(dv, -most_pu), most_pu))
            elif now_s - start.at_s < STEP_S and abs(dv) < WEAKEST_PU * abs(dq) + NOISE_PU:
                return  # a step may be under way, and the grid itself has not moved
        self._start = _Sample(now_s, count, v_pu, q_pu, slope_pu)

    def _learn(self, dq: float, ds: float, dv: float) -> None:
        keep, error = 1 / (1 + (dq / MEMORY_PU) ** 2), dv - self._fit[0] * dq + self._fit[1] * ds
        sums = self._sums
        qq = sums[0] = keep * sums[0] + dq * dq
        qs = sums[1] = keep * sums[1] + dq * ds
        ss = sums[2] = keep * sums[2] + ds * ds
        qv = sums[3] = keep * sums[3] + dq * dv
        sv = sums[4] = keep * sums[4] + ds * dv
        self._scatter = keep * keep * self._scatter + (dq * error) ** 2
        ss = 1.02 * ss + STEP_PU**2  # which keeps the fit solvable
        reactance_pu = (qv * ss - sv * qs) / (qq * ss - qs * qs)
        self._fit = reactance_pu, (reactance_pu * qs - sv) / ss
        error_pu = 0.0 if self.pu else STANDARD_ERRORS * math.sqrt(self._scatter) / qq
        self.pu = min(reactance_pu, WEAKEST_PU) if reactance_pu - error_pu > STIFF_PU else 0.0
