"""Files of a grid's frequency and voltage, read into a Recording."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bessd.analysis.reader import frequency, voltage
from bessd.analysis.reader.chunks import Chunk, read_chunks
from bessd.analysis.reader.columns import Selection, words
from bessd.analysis.reader.hints import NO_HINTS, Hints, Notify, quoted, to_stderr
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.recording import Recording
from bessd.analysis.reader.series import MAX_LISTED, Series, join
from bessd.analysis.reader.spikes import report_spikes
from bessd.analysis.reader.table import Table, open_tables
from bessd.analysis.reader.time_columns import find_time
from bessd.errors import InputError

_FREQUENCY, _VOLTAGE = "frequency", "voltage"


@dataclass(frozen=True)
class _Column:
    label: str
    words: tuple[str, ...]
    first_cell: str = field(compare=False)


@dataclass
class FileGroup:
    """Files with the same columns. Units are judged over all of them: one may be all blackout."""

    time: str
    columns: dict[str, _Column]
    chunks: list[Chunk] = field(default_factory=list, compare=False)  # whole, or thinned
    conversions: list[Callable[[Chunk], None]] = field(default_factory=list, compare=False)

    @property
    def name(self) -> str:
        first, *others = dict.fromkeys(chunk.name for chunk in self.chunks)
        return first + (f" and {len(others)} more" if others else "")

    def convert(self, conversion: Callable[[Chunk], None]) -> None:
        self.conversions.append(conversion)
        for chunk in self.chunks:
            conversion(chunk)

    def sample(self, quantity: str) -> Floats:
        """Some of the valid values, evenly spread; none only if there are none."""
        for stride in (1 + sum(len(chunk.lines) for chunk in self.chunks) // 20_000, 1):
            values = np.concatenate([chunk.sample(quantity, stride) for chunk in self.chunks])
            if len(values):
                break
        return values


def read_recording(
    paths: Sequence[Path],
    nominal_frequency_hz: float | None,
    hints: Hints = NO_HINTS,
    notify: Notify = to_stderr,
    *,
    site_voltage_v: float | None = None,
) -> Recording:
    """Read files, archives or folders as one recording. With no nominal frequency, infer it."""
    groups = read_groups(paths, hints, notify)
    convert(groups, nominal_frequency_hz, site_voltage_v, hints, notify)
    return recording_of(_emptied(groups), hints, notify)


def convert(
    groups: list[FileGroup],
    nominal_hz: float | None,
    site_voltage_v: float | None,
    hints: Hints,
    notify: Notify,
) -> None:
    """To Hz and per unit."""
    for group in groups:
        nominal_hz = _convert_frequency(group, nominal_hz, hints, notify)
        try:
            _convert_voltage(group, site_voltage_v, hints, notify)
        except InputError as error:
            if hints.voltage_nominal_v:
                raise
            notify(f"{error}; the voltage is left out")
            group.convert(_drop_voltage)
    if len({_VOLTAGE in group.chunks[0].values for group in groups}) > 1:
        notify("only some of the files have a voltage; the voltage is left out")
        for group in groups:
            group.convert(_drop_voltage)


def _drop_voltage(chunk: Chunk) -> None:
    chunk.values.pop(_VOLTAGE, None)


def read_voltage(
    paths: Sequence[Path],
    hints: Hints = NO_HINTS,
    site_voltage_v: float | None = None,
    notify: Notify = to_stderr,
) -> Recording:
    """Read only a voltage. The recording's frequency is NaN throughout."""
    groups = read_groups(paths, hints, notify, with_frequency=False)
    for group in groups:
        _convert_voltage(group, site_voltage_v, hints, notify)
    return recording_of(_emptied(groups), hints, notify)


def read_groups(
    paths: Sequence[Path],
    hints: Hints,
    notify: Notify,
    *,
    with_frequency: bool = True,
    chunk_rows: float = math.inf,
    kept: Callable[[Iterable[Chunk]], Iterable[Chunk]] = lambda chunks: chunks,
) -> list[FileGroup]:
    """`kept` is given each table's chunks, and says what of them stays in memory."""
    groups: list[FileGroup] = []
    for table in open_tables(paths, notify):
        time = find_time(table, hints)
        free = table.besides(time.columns)
        selections, taken, others = {}, None, list[int]()
        if with_frequency:
            taken, *others = frequency.find_frequency(table, free, hints)
            selections[_FREQUENCY] = Selection((taken,), "hz")
            free = [column for column in free if column not in (taken, *others)]
        if phases := voltage.find_voltage(table, free, hints, beside=taken):
            selections[_VOLTAGE] = Selection(phases, "v")
        elif not with_frequency:
            raise table.lacks(_VOLTAGE)
        columns = {quantity: _column(table, own.columns) for quantity, own in selections.items()}
        group = FileGroup(time.describe(table), columns)
        if group not in groups[-1:]:
            groups.append(group)
            if others:
                notify(
                    f"{table.name}: the frequency could also be "
                    f"{', '.join(map(table.label, others[:MAX_LISTED]))}; see --frequency-column"
                )
        groups[-1].chunks += kept(read_chunks(table, time, selections, hints, chunk_rows))
    for group in groups:
        notify(f"{group.name}: {group.time}")
    return groups


