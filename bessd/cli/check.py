import math
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import SitePath, load_site, notify
from bessd.cli.one_unit import UnitName, with_only
from bessd.errors import InputError
from bessd.text import printable

if TYPE_CHECKING:
    from bessd.config.site import Site
    from bessd.config.unit import Unit


def check(
    site_path: SitePath,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the site's curves into this .png, .svg or .pdf."),
    ] = None,
    unit: UnitName = None,
) -> None:
    """Validate a site file offline, list what it leaves to be assumed, and warn of risks."""
    from bessd.config.grouping import grouped

    site = load_site(site_path)
    alike = len({each.converter.capability for each in site.units}) == 1
    shown = with_only(site, unit) if unit is not None or (plot and not alike) else site
    from bessd.checks.pace import fail_safe_times
    from bessd.checks.settings import warnings_for
    from bessd.devices.modbus.line_load import line_loads
    from bessd.scada.credentials import credential_warnings
    from bessd.scada.servers import require_extras

    control = site.control
    print(printable(f"{site_path}: site {site.name} is valid"))
    if len(site.units) > 1:
        kwh = sum(each.battery.capacity_kwh for each in site.units)
        _row("units", f"{len(site.units)}, with {site.rating_kva:.7g} kVA and {kwh:.0f} kWh")
    for (converter, battery), units_note in grouped(shown, lambda each: [_sizes(each)]):
        _row("converter", converter + units_note)
        _row("battery", battery)
    _row("services", ", ".join(service.kind for service in site.services) or "none")
    _row("control", f"{control.method}, {site.priority}, every {control.period_ms:g} ms")
    for index, (text, units_note) in enumerate(grouped(shown, fail_safe_times)):
        _row("" if index else "fail-safe", text + units_note)
    for key, server in site.scada.servers.items():
        peers = ", ".join(map(str, server.allow))
        _row(key, f"{server.listen}, {'commanded' if server.control else 'read'} by {peers}")
    if site.standby:
        _list_pair(site, site_path)
    lines = list(line_loads(site))
    for line in lines:
        allows = f"allows a period of {math.ceil(line.shortest_period_ms)} ms at best"
        _row("line", f"{line.address} at {line.baud} baud {allows}")
    for index, text in enumerate(_records_kept(site)):
        _row("" if index else "records", text)
    _row("table", _build_tables(shown))
    _list_assumptions(site, shown, site_path)
    for warning in warnings_for(site):
        notify(f"warning: {warning}")
    for warning in credential_warnings(site, site_path, time.time()):
        notify(f"warning: {warning}")
    try:
        require_extras(site.scada)
    except InputError as error:  # the file may be meant for another computer
        notify(f"warning: {error}")
    for line in lines:
        if line.shortest_period_ms > control.period_ms:
            cause = f"at {line.baud} baud, {line.address} cannot carry a cycle in control.period_ms"
            notify(f"warning: {cause}, so its devices get fewer readings and set-points")
    if plot:
        from bessd.analysis.page import save_figure
        from bessd.analysis.report.plane import curves_figure

        name = site.name if unit is None else f"{site.name}, {unit}"
        drawn = site.model_copy(update={"name": name, "units": shown.units[:1]})
        save_figure(curves_figure(drawn), plot)
        notify(f"wrote {plot}")


def _list_pair(site: "Site", site_path: Path) -> None:
    from bessd.daemon.pair.forecast import change_over
    from bessd.scada.credentials import find_credential
    from bessd.scada.token import read_token

    pair = site.standby
    assert pair
    _row("standby", f"{pair.listen} with {pair.peer}{', preferred' if pair.preferred else ''}")
    for number, text in enumerate(change_over(site)):
        _row("" if number else "take-over", text)
    try:
        read_token(find_credential(pair.key_file, site_path), "key")
    except InputError as error:  # the file may be meant for another computer
        notify(f"warning: standby.key_file cannot be used from here: {error}")


def _row(label: str, text: str) -> None:
    print(printable(f"  {label:<11}{text}"), flush=True)


def _sizes(unit: "Unit") -> tuple[str, str]:
    converter, battery = unit.converter, unit.battery
    count, limits = len(converter.capability.curves), f"up to {battery.max_current_a:g} A"
    curves = f"{count} curve{'s' * (count > 1)}"
    if not converter.has_voltage:
        curves += ", no AC voltage"
    if not battery.has_dc_side:
        limits = "no DC side: bessd trusts its published limits, and predicts no sag"
    return f"{converter.rating_kva:g} kVA, {curves}", f"{battery.capacity_kwh:.0f} kWh, {limits}"


def _records_kept(site: "Site") -> list[str]:
    from bessd.records.sizes import days_kept

    if not (settings := site.records).enabled:
        return ["off, so no statement can be made"]
    days = {key: f"{n:.{1 if n < 10 else 0}f} days" for key, n in days_kept(site).items()}
    rows = f"max_mb of {settings.max_mb:g} holds about {days['rows']}"
    if days.get("units", days["rows"]) != days["rows"]:
        rows += f" of the plant's rows, and {days['units']} of each unit's"
    inputs = f"input_log_mb of {settings.input_log_mb:g} holds about {days['input_log']}"
    return [
        rows,
        inputs if settings.input_log_mb else "the input log is off",
        "the ledger for statements and the audit trail are kept for five years",
    ]


def _build_tables(site: "Site") -> str:
    from bessd.control.solver.capability import CapabilityCurves
    from bessd.control.solver.table import LookupTable

    started_s = time.perf_counter()
    shapes = [
        LookupTable(CapabilityCurves(capability), site.control.table_step_deg).reach_kva.shape
        for capability in {unit.converter.capability for unit in site.units}
    ]
    took_s = time.perf_counter() - started_s
    dc, ac, angles = max(shapes)
    count = f"{len(shapes)}, of up to " if len(shapes) > 1 else ""
    return f"{count}{dc} x {ac} voltages, {angles - 1} angles, built in {took_s:.2f} s"


def _list_assumptions(site: "Site", shown: "Site", site_path: Path) -> None:
    from bessd.config.assumed import about_grid, about_unit
    from bessd.config.grouping import grouped

    options = f"-c {shlex.quote(str(site_path))}" + (" --unit NAME" if len(site.units) > 1 else "")
    of_units = grouped(shown, lambda unit: about_unit(unit, options))
    keys = [assumption.key for assumption, _ in of_units]
    assumed = [(assumption, "") for assumption in about_grid(site)]
    assumed += sorted(of_units, key=lambda pair: keys.index(pair[0].key))
    if assumed:
        print("assumed, and what replaces it:")
    for (key, value, remedy), units_note in assumed:
        print(printable(f"  {key}: {value}{units_note}"), printable(f"      {remedy}"), sep="\n")
    print(end="", flush=True)
