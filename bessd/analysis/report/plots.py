"""The figures of a report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bessd.analysis.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure
from bessd.analysis.report.commands import ReportedCommand
from bessd.analysis.report.plane import draw_plane
from bessd.analysis.report.summary import SOLVE_EDGES_MS, Summary
from bessd.analysis.report.tables import Clock
from bessd.analysis.report.traces import Traces
from bessd.config.site import Site
from bessd.config.unit import Window

INK = "#39444e"
TICKS = 8
COMMAND_LABELS = 18  # as many as fit across the plot
VIEW = 2.0  # times the largest power delivered: a request beyond it would flatten the rest
_DAY_S = 86400
_TICK_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY_S * days for days in (1, 2, 5, 10, 20, 50)),
)


def timeline(
    summary: Summary, clock: Clock, site: Site | None, commands: Sequence[ReportedCommand] = ()
) -> Figure:
    figure, traces = new_figure(7.6), summary.traces
    frequency, p, q, v_dc, soc = figure.subplots(5, sharex=True, height_ratios=[3, 5, 3, 2.4, 2.4])
    draw_band(frequency, traces, "frequency_hz", INK)
    frequency.set_ylabel("Frequency, Hz")
    draw_power(p, traces, "p", "kw")
    draw_strip(p, traces)
    _draw_limits(p, traces)
    p.set_ylabel("P, kW (+ discharges)")
    draw_power(q, traces, "q", "kvar")
    q.set_ylabel("Q, kvar")
    draw_band(v_dc, traces, "v_dc_v", GREEN)
    v_dc.set_ylabel("DC bus, V")
    if np.isnan(summary.lowest["v_dc_v"]):
        v_dc.set_yticks([])
        v_dc.text(0.5, 0.5, "not measured", ha="center", va="center", transform=v_dc.transAxes)
    draw_band(soc, traces, "soc_pct", PURPLE)
    soc.set_ylabel("SoC, %")
    if site:
        _draw_window(v_dc, {unit.dc_window for unit in site.units if unit.dc_window})
        _draw_window(soc, {unit.battery.soc_pct for unit in site.units})
    interrupted = np.flatnonzero(traces.envelopes["interrupted"].bounds[1]) + 0.5
    for axes in figure.axes if len(interrupted) else ():
        lines = axes.vlines(interrupted, 0, 1, INK, ":", transform=axes.get_xaxis_transform())
        lines.set(linewidth=0.8, label="interruption")
    _draw_commands(frequency, p, traces, commands)
    add_legend(figure, p)
    label_time(soc, summary, clock)
    figure.align_ylabels()
    return figure


def _draw_commands(top: Axes, p: Axes, traces: Traces, commands: Sequence[ReportedCommand]) -> None:
    """Each at the first cycle that follows it. Those that lie close together share a label."""
    if not commands:
        return
    until_s = np.maximum.accumulate(traces.envelopes["time"].bounds[1])
    bins = np.searchsorted(until_s, [c.time_s for c in commands]).clip(max=len(until_s) - 1)
    refused = np.array([command.refused for command in commands])
    for own, colour, label in ((bins[~refused], GREEN, "command"), (bins[refused], RED, "refused")):
        for axes in (top, p) if len(own) else ():
            lines = axes.vlines(own, 0, 1, colour, transform=axes.get_xaxis_transform())
            lines.set(linewidth=0.7, alpha=0.6, label=label)
    first = 0
    while first < len(bins):
        end = int(np.searchsorted(bins, bins[first] + len(until_s) / COMMAND_LABELS))
        text = f"{first + 1}" if end == first + 1 else f"{first + 1}-{end}"
        top.text(bins[first], 1.03, text, transform=top.get_xaxis_transform(), fontsize=7.5)
        first = end


def add_legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=6)


def draw_band(
    axes: Axes, traces: Traces, name: str, colour: str, label: str = "", width: float = 0.9
) -> None:
    low, high = traces.envelopes[name].bounds
    if not np.isnan(low).all():
        bins = np.arange(len(low))
        axes.fill_between(bins, low, high, color=colour, linewidth=width, label=label)


def draw_power(axes: Axes, traces: Traces, axis: str, unit: str) -> None:
    delivered, dry, metered = f"{axis}_{unit}", f"dry_{axis}_{unit}", f"{axis}_meter_{unit}"
    draw_band(axes, traces, f"{axis}0_{unit}", ORANGE, "requested")
    draw_band(axes, traces, delivered, BLUE, "delivered")
    draw_band(axes, traces, dry, GREEN, "dry run: not sent")
    draw_band(axes, traces, metered, PURPLE, "at the meter")
    bounds = [traces.envelopes[name].bounds for name in (delivered, dry, metered)]
    if (view := VIEW * np.fmax.reduce(np.abs(bounds), axis=None)) > 1:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -view), min(high, view))
    elif np.ptp(axes.get_ylim()) < 1:
        axes.set_ylim(-1, 1)


def draw_strip(axes: Axes, traces: Traces) -> None:
    """Along the top: when the plant was held back, or not serving at all."""
    for name, colour, label in (("limited", RED, "at a limit"), ("stopped", GREY, "not serving")):
        if len(bins := np.flatnonzero(traces.envelopes[name].bounds[1])):
            first, last = bins[np.diff(bins, prepend=-2) > 1], bins[np.diff(bins, append=-1) != 1]
            axes.broken_barh(
                list(zip(first - 0.5, last - first + 1.0, strict=True)),
                (1.0, 0.02),
                transform=axes.get_xaxis_transform(),
                color=colour,
                linewidth=0.8,
                clip_on=False,
                label=label,
            )


def _draw_limits(axes: Axes, traces: Traces) -> None:
    """The connection's, if the run came near them."""
    low, high = axes.get_ylim()
    near = (high - low) / 10
    for direction in ("export", "import"):
        limit_kw = traces.envelopes[f"{direction}_kw"].bounds[0]
        if (shown := (low - near < limit_kw) & (limit_kw < high + near)).any():
            line_kw = np.where(shown, limit_kw, np.nan)
            axes.plot(line_kw, "--", color=INK, linewidth=0.9, label=f"{direction} limit")