def _column(table: Table, columns: tuple[int, ...]) -> _Column:
    label = "the mean of " * (len(columns) > 1) + ", ".join(map(table.label, columns))
    return _Column(label, tuple(words(table, columns[0])), table.sample(columns[0])[0])


def _values(group: FileGroup, quantity: str) -> Floats:
    column, values = group.columns[quantity], group.sample(quantity)
    if not len(values):
        raise InputError(
            f"{group.name}: {column.label} holds no numbers, "
            f"and begins with {quoted(column.first_cell)}; see --{quantity}-column"
        )
    return values


def _convert_frequency(
    group: FileGroup, nominal_hz: float | None, hints: Hints, notify: Notify
) -> float:
    column, values = group.columns[_FREQUENCY], _values(group, _FREQUENCY)
    where = f"{group.name}: {column.label}"
    unit = hints.frequency_unit or frequency.frequency_unit(column.words, values, where)
    own_hz = frequency.nominal_of(values, unit)
    if own_hz and nominal_hz and own_hz != nominal_hz:
        raise InputError(f"{where} is from a {own_hz:g} Hz grid, not one of {nominal_hz:g} Hz")
    nominal_hz = nominal_hz or own_hz or 50.0
    unit_name = frequency.UNIT_NAMES[unit]
    group.convert(lambda chunk: frequency.convert_to_hz(chunk.values[_FREQUENCY], unit, nominal_hz))
    if not len(group.sample(_FREQUENCY)):
        raise InputError(
            f"{where}, read as {unit_name}, is never within {frequency.VALID_SHARE:.0%} of "
            f"{nominal_hz:g} Hz; see --frequency-column and --frequency-unit"
        )
    link = "from" if unit.startswith("deviation") else "of"
    origin = "" if unit in ("hz", "mhz") else f" {link} {nominal_hz:g} Hz; see --frequency-unit"
    notify(f"{group.name}: frequency from {column.label} ({unit_name}{origin})")
    return nominal_hz


def _convert_voltage(group: FileGroup, site_v: float | None, hints: Hints, notify: Notify) -> None:
    if not (column := group.columns.get(_VOLTAGE)):
        if hints.voltage_nominal_v and hints.voltage_column != "none":
            raise InputError(f"{group.name}: found no voltage; name it with --voltage-column")
        return
    level = voltage.live_level(_values(group, _VOLTAGE))
    found = voltage.voltage_base(column.words, level, hints.voltage_nominal_v, site_v)
    if not found:
        about = f"{group.name}: {column.label} is about {level:.5g}"
        if hints.voltage_nominal_v:
            raise InputError(f"{about}, far from --voltage-nominal {hints.voltage_nominal_v:g}")
        site = f", not at the site's {site_v:g} V" if site_v else ""
        raise InputError(f"{about}{site}, and needs its nominal value (--voltage-nominal VOLTS)")
    base, meaning = found

    def to_per_unit(chunk: Chunk) -> None:
        values = chunk.values[_VOLTAGE]
        values /= base
        values[(values < 0) | (values > voltage.MAX_PU)] = np.nan

    group.convert(to_per_unit)
    notify(f"{group.name}: voltage from {column.label} ({meaning})")


def _emptied(groups: list[FileGroup]) -> list[Chunk]:
    chunks = [chunk for group in groups for chunk in group.chunks]
    groups.clear()
    return chunks


def recording_of(chunks: list[Chunk], hints: Hints, notify: Notify) -> Recording:
    series = join(chunks, hints, notify)
    chunks.clear()  # their arrays are as large as the recording's own
    for quantity in series.values:
        _report_dropouts(series, quantity, notify)
    if _FREQUENCY in series.values:
        report_spikes(series, _FREQUENCY, notify)
    t_s, values, gaps, clock = series.t_s, series.values, series.gaps, series.clock
    # One NaN in the middle of each gap keeps any interpolation or plot from bridging it.
    added_s = (t_s[gaps] + t_s[gaps + 1]) / 2
    if len(gaps):
        t_s = np.insert(t_s, gaps + 1, added_s)
        for quantity in values:
            values[quantity] = np.insert(values[quantity], gaps + 1, np.nan)
    return Recording(
        t_s,
        values[_FREQUENCY] if _FREQUENCY in values else np.full_like(t_s, np.nan),
        values.get(_VOLTAGE),
        samples=series.samples,
        clock=clock,
        added_s=added_s,
    )


def _report_dropouts(series: Series, quantity: str, notify: Notify) -> None:
    invalid = np.isnan(series.values[quantity])
    runs = np.flatnonzero(np.diff(invalid, prepend=False, append=False)).reshape(-1, 2)
    longest = np.argsort(runs[:, 0] - runs[:, 1], kind="stable")[:MAX_LISTED]
    for first, end in runs[np.sort(longest)]:
        notify(
            f"{series.where(first)}: the {quantity} is missing or invalid "
            f"in {end - first} row(s) from {series.when(first)}"
        )
    if len(runs):
        notify(
            f"{len(runs)} dropout(s) of the {quantity}, {invalid.sum()} row(s) in all, "
            "count as a lost source"
        )
