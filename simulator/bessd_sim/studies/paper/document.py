"""The study as a page."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from bessd.analysis.page import Page, new_figure
from bessd.analysis.report import plots
from bessd.analysis.report.plane import draw_plane
from bessd.analysis.report.tables import Clock
from bessd.config.site import Site
from bessd_sim.studies.paper.runs import CONTROLLERS, StudyRun
from bessd_sim.studies.paper.table import LEGEND, by_gain, comparison

_CONTROLLERS = (
    "Plain droop sends the request as it is. The fixed circle scales it to the converter's rating. "
    "Algorithm 2 of Yuan et al. (2021) scales it to the curve at the measured voltages. bessd also "
    "predicts the voltages that the set-point will bring. The simulated converter zeroes any "
    "set-point that is outside its curve or its DC window."
)


def study_page(site: Site, runs: Sequence[StudyRun], clock: Clock, setting: Sequence[str]) -> Page:
    page = Page(f"Five controllers on {site.name}", "A study on a simulated plant")
    page.text(" ".join(setting))
    page.text(_CONTROLLERS)
    for gain, alike in by_gain(runs).items():
        page.heading(f"{gain:g} MW/Hz")
        page.table(*comparison(alike))
        page.text(LEGEND)
        page.figure(_powers(alike, clock, "p", "kw"), "Active power in kW; positive discharges.")
        if any(run.figures()["requested_kvarh"] for run in alike):
            page.figure(_powers(alike, clock, "q", "kvar"), "Reactive power in kvar.")
            page.figure(_planes(alike, site), "Where each ran, and the curves that it met.")
        times = {CONTROLLERS[run.controller]: run.outcome.summary for run in alike}
        page.figure(plots.solve_times(times), "The time from readings to set-point.")
    return page


def _powers(runs: Sequence[StudyRun], clock: Clock, axis: str, unit: str) -> Figure:
    figure = new_figure(6.4)
    panels = figure.subplots(len(runs), sharex=True)
    for axes, run in zip(panels, runs, strict=True):
        plots.draw_power(axes, run.outcome.summary.traces, axis, unit)
        plots.draw_strip(axes, run.outcome.summary.traces)
        axes.set_ylabel(CONTROLLERS[run.controller])
        axes.set_rasterization_zorder(1.2)  # the bands: ten of them are too heavy as vectors
    for axes in panels:
        axes.set_ylim(panels[-1].get_ylim())
    plots.add_legend(figure, panels[-1])
    plots.label_time(panels[-1], runs[-1].outcome.summary, clock)
    return figure


def _planes(runs: Sequence[StudyRun], site: Site) -> Figure:
    figure = new_figure(2.6)
    panels = figure.subplots(1, len(runs), sharex=True, sharey=True)
    for axes, run in zip(panels, runs, strict=True):
        draw_plane(axes, run.outcome.summary, site)
        axes.set_title(CONTROLLERS[run.controller])
        axes.label_outer()
    figure.legend(handles=panels[-1].collections, loc="outside lower right", ncols=3, markerscale=2)
    return figure
