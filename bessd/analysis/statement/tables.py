"""A statement as tables of text, as JSON and as CSV."""

import csv
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from bessd.analysis.report.tables import TextTable, duration
from bessd.analysis.statement.model import DeliveryTotals, Statement
from bessd.text import as_spreadsheet_text, printable

SUFFIXES = (".html", ".csv", ".json")
_FIGURES = ["Available", "Lost", "Discharged, kWh", "Charged, kWh", "Tracking error, kW"]
_CSV_COLUMNS = (
    *("service", "start", "end", "capacity_kw", "available_pct", "seconds", "lost_s"),
    *("discharged_kwh", "charged_kwh", "tracking_error_kw", "lost"),
)


def percent(totals: DeliveryTotals, decimals: int = 3) -> str:
    """Rounded down, so that 100 means that no time was lost."""
    return f"{math.floor(totals.available_pct * 10**decimals + 1e-6) / 10**decimals:.{decimals}f}"


def lost_time(seconds: float) -> str:
    return "< 0.1 s" if 0 < seconds < 0.05 else duration(seconds) if seconds else "-"


def period_text(statement: Statement) -> str:
    zone = statement.zone
    return f"{zone.show(statement.start_s)} to {zone.show(statement.end_s)}, {zone}"


def notes(statement: Statement) -> list[str]:
    found = list(statement.notes)
    if seconds := statement.unsynchronised_s:
        found.append(f"The system clock was not synchronised for {duration(seconds)}.")
    return found if statement.parts else ["Nothing was sold in this period.", *found]


def _figures(totals: DeliveryTotals) -> list[str]:
    error_kw = totals.tracking_error_kw
    return [
        f"{percent(totals)} %",
        lost_time(totals.lost_s),
        f"{totals.discharged_kwh:,.1f}",
        f"{totals.charged_kwh:,.1f}",
        "-" if error_kw is None else f"{error_kw:,.1f}",
    ]


def services(statement: Statement) -> TextTable:
    rows = [
        [each.first.service, duration(each.seconds), f"{each.sold_mw_h:,.3f}", *_figures(each)]
        for each in statement.services()
    ]
    return TextTable(["Service", "Sold for", "MW·h sold", *_FIGURES], rows)


def _block_cells(statement: Statement, block: DeliveryTotals) -> list[str]:
    first, zone = block.first, statement.zone
    form = "%H:%M:%S" if round(first.start_s) % 60 or round(block.end_s) % 60 else "%H:%M"
    end_form = form if block.seconds < 86400 - 3600 else f"%Y-%m-%d {form}"
    span = f"{zone.show(first.start_s, f'%Y-%m-%d {form}')} to {zone.show(block.end_s, end_form)}"
    return [first.service, span]


def blocks(statement: Statement, chosen: Iterable[DeliveryTotals]) -> TextTable:
    rows = [
        [
            *_block_cells(statement, block),
            "-" if block.first.capacity_kw is None else f"{block.first.capacity_kw:,.10g}",
            *_figures(block),
        ]
        for block in chosen
    ]
    return TextTable(["Service", "Block", "kW sold", *_FIGURES], rows, 2)


def losses(statement: Statement, chosen: Iterable[DeliveryTotals]) -> TextTable:
    """A row for each cause in each block."""
    show_ms = statement.zone.show_ms
    rows = [
        [*_block_cells(statement, block), words, show_ms(first_s), lost_time(seconds)]
        for block in chosen
        for (_, words), (seconds, first_s) in block.lost.items()
    ]
    return TextTable(["Service", "Block", "Cause", "First at", "Lost"], rows, 4)


def as_text(statement: Statement, *, with_blocks: bool = True) -> str:
    title = f"Statement{f' of {statement.site}' * bool(statement.site)}: {period_text(statement)}"
    grids = [table(statement, statement.blocks()) for table in (blocks, losses) if with_blocks]
    texts = [str(grid) for grid in (*grids, services(statement)) if grid.rows]
    return "\n\n".join([printable(title), *texts, *notes(statement)])


def write_json(statement: Statement, file: TextIO) -> None:
    """A block on each line, so that years of them are never in memory as text."""
    file.write(json.dumps(statement.summary(), indent=2)[:-2] + ',\n  "blocks": [')
    for index, block in enumerate(statement.block_figures()):
        file.write(f"{',' * bool(index)}\n    {json.dumps(block)}")
    file.write("\n  ]\n}\n")


def write_csv(statement: Statement, file: TextIO) -> None:
    writer = csv.DictWriter(file, _CSV_COLUMNS)
    writer.writeheader()
    for block in statement.block_figures():
        lost = "; ".join(f"{each['cause']}: {each['seconds']} s" for each in block["lost"])
        texts = {"service": block["service"], "lost": lost}
        writer.writerow(block | {key: as_spreadsheet_text(text) for key, text in texts.items()})


def write(statement: Statement, path: Path) -> None:
    """In the form that the name's suffix says."""
    if (suffix := path.suffix.lower()) == ".html":
        from bessd.analysis.statement.page import statement_page  # it loads matplotlib

        return statement_page(statement).write(path)
    with path.open("w", encoding="utf-8", newline="") as file:
        return (write_csv if suffix == ".csv" else write_json)(statement, file)
