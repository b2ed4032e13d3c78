"""Will the voltage services hunt? A sampled droop does, once its gain times dV/dQ passes 1."""

import math
from collections.abc import Iterator
from itertools import pairwise

from bessd.config.links import ConverterSource, MeterSource
from bessd.config.services import VoltageCurve, VoltageDroop
from bessd.config.site import Site

WEAKEST_RATIO = 3.0  # of short circuit; assumed where a site has a connection but does not say
METER_LATE_S = 1.0


def hunting(site: Site) -> Iterator[str]:
    droops = [entry for entry in site.services if isinstance(entry, VoltageDroop | VoltageCurve)]
    v_per_kvar, where = _at_the_terminals_v_per_kvar(site), "at the converter's voltage level"
    if ratio := site.grid.short_circuit_ratio or (site.connection.meter and WEAKEST_RATIO):
        v_per_kvar += site.grid.nominal_voltage_v / (ratio * site.rating_kva)
        where = f"with a grid.short_circuit_ratio of {ratio:g}"
    gain = v_per_kvar * sum(_kvar_per_v(site, entry) for entry in droops)
    late_s = site.control.period_s
    late_s += METER_LATE_S * any(isinstance(source, MeterSource) for source in site.grid.sources)
    # Each cycle should correct at most half of the error, since the measurement lags too.
    needed_s = 2 * gain * late_s * math.log(10)
    if (
        gain > 1
        and (quickest := min(droops, key=lambda e: e.response_time_s)).response_time_s < needed_s
    ):
        yield (
            f"{quickest.kind} will oscillate: {where} its loop gain is {gain:.1f}; "
            f"set response_time_s to at least {math.ceil(needed_s * 10) / 10:g}"
        )


def _at_the_terminals_v_per_kvar(site: Site) -> float:
    """What Q does to the voltage across the coupling reactance, if a source measures there."""
    converter = site.units[0].converter  # the one that measures, if any does
    if not any(
        isinstance(source, ConverterSource)
        or site.source_voltage_v(source) == converter.nominal_voltage_v
        for source in site.grid.sources
    ):
        return 0.0
    ratio = site.grid.nominal_voltage_v / converter.nominal_voltage_v
    v_per_kvar = ratio * 1000 * converter.coupling_reactance_ohm / converter.nominal_voltage_v
    return v_per_kvar * converter.rating_kva / site.rating_kva  # it carries only its share of Q


def _kvar_per_v(site: Site, entry: VoltageDroop | VoltageCurve) -> float:
    if isinstance(entry, VoltageDroop):
        return entry.kvar_per_v
    steepest = max(abs(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(entry.curve))
    return steepest * (entry.base_kva or site.rating_kva) / site.grid.nominal_voltage_v
