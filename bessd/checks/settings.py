"""Settings that are valid, but that the site's own numbers show to be risky."""

import math
from collections.abc import Iterator
from itertools import pairwise

from bessd.checks.capacity import shortfalls
from bessd.checks.frequency_loop import frequency_feedback
from bessd.checks.grid_code import contradictions
from bessd.checks.pace import unknown_timers
from bessd.checks.parties import party_warnings
from bessd.checks.records import unprovable
from bessd.checks.voltage_loop import hunting
from bessd.config import typical
from bessd.config.grouping import grouped
from bessd.config.links import MeterSource, PmuSource
from bessd.config.points import POINTS
from bessd.config.register_map import RegisterMap
from bessd.config.services import (
    British,
    Entry,
    FrequencyCurve,
    FrequencyDroop,
    Ieee1547Droop,
    VoltageCurve,
)
from bessd.config.site import Site
from bessd.config.unit import DC_KEYS, Unit
from bessd.control.solver.capability import CapabilityCurves

SLOW_PERIOD_MS = 200
SLOW_TIMEOUT_MS = 300
COARSE_HZ = 0.01  # European FCR asks for this resolution or better


def warnings_for(site: Site) -> list[str]:
    return [
        *hunting(site),
        *frequency_feedback(site),
        *shortfalls(site),
        *contradictions(site),
        *(f"{entry.kind} {cause}" for entry in site.services for cause in _service(site, entry)),
        *(cause + units_note for cause, units_note in grouped(site, _unit)),
        *_frequency_steps(site),
        *unprovable(site),
        *_control(site),
        *_safety(site),
        *party_warnings(site),
        *_points_left_out(site),
    ]


def _service(site: Site, entry: Entry) -> Iterator[str]:
    yield from entry.breaches()
    if entry.windows == ():
        yield "has an empty list of windows, so it never runs"
    if isinstance(entry, FrequencyCurve | VoltageCurve | British):
        rising = [(x0, x1) for (x0, y0), (x1, y1) in pairwise(entry.curve) if y1 > y0]
        for low, high in rising[:1]:
            yield f"is positive feedback on the grid: its curve rises from {low:g} to {high:g}"
    if isinstance(entry, FrequencyDroop | Ieee1547Droop) and (band := entry.target_soc):
        aim_pct, windows = (
            (band.min_pct + band.max_pct) / 2,
            (u.battery.soc_pct for u in site.units),
        )
        if not all(window.min < aim_pct < window.max for window in windows):
            yield "aims at the middle of its target_soc, which lies outside battery.soc_pct"


def _unit(unit: Unit) -> Iterator[str]:
    converter, window = unit.converter, unit.converter.dc_voltage_v
    capability = CapabilityCurves(converter.capability)
    if not capability.covers(converter.nominal_voltage_v):
        yield "the curves do not cover converter.nominal_voltage_v, where only zero will be sent"
    if len(capability.v_dc_axis_v) > 1 and window.min < capability.v_dc_axis_v[0]:
        yield (
            f"the curves begin at {capability.v_dc_axis_v[0]:g} V DC, but the window goes down to "
            f"{window.min:g} V, where the converter may accept less"
        )
    if len(capability.v_ac_axis_v) > 1 and not converter.coupling_reactance_ohm:
        yield "coupling_reactance_ohm is 0, so the effect of Q on the curves is not predicted"
    e_v = [row.e_v for row in unit.battery.model]
    if min(e_v) >= window.max or max(e_v) <= window.min:
        yield "the battery's e_v never lies within converter.dc_voltage_v"
    yield from _slips(unit) if unit.battery.has_dc_side else _unused_dc_keys(unit)
    yield from unknown_timers(unit)
    if converter.accept_that_power_stays_on_if_bessd_dies:
        yield "a converter with no timer is accepted: if bessd dies, its last set-point may stay on"


def _unused_dc_keys(unit: Unit) -> Iterator[str]:
    given = ["converter.dc_voltage_v"] if unit.converter.gives("dc_voltage_v") else []
    given += [f"battery.{key}" for key in DC_KEYS if unit.battery.gives(key)]
    if given:
        yield f"the battery's register map has no DC voltage, so bessd ignores {', '.join(given)}"


def _slips(unit: Unit) -> Iterator[str]:
    """Data-sheet figures that do not fit together, as after a slip of the decimal point."""
    battery, window = unit.battery, unit.converter.dc_voltage_v
    if battery.chemistry and not battery.gives("max_current_a"):
        c_rate = battery.max_current_a / battery.capacity[0].ah
        if c_rate > 1.25 * (usual := typical.CELLS[battery.chemistry].usual_c_rate):
            yield (
                f"the converter can draw {c_rate:.2g} C, where {usual:g} C is usual for "
                f"{battery.chemistry}; check battery.energy_kwh, and give battery.max_current_a"
            )
    if (nominal_v := battery.nominal_voltage_v) and not window.min < nominal_v < window.max:
        yield f"battery.nominal_voltage_v, {nominal_v:g} V, lies outside converter.dc_voltage_v"


def _frequency_steps(site: Site) -> Iterator[str]:
    converters = [_step_hz(unit.converter.profile) for unit in site.units]
    for source in site.grid.sources:
        if isinstance(source, PmuSource):
            continue
        step_hz = _step_hz(source.profile) if isinstance(source, MeterSource) else min(converters)
        uses_frequency = site.grid_code.has_lfsm or not all(e.gives_q for e in site.services)
        if step_hz > COARSE_HZ and uses_frequency:
            yield (
                f"the {source.kind} gives the frequency in steps of {step_hz:g} Hz, "
                "too coarse for a frequency service"
            )
    if site.grid.source.kind == "converter" and converters[1:] and min(converters) > COARSE_HZ:
        yield (
            f"no converter resolves {1000 * COARSE_HZ:g} mHz, so the whole plant depends on one "
            "converter's measurement; give a meter or a PMU as grid.source"
        )


def _step_hz(profile: RegisterMap | None) -> float:
    """0 where only the device can say, as with a SunSpec scale factor."""
    if not profile:
        return 0.0
    if not (point := profile.measurements.frequency_hz):
        return math.inf
    return point.scale if "int" in point.type and not point.scale_register else 0.0


def _control(site: Site) -> Iterator[str]:
    if site.control.margin_pct == 0:
        yield "margin_pct is 0: at a limit, any movement in a voltage gets the point zeroed"
    if not (site.services or site.grid_code.in_use):
        yield "there are no services, so the request is always zero"
    if site.control.max_request_kva:
        yield f"control.max_request_kva holds the plant to {site.control.max_request_kva:g} kVA"


def _points_left_out(site: Site) -> Iterator[str]:
    for name, other in site.scada.iec104.left_out.items() if site.scada.iec104 else ():
        if POINTS[name].applies_to(site):
            yield (
                f"the IEC 104 point {name} is left out, because {other} has its address, "
                f"{POINTS[name].address}; to serve it, give it an address under scada.iec104.points"
            )


def _safety(site: Site) -> Iterator[str]:
    if site.control.period_ms > SLOW_PERIOD_MS:
        yield f"with period_ms above {SLOW_PERIOD_MS}, a fault takes longer to reach zero"
    if any(device.modbus.timeout_ms > SLOW_TIMEOUT_MS for device in site.modbus_devices):
        yield f"with timeout_ms above {SLOW_TIMEOUT_MS}, one lost reply can interrupt service"
    if site.http.listen.host not in ("127.0.0.1", "localhost", "::1"):
        yield f"http.listen is {site.http.listen}: others on that network can reach it"
