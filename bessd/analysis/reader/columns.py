"""Which column holds what, judged by names and by the first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bessd.analysis.reader.cells import Cells, as_cells, runs
from bessd.analysis.reader.hints import SECONDS_IN, Hints, quoted
from bessd.analysis.reader.numbers import Floats, numbers
from bessd.analysis.reader.stamps import parse_stamps, stamp_kind
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

_TIME_WORDS = re.compile(r"t|ts|dtm|date|datum|\w*(time|zeit)(stamp)?|elapsed|epoch|unix|temps")
_TIME_UNITS = {
    "ns": r"ns|nanos(econds)?",
    "us": r"us|μs|micros(econds)?",
    "ms": r"ms|msec|millis(econds)?",
    "s": r"s|secs?|seconds?|sekunden",
    "min": r"min|minutes?",
    "h": r"h|hours?",
    "d": r"days?",
}
_MIDNIGHT = re.compile(rb"[ T]0?0:00(:00)?$")
EPOCH_FROM_S = 3e8  # 1979: no recording counts this many seconds from its own start


@dataclass(frozen=True)
class TimeColumns:
    columns: tuple[int, ...]  # two if date and time are apart; none if there is no time
    kind: str  # "date and time", "time of day", "epoch", "spreadsheet date", "elapsed" or "none"
    unit: str = "s"

    def describe(self, table: Table) -> str:
        if not self.columns:
            return "time from --sample-period"
        unit = f" {self.unit}" if self.kind in ("epoch", "elapsed") else ""
        return f"time from {' and '.join(map(table.label, self.columns))} ({self.kind}{unit})"


def words(table: Table, column: int) -> list[str]:
    """The words of a column's name and unit: BusFreq_mHz has bus, freq and mhz."""
    name = f"{table.layout.names[column]} {table.layout.units[column]}".replace("%", " pct ")
    name = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("p.u", "pu")
    return re.findall(r"[^\W\d_]+", name)


def sample_values(table: Table, column: int, unit: str = "") -> Floats:
    values = numbers(table.sample(column), table.layout.decimal, unit)
    return values[~np.isnan(values)]


def given_column(table: Table, given: str, flag: str) -> int:
    """The column that a flag names."""
    exact = [i for i, name in enumerate(table.layout.names) if name == given]
    found = exact or table.named(given)
    if len(found) == 1:
        return found[0]
    if given.isdecimal() and 1 <= int(given) <= table.width:
        return int(given) - 1
    fault = "fits several columns, so give its number" if found else "is not a column"
    raise InputError(f"{table.name}: {flag} {quoted(given)} {fault}; there are {table.labels()}")


def named_like(
    table: Table, pattern: re.Pattern[str], unless: re.Pattern[str], among: Collection[int]
) -> list[int]:
    """The columns with a word in their name that fits `pattern`, and none that fits `unless`."""
    return [
        column
        for column in among
        if any(map(pattern.fullmatch, words(table, column)))
        and not any(map(unless.fullmatch, words(table, column)))
    ]


def find_time(table: Table, hints: Hints) -> TimeColumns:
    among = list(range(table.width))
    if given := hints.time_column:
        parts = [given] if table.named(given) else given.split("+")
        among = [given_column(table, part, "--time-column") for part in parts]
    if found := _written_time(table, among):
        return found
    numeric = [column for column in among if len(sample_values(table, column))]
    named = numeric if given else [column for column in numeric if _named_time(table, column)]
    if not named and not hints.sample_period_s and table.width > 1:
        named = [column for column in numeric if _looks_like_time(table, column)]
    if named:
        return _counted_time(table, named[0], hints)
    if given:
        raise InputError(
            f"{table.name}: --time-column {quoted(given)} holds no times that can be read; "
            f"it begins with {quoted(table.sample(among[0])[0])}"
        )
    if not hints.sample_period_s:
        raise table.lacks("time", ", or give --sample-period if there is none")
    return TimeColumns((), "none")


