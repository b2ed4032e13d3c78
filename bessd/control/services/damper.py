"""A voltage service that hunts on a weak grid is slowed, until the grid is stronger again.

A sampled droop hunts once its gain times dV/dQ passes 1. Noise turns a response round too, but not
by the same amount time after time, and it needs no loop gain.
"""

import math
from enum import StrEnum, auto
from itertools import pairwise

from bessd.config.links import ConverterSource, MeterSource
from bessd.config.services import VoltageCurve, VoltageDroop
from bessd.config.site import Site
from bessd.control.snapshot import Stateful

SWING = 0.02  # of the rating: anything less is left alone
ALIKE = 0.1  # how much one swing may differ from the last
LONGEST_SWING_S = 8.0
SWINGS = 8
FACTOR = 3.0  # by which the response time rises, and by which the loop gain must fall again
RESPONSE_S = (1.0, 3600.0)  # the range of a damped response time
RELEASE_S = 60.0
METER_LATE_S = 1.0


class VoltageLoop:
    """The loop from the voltage services through the grid, and back by the grid source."""

    def __init__(self, site: Site, meter_late_s: float = METER_LATE_S) -> None:
        self.entries = [e for e in site.services if isinstance(e, VoltageDroop | VoltageCurve)]
        if modes := site.grid_code.reactive:  # one acts at a time
            self.entries = [entry for entry in self.entries if entry.name in modes.modes]
        each = [_kvar_per_v(site, entry) for entry in self.entries]
        kvar_per_v = max(each, default=0.0) if modes else sum(each)
        self._gain_pu = kvar_per_v * site.grid.nominal_voltage_v / site.rating_kva
        self._coupling_pu = _coupling_pu(site)
        metered = any(isinstance(source, MeterSource) for source in site.grid.sources)
        self._late_s = site.control.period_s + meter_late_s * metered

    def gain(self, grid_reactance_pu: float) -> float:
        return self._gain_pu * (self._coupling_pu + grid_reactance_pu)

    def needed_s(self, gain: float) -> float:
        """The response time with which each cycle corrects at most half of the error."""
        return 2 * gain * self._late_s * math.log(10) if gain > 1 else 0.0


class DamperState(StrEnum):
    NORMAL = auto()
    DAMPED = auto()
    RELEASING = auto()  # still damped, while the lower loop gain has to last


class DamperEvent(StrEnum):
    HUNTING = auto()  # SWINGS swings in a row
    GAIN_HIGH = auto()
    GAIN_LOW = auto()  # it has fallen by FACTOR since the response time was set
    REDUCED = auto()  # for RELEASE_S, and the response time has been cut in proportion
    STABLE = auto()  # for RELEASE_S, and so far that no damping is needed


_HUNTS = {DamperEvent.HUNTING: DamperState.DAMPED}
_WATCHES = {DamperEvent.GAIN_HIGH: DamperState.DAMPED, DamperEvent.GAIN_LOW: DamperState.RELEASING}
_RELEASES = {DamperEvent.REDUCED: DamperState.DAMPED, DamperEvent.STABLE: DamperState.NORMAL}

TRANSITIONS = {
    DamperState.NORMAL: _HUNTS,
    DamperState.DAMPED: _HUNTS | _WATCHES,
    DamperState.RELEASING: _HUNTS | _WATCHES | _RELEASES,
}


class Damper(Stateful):
    state: DamperState = DamperState.NORMAL
    least_s: float = 0.0  # the response time that it has come to need
    _gain: float = 0.0  # at which it needed that
    _low_s: float = 0.0
    _last_kvar: float = 0.0
    _turned_at_kvar: float = 0.0
    _swing_kvar: float = 0.0
    _since_swing_s: float = 0.0
    _rising: bool = False
    _swings: int = 0

    def __init__(self, site: Site) -> None:
        self._rating_kva, self._loop = site.rating_kva, VoltageLoop(site)

    def update(self, own_s: float, q_kvar: float, grid_reactance_pu: float, dt_s: float) -> bool:
        """Take in the service's own response time and its last response. Say whether it hunts."""
        response_s, gain = max(own_s, self.least_s), self._loop.gain(grid_reactance_pu)
        needed_s = self._loop.needed_s(gain)
        if self._hunts(q_kvar, dt_s, response_s < needed_s):
            event = DamperEvent.HUNTING
            self._set(max(FACTOR * response_s, needed_s), gain)
        elif not self.least_s:
            return False
        elif FACTOR * gain >= self._gain:
            event, self._low_s = DamperEvent.GAIN_HIGH, 0.0
        elif self._low_s < RELEASE_S:
            event, self._low_s = DamperEvent.GAIN_LOW, self._low_s + dt_s
        elif FACTOR * gain > 1:
            event = DamperEvent.REDUCED
            self._set(max(self.least_s * gain / self._gain, needed_s), gain)
        else:
            event, self.least_s = DamperEvent.STABLE, 0.0
        self.state = TRANSITIONS[self.state][event]
        return event is DamperEvent.HUNTING

    def _set(self, response_s: float, gain: float) -> None:
        self.least_s = min(max(response_s, RESPONSE_S[0]), RESPONSE_S[1])
        self._gain, self._low_s, self._swings = gain, 0.0, 0

    def _hunts(self, q_kvar: float, dt_s: float, too_quick: bool) -> bool:
        """Where the response is too quick for the loop gain, the swings need not be alike."""
        q_kvar = min(max(q_kvar, -self._rating_kva), self._rating_kva)
        last_kvar, self._last_kvar = self._last_kvar, q_kvar
        self._since_swing_s += dt_s
        if q_kvar == last_kvar or (q_kvar > last_kvar) == self._rising:
            return False
        swing_kvar = abs(last_kvar - self._turned_at_kvar)
        self._rising, self._turned_at_kvar = not self._rising, last_kvar
        if swing_kvar > SWING * self._rating_kva:
            alike = abs(swing_kvar - self._swing_kvar) <= ALIKE * swing_kvar
            counts = (alike or too_quick) and self._since_swing_s < LONGEST_SWING_S
            self._swings = self._swings + 1 if counts else 0
            self._swing_kvar, self._since_swing_s = swing_kvar, 0.0
        return self._swings >= SWINGS


def _coupling_pu(site: Site) -> float:
    """The coupling reactance, if a source measures behind it."""
    converter = site.units[0].converter  # the one that measures, if any does
    if not any(
        isinstance(source, ConverterSource)
        or site.source_voltage_v(source) == converter.nominal_voltage_v
        for source in site.grid.sources
    ):
        return 0.0
    return converter.coupling_reactance_ohm / converter.base_ohm


def _kvar_per_v(site: Site, entry: VoltageDroop | VoltageCurve) -> float:
    if isinstance(entry, VoltageDroop):
        return entry.kvar_per_v
    steepest = max(abs(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(entry.curve))
    return steepest * (entry.base_kva or site.rating_kva) / site.grid.nominal_voltage_v
