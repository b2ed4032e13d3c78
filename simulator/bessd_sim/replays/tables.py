"""What a run could sell and what it cost, as tables of text for a terminal or a page."""

import math

from bessd.analysis.reader import Recording
from bessd.analysis.report.tables import TextTable, duration
from bessd.control.faults import Fault
from bessd.control.plant.availability import REQUEST_LIMIT
from bessd.monitoring.status import availability as words
from bessd.monitoring.status.causes import MEANINGS
from bessd_sim.replays.results import Availability, RunResult

MOST_SHOWN = 20

CAUSES: dict[str, str] = {
    **{limit: f"cut by {meaning}" for limit, meaning in MEANINGS.items()},
    **{str(fault): fault.meaning[0].lower() + fault.meaning[1:].rstrip(".") for fault in Fault},
    str(Fault.GRID_SILENT): "a gap in the recording",
    **words.MEANINGS,
    REQUEST_LIMIT: "cut by the site's cap or ramp on a request",
}


def share(available_pct: float | None) -> str:
    """Rounded down, so that 100 means no shortfall at all."""
    if available_pct is None:
        return "never on"
    return f"{math.floor(available_pct * 1000 + 1e-6) / 1000:.3f} %"


def name_of(product: Availability) -> str:
    most = "up to " * product.awarded
    return product.name + (f", {most}{product.capacity_kw:g} kW" if product.capacity_kw else "")


def unit_limits(outcome: RunResult) -> TextTable:
    """Also while the other units made up for it. The limits of a single unit are the plant's."""
    rows = [
        [outcome.units[index].name, limit, MEANINGS.get(limit, ""), duration(seconds)]
        for (index, limit), seconds in outcome.unit_limits_s.items()
        if outcome.units[1:]
    ]
    return TextTable(["Unit", "At its limit", "", "Time"], rows[:MOST_SHOWN], 3)


def availability(outcome: RunResult) -> TextTable:
    rows = [
        [
            name_of(product),
            duration(product.active_s),
            share(product.available_pct),
            str(sum(cause.episodes for cause in product.causes.values())),
            f"{product.recovery_charged_kwh:,.1f}",
            f"{product.recovery_discharged_kwh:,.1f}",
        ]
        for product in outcome.products
    ]
    header = ["Service", "On duty", "Available", "Shortfalls", "Recovery in, kWh", "out, kWh"]
    return TextTable(header, rows)


def causes(outcome: RunResult) -> TextTable:
    rows = [
        [
            name_of(product),
            name,
            CAUSES.get(name, ""),
            str(cause.episodes),
            duration(cause.seconds),
        ]
        for product in outcome.products
        for name, cause in product.causes.items()
    ]
    return TextTable(["Service", "Cause", "", "Times", "In all"], rows, 3)


def shortfalls(outcome: RunResult, recording: Recording) -> TextTable:
    """The longest."""
    every = [(each, product) for product in outcome.products for each in product.shortfalls]
    longest = sorted(every, key=lambda pair: -pair[0].seconds)[:MOST_SHOWN]
    rows = [
        [
            recording.time_of(each.at_s),
            name_of(product),
            each.cause,
            duration(each.seconds),
            f"{each.short_kwh:,.2f}",
        ]
        for each, product in sorted(longest, key=lambda pair: pair[0].at_s)
    ]
    return TextTable(["From", "Service", "Cause", "For", "Cut, kWh or kvarh"], rows, 3)


def wear(outcome: RunResult) -> TextTable:
    own = outcome.wear
    rows = [
        ["Lost in converters, kWh", f"{own.converter_loss_kwh:,.2f}"],
        ["Lost in batteries, kWh", f"{own.battery_loss_kwh:,.2f}"],
        ["Equivalent full cycles", f"{own.equivalent_full_cycles:,.2f}"],
    ]
    return TextTable(["Wear", "Total"], rows)