def _written_time(table: Table, among: list[int]) -> TimeColumns | None:
    kinds: dict[str | None, list[int]] = {"both": [], "date": [], "clock": [], None: []}
    for column in among:
        counts = Counter(map(stamp_kind, filter(None, table.sample(column))))
        usual = max(kinds, key=counts.__getitem__) if counts else None
        kinds["both" if usual == "date" and counts["both"] else usual].append(column)

    def moves(column: int) -> bool:
        return len(set(table.sample(column))) > 1

    def only_midnights(column: int) -> bool:
        return all(_MIDNIGHT.search(cell.encode()) for cell in filter(None, table.sample(column)))

    whole = [c for c in kinds["both"] if not kinds["clock"] or (moves(c) and not only_midnights(c))]
    if whole:
        return TimeColumns((max(whole, key=moves),), "date and time")
    if not kinds["clock"]:
        return None
    clock = max(kinds["clock"], key=moves)
    for date in kinds["date"] + kinds["both"] + kinds[None]:
        # A date that a spreadsheet has given a time of 00:00, or one written like 20250428.
        joined = join_date_and_time(as_cells(table.sample(date)), as_cells(table.sample(clock)))
        stamps = parse_stamps(joined, dated=True)
        readable = ~(np.isnan(stamps.day_first_s) & np.isnan(stamps.month_first_s))
        if readable.mean() >= 0.5:
            return TimeColumns((date, clock), "date and time")
    return TimeColumns((clock,), "time of day")


def join_date_and_time(dates: Cells, clocks: Cells) -> Cells:
    if not len(dates):
        return dates
    firsts, lengths = runs(dates[1:] != dates[:-1])
    bare = [_MIDNIGHT.sub(b"", date.strip()) + b" " for date in dates[firsts]]
    # A date with no time beside it is a broken row, not midnight.
    return np.char.add(np.array(bare).repeat(lengths), np.where(clocks == b"", b"?", clocks))


def _named_unit(table: Table, column: int) -> str | None:
    own = words(table, column)
    units = (u for u, pattern in _TIME_UNITS.items() if any(re.fullmatch(pattern, w) for w in own))
    return next(units, None)


def _named_time(table: Table, column: int) -> bool:
    own = words(table, column)
    if len(table.layout.sample) > 1 and np.ptp(sample_values(table, column)) == 0:
        return False
    if len(own) == 1 and _named_unit(table, column) and own != ["min"]:
        return True
    return any(map(_TIME_WORDS.fullmatch, own))


def _looks_like_time(table: Table, column: int) -> bool:
    values = sample_values(table, column)
    steps = np.diff(values)
    if not len(steps) or not (np.median(steps) and abs(np.sign(steps).mean()) > 0.8):
        return False
    if values[0] > EPOCH_FROM_S:
        return True
    # Under a header, a rising column with no name for time is more likely a row count.
    even = np.median(abs(steps - np.median(steps))) <= 0.2 * abs(np.median(steps))
    like_frequency = values.min() > 45 and values.max() < 66 and abs(np.median(steps)) < 0.02
    return not any(table.layout.names) and bool(even) and not like_frequency


def _counted_time(table: Table, column: int, hints: Hints) -> TimeColumns:
    values = sample_values(table, column)
    size = float(np.median(values))
    unit = hints.time_unit or _named_unit(table, column)
    if unit is None:
        step = abs(float(np.median(np.diff(values)))) if len(values) > 1 else 1.0
        epochs = (u for u in ("ns", "us", "ms") if size * SECONDS_IN[u] > EPOCH_FROM_S)
        unit = "d" if 30_000 < size < 70_000 and step < 9e-4 else next(epochs, "s")
    if size * SECONDS_IN[unit] < EPOCH_FROM_S:
        return TimeColumns((column,), "elapsed", unit)
    return TimeColumns((column,), "spreadsheet date" if unit == "d" else "epoch", unit)
