from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import notify
from bessd.cli.one_unit import UnitName, with_only
from bessd.cli.period import End, Start, Zone


def report(
    paths: Annotated[
        list[Path], typer.Argument(metavar="RECORDS...", help="Files of records, or their folder.")
    ],
    site_path: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="SITE", help="The site file, for its curves."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PAGE", help="The HTML page to write.")
    ] = Path("report.html"),
    unit: UnitName = None,
    start: Start = None,
    end: End = None,
    timezone: Zone = "UTC",
) -> None:
    """Turn records into one self-contained HTML page, and print their totals."""
    from bessd.analysis.report import document, tables
    from bessd.analysis.report.commands import commands_between
    from bessd.analysis.report.files import read_records
    from bessd.analysis.report.output import check_page_path
    from bessd.analysis.report.summary import Summary
    from bessd.analysis.report.units import of_unit, unit_table
    from bessd.analysis.times import TimeZone
    from bessd.config.site import Control, load_site

    site = load_site(site_path) if site_path else None
    if site and unit is not None:
        site = with_only(site, unit)
    zone = TimeZone.named(timezone)
    start_s, end_s = zone.period(start, end)
    given, paths = paths, of_unit(paths, unit)
    check_page_path(output)
    period_s = (site.control if site else Control()).period_s
    rows = read_records(paths, notify, one_unit=unit is not None, start_s=start_s, end_s=end_s)
    summary = Summary(rows, period_s, traced=True)
    first_s, last_s = summary.lowest["time"], summary.highest["time"]
    clock, commands = tables.Clock.at(zone, first_s), commands_between(given, first_s, last_s)
    units = unit_table(paths, site, notify, start_s, end_s)
    title = f"Records of {site.name if site else 'a battery'}" + (f", {unit}" if unit else "")
    document.report(title, summary, clock, site, units=units, commands=commands).write(output)
    print(f"{summary.cycles} cycles in {tables.duration(summary.seconds)}\n")
    print(tables.as_text(summary, clock) + (f"\n\n{units}" if units.rows else ""), flush=True)
    notify(f"wrote {output}")
