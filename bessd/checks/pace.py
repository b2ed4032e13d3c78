"""What follows from the devices' intervals: the fail-safe times, and the products out of reach."""

import math
from collections.abc import Iterator

from bessd.config.links import ConverterSource, MeterSource, Polled
from bessd.config.services import Sold
from bessd.config.services.products import START_S
from bessd.config.site import Site
from bessd.config.unit import REVERSION_S, Unit
from bessd.control.unit.validation import BATTERY_STALE_S, CONVERTER_STALE_S


def fail_safe_times(unit: Unit) -> Iterator[str]:
    converter, battery = unit.converter, unit.battery
    if not converter.reverts:
        timer = "the power stays on"
    elif timer_s := converter.timer_s:
        timer = f"the timer ends the power in {timer_s:g} s"
    else:
        timer = "the converter's own timer ends the power"
    yield (
        f"converter: {_read(converter)}, silent after {converter.timeout_s(CONVERTER_STALE_S):g} s;"
        f" if bessd dies, {timer}"
    )
    yield f"battery: {_read(battery)}, silent after {battery.timeout_s(BATTERY_STALE_S):g} s"


def _read(device: Polled) -> str:
    return f"read every {device.interval_s:g} s" if device.interval_s else "read in every cycle"


def unknown_timers(unit: Unit) -> Iterator[str]:
    for name, device in (("converter", unit.converter), ("battery", unit.battery)):
        if (map_ := device.profile) and (needed_s := device.timeout_s(0.0)) > REVERSION_S:
            timers = [*(each for each in map_.settings if each.reversion_timer), map_.watchdog]
            if any(timer and timer.timeout_s is None for timer in timers):
                yield (
                    f"the {name}'s interval needs a timer of {needed_s:g} s, which bessd cannot "
                    "set: give count_s in the register map, or set the time in the device"
                )


def too_slow(site: Site, entry: Sold) -> Iterator[str]:
    """The quickest units that have the power between them must also have the speed.

    Any one unit can begin the response.
    """
    control, sold_kw = site.control, max(entry.sold_kw)
    lead_s = control.period_s + _source_interval_s(site)
    starts_s = lead_s + min(unit.converter.interval_s for unit in site.units)
    if control.ramp_kw_per_s:
        lead_s += sold_kw / control.ramp_kw_per_s
    converters = sorted((unit.converter for unit in site.units), key=lambda c: c.follows_in_s)
    in_time_kva = sum(c.rating_kva for c in converters if lead_s + c.follows_in_s <= entry.full_s)
    rating_kva = takes_s = 0.0
    for converter in converters:
        if rating_kva < sold_kw:
            rating_kva, takes_s = rating_kva + converter.rating_kva, lead_s + converter.follows_in_s
    if takes_s > entry.full_s:
        slow = any(device.interval_s for device in site.modbus_devices)
        yield (
            f"{entry.kind} must be at full power in {entry.full_s:g} s, but the period, the ramp"
            f"{', the intervals' if slow else ''} and the converter's response_time_s add up to "
            f"{takes_s:.3g} s"
            + (f"; the units that are fast enough have {in_time_kva:g} kVA" if in_time_kva else "")
        )
    elif starts_s > (start_s := START_S.get(entry.kind, math.inf)):
        yield (
            f"{entry.kind} must begin to respond in {start_s:g} s, but the period and the "
            f"intervals add up to {starts_s:.3g} s, even for the fastest unit"
        )


def _source_interval_s(site: Site) -> float:
    """How old the frequency may be. A converter's own reading is followed by its set-point."""
    source = site.grid.source
    if isinstance(source, ConverterSource):
        converters = [unit.converter for unit in site.units]
        measuring_s = min(each.interval_s for each in converters if each.has_frequency)
        return measuring_s - min(each.interval_s for each in converters)
    return source.interval_s if isinstance(source, MeterSource) else 0.0
