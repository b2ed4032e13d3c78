"""Cycles as columns, a block at a time, and the stretch of time that each stands for."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.control.cycle import Cycle
from bessd.control.plant.controller import LONGEST_STEP_S
from bessd.control.readings import BatteryReading, ConverterReading, GridReading
from bessd.control.unit.supervisor import State
from bessd.records.columns import CONNECTION_COLUMNS, connection_values

Rows = dict[str, NDArray[Any]]

# Named as in the records. A cell of NAMES holds one name, and a cell of LISTS any number.
NAMES = ("state", "limit")
LISTS = ("faults", "fallbacks")
NUMBERS = (
    "monotonic_s", "dry_run", "frequency_hz", "p0_kw", "q0_kvar", "p_set_kw", "q_set_kvar",
    "p_kw", "q_kvar", "v_ac_v", "v_dc_v", "soc_pct", "refusals", "solve_ms", *CONNECTION_COLUMNS,
)  # fmt: skip
COLUMNS = ("time", *NAMES, *LISTS, *NUMBERS)

BLOCK_ROWS = 4096
CLOCK_STEP_S = 1.5  # a spreadsheet may have rounded the time to whole seconds
FOLLOWS_ON, CLOCK_STEP, GAP, RESTART = range(4)  # what lies between a row and the next

_NO_GRID = GridReading(math.nan, math.nan, math.nan)
_NO_CONVERTER = ConverterReading(math.nan, math.nan, math.nan, math.nan)
_NO_BATTERY = BatteryReading(math.nan, math.nan, math.nan, math.nan)


def rows_of(cycles: Iterable[Cycle]) -> Iterator[Rows]:
    # One flat list: thousands of live tuples would bring the garbage collector into the cycles.
    cells, width = chain.from_iterable(map(_cells, cycles)), len(COLUMNS)
    while block := list(islice(cells, BLOCK_ROWS * width)):
        yield {
            name: np.fromiter(block[index::width], object if name in NAMES + LISTS else float)
            for index, name in enumerate(COLUMNS)
        }


def _cells(cycle: Cycle) -> tuple[object, ...]:
    now = cycle.decision
    converter = now.converter or _NO_CONVERTER
    (p0_kw, q0_kvar), (p_set_kw, q_set_kvar) = now.request, now.set_point
    return (
        cycle.wall_s, now.state, now.solution.limit, now.faults, now.solution.fallbacks,
        cycle.monotonic_s, cycle.dry_run, (now.grid or _NO_GRID).frequency_hz,
        p0_kw, q0_kvar, p_set_kw, q_set_kvar, converter.p_kw, converter.q_kvar, converter.v_ac_v,
        (now.battery or _NO_BATTERY).v_dc_v, now.soc_pct, now.refusals, 1000 * cycle.solve_s,
        *connection_values(now.connection),
    )  # fmt: skip


def with_outcomes(blocks: Iterable[Rows], period_s: float) -> Iterator[Rows]:
    """Add what only the next row can tell: how long each set-point stood, and what it delivered.

    A row with none to follow on from it stands for the usual period, at its own measured power.
    """
    last: Rows = {}
    for block in blocks:
        rows = {name: np.concatenate([last.get(name, new[:0]), new]) for name, new in block.items()}
        steps_s = np.diff(rows["monotonic_s"])
        if len(usual_s := steps_s[(steps_s > 0) & (steps_s <= LONGEST_STEP_S)]):
            period_s = float(np.median(usual_s))
        last = {name: column[-1:] for name, column in rows.items()}
        if len(steps_s):
            now = {name: column[:-1] for name, column in rows.items()}
            yield outcomes(now, {name: column[1:] for name, column in rows.items()}, period_s)
    if last:
        later = {name: last[name] + period_s for name in ("time", "monotonic_s")}
        yield outcomes(last, last | later, period_s)


def outcomes(now: Rows, then: Rows, period_s: float) -> Rows:
    step_s = then["monotonic_s"] - now["monotonic_s"]
    began_again = (then["state"] == State.WAITING.value) & (now["state"] != State.WAITING.value)
    whole_minutes = (now["time"] % 60 == 0) & (then["time"] % 60 == 0)  # a spreadsheet's doing
    stepped = (abs(then["time"] - now["time"] - step_s) > CLOCK_STEP_S) & ~whole_minutes
    after = np.select(
        [began_again | (step_s <= 0), step_s > LONGEST_STEP_S, stepped], [RESTART, GAP, CLOCK_STEP]
    )
    unbroken, dry_run = after <= CLOCK_STEP, now["dry_run"] > 0

    def delivered(measured: str, sent: str) -> NDArray[np.float64]:
        seen = np.where(unbroken, then[measured], now[measured])
        return np.where(dry_run, now[sent], seen)  # a dry run has only what it would have sent

    return now | {
        "after": after,
        "next_time": then["time"],
        "dt_s": np.where(unbroken, step_s, period_s),
        "p_out_kw": delivered("p_kw", "p_set_kw"),
        "q_out_kvar": delivered("q_kvar", "q_set_kvar"),
        "refused": np.fmax(then["refusals"] - now["refusals"], 0) * (after != RESTART),
    }
