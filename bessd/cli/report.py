from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import tell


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
) -> None:
    """Turn records into one self-contained HTML page, and print their totals."""
    from bessd.analysis.report import document, tables
    from bessd.analysis.report.files import read_records
    from bessd.analysis.report.output import check_page_path
    from bessd.analysis.report.summary import Summary
    from bessd.config.site import Control, load_site

    site = load_site(site_path) if site_path else None
    check_page_path(output)
    period_s = (site.control if site else Control()).period_s
    summary, clock = Summary(read_records(paths, tell), period_s, traced=True), tables.Clock()
    title = f"Records of {site.name if site else 'a battery'}"
    document.report(title, summary, clock, site).write(output)
    print(f"{summary.cycles} cycles in {tables.duration(summary.seconds)}\n")
    print(tables.as_text(summary, clock), flush=True)
    tell(f"wrote {output}")
