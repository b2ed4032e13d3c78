"""The PQ plane: a site's curves, and where the plant ran."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bessd.analysis.page import BLUE, GREY, ORANGE, RED, new_figure
from bessd.analysis.report.summary import Summary
from bessd.config.site import Site
from bessd.control.solver.capability import CapabilityCurves, Curve, reach_kva
from bessd.monitoring.status.shapes import RAYS, summed

VIEW = 1.6  # times the largest curve or point: requests beyond it would dwarf the rest
MAX_DRAWN = 6  # voltages on each axis of the site's grid of curves


def outline(curve: Curve) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    angles = np.linspace(0, 2 * math.pi, 721)
    reach = np.array([reach_kva(curve, math.cos(angle), math.sin(angle)) for angle in angles])
    return reach * np.cos(angles), reach * np.sin(angles)


def curves_figure(site: Site) -> Figure:
    """A panel for each AC voltage, with a curve for each DC voltage. Of the first unit."""
    capability = CapabilityCurves(site.units[0].converter.capability)
    dc_axis_v, ac_axis_v = _some(capability.v_dc_axis_v), _some(capability.v_ac_axis_v)
    across = min(len(ac_axis_v), 3)
    down = math.ceil(len(ac_axis_v) / across)
    figure = new_figure(3.1 * down + 0.9, max(3.3 * across, 5.5))
    for index, v_ac_v in enumerate(ac_axis_v):
        axes = figure.add_subplot(down, across, index + 1)
        # Curves often coincide, so each is drawn narrower than the one below it.
        for share, v_dc_v in zip(np.linspace(1, 0, len(dc_axis_v)), dc_axis_v[::-1], strict=True):
            axes.plot(
                *outline(capability.at(v_dc_v, v_ac_v)),
                color=colormaps["viridis"](0.8 * share),
                linewidth=1.2 + 2 * share,
                label=f"{v_dc_v:g} V DC" if len(dc_axis_v) > 1 else "any DC voltage",
            )
        axes.set_title(f"{v_ac_v:g} V AC" if len(ac_axis_v) > 1 else "any AC voltage")
        _frame(axes, 1.08 * capability.largest_kva)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside lower center", ncols=across + 2)
    figure.suptitle(f"Capability curves of {site.name}")
    return figure


def draw_plane(axes: Axes, summary: Summary, site: Site | None) -> None:
    traces = summary.traces
    reach = max(abs(cloud.points).max(initial=0) for cloud in (traces.free, traces.held))
    if site and (site.units[1:] or math.isnan(summary.lowest["v_dc_v"] + summary.lowest["v_ac_v"])):
        p_kw, q_kvar = _summed_curves(site).T
        reach = max(reach, np.hypot(p_kw, q_kvar).max())
        label = "all units' curves, added" if site.units[1:] else "curve"
        axes.plot(p_kw, q_kvar, color="black", linewidth=0.8, label=label)
    elif site:
        capability = CapabilityCurves(site.units[0].converter.capability)
        reach = max(reach, capability.largest_kva)
        _draw_curves(axes, capability, summary)
    for cloud, colour, label in (
        (traces.asked, ORANGE, "requested, beyond a limit"),
        (traces.free, BLUE, "delivered as requested"),
        (traces.held, RED, "delivered at a limit"),
    ):
        if len(points := cloud.points):
            axes.scatter(points.real, points.imag, 5, colour, lw=0, label=label, rasterized=True)
    view = np.clip(abs(traces.asked.points).max(initial=0), reach, VIEW * reach)
    _frame(axes, 1.08 * float(view) or 1.0)


def _summed_curves(site: Site) -> NDArray[np.float64]:
    """The plant's rows hold only mean voltages, which say nothing of unlike units' own."""
    reaches_kva = []
    for unit in site.units:
        capability, window_v = (
            CapabilityCurves(unit.converter.capability),
            unit.converter.dc_voltage_v,
        )
        v_ac_v = (capability.v_ac_axis_v[0] + capability.v_ac_axis_v[-1]) / 2
        curve = capability.at((window_v.min + window_v.max) / 2, v_ac_v)
        reaches_kva.append([reach_kva(curve, cos, sin) for cos, sin in RAYS.tolist()])
    corners = summed(np.array(reaches_kva))
    return np.vstack([corners, corners[:1]])


def _draw_curves(axes: Axes, capability: CapabilityCurves, summary: Summary) -> None:
    """At each pairing of the run's extreme voltages, and so around all that it met."""
    low, high = summary.lowest, summary.highest
    ac_v, axis_v = np.array([low["v_ac_v"], high["v_ac_v"]]), capability.v_ac_axis_v
    if len(axis_v) > 1:
        ac_v = ac_v.clip(axis_v[0], axis_v[-1])  # beyond them there is no curve
    for v_dc_v, colour, width in ((high["v_dc_v"], GREY, 1.6), (low["v_dc_v"], "black", 0.8)):
        for v_ac_v, style in {ac_v[0]: "--", ac_v[1]: "-"}.items():
            label = f"curve at {v_dc_v:.0f} V DC, {v_ac_v:.0f} V AC"
            curve = outline(capability.at(v_dc_v, v_ac_v))
            axes.plot(*curve, style, color=colour, linewidth=width, label=label)


def _frame(axes: Axes, extent_kva: float) -> None:
    extent = (-extent_kva, extent_kva)
    axes.set(xlim=extent, ylim=extent, aspect="equal", xlabel="P, kW", ylabel="Q, kvar")


def _some(axis_v: list[float]) -> list[float]:
    picks = np.linspace(0, len(axis_v) - 1, min(len(axis_v), MAX_DRAWN))
    return [axis_v[round(pick)] for pick in picks]
