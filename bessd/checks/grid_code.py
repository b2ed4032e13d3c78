"""Grid-code settings that contradict each other, or the rest of the site."""

import math
from collections.abc import Iterator

from bessd.config.links import MeterSource
from bessd.config.services import PowerFactor, Sold
from bessd.config.services.windows import open_together
from bessd.config.site import Site
from bessd.control.services.reservation import reservation_of

LFSM_DELAY_S = 2.0  # regulation (EU) 2016/631 has a longer delay justified
SLOWEST_LIMIT_S = 300.0  # our own figure, for a limit from the rated power to zero
SCHEDULE_STEP_S = 900.0


def contradictions(site: Site) -> Iterator[str]:
    if not site.grid_code.in_use:
        return
    if site.rated_kw > site.rating_kva:
        yield (
            f"grid_code.rated_kw is {site.rated_kw:g}, but the converters have only "
            f"{site.rating_kva:g} kVA, so every droop and ramp is steeper than it reads"
        )
    yield from _lfsm(site)
    yield from _ramps(site)
    yield from _reactive(site)
    yield from _ride_through(site)


def _lfsm(site: Site) -> Iterator[str]:
    code = site.grid_code
    if not code.has_lfsm:
        if code.ramp_pct_per_s.after_event:
            yield "the after_event ramp never applies without overfrequency or underfrequency"
        return
    if code.gives("after_event_s") and code.after_event_s and not code.ramp_pct_per_s.after_event:
        yield "grid_code.after_event_s has no effect without ramp_pct_per_s.after_event"
    if (period_s := site.control.period_s) + (late_s := _source_late_s(site)) > LFSM_DELAY_S:
        yield (
            f"LFSM may start {period_s + late_s:.3g} s late, since the grid source is a slow "
            f"meter; agreements usually allow {LFSM_DELAY_S:g} s"
        )


def _source_late_s(site: Site) -> float:
    source, meter = site.grid.source, site.connection.meter
    is_the_meter = isinstance(source, MeterSource) and meter and meter.is_also(source)
    return meter.refresh_s + meter.delay_s if meter and is_the_meter else 0.0


def _ramps(site: Site) -> Iterator[str]:
    ramps, control_kw_per_s = site.grid_code.ramp_pct_per_s, site.control.ramp_kw_per_s
    if ramps.limit and (takes_s := 100 / ramps.limit) > SLOWEST_LIMIT_S:
        yield (
            f"at the limit ramp of {ramps.limit:g} %/s, a limit of zero is met only after "
            f"{takes_s:.0f} s; check the time that the connection agreement allows"
        )
    if ramps.dispatch and (takes_s := 100 / ramps.dispatch) > SCHEDULE_STEP_S:
        yield (
            f"at the dispatch ramp of {ramps.dispatch:g} %/s, the rated power takes "
            f"{takes_s:.0f} s, which is longer than a quarter-hour of a schedule"
        )
    if ramps.after_event and ramps.dispatch and ramps.after_event > ramps.dispatch:
        yield "the after_event ramp is faster than the dispatch ramp, so it slows no dispatch"
    for name, pct_per_s in (("dispatch", ramps.dispatch), ("restart", ramps.restart)):
        kw_per_s = site.rated_kw * (pct_per_s or 0) / 100
        if control_kw_per_s and control_kw_per_s < kw_per_s:
            yield (
                f"control.ramp_kw_per_s, {control_kw_per_s:g}, is slower than the {name} ramp of "
                f"{kw_per_s:g} kW/s, and it slows the sold services too"
            )


def _reactive(site: Site) -> Iterator[str]:
    if not (modes := site.grid_code.reactive):
        return
    most_kvar = site.rated_kw * modes.max_pct / 100
    for entry in [entry for entry in site.services if entry.may_give_q]:
        if entry.name not in modes.modes:
            yield f"{entry.label} is not among grid_code.reactive.modes, so its Q is never used"
        elif entry.gives("response_time_s"):
            yield f"the response_time_s of {entry.name} is not used: the reactive modes share one"
    for entry in site.power_factor_modes:
        if (needed_kvar := _kvar_at(entry, site.rated_kw)) > most_kvar:
            yield (
                f"{entry.name} needs {needed_kvar:.0f} kvar at the rated power, but "
                f"grid_code.reactive.max_pct allows {most_kvar:.0f} kvar"
            )
    left_kw = math.sqrt(max(site.rating_kva**2 - most_kvar**2, 0.0))
    if left_kw < (sold_kw := _most_reserved_kw(site)) <= site.rating_kva:
        yield (
            f"a reactive mode may take {most_kvar:.0f} kvar first, which leaves {left_kw:.0f} kW "
            f"of the {sold_kw:.0f} kW kept for the sold services; lower reactive.max_pct"
        )


def _kvar_at(entry: PowerFactor, p_kw: float) -> float:
    return p_kw * math.tan(math.acos(entry.cos_phi))


def _most_reserved_kw(site: Site) -> float:
    """Of the entries that run together. The awarded ones count one by one."""
    sold = [entry for entry in site.services if isinstance(entry, Sold)]
    fixed = [entry for entry in sold if not entry.awarded]
    groups = [[fixed[i] for i in group] for group in open_together([e.windows for e in fixed])]
    groups += [[*group, entry] for group in groups for entry in sold if entry.awarded]
    sides = [
        sum(reservation_of(e).reserved_kw[side] for e in group)
        for group in groups
        for side in (0, 1)
    ]
    return max(sides, default=0.0)


def _ride_through(site: Site) -> Iterator[str]:
    if not (band := site.grid_code.ride_through):
        return
    low_pu, high_pu = 0.0, math.inf
    for converter in [unit.converter for unit in site.units]:
        if len(axis_v := converter.capability.v_ac_axis_v) > 1:
            low_pu = max(low_pu, axis_v[0] / converter.nominal_voltage_v)
            high_pu = min(high_pu, axis_v[-1] / converter.nominal_voltage_v)
    for key, edge_pu, curves_pu, outside in (
        ("below_pu", band.below_pu, low_pu, band.below_pu < low_pu - 1e-6),
        ("above_pu", band.above_pu, high_pu, band.above_pu > high_pu + 1e-6),
    ):
        if outside:
            yield (
                f"the curves end at {curves_pu:.3g} pu and ride_through.{key} is {edge_pu:g}: "
                "a voltage between the two stops the plant"
            )
