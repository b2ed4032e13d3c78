"""The grid's reactance, which all the units share, measured from the steps in the plant's own Q.

It is a least-squares fit of `dv = reactance * dq - lag * d(slope)`, all in per unit of the plant.
The second term allows for a voltage that is measured a little later than Q.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.readings import UnitReadings
from bessd.control.snapshot import Document, Stateful
from bessd.control.unit.debounce import STALEST_S, OnDelay
from bessd.control.unit.refusals import RECUR_S
from bessd.control.unit.validation import CONVERTER_STALE_S, OVERLOAD

STEP_PU = 0.03  # a change in Q counts as a step from this size, if it takes at most STEP_S
STEP_S = 1.0  # or the converters' response time
MEMORY_PU = 0.5  # a step of this size halves the weight of the earlier ones
NOISE_PU = 0.003  # of the voltage
WEAK_PU, STIFF_PU = 0.03, 0.005  # the reactance counts from the first, until it is below the second
WEAKEST_PU = 1.0
FALL = 0.3  # one step takes the estimate no lower than this share
SUSPECTED_PU = 0.5  # while Q does not get through, and no reading shows why
FAILING_S = 2 * STALEST_S  # for this long, so that the unit's derating is tested first
KNOWN_S = 120.0  # for which a grid that was suspected, or has proved stiff, is not suspected
STANDARD_ERRORS = 1.5  # by which a grid must prove weak, so that one coincidence does not count


class _Sample(NamedTuple):
    at_s: float
    converters: int
    v_pu: float  # behind the coupling reactances
    q_pu: float
    slope_pu: float  # the change in Q since the cycle before


_NO_SAMPLE = _Sample(-math.inf, 0, 0.0, 0.0, 0.0)


class GridReactance(Stateful):
    pu: float = 0.0  # the inverse of the short-circuit ratio
    _start: _Sample = _NO_SAMPLE  # of the step
    _last_q_pu: float = 0.0
    _ordered: bool = False  # since the start, the set-points have been a step away from Q
    _fit: tuple[float, float] = 0.0, 0.0  # the reactance and the lag
    _sums: list[float]  # of products of dq, d(slope) and dv: qq, qs, ss, qv, sv
    _scatter: float = 0.0
    _zeroed_s: float = -math.inf
    _failing: OnDelay
    _suspected_s: float = math.inf
    _known_until_s: float = -math.inf
    _before_pu: float = 0.0
    _basis: tuple[float, float]  # the rating that all this is in per unit of, and the file's value

    def __init__(self, site: Site) -> None:
        self._rating_kva = site.rating_kva
        self._coupling_ohm = [unit.converter.coupling_reactance_ohm for unit in site.units]
        self._nominal_v = [unit.converter.nominal_voltage_v for unit in site.units]
        self._has_voltage = [unit.converter.has_voltage for unit in site.units]
        self._failing = OnDelay()
        self._step_s = max(STEP_S, *[unit.converter.response_time_s for unit in site.units])
        self._basis = site.rating_kva, 1 / (site.grid.short_circuit_ratio or math.inf)
        self._assume(self._basis[1])

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        """The same grid is weaker for a larger plant."""
        basis, start = self._basis, self._start
        invalid = super().load(saved, retained_only)
        if self._basis != basis:
            (then_kva, then_pu), self._basis, self._start = self._basis, basis, start
            scaled_pu = min(self.pu * basis[0] / then_kva, WEAKEST_PU)
            self._assume(scaled_pu if then_pu == basis[1] else basis[1])
        return invalid

    def _assume(self, reactance_pu: float) -> None:
        """Start afresh from this value, which the next few steps outweigh."""
        self.pu, self._fit, self._scatter = reactance_pu, (reactance_pu, 0.0), 0.0
        self._sums = [STEP_PU**2, 0.0, 0.0, STEP_PU**2 * reactance_pu, 0.0]

    def hold(self) -> None:
        """In place of `update`, during a fault on the grid. No step is measured across it."""
        self._start, self._ordered, self._failing.on = _NO_SAMPLE, False, False

    def update(self, now_s: float, units: Sequence[UnitReadings]) -> None:
        count, v_pu, q_pu, held_pu, zeroed = 0, 0.0, 0.0, 0.0, False
        for index, own in enumerate(units):
            reading = own.converter
            if reading and now_s - reading.at_s <= CONVERTER_STALE_S and not reading.stopped:
                v_v, q_kvar = reading.v_ac_v, reading.q_kvar
                measures = self._has_voltage[index]  # if not, its Q still moves the others' voltage
                credible = 0 < v_v < math.inf or not measures
                if credible and abs(q_kvar) < OVERLOAD * self._rating_kva:
                    if measures:
                        v_v -= 1000 * self._coupling_ohm[index] * q_kvar / v_v
                        count, v_pu = count + 1, v_pu + v_v / self._nominal_v[index]
                    q_pu += q_kvar / self._rating_kva
                    held_pu += reading.held.q_kvar / self._rating_kva
                    zeroed |= reading.zeroed
        start, slope_pu, self._last_q_pu = self._start, q_pu - self._last_q_pu, q_pu
        ordered = zeroed or abs(held_pu - q_pu) >= STEP_PU
        self._ordered |= ordered
        self._watch(now_s, zeroed, q_pu, held_pu)
        if self._ordered and not slope_pu and now_s - start.at_s < STALEST_S:
            return  # Q is refreshed less often than the voltage
        v_pu /= count or 1
        dv, dq, ds = v_pu - start.v_pu, q_pu - start.q_pu, slope_pu - start.slope_pu
        # A voltage that moves against Q is the grid's own step, which a droop is answering.
        against = dv * dq < 0 and abs(dv) > NOISE_PU + WEAKEST_PU * abs(start.slope_pu)
        if count == start.converters and not against:
            if abs(dq) >= STEP_PU or abs(ds) >= STEP_PU:
                most_pu = WEAKEST_PU * max(abs(dq), abs(ds))
                self._learn(now_s, dq, ds, min(max(dv, -most_pu), most_pu))
            elif now_s - start.at_s < self._step_s and abs(dv) < WEAKEST_PU * abs(dq) + NOISE_PU:
                return  # a step may be under way, and the grid itself has not moved
        self._start, self._ordered = _Sample(now_s, count, v_pu, q_pu, slope_pu), ordered

    def _watch(self, now_s: float, zeroed: bool, q_pu: float, held_pu: float) -> None:
        """A converter may trip on the voltage and be back by the next reading, time after time.

        So if Q does not get through, it goes in small steps for a while, which can be measured.
        """
        short = abs(q_pu) + STEP_PU < abs(held_pu) / 2
        if zeroed:
            self._zeroed_s = now_s
        if not (zeroed or short):
            self._failing.on &= now_s - self._zeroed_s <= RECUR_S
        elif self._failing.lasted_s(now_s) > FAILING_S and now_s >= self._known_until_s:
            self._suspected_s, self._known_until_s = now_s, now_s + KNOWN_S
            self._before_pu = self.pu
            self._assume(SUSPECTED_PU)
        if now_s - self._suspected_s > STALEST_S + self._step_s:
            self._suspected_s = math.inf
            if zeroed or abs(held_pu - q_pu) > STEP_PU / 3:  # small steps fail too
                self._assume(self._before_pu)

    def _learn(self, now_s: float, dq: float, ds: float, dv: float) -> None:
        keep, error = 1 / (1 + (dq / MEMORY_PU) ** 2), dv - self._fit[0] * dq + self._fit[1] * ds
        sums, self._suspected_s = self._sums, math.inf
        qq = sums[0] = keep * sums[0] + dq * dq
        qs = sums[1] = keep * sums[1] + dq * ds
        ss = sums[2] = keep * sums[2] + ds * ds
        qv = sums[3] = keep * sums[3] + dq * dv
        sv = sums[4] = keep * sums[4] + ds * dv
        self._scatter = keep * keep * self._scatter + (dq * error) ** 2
        ss = 1.02 * ss + STEP_PU**2  # which keeps the fit solvable
        reactance_pu = (qv * ss - sv * qs) / (qq * ss - qs * qs)
        self._fit = reactance_pu, (reactance_pu * qs - sv) / ss
        error_pu = STANDARD_ERRORS * math.sqrt(self._scatter) / qq
        if abs(reactance_pu) + error_pu < WEAK_PU:
            self._known_until_s = now_s + KNOWN_S
        reactance_pu = max(reactance_pu, FALL * self.pu)
        counts = reactance_pu > (STIFF_PU if self.pu else WEAK_PU + error_pu)
        self.pu = min(reactance_pu, WEAKEST_PU) if counts else 0.0
