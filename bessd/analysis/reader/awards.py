"""A table of awards: a row for each block, with a column that names the service or one for each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bessd.analysis.reader.cells import as_texts
from bessd.analysis.reader.columns import narrowed, plain_heading, says
from bessd.analysis.reader.hints import Hints, Notify, advice_for, quoted
from bessd.analysis.reader.layout import key
from bessd.analysis.reader.plain import Rows, only_table
from bessd.analysis.reader.power_columns import PowerColumns, find_power, unit_of
from bessd.analysis.reader.schedule import Timing
from bessd.analysis.reader.table import Table
from bessd.config.schema import hint
from bessd.errors import InputError

_SERVICE = r"service|produ[ck]t\w*|dienst\w*|name|regelart"
_WON = r"award\w*|allocated|accepted|won|\w*zuschlag\w*|zugeschlagen\w*"


class AwardRow(NamedTuple):
    line: int
    service: str
    start_s: float  # since 1970
    end_s: float
    capacity_kw: float


def read_awards(
    path: Path,
    services: Sequence[str],
    most_rows: int,
    column: str | None,
    hints: Hints,
    now_s: float,
    notify: Notify,
) -> tuple[str, list[AwardRow]]:
    """With the file's name, for messages. `services` are the names that take awards."""
    if not services:
        raise InputError("no service takes awards; give one awarded: true in the site file")
    with (
        advice_for("awards", notify) as notify,
        only_table(path, ("start", "capacity_kw"), notify) as table,
    ):
        if not (timing := Timing.of(table, hints)).start:
            raise InputError(f"{table.name}: found no start among {table.labels()}")
        free = table.besides(timing.columns)
        named_in = _service_column(table, free, services)
        capacities = _capacities(table, free, named_in, services, column, hints)
        selections = [s for power in capacities.values() for s in power.selections.values()]
        wanted = [selection.columns[0] for selection in selections]
        wanted += [] if named_in is None else [named_in]
        said = [] if named_in is None else [f"the service from {table.label(named_in)}"]
        said += [_described(name, power) for name, power in capacities.items()]
        rows = timing.rows_with(table, wanted, said, most_rows, notify)

        found: list[AwardRow] = []
        if named_in is None:
            for name, power in capacities.items():
                found += _blocks(name, rows, timing, power, now_s, len(capacities) > 1)
        else:
            for name, own in _by_name(rows, named_in, services).items():
                found += _blocks(name, own, timing, capacities[""], now_s, False)
    return table.name, found


def _blocks(
    name: str, rows: Rows, timing: Timing, power: PowerColumns, now_s: float, may_be_empty: bool
) -> Iterator[AwardRow]:
    """Beside the columns of other services, an empty cell is a block not won."""
    rows, starts, lasts_s = timing.read(rows, now_s, [*power.signs], any_order=True)
    chosen = {k: s._replace(blank_is_zero=may_be_empty) for k, s in power.selections.items()}
    capacities_kw = power.combined(rows.numbers(chosen)).tolist()
    for line, start, for_s, kw in zip(rows.lines, starts, lasts_s, capacities_kw, strict=True):
        yield AwardRow(line, name, start.timestamp(), start.timestamp() + float(for_s), kw)


def _service_column(table: Table, free: list[int], services: Sequence[str]) -> int | None:
    keys = set(map(key, services))
    found = [column for column in free if keys & set(map(key, table.sample(column)))]
    found = found or [c for c in free if says(table, c, _SERVICE) and not unit_of(table, c)]
    return narrowed(found, lambda c: says(table, c, _SERVICE))[0] if found else None


def _capacities(
    table: Table,
    free: list[int],
    named_in: int | None,
    services: Sequence[str],
    given: str | None,
    hints: Hints,
) -> dict[str, PowerColumns]:
    """By service. The name is empty where each row gives it."""
    free = [column for column in free if column != named_in]
    if named_in is not None:
        return {"": _capacity(table, free, given, hints)}
    own: dict[str, list[int]] = {}
    for column in () if given else free:
        heading = key(plain_heading(table, column))
        if names := [name for name in services if key(name) and key(name) in heading]:
            own.setdefault(max(names, key=len), []).append(column)
    if not own and len(services) > 1:
        cause = f"none of {table.labels()} names a service; add a column called service"
        raise InputError(f"{table.name}: {cause}, or call each column after its service")
    return {n: _capacity(table, c, given, hints) for n, c in (own or {services[0]: free}).items()}


def _capacity(table: Table, among: list[int], given: str | None, hints: Hints) -> PowerColumns:
    """A capacity has no direction, whatever its heading says."""
    among = narrowed(among, lambda c: unit_of(table, c) and says(table, c, _WON))
    power = find_power(table, "awards", among, given, replace(hints, positive="export"))
    if len(power.signs) > 1:
        table.only("power", [*power.signs])
    if not all(power.units.values()) or power.is_energy:
        label = table.label(next(iter(power.signs)))
        cause = f"{label} does not say kW or MW; call it capacity_kw, or give --unit mw"
        raise InputError(f"{table.name}: {cause}")
    return power


def _described(service: str, power: PowerColumns) -> str:
    ((column, unit),) = power.units.items()
    in_unit = unit.upper().replace("K", "k")
    return f"{service or 'the capacity'} from {power.table.label(column)} ({in_unit})"


def _by_name(rows: Rows, column: int, services: Sequence[str]) -> dict[str, Rows]:
    spellings, found = {key(name): name for name in services}, dict[str, list[int]]()
    for row, text in enumerate(cell.strip() for cell in as_texts(rows.cells[column])):
        if not (name := text if text in services else spellings.get(key(text))):
            cause = f"no awarded service is named {quoted(text)}{hint(text[:100], [*services])}"
            raise rows.error(rows.lines[row], cause, column)
        found.setdefault(name, []).append(row)
    return {name: rows.only(own) for name, own in found.items()}
