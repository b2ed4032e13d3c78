"""A replay in words. A service that was not fully available comes first."""

import math
from collections import defaultdict

from bessd.analysis.reader import Recording
from bessd.analysis.report.tables import as_text as summary_text
from bessd.analysis.report.tables import duration, span
from bessd.config.site import Site
from bessd.monitoring.status.causes import MEANINGS
from bessd.text import printable
from bessd_sim.model import ModelErrors
from bessd_sim.replays import tables
from bessd_sim.replays.direct import clock_of
from bessd_sim.replays.products import Onset
from bessd_sim.replays.results import RunResult
from bessd_sim.replays.unit_results import as_table

MOST_NAMED = 4  # units, for one limit
_LIMITS = MEANINGS | {"curve": "the capability curve", "": "out of service"}


def as_text(site: Site, outcome: RunResult, recording: Recording) -> str:
    summary, has_dc_side = outcome.summary, any(unit.dc_window for unit in site.units)
    figures = [
        f"Replayed   {duration(recording.duration_s)}, in {summary.cycles} cycles",
        f"Frequency  {span(summary, 'frequency_hz', 3, 'Hz')}",
        f"DC bus     {span(summary, 'v_dc_v', 1, 'V') if has_dc_side else 'not measured'}",
        f"SoC        {span(summary, 'soc_pct', 1, '%')}, ending at {outcome.soc_end_pct:.1f} %",
        f"Zeroed     {outcome.zeroed_cycles} cycles, by the converter's protection",
        *delivery_lines(outcome),
    ]
    lost = lost_availability(site, outcome, recording)
    parts = ["\n  ".join(map(printable, lines)) for lines in lost]
    parts += ["\n".join(figures), summary_text(summary, clock_of(recording))]
    grids = [table(outcome) for table in (tables.availability, tables.causes)]
    grids += [tables.unit_limits(outcome), tables.wear(outcome)]
    grids += [as_table(outcome.units)] if site.units[1:] else []
    return "\n\n".join(parts + [str(grid) for grid in grids if grid.rows])


def delivery_lines(outcome: RunResult) -> list[str]:
    parts = outcome.connection, outcome.afrr_tracking
    return [line for part in parts if part for line in part.lines()]


def lost_availability(site: Site, outcome: RunResult, recording: Recording) -> list[list[str]]:
    """A headline and its details for each such service, the least available first."""
    found = []
    for product in sorted(outcome.products, key=lambda each: each.available_pct or 0.0):
        if product.causes:
            name, cause = next(iter(product.causes.items()))
            share = tables.share(product.available_pct)
            lines = [
                f"{tables.name_of(product)} was available only {share} of the time.",
                f"Main cause, for {duration(cause.seconds)}: {tables.CAUSES.get(name, name)}.",
            ]
            if onset := product.onset:
                when = recording.time_of(onset.cycle * site.control.period_s)
                lines += _what_bound(site, onset, when)
            found.append(lines)
    return found


def _what_bound(site: Site, onset: Onset, when: str) -> list[str]:
    """The controller gives only a time, so the simulator's own battery model names the limits."""
    from bessd_sim.prequalify.unit_energy import UnitEnergy  # it loads scipy's filters

    way, total_kw, names = 1 if onset.discharging else -1, 0.0, defaultdict[str, list[str]](list)
    for unit, soc_pct in zip(site.units, onset.socs_pct, strict=True):
        p_kw, limit = 0.0, ""
        if not math.isnan(soc_pct):
            energy = UnitEnergy.of(unit, ModelErrors(), site.control.margin_pct)
            p_kw, limit = energy.power_for(soc_pct, way, onset.minutes)
        total_kw += p_kw
        names[limit].append(unit.name)
    verb = "discharge" if onset.discharging else "charge"
    lasting = f" for {onset.minutes:g} min" if onset.minutes else ""
    lines = [f"At {when}, the units could {verb} {total_kw:.0f} kW{lasting}, starting from rest."]
    for limit, own in names.items():
        more = f" and {len(own) - MOST_NAMED} more" if own[MOST_NAMED:] else ""
        whose = f" of {', '.join(own[:MOST_NAMED])}{more}" if site.units[1:] else ""
        lines.append(f"Limit{whose}: {_LIMITS[limit]}.")
    return lines
