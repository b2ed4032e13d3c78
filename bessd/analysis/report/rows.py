"""Cycles as columns, a block at a time, and the stretch of time that each stands for."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.control.plant.inputs import LONGEST_STEP_S
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State
from bessd.records.columns import CONNECTION_COLUMNS

Rows = dict[str, NDArray[Any]]

# Named as in the records. A cell of NAMES holds one name, and a cell of LISTS any number.
NAMES = ("state", "limit")
LISTS = ("faults", "fallbacks")
NUMBERS = (
    "monotonic_s", "dry_run", "frequency_hz", "p0_kw", "q0_kvar", "p_set_kw", "q_set_kvar",
    "p_kw", "q_kvar", "v_ac_v", "v_dc_v", "soc_pct", "refusals", "solve_ms", *CONNECTION_COLUMNS,
)  # fmt: skip
COLUMNS = ("time", *NAMES, *LISTS, *NUMBERS)

CLOCK_STEP_S = 1.5  # a spreadsheet may have rounded the time to whole seconds
FOLLOWS_ON, CLOCK_STEP, GAP, RESTART = range(4)  # what lies between a row and the next


def with_outcomes(blocks: Iterable[Rows], period_s: float) -> Iterator[Rows]:
    """Add what only the next row can tell: how long each set-point stood, and what it delivered.

    A row with none to follow on from it stands for the usual period, at its own measured power.
    """
    last: Rows = {}
    for block in blocks:
        rows, last = joined(last, block)
        steps_s = np.diff(rows["monotonic_s"])
        if len(usual_s := steps_s[(steps_s > 0) & (steps_s <= LONGEST_STEP_S)]):
            period_s = float(np.median(usual_s))
        if len(steps_s):
            yield outcomes(rows, period_s)
    if last:
        yield outcomes(with_end(last, period_s), period_s)


def joined(last: Rows, block: Rows) -> tuple[Rows, Rows]:
    """The block behind the last row of the block before, and its own last row."""
    rows = {name: np.concatenate([last.get(name, new[:0]), new]) for name, new in block.items()}
    return rows, {name: column[-1:].copy() for name, column in rows.items()}


def with_end(rows: Rows, period_s: float) -> Rows:
    """The last row once more, a period later."""
    end = {name: column[-1:] for name, column in rows.items()}
    return joined(rows, end | {name: end[name] + period_s for name in ("time", "monotonic_s")})[0]


def outcomes(rows: Rows, period_s: float) -> Rows:
    """For all rows but the last."""
    now = {name: column[:-1] for name, column in rows.items()}
    then = {name: column[1:] for name, column in rows.items()}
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
        "serving": now["state"] == State.SERVING.value,
        "limited": now["limit"] != Limit.NONE.value,
        "after": after,
        "next_time": then["time"],
        "dt_s": np.where(unbroken, step_s, period_s),
        "p_out_kw": delivered("p_kw", "p_set_kw"),
        "q_out_kvar": delivered("q_kvar", "q_set_kvar"),
        "refused": np.fmax(then["refusals"] - now["refusals"], 0) * (after != RESTART),
    }
