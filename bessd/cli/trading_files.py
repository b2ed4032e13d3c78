"""A trader's files as commands, for `bessd dispatch` and for replay."""

from collections.abc import Sequence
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
    B,
    DispatchRequest,
    DispatchStep,
    validate,
)


def schedule_from(path: Path, column: str | None, hints: Hints, now_s: float) -> DispatchRequest:
    source, rows = read_schedule(path, MAX_STEPS, column, hints, now_s, notify)
    keys = "start", "duration_s", "p_kw", "q_kvar"
    steps = [_row(DispatchStep, keys, row, source) for row in rows]
    try:
        (request := validate(DispatchRequest, {"steps": steps})).from_now(now_s)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return request


def awards_from(
    path: Path, services: Sequence[str], column: str | None, hints: Hints, now_s: float
) -> AwardsRequest:
    source, rows = read_awards(path, services, MAX_STEPS, column, hints, now_s, notify)
    keys = "service", "start", "end", "capacity_kw"
    blocks = [_row(AwardedBlock, keys, row, source) for row in rows]
    try:
        (request := validate(AwardsRequest, {"awards": blocks})).to_come(now_s)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return request


def _row(kind: type[B], keys: Sequence[str], row: Sequence[object], source: str) -> B:
    line, *values = row
    try:
        return validate(kind, dict(zip(keys, values, strict=True)))
    except InputError as error:
        raise InputError(f"{source}, line {line}, column {error}") from None
