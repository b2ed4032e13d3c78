"""The page that tells what a run did."""

import math
from collections.abc import Callable, Sequence

from bessd.analysis.page import Page
from bessd.analysis.report import plots, tables
from bessd.analysis.report.commands import ReportedCommands
from bessd.analysis.report.summary import Summary
from bessd.analysis.report.tables import Clock, TextTable, duration
from bessd.config.site import Site

_TIMELINE = (
    "Bands span the lowest and highest value, so even one odd cycle shows. "
    "A very large request runs off the scale."
)
_LIMITS = (
    "TSE is the energy delivered while the request could not be met in full. Short is what was "
    "requested but not sent. Each cycle counts against the one limit that bound it."
)


def report(
    title: str,
    summary: Summary,
    clock: Clock,
    site: Site | None,
    *,
    zeroed_cycles: int | None = None,
    problems: Sequence[Sequence[str]] = (),
    notes: Sequence[str] = (),
    units: TextTable | None = None,
    commands: ReportedCommands | None = None,
    first: Callable[[Page], None] = lambda page: None,
) -> Page:
    """Only a simulated plant can tell `zeroed_cycles`; a real one shows what bessd noticed.

    `problems` lead the page, each as a headline and its details.
    `first` adds sections of the caller's own, before the usual ones.
    """
    period = " to ".join(clock.show(ends["time"]) for ends in (summary.lowest, summary.highest))
    page = Page(title, f"{period}, {clock.name}: {summary.cycles:,} cycles")
    for problem in problems:
        page.result(False, *problem)
    page.facts(_headlines(summary, zeroed_cycles))
    if dry := summary.energy.get(True):
        page.warning(
            f"For {duration(dry.total.seconds)} this was a dry run, which writes nothing. "
            "Its figures are what bessd would have sent."
        )
    for note in notes:
        page.text(note)
    marked = commands.shown if commands else ()
    page.figure(plots.timeline(summary, clock, site, marked), _TIMELINE)
    if commands and marked:
        page.heading("Commands")
        with page.folded("By their numbers on the timeline", len(marked)):
            page.table(*commands.table(clock))
    first(page)

    page.heading("Energy")
    page.table(*tables.energy(summary))
    if (meter := tables.meter(summary)).rows:
        page.table(*meter)
    if units and units.rows:
        page.heading("Units")
        page.table(*units)
    page.heading("Limits")
    if (limits := tables.limits(summary)).rows:
        page.table(*limits)
        page.text(_LIMITS)
    else:
        page.text("No limit cut the plant's set-point.")
    caption = "Give the site file with -c to see the converter's curves too."
    if site and len(site.units) > 1:
        caption = "The curve is the sum of the units' curves, each at the middle of its voltages."
    elif site:
        caption = "The curves are the site file's, at the lowest and highest voltages of the run."
    page.figure(plots.plane(summary, site), caption)

    page.heading("Faults and states")
    if not summary.faults:
        page.text("There was no fault.")
    faults = tables.faults(summary, clock, explained=True)
    for grid in (faults, tables.states(summary), tables.interruptions(summary, clock)):
        if grid.rows:
            page.table(*grid)
    if summary.interruption_count:
        page.text("Time that was not recorded is left out of every total and plot.")

    if not math.isnan(worst_ms := summary.highest["solve_ms"]):
        page.heading("Solve times")
        fallbacks = ", ".join(f"{count} to {name}" for name, count in summary.fallbacks.items())
        page.figure(
            plots.solve_times({"": summary}),
            f"From readings to set-point: median {summary.solve_ms(0.5):.3g} ms, 99th percentile "
            f"{summary.solve_ms(0.99):.3g} ms, worst {worst_ms:,.2f} ms. "
            f"Fallbacks: {fallbacks or 'none'}.",
        )
    return page


def _headlines(summary: Summary, zeroed_cycles: int | None) -> dict[str, str]:
    dry_run = min(summary.energy)  # only if all of it was
    by_limit = summary.energy[dry_run]
    limited_s = math.fsum(totals.seconds for totals in by_limit.limits.values())
    facts = {
        "Recorded" if zeroed_cycles is None else "Replayed": duration(summary.seconds),
        "Would discharge" if dry_run else "Discharged (TDE)": f"{by_limit.total.tde_kwh:,.1f} kWh",
        "Would charge" if dry_run else "Charged (TCE)": f"{by_limit.total.tce_kwh:,.1f} kWh",
        "Would sustain" if dry_run else "Sustained (TSE)": f"{by_limit.tse_kwh:,.1f} kWh",
        "At a limit": duration(limited_s),
    }
    if zeroed_cycles is None:
        return facts | {"Set-points refused": str(summary.refusals)}
    return facts | {"Cycles zeroed": str(zeroed_cycles)}
