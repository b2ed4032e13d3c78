"""Any columns of the records, under an operator's headings and in an operator's units."""

import csv
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple, Self, TextIO

from bessd.analysis.export.samples import ExportSource
from bessd.analysis.stored import number, rows_of
from bessd.analysis.times import TimeZone
from bessd.config.schema import hint
from bessd.errors import InputError
from bessd.text import as_spreadsheet_text

DEFAULT_COLUMNS = ("time", "frequency_hz", "p_kw", "q_kvar", "soc_pct")
# By the end of a column's name: each unit, and the power of ten that converts to it.
UNITS = {
    "kw": {"W": 3, "kW": 0, "MW": -3},
    "kvar": {"var": 3, "kvar": 0, "Mvar": -3},
    "hz": {"Hz": 0, "mHz": 3},
    "v": {"V": 0, "kV": -3},
    "a": {"A": 0, "kA": -3},
    "pct": {"%": 0, "pu": -2},
    "s": {"s": 0, "ms": 3},
}
TIME_FORMS: dict[str, Callable[[int, TimeZone], str]] = {
    "iso": lambda ms, zone: zone.local(ms / 1000).isoformat(timespec="milliseconds"),
    "local": lambda ms, zone: zone.show_ms(ms / 1000),
    "compact": lambda ms, zone: zone.show(ms / 1000, "%Y%m%dT%H%M%S.%f")[:-3],
    "unix": lambda ms, zone: f"{ms / 1000:.3f}",
}


class ExportColumn(NamedTuple):
    name: str
    heading: str
    unit: str = ""
    exponent: int = 0
    negated: bool = False

    @classmethod
    def parse(cls, text: str, known: list[str]) -> Self:
        """From COLUMN[:UNIT][=HEADING]. A minus before the unit reverses the sign."""
        source, _, heading = text.partition("=")
        name, _, unit = (part.strip() for part in source.partition(":"))
        if name not in known:
            raise InputError(f"--column: the records have no {name[:100]!r}{hint(name, known)}")
        stem, _, ending = name.rpartition("_")
        if not unit:
            return cls(name, heading or name)
        units = dict.fromkeys(TIME_FORMS, 0) if name == "time" else UNITS.get(ending, {})
        own = unit if name == "time" else unit.removeprefix("-")
        fits = [each for each in units if each.lower() == own.lower()]
        if not fits:
            allowed = f"takes {', '.join(units)}" if units else "has no unit"
            raise InputError(f"--column: {name} {allowed}, not {unit[:40]!r}")
        default = f"{stem}_{fits[0].lower().replace('%', 'pct')}" if stem else name
        return cls(name, heading or default, fits[0], units[fits[0]], own != unit)

    def cell(self, text: str, decimal: str) -> str:
        """Decimal arithmetic keeps every digit that was recorded, and adds none."""
        if number(text) is None:
            return as_spreadsheet_text(text)
        value = Decimal(text).scaleb(self.exponent)
        return f"{-value if self.negated else value:zf}".replace(".", decimal)


def chosen_columns(source: ExportSource, texts: Sequence[str]) -> list[ExportColumn]:
    firsts = (next(rows_of(path, lambda _: None), None) for path in source.paths)
    known = list(dict.fromkeys(name for row in firsts if row for name in row.names))
    if not known:
        raise InputError("the records have no sample in this period")
    return [ExportColumn.parse(text, known) for text in texts or DEFAULT_COLUMNS]


def write_table(
    source: ExportSource,
    columns: list[ExportColumn],
    period_ms: int | None,
    zone: TimeZone,
    file: TextIO,
    *,
    decimal_comma: bool = False,
) -> None:
    """With no period, every cycle. A column that a file lacks is empty for that file's time."""
    separator, decimal = ";," if decimal_comma else ",."
    writer = csv.writer(file, delimiter=separator, lineterminator="\n")
    writer.writerow([as_spreadsheet_text(column.heading) for column in columns])
    for time_ms, _, cells in source.samples(period_ms):
        writer.writerow(
            [
                TIME_FORMS[column.unit or "iso"](time_ms, zone)
                if column.name == "time"
                else column.cell(cells.get(column.name, ""), decimal)
                for column in columns
            ]
        )
