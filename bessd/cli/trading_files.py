"""A trader's files as commands, for `bessd dispatch` and for replay."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bessd.analysis.reader import Hints
from bessd.analysis.reader.awards import read_awards
from bessd.analysis.reader.schedule import read_schedule
from bessd.cli.app import notify
from bessd.errors import InputError
from bessd.scada.commands import (
    MAX_STEPS,
    AwardedBlock,
    AwardsRequest,
    DispatchRequest,
    DispatchStep,
)
from bessd.scada.parsing import B, validate


def schedule_in(path: Path, column: str | None, hints: Hints, near_s: float) -> DispatchRequest:
    source, rows = read_schedule(path, MAX_STEPS, column, hints, near_s, notify)
    keys = "start", "duration_s", "p_kw", "q_kvar"
    steps = [_row(DispatchStep, keys, row, source) for row in rows]
    with about_file(source):
        return validate(DispatchRequest, {"steps": steps})


def awards_in(
    path: Path, services: Sequence[str], column: str | None, hints: Hints, near_s: float
) -> AwardsRequest:
    source, rows = read_awards(path, services, MAX_STEPS, column, hints, near_s, notify)
    keys = "service", "start", "end", "capacity_kw"
    blocks = [_row(AwardedBlock, keys, row, source) for row in rows]
    start, end = min(block.start for block in blocks), max(block.end for block in blocks)
    notify(f"{source}: {len(blocks)} blocks, from {start} to {end}")
    with about_file(source):
        return validate(AwardsRequest, {"awards": blocks})


@contextmanager
def about_file(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _row(kind: type[B], keys: Sequence[str], row: Sequence[object], source: str) -> B:
    line, *values = row
    try:
        return validate(kind, dict(zip(keys, values, strict=True)))
    except InputError as error:
        raise InputError(f"{source}, line {line}, column {error}") from None
