"""A picture of each fit, to judge it by."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bessd.analysis.fit.battery import BatteryFit
from bessd.analysis.fit.capability import ANGLES, CapabilityFit
from bessd.analysis.fit.droop import DroopFit
from bessd.analysis.fit.points import label
from bessd.analysis.fit.schedule import Schedule
from bessd.analysis.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, WIDTH_IN, new_figure
from bessd.analysis.reader.numbers import Floats


def battery_figure(fit: BatteryFit) -> Figure:
    figure, trace = new_figure(8.5), fit.trace
    halves = figure.add_gridspec(2, 1, height_ratios=(2.3, 1))
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    volts, misses, amps = above.subplots(3, 1, sharex=True, height_ratios=(2, 1, 1))

    def draw(axes: Axes, values: Floats, color: str, name: str = "") -> None:
        hours, values = (np.insert(x, trace.starts[1:], np.nan) for x in (trace.t_s / 3600, values))
        axes.plot(hours, values, color=color, label=name, linewidth=0.7, rasterized=True)

    draw(volts, trace.v_v, GREY, "measured")
    draw(volts, fit.model_v, BLUE, "model")
    draw(misses, fit.model_v - trace.v_v, RED)
    draw(amps, trace.i_a, GREEN)
    volts.set(title="DC voltage", ylabel="V")
    volts.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    misses.set(title="Residual: model less measured", ylabel="V")
    amps.set(title="Current, discharging above zero", ylabel="A", xlabel="Time (h)")

    source, ohms, taus = below.subplots(1, 3)
    soc_pct = [row.soc_pct for row in fit.rows]
    source.plot(soc_pct, [row.e_v for row in fit.rows], ".-")
    ohms.plot(soc_pct, [1000 * row.rs_ohm for row in fit.rows], ".-", label="Rs")
    for k, color in enumerate((ORANGE, GREEN, PURPLE)):
        r_ohm, c_f = np.array([(row.r_ohm[k], row.c_f[k]) for row in fit.rows]).T
        if r_ohm.any():
            ohms.plot(soc_pct, 1000 * r_ohm, ".-", color=color, label=f"R{k + 1}")
            taus.plot(soc_pct, r_ohm * c_f, ".-", color=color)
    source.set(title="E", ylabel="V", xlabel="SoC (%)")
    ohms.set(title="Resistances", ylabel="mΩ", xlabel="SoC (%)", ylim=(0, None))
    ohms.legend(ncols=2)
    taus.set(title="Time constants", ylabel="s", xlabel="SoC (%)")
    taus.update_datalim([(soc_pct[0], 1), (soc_pct[0], 1000)])
    _by_decades(taus)
    return figure


def schedule_figure(schedule: Schedule) -> Figure:
    figure = new_figure(4.5)
    power, charge = figure.subplots(2, 1, sharex=True)
    durations_s, p_kw = np.array(schedule.steps).T
    hours = np.append(0, np.cumsum(durations_s)) / 3600
    power.stairs(p_kw, hours, linewidth=0.7)
    charge.plot(hours, schedule.soc_pct)
    power.set(title="Active power, discharging above zero", ylabel="kW")
    charge.set(title="SoC, by the site's present model", ylabel="%", xlabel="Time (h)")
    return figure


def capability_figure(fit: CapabilityFit) -> Figure:
    """A panel for each curve: DC voltage down, AC voltage across."""
    points, count = fit.points, len(fit.points.voltages_v)
    columns = len(fit.capability.v_ac_axis_v)
    columns = columns if columns > 1 else min(count, 4)
    rows, side_in = math.ceil(count / columns), min(5.5, WIDTH_IN / columns)
    figure = new_figure(rows * side_in + 0.4, columns * side_in)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    span_kva = (-1.08 * points.s_kva.max(), 1.08 * points.s_kva.max())
    for index, axes in enumerate(panels[:count]):
        own, reach_kva = points.curve == index, fit.reach_kva[index]
        p_kw, q_kvar = reach_kva * np.cos(ANGLES), reach_kva * np.sin(ANGLES)
        axes.fill(p_kw, q_kvar, facecolor=f"{BLUE}18", edgecolor=BLUE, label="fitted curve")
        p_kw, q_kvar = (points.s_kva[own] * f(points.angle[own]) for f in (np.cos, np.sin))
        axes.plot(p_kw, q_kvar, ".", color=RED, markersize=3.5, label="boundary points")
        axes.set(title=label(*points.voltages_v[index]), aspect="equal")
        axes.set(xlabel="P (kW)", ylabel="Q (kvar)", xlim=span_kva, ylim=span_kva)
        axes.label_outer()
    for axes in panels[count:]:
        axes.set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def droop_figure(fit: DroopFit) -> Figure:
    figure = new_figure(3.8)
    panels = figure.subplots(1, len(fit.deviations), squeeze=False)[0]
    for axes, each in zip(panels, fit.deviations, strict=True):
        reached_pct = 100 * np.cumsum(each.seconds[::-1])[::-1] / each.seconds.sum()
        sizes = np.linspace(0, each.sizes[-1], 1000)
        axes.plot(sizes, reached_pct[np.searchsorted(each.sizes, sizes)])
        axes.axvline(each.served, color=RED, linestyle="--")
        _by_decades(axes)
        axes.set(
            title=f"{each.name.capitalize()}: full power at {each.served:.4g} {each.unit} (dashed)",
            xlabel=f"Deviation from nominal ({each.unit})",
            ylabel="Time at or beyond it (%)",
            xlim=(0, None),
        )
    return figure


def _by_decades(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
