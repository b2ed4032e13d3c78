"""The sweep as a page."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from bessd.analysis.page import GREY, Page, new_figure
from bessd.analysis.reader import Recording
from bessd_sim.replays import sections, tables
from bessd_sim.studies.sweep.comparison import (
    Choice,
    VariantRun,
    choices,
    conclusions,
    side_by_side,
)
from bessd_sim.studies.sweep.variants import in_words

MOST_PLOTTED = 12


def sweep_page(
    runs: Sequence[VariantRun], recording: Recording, target_pct: float, note: str
) -> Page:
    page = Page(f"What {runs[0].variant.site.name} can sell", note)
    for conclusion in conclusions(runs, target_pct):
        page.warning(conclusion)
    page.table(*side_by_side(runs))
    page.text(f"{sections.AVAILABLE} Of several products, the table shows the least available.")
    if lines := [choice for choice in choices(runs, target_pct) if len(choice.runs) > 1]:
        page.figure(_availability(lines[:MOST_PLOTTED], target_pct), "Each point is one run.")

    page.heading("Wear")
    page.table(*sections.depths([f"Run {r.number}" for r in runs], [r.outcome for r in runs]))
    page.text(sections.DEPTHS)

    # Of many runs, those that were chosen are drawn first.
    chosen = [choice.best for choice in choices(runs, target_pct)]
    drawn = sorted(runs, key=lambda run: not any(run is best for best in chosen))[:MOST_PLOTTED]
    drawn.sort(key=lambda run: run.number)
    labels = [_title(run) for run in drawn]
    page.figure(
        sections.soc_figure(labels, [run.outcome for run in drawn], recording), sections.SOC
    )

    for run in runs:
        page.heading(_title(run))
        page.table(*tables.availability(run.outcome))
        sections.add_shortfalls(page, run.outcome, recording)
    return page


def _title(run: VariantRun) -> str:
    return f"Run {run.number}: {run.variant.label}" if run.variant.settings else "The site as it is"


def _availability(lines: Sequence[Choice], target_pct: float) -> Figure:
    figure = new_figure(3.2)
    axes = figure.subplots()
    for index, choice in enumerate(lines):
        points = sorted((run.sold_kw, run.available_pct or 0.0) for run in choice.runs)
        style = "o-" if index < MOST_PLOTTED / 2 else "s:"  # the colours come round again
        axes.plot(*zip(*points, strict=True), style, label=in_words(choice.settings))
    axes.axhline(target_pct, color=GREY, linestyle="--", label=f"{target_pct:g} %")
    axes.set(xlabel="Capacity sold, kW", ylabel="Available, % of the time")
    low_pct = min(axes.dataLim.y0, 99.9)
    axes.set_ylim(low_pct - 0.05 * (100 - low_pct), 100 + 0.05 * (100 - low_pct))
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5))
    return figure
