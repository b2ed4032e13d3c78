import sys
from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import AsJson, notify
from bessd.cli.period import End, Folders, Start, Zone


def statement(
    folders: Folders,
    start: Start = None,
    end: End = None,
    timezone: Zone = "UTC",
    as_json: AsJson = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a .html, .csv or .json file."),
    ] = None,
) -> None:
    """Give each sold block's availability, energy and tracking, and why time was lost."""
    from bessd.analysis.report.output import check_output_path
    from bessd.analysis.statement import read_statement, tables
    from bessd.analysis.times import TimeZone

    zone = TimeZone.named(timezone)
    if output:
        check_output_path(output, "a statement", tables.SUFFIXES)
    found = read_statement(folders, *zone.period(start, end), zone, notify)
    if as_json:
        tables.write_json(found, sys.stdout)
    else:
        print(tables.as_text(found, with_blocks=not output), flush=True)
    if output:
        tables.write(found, output)
        notify(f"wrote {output}")
