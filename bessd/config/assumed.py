"""What a site file left to be assumed, and what would put a fact in its place."""

from collections.abc import Iterator
from typing import NamedTuple

from bessd.config.site import Site
from bessd.config.unit import Battery, Unit

SHEET = "give the data sheet's"


class Assumption(NamedTuple):
    key: str
    value: str
    remedy: str


def about_grid(site: Site) -> Iterator[Assumption]:
    grid = site.grid
    if not grid.gives("nominal_frequency_hz"):
        yield Assumption("grid.nominal_frequency_hz", "50", "on a 60 Hz grid, give 60")
    if not grid.gives("source"):
        yield Assumption("grid.source", "the converter's own measurement", "or name a meter or PMU")


def about_unit(unit: Unit, fit_options: str) -> Iterator[Assumption]:
    """`fit_options` are those that lead `bessd fit` to this unit."""
    converter, battery = unit.converter, unit.battery
    if not (capability := converter.capability).gives("curves"):
        size, where = f"{capability.scale * converter.rating_kva:g} kVA", "at any voltage"
        if converter.has_voltage:
            low_v, nominal_v, high_v = capability.v_ac_axis_v
            where = f"from {nominal_v:g} to {high_v:g} V, "
            where += f"falling with the voltage down to {low_v:g} V"
        remedy = "bessd fit capability POINTS.csv" if battery.has_dc_side else SHEET
        yield Assumption("converter.capability.curves", f"{size} {where}", remedy)
        if converter.has_voltage and not converter.gives("coupling_reactance_ohm"):
            remedy = "give the transformer's, before serving much Q"
            yield Assumption("converter.coupling_reactance_ohm", "0", remedy)
    if not converter.gives("efficiency"):
        yield Assumption("converter.efficiency", f"{converter.efficiency:g}", SHEET)
    if battery.has_dc_side:
        yield from _about_dc_side(battery, fit_options)
    if not (window := battery.soc_pct).gives("min") or not window.gives("max"):
        value = f"{window.min:g} to {window.max:g} %"
        yield Assumption("battery.soc_pct", value, "give the warranty's")


def _about_dc_side(battery: Battery, fit_options: str) -> Iterator[Assumption]:
    if not battery.gives("model"):
        yield Assumption(
            "battery.model",
            f"typical of {battery.chemistry}, with {1000 * battery.model[0].rs_ohm:.3g} milliohm",
            f"bessd fit battery {fit_options} LOG.csv",
        )
    if not battery.gives("capacity"):
        ah = battery.capacity[0].ah
        remedy = "`bessd fit battery` reports what a log implies"
        yield Assumption("battery.capacity", f"{ah:.5g} Ah at any current", remedy)
    if not battery.gives("max_current_a"):
        value = f"{battery.max_current_a:g} A, all that the converter can draw"
        yield Assumption("battery.max_current_a", value, SHEET)
