import sys
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import notify
from bessd.cli.period import End, Folders, Start, Zone
from bessd.errors import InputError


class ExportFormat(StrEnum):
    NORDIC_FCR = "nordic-fcr"
    CSV = "csv"


def export(
    folders: Folders,
    form: Annotated[ExportFormat, typer.Option("--format", case_sensitive=False)],
    start: Start = None,
    end: End = None,
    timezone: Zone = "UTC",
    period_ms: Annotated[
        int | None,
        typer.Option(
            min=10,
            max=86_400_000,
            metavar="MS",
            help="Between two rows. By default 1000 for nordic-fcr, and every cycle for csv.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PATH", help="A .csv file; for nordic-fcr, a folder."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[:UNIT][=HEADING]", help="For csv, like p_kw:MW=Power. Repeat it."
        ),
    ] = None,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="For csv: decimal commas, and semicolons.")
    ] = False,
    resource: Annotated[
        str | None, typer.Option(metavar="NAME", help="For nordic-fcr. By default the site's name.")
    ] = None,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="For nordic-fcr: the bidding area, like SE3.")
    ] = None,
) -> None:
    """Write the records as a grid operator wants them."""
    from bessd.analysis.export.nordic import write_nordic_logs
    from bessd.analysis.export.samples import ExportSource
    from bessd.analysis.export.table import chosen_columns, write_table
    from bessd.analysis.report.output import check_output_path
    from bessd.analysis.times import TimeZone

    is_nordic, zone = form is ExportFormat.NORDIC_FCR, TimeZone.named(timezone)
    of_csv, of_nordic = (
        {"column": column, "decimal-comma": decimal_comma},
        {"resource": resource, "area": area},
    )
    for flag, given in (of_csv if is_nordic else of_nordic).items():
        if given:
            raise InputError(f"--{flag} does not go with --format {form}")
    if output and (not is_nordic or output.suffix.lower() == ".csv" or output.is_file()):
        check_output_path(output, "an export", [".csv"])
    source = ExportSource.of(folders, *zone.period(start, end), notify)
    if is_nordic:
        paths = write_nordic_logs(
            source, period_ms or 1000, output or Path(), resource, area or "Area"
        )
        print(*paths, sep="\n")
        if not area:
            notify("the names should have the bidding area; give it with --area")
        return
    columns = chosen_columns(source, column or [])
    with output.open("w", encoding="utf-8") if output else nullcontext(sys.stdout) as file:
        write_table(source, columns, period_ms, zone, file, decimal_comma=decimal_comma)
    if output:
        notify(f"wrote {output}")
