"""A battery's current, voltage and SoC over time, from a cycler, a BMS or bessd's records."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bessd.analysis.reader.chunks import Chunk, read_chunks
from bessd.analysis.reader.columns import (
    Selection,
    columns_of_words,
    given_column,
    named_like,
    narrowed,
    says,
    words,
)
from bessd.analysis.reader.hints import NO_HINTS, Hints, Notify, to_stderr
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.series import join
from bessd.analysis.reader.table import Table, open_tables, refuse_a_plants
from bessd.analysis.reader.time_columns import find_time
from bessd.errors import InputError

MAX_ROWS = 3_000_000  # three days of records, and then some


class BatteryLog(NamedTuple):
    t_s: Floats  # rising
    i_a: Floats  # with the file's own sign
    v_v: Floats
    soc_pct: Floats | None = None

    def rows(self, rows: NDArray[Any]) -> "BatteryLog":
        return BatteryLog(*(values[rows] for values in self if values is not None))


class _Quantity(NamedTuple):
    own_name: str  # in bessd's records
    word: re.Pattern[str]
    unit: str
    factors: dict[str, float]  # by a word in the column's name


_QUANTITIES = {
    "current": _Quantity(
        "i_dc_a",
        re.compile(r"[mk]?a|i(dc|batt?|pack)?|amp(s|eres?)?|\w*(curr(ent)?|strom)|courant"),
        "a",
        {"ma": 1e-3, "ka": 1e3},
    ),
    "voltage": _Quantity(
        "v_dc_v",
        re.compile(r"[mk]v|[uv](dc|batt?|pack)?|\w*volt\w*|\w*spannung|tensione?"),
        "v",
        {"mv": 1e-3, "kv": 1e3},
    ),
    "soc": _Quantity("soc_pct", re.compile(r"\w*soc|stateofcharge|ladezustand"), "%", {}),
}
_SOMETHING_ELSE = re.compile(
    r"ac|grid|aux|model|ocv|min|max|lim(it)?|set(point)?|ref|nom(inal)?|dt|h|hours?|temp\w*|status"
)
_WHOLE_BATTERY = re.compile(r"[iuv]?(dc|pack|batt?)\w*|rack|string|total|system")
_ONE_CELL = re.compile(r"cells?")
# A cycler may give the current's size, and its direction in a column of words.
_DIRECTIONS = {
    r"d|.*(dis|dch|entlad).*": 1.0,
    r"c|.*(ch(ar)?g|lad[eu]).*": -1.0,
    r"r|o|rest|idle|pause|ruhe": 0.0,
}


def read_battery_log(
    paths: Sequence[Path],
    columns: Mapping[str, str | None],
    hints: Hints = NO_HINTS,
    notify: Notify = to_stderr,
) -> BatteryLog:
    """`columns` may name those of "current", "voltage" and "soc". A SoC of "none" is not read."""
    chunks: list[Chunk] = []
    described = ""
    for table in open_tables(paths, notify):
        table.most_rows = MAX_ROWS - sum(len(chunk.lines) for chunk in chunks)
        table.too_long = (
            f"more than the limit of {MAX_ROWS} rows by here; give only the files of the test"
        )
        chunk, taken = _read(table, columns, hints)
        chunks.append(chunk)
        if taken != described:
            notify(f"{table.name}: {taken}")
        described = taken
    if len({"soc" in chunk.values for chunk in chunks}) > 1:
        notify("only some of the files have a SoC; it is left out")
    # A test log is often uneven on purpose, so what counts as a gap is left to its user.
    series = join(chunks, hints.without_gaps, notify)
    values = series.values
    if (direction := values.pop("direction", None)) is not None:
        current = values["current"]
        # Only where the same sign stands for both directions.
        if {-1.0, 1.0} <= set(direction[current > 0.05 * np.fmax.reduce(abs(current))]):
            notify(f"{series.files[0]}: the current has no sign; took it from the column of modes")
            values["current"] = np.where(current == 0, 0.0, abs(current) * direction)
    for name, column in values.items():
        if np.isnan(column).all():
            raise InputError(f"{series.files[0]}: the {name} holds no numbers; see --{name}-column")
    valid = np.isfinite(list(values.values())).all(axis=0) & (values["voltage"] > 0)
    if "soc" in values:
        valid &= (values["soc"] >= 0) & (values["soc"] <= 100)
    if valid.any():  # an open contactor, or a register's "not available"
        ratio = values["voltage"] / np.median(values["voltage"][valid])
        valid &= (ratio > 0.5) & (ratio < 2)
    if not valid.any():
        raise InputError(f"{series.files[0]}: no row has a valid {' and '.join(values)}")
    series.report_left_out(valid, notify)
    if "soc" in values and 0 < values["soc"][valid].max() <= 1:
        notify(f"{series.files[0]}: the SoC is never above 1; took it for a fraction")
        values["soc"] *= 100
    log = BatteryLog(series.t_s, values["current"], values["voltage"], values.get("soc"))
    return log.rows(valid)


def _read(table: Table, columns: Mapping[str, str | None], hints: Hints) -> tuple[Chunk, str]:
    """One file in amperes and volts, and what its columns were taken to be."""
    refuse_a_plants(table)
    time = find_time(table, hints)
    free = table.besides(time.columns)
    selections, factors, described = {}, {}, [time.describe(table)]
    for name, quantity in _QUANTITIES.items():
        if (column := _find(table, name, columns.get(name), free)) is not None:
            free = [other for other in free if other != column]
            unit = next((w for w in words(table, column) if w in quantity.factors), quantity.unit)
            selections[name], factors[name] = (
                Selection((column,), unit),
                quantity.factors.get(unit, 1.0),
            )
            shown = unit[:-1] + unit[-1].upper()
            described.append(f"{name.replace('soc', 'SoC')} from {table.label(column)} ({shown})")
    for column in columns_of_words(table, _direction)[:1]:
        selections["direction"] = Selection((column,), meaning=_direction)
        described.append(f"modes from {table.label(column)}")
    (chunk,) = read_chunks(table, time, selections, hints)
    for name, factor in factors.items():
        chunk.values[name] = chunk.values[name] * factor
    _separate_equal_times(chunk)
    return chunk, ", ".join(described)


def _find(table: Table, name: str, given: str | None, free: list[int]) -> int | None:
    flag, quantity = f"--{name}-column", _QUANTITIES[name]
    if given:
        return None if (name, given) == ("soc", "none") else given_column(table, given, flag)
    found = table.named(quantity.own_name) or named_like(
        table, quantity.word, _SOMETHING_ELSE, free
    )
    if name == "soc":
        found = found or [c for c in free if words(table, c)[:3] == ["state", "of", "charge"]]
    found = narrowed(
        found,
        lambda c: says(table, c, _WHOLE_BATTERY) and not says(table, c, _ONE_CELL),
        lambda c: all(map(quantity.word.fullmatch, words(table, c))),
    )
    return table.only(name, found) if found or name != "soc" else None


def _direction(mode: str) -> float:
    return next((way for said, way in _DIRECTIONS.items() if re.fullmatch(said, mode)), math.nan)


def _separate_equal_times(chunk: Chunk) -> None:
    """A cycler gives the last row of a step and the first of the next the same time. Keep both."""
    steps_s = np.diff(chunk.wall_s)
    equal = (
        (steps_s[:-1] == 0) & (steps_s[1:] > 2e-3) & (np.diff(chunk.values["current"])[:-1] != 0)
    )
    if np.count_nonzero(steps_s == 0) < len(steps_s) / 4:  # more than that is a coarse clock
        chunk.wall_s = chunk.wall_s + 1e-3 * np.concatenate([[0], equal, [0]])
