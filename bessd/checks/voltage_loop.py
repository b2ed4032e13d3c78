"""Will the voltage services hunt? A sampled droop does, once its gain times dV/dQ passes 1."""

import math
from collections.abc import Iterator

from bessd.config.site import Site
from bessd.control.services.damper import METER_LATE_S, VoltageLoop

WEAKEST_RATIO = 3.0  # of short circuit; assumed where a site has a connection but does not say


def hunting(site: Site) -> Iterator[str]:
    late_s, meter = METER_LATE_S, site.connection.meter
    if meter and any(map(meter.is_also, site.grid.sources)):
        late_s = max(late_s, meter.refresh_s / 2 + meter.delay_s)  # a value's mean age
    loop, reactance_pu, where = VoltageLoop(site, late_s), 0.0, "at the converter's voltage level"
    if ratio := site.grid.short_circuit_ratio or (meter and WEAKEST_RATIO):
        reactance_pu, where = 1 / ratio, f"with a grid.short_circuit_ratio of {ratio:g}"
    needed_s = loop.needed_s(gain := loop.gain(reactance_pu))
    quickest = min(loop.entries, key=lambda entry: entry.response_time_s, default=None)
    modes = site.grid_code.reactive
    if quickest and (modes or quickest).response_time_s < needed_s:
        key = "grid_code.reactive.response_time_s" if modes else "response_time_s"
        yield (
            f"{quickest.kind} will oscillate: {where} its loop gain is {gain:.1f}; "
            f"set {key} to at least {math.ceil(needed_s * 10) / 10:g}"
        )
