"""Will a frequency service oscillate? On a weak grid, the plant's own P turns the voltage's angle.

A measurement at the plant takes that turn for a change of frequency.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

from bessd.config import services
from bessd.config.site import Site

MEASURED_OVER_S = 0.1  # assumed of the grid source


def frequency_feedback(site: Site) -> Iterator[str]:
    if not (ratio := site.grid.short_circuit_ratio):
        return
    for entry in site.services:
        lag_s = getattr(entry, "response_time_s", 0.0) / math.log(10)
        radians_per_hz = _kw_per_hz(entry, site) / (ratio * site.rating_kva)
        if (gain := radians_per_hz / (2 * math.pi * (MEASURED_OVER_S + lag_s))) > 1:
            needed_s = math.ceil(10 * radians_per_hz / math.pi) / 10
            advice = f"filter the frequency with a time constant of at least {needed_s:g} s"
            if hasattr(entry, "response_time_s"):
                advice += f", or set response_time_s to {math.ceil(23 * needed_s) / 10:g} or more"
            yield (
                f"{entry.kind} may oscillate: with a grid.short_circuit_ratio of {ratio:g}, the "
                f"plant's own power moves the measured frequency, with a loop gain of {gain:.1f}; "
                f"{advice}"
            )


def _kw_per_hz(entry: services.Entry, site: Site) -> float:
    """At the steepest part of the response."""
    match entry:
        case services.FrequencyDroop():
            return entry.kw_per_hz
        case services.Continental():
            return entry.capacity_kw / entry.full_hz
        case services.Nordic():
            return entry.capacity_kw / entry.band_hz
        case services.Ieee1547Droop():
            return entry.capacity_kw / (entry.droop_pct / 100 * site.grid.nominal_frequency_hz)
        case services.FrequencyCurve() | services.British():
            slopes = (abs(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(entry.curve))
            return entry.capacity_kw * max(slopes)
    return 0.0
