"""A replay as a page, and the sections that it shares with the page of a sweep."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from bessd.analysis.page import PURPLE, RED, Page, new_figure
from bessd.analysis.reader import Recording
from bessd.analysis.report.document import report
from bessd.analysis.report.tables import TextTable
from bessd.config.site import Site
from bessd_sim.replays import tables
from bessd_sim.replays.direct import clock_of
from bessd_sim.replays.results import MOST_LISTED, RunResult
from bessd_sim.replays.text import delivery_lines, lost_availability
from bessd_sim.replays.unit_results import as_table
from bessd_sim.replays.wear import DEPTH_EDGES_PCT

AVAILABLE = (
    "A service is available while the plant is serving, its response is sent in full, and the "
    "battery holds what the product's rules ask. Recovery is the baseline that restores the charge."
)
DEPTHS = (
    "Rainflow count of the SoC's cycles, by depth in per cent. An equivalent full cycle is the "
    "battery's capacity charged and discharged once, at the AC side."
)
SOC = f"The lowest and highest SoC. Red marks each service's {MOST_LISTED} longest shortfalls."


def replay_page(site: Site, outcome: RunResult, recording: Recording, note: str) -> Page:
    def add_sections(page: Page) -> None:
        if outcome.products:
            page.heading("Services")
            page.table(*tables.availability(outcome))
            page.text(AVAILABLE)
            add_shortfalls(page, outcome, recording)
        if (limits := tables.unit_limits(outcome)).rows:
            page.heading("Units at a limit")
            page.table(*limits)
        page.heading("Wear")
        page.table(*tables.wear(outcome))
        page.table(*depths([""], [outcome]))
        page.text(DEPTHS)

    return report(
        f"Replay of {site.name}",
        outcome.summary,
        clock_of(recording),
        site,
        zeroed_cycles=outcome.zeroed_cycles,
        problems=lost_availability(site, outcome, recording),
        notes=[note, *delivery_lines(outcome)],
        units=as_table(outcome.units) if site.units[1:] else None,
        first=add_sections,
    )


def add_shortfalls(page: Page, outcome: RunResult, recording: Recording) -> None:
    if not (longest := tables.shortfalls(outcome, recording)).rows:
        return
    page.table(*tables.causes(outcome))
    count = sum(cause.episodes for each in outcome.products for cause in each.causes.values())
    page.table(*longest)
    if count > len(longest.rows):
        page.text(f"These are the longest of {count:,} shortfalls. --export lists them all.")


def depths(labels: Sequence[str], outcomes: Sequence[RunResult]) -> TextTable:
    header = ["Depth, %", *(f"{low} to {high}" for low, high in pairwise(DEPTH_EDGES_PCT))]
    rows = [
        [label or "Cycles", *(f"{count:,.10g}" for count in outcome.wear.cycles_by_depth)]
        for label, outcome in zip(labels, outcomes, strict=True)
    ]
    return TextTable(header, rows)


def soc_figure(
    labels: Sequence[str], outcomes: Sequence[RunResult], recording: Recording
) -> Figure:
    figure = new_figure(0.5 + 1.5 * len(outcomes))
    panels = figure.subplots(len(outcomes), sharex=True, squeeze=False)[:, 0]
    origin, per_s = _time_axis(panels[-1], recording)
    for axes, label, outcome in zip(panels, labels, outcomes, strict=True):
        low, high = outcome.wear.soc_pct.bounds
        x = origin + per_s * np.linspace(0, recording.duration_s, len(low))
        axes.fill_between(x, low, high, color=PURPLE, linewidth=0.8, rasterized=True)
        spans = [
            (origin + per_s * each.at_s, per_s * each.seconds)
            for product in outcome.products
            for each in product.shortfalls
        ]
        axes.broken_barh(spans, (0, 4), color=RED, linewidth=0.8)
        axes.set(title=label, ylabel="SoC, %", ylim=(0, 100), xmargin=0)
    return figure


def _time_axis(axes: Axes, recording: Recording) -> tuple[float, float]:
    """Label it, and return where the recording starts on it and how long a second is."""
    if not recording.start:
        axes.set_xlabel("Hours from the start")
        return 0.0, 1 / 3600
    axes.xaxis.set_major_locator(locator := AutoDateLocator())
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return date2num(recording.start.replace(tzinfo=None)), 1 / 86400