def _draw_window(axes: Axes, windows: set[Window]) -> None:
    """A bound shows only if all units share it, and the run came near it."""
    if len(windows) != 1:
        return
    (window,) = windows
    low, high = axes.get_ylim()
    near = (window.max - window.min) / 10
    for bound in (window.min, window.max):
        if low - near < bound < high + near:
            axes.axhline(bound, color=RED, linestyle="--", linewidth=0.8)


def label_time(axes: Axes, summary: Summary, clock: Clock) -> None:
    """The axis counts cycles, so no gap or wrong clock can squeeze the run into a corner of it."""
    from_s, to_s = (t_s + clock.offset_s for t_s in summary.traces.envelopes["time"].bounds)
    step_s = next((s for s in _TICK_STEPS_S if s * TICKS >= summary.seconds), _TICK_STEPS_S[-1])
    round_s = to_s // step_s * step_s
    ticks: dict[int, float] = {}
    for index in np.flatnonzero(np.diff(round_s, prepend=np.nan)).tolist():
        if index - max(ticks, default=-np.inf) >= len(to_s) / (2 * TICKS):
            # After a jump of the clock, no bin holds the round time.
            follows_on = index and from_s[index] - to_s[index - 1] < step_s / 10
            if follows_on or round_s[index] >= from_s[index]:
                ticks[index] = round_s[index]
    labels, day = [], ""
    for time_s in (ticks or {0: from_s[0]}).values():
        time_s -= clock.offset_s
        label = clock.show(time_s, "%H:%M:%S" if step_s < 60 else "%H:%M")
        if clock.dated and day != (day := clock.show(time_s, "%Y-%m-%d")):
            label += f"\n{day}"
        labels.append(label)
    axes.set_xticks(list(ticks or [0]), labels)
    axes.set(xlim=(-0.5, len(to_s) - 0.5), xlabel=f"Time, {clock.name}")


def plane(summary: Summary, site: Site | None) -> Figure:
    figure = new_figure(4.8)
    axes = figure.subplots()
    draw_plane(axes, summary, site)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="center left", bbox_to_anchor=(1.04, 0.5), markerscale=2.5)
    return figure


def solve_times(summaries: dict[str, Summary]) -> Figure:
    figure = new_figure(2.6)
    axes = figure.subplots()
    edges_ms = SOLVE_EDGES_MS[::4]
    for label, summary in summaries.items():
        counts = summary.solve_counts.reshape(-1, 4).sum(axis=1)
        first, last = np.flatnonzero(counts)[[0, -1]]
        steps = counts[first : last + 1], edges_ms[first : last + 2]
        axes.stairs(*steps, fill=len(summaries) == 1, label=label)
    axes.set(xscale="log", yscale="log", xlabel="Solve time, ms", ylabel="Cycles", ylim=(0.5, None))
    low_ms, high_ms = axes.get_xlim()
    axes.set_xlim(10 ** np.floor(np.log10(low_ms)), 10 ** np.ceil(np.log10(high_ms)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.10g}")
        axis.set_minor_formatter(NullFormatter())
    if len(summaries) > 1:
        axes.legend()
    return figure
