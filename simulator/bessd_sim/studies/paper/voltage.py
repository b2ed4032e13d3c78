"""A voltage for a recording that has none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from bessd.analysis.reader import Recording
from bessd.analysis.reader.numbers import Floats
from bessd.errors import InputError

SWING_PERIOD_S = 120.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithVoltage(Recording):
    """The voltage keeps its own detail, however far apart the frequency's samples are."""

    voltage_at: Callable[[Floats], Floats]

    def at(self, t_s: Floats) -> tuple[Floats, Floats]:
        return super().at(t_s)[0], self.voltage_at(t_s)


def with_swing(recording: Recording, swing_pct: float) -> Recording:
    """A synthetic sine about nominal, of this amplitude."""
    return _with(recording, partial(_sine_pu, swing_pct / 100))


def with_voltage_of(recording: Recording, other: Recording) -> Recording:
    """The two begin together, whatever their clocks say."""
    if other.duration_s < recording.duration_s:
        raise InputError(
            f"the voltage covers {other.duration_s:.10g} s, but the frequency "
            f"{recording.duration_s:.10g} s; choose a shorter part with --start and --end"
        )
    return _with(recording, partial(_recorded_pu, other))


def _with(recording: Recording, voltage_at: Callable[[Floats], Floats]) -> Recording:
    own = {field.name: getattr(recording, field.name) for field in fields(Recording)}
    return _WithVoltage(**own, voltage_at=voltage_at)


def _sine_pu(amplitude_pu: float, t_s: Floats) -> Floats:
    return 1 + amplitude_pu * np.sin(2 * math.pi * t_s / SWING_PERIOD_S)


def _recorded_pu(recording: Recording, t_s: Floats) -> Floats:
    return recording.at(t_s)[1]
