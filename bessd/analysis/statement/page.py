"""A statement as one page, which leads with the period at a glance."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import islice

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bessd.analysis.page import CalendarDay, Page, new_figure
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.report.tables import TextTable, duration
from bessd.analysis.statement import tables
from bessd.analysis.statement.model import DeliveryTotals, Statement

MOST_DRAWN = 6  # services
SLOTS = 750  # across the figure. A shorter block fills a whole one, so that it still shows
MOST_LISTED = 6000  # blocks: two services for a month of quarter-hours
MOST_CAUSES = 10  # of a service, in the overview. The table of blocks has them all
# The least availability of each grade, and its colour. They differ in lightness too.
GRADES = {
    "no time lost": (100.0, "#7cc5ad"),
    "99 % or more": (99.0, "#f6e3a1"),
    "95 % or more": (95.0, "#f0a755"),
    "under 95 %": (0.0, "#d9573b"),
}
_METHOD = (
    "A service is available while the plant is in service, has the power and the energy for the "
    "whole capacity, and nothing cuts its response. Time with no record counts as lost. "
    "Percentages are rounded down.",
    "The energy is the measured power less the baseline, shared among the services that respond. "
    "The tracking error is the RMS difference between that power and the service's response, "
    "while the plant is in service. It includes the delay of the converters and of the meter.",
    "These figures are bessd's own count. They are not a grid operator's settlement.",
)


def statement_page(statement: Statement) -> Page:
    title = f"Delivery statement{f': {statement.site}' * bool(statement.site)}"
    page, totals = Page(title, tables.period_text(statement)), statement.services()
    if totals:
        page.facts(
            {f"{each.first.service}: available": f"{tables.percent(each)} %" for each in totals}
        )
        page.text(_in_short(statement, totals))
        _add_calendar(page, statement)
    for note in tables.notes(statement):
        page.warning(note)
    if not totals:
        return page
    page.heading("Services")
    page.table(*tables.services(statement))
    if any(each.first.capacity_kw for each in totals):
        caption = "The capacity sold in each block, coloured by the block's availability."
        page.figure(_capacities(statement), caption)
    if causes := _causes(totals):
        page.heading("Why time was lost")
        page.table(["Service", "Cause", "Lost", "Share of the time sold"], causes, 2)
    page.heading("Blocks")
    lost = (block for block in statement.blocks() if block.lost)
    _add_blocks(page, "Each cause in each block", statement, lost, tables.losses)
    _add_blocks(page, "All blocks", statement, statement.blocks(), tables.blocks)
    page.heading("How the figures are counted")
    for paragraph in _METHOD:
        page.text(paragraph)
    return page


def _add_blocks(
    page: Page,
    title: str,
    statement: Statement,
    blocks: Iterator[DeliveryTotals],
    table: Callable[[Statement, Iterable[DeliveryTotals]], TextTable],
) -> None:
    if (grid := table(statement, islice(blocks, MOST_LISTED))).rows:
        with page.folded(f"{title} ({len(grid.rows):,})", len(grid.rows)):
            page.table(*grid)
        if more := sum(1 for _ in blocks):
            page.text(f"{more:,} more blocks are left out. The statement as CSV has them all.")


def _in_short(statement: Statement, totals: list[DeliveryTotals]) -> str:
    whole = [not block.lost for block in statement.blocks()]
    if all(whole):
        return f"No time was lost in {len(whole):,} block{'s' * (len(whole) > 1)}."
    seconds, service, words = max(
        (time.seconds, each.first.service, cause.words)
        for each in totals
        for cause, time in each.lost.items()
    )
    return (
        f"Blocks with no time lost: {sum(whole):,} of {len(whole):,}. "
        f"The main cause, for {tables.lost_time(seconds)} of {service}: {words}."
    )


def _colour(totals: DeliveryTotals) -> str:
    return next(colour for least, colour in GRADES.values() if totals.available_pct >= least)


def _add_calendar(page: Page, statement: Statement) -> None:
    months = defaultdict[date, dict[str, dict[int, CalendarDay]]](dict)
    for service in statement.parts:
        for text, totals in statement.days(service).items():
            day = date.fromisoformat(text)
            lost = f"{duration(totals.lost_s)} lost" if totals.lost else "no time lost"
            label = tables.percent(totals, 1) if totals.lost else "100"
            own = months[day.replace(day=1)].setdefault(service, {})
            own[day.day] = CalendarDay(label, _colour(totals), f"{text}: {lost}")
    if sum(len(days) for month in months.values() for days in month.values()) > len(
        statement.parts
    ):
        for month, rows in sorted(months.items()):
            page.calendar(month, rows)
        legend = {name: colour for name, (_, colour) in GRADES.items()}
        page.legend("Availability on each day, in per cent:", legend)


def _causes(totals: list[DeliveryTotals]) -> list[list[str]]:
    rows = []
    for each in totals:
        causes = [(cause.words, time.seconds) for cause, time in each.lost.items()]
        if others := causes[MOST_CAUSES:]:
            causes[MOST_CAUSES:] = [(f"{len(others)} other causes", sum(s for _, s in others))]
        rows += [
            [each.first.service, words, tables.lost_time(s), f"{100 * s / each.seconds:.3f} %"]
            for words, s in causes
        ]
    return rows


def _capacities(statement: Statement) -> Figure:
    names = [name for name, parts in statement.parts.items() if parts[0].capacity_kw][:MOST_DRAWN]
    figure, zone = new_figure(0.7 + 1.15 * len(names)), statement.zone
    panels = dict(
        zip(names, figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], strict=True)
    )
    edges_s = np.linspace(statement.start_s, statement.end_s, SLOTS + 1)
    heights_kw = defaultdict[tuple[str, str], Floats](lambda: np.zeros(SLOTS))
    for block in statement.blocks():
        first, end = np.searchsorted(edges_s[1:-1], [block.first.start_s, block.end_s])
        own_kw = heights_kw[block.first.service, _colour(block)][first : max(end, first + 1)]
        np.maximum(own_kw, block.first.capacity_kw or 0.0, out=own_kw)
    for name, axes in panels.items():
        for _, colour in GRADES.values():  # the worst on top
            axes.stairs(heights_kw[name, colour], edges_s / 86400, fill=True, color=colour)
        axes.set(ylim=(0, None), ylabel="kW", title=name[:60])
    axes.set_xlim(statement.start_s / 86400, statement.end_s / 86400)
    axes.xaxis.set_major_locator(ticks := dates.AutoDateLocator(zone.info))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, zone.info, show_offset=False))
    patches = [Patch(color=colour, label=name) for name, (_, colour) in GRADES.items()]
    figure.legend(handles=patches, loc="outside upper right", ncols=len(patches))
    figure.align_ylabels()
    return figure
