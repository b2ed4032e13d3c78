"""Finding the voltage in a table, and what level it was measured at."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bessd.analysis.reader.columns import given_column, named_like, sample_values, words
from bessd.analysis.reader.hints import Hints
from bessd.analysis.reader.layout import key
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.table import Table

MAX_PU = 2.0
PLAINLY = 0.075  # neighbouring levels, like 20 and 22 kV, are a tenth apart
ROUGHLY = 0.25  # enough to tell V from kV and phase from line, once the level is given

_VOLTAGE = re.compile(
    r"k?v|[uv](ll|ln|rms|ac|m|mag|pu|l|[abc]n?|ab|bc|ca)?|\w*volt\w*|\w*spannung|tensione?"
)
_SOMETHING_ELSE = re.compile(
    r"dc|batt\w*|cell|ang(le)?|deg|rad|thd|nom(inal)?|set(point)?|ref|status|unbalance|m?hz|freq\w*"
)
_PHASE = re.compile(r"l[123](l?[123]|n)?|(?<=phase)[abc123]|(?<=[uv])(ab|bc|ca|12|23|31|[abc123])")


def find_voltage(
    table: Table, free: list[int], hints: Hints, beside: int | None = None
) -> tuple[int, ...]:
    """The voltage's column, its three phases, or nothing. Prefer the bus of the column `beside`."""
    if hints.voltage_column == "none":
        return ()
    if hints.voltage_column:
        return (given_column(table, hints.voltage_column, "--voltage-column"),)
    if table.is_records:
        return tuple(table.named("grid_voltage_v"))
    names = [key(name) for name in table.layout.names]
    found = named_like(table, _VOLTAGE, _SOMETHING_ELSE, free)
    if not found and len(free) == 1 and (beside is None or not any(names)):
        found = [c for c in free if not words(table, c) or len(sample_values(table, c))]
    if not found:
        return ()
    near = "" if beside is None else names[beside]

    def shared_start(column: int) -> int:
        return sum(near.startswith(names[column][:end]) for end in range(len(names[column])))

    best = min(found, key=lambda column: (-shared_start(column), names[column]))
    phases = [c for c in found if _PHASE.sub("?", names[c]) == _PHASE.sub("?", names[best])]
    distinct = len({names[column] for column in phases})
    return tuple(sorted(phases, key=names.__getitem__)) if len(phases) == distinct == 3 else (best,)


def live_level(values: Floats) -> float:
    """The usual value while the grid was up."""
    live = values[values >= np.quantile(values, 0.95) / 2]
    return float(np.median(live)) if len(live) else 0.0


def voltage_base(
    name: Sequence[str], level: float, given_v: float | None, site_v: float | None
) -> tuple[float, str] | None:
    """The value that is 1 per unit in a column and what to call it, if the level can be told."""
    if "pu" in name and 0 < level < MAX_PU:
        return 1.0, "per unit"
    if "pct" in name and abs(level / 100 - 1) < ROUGHLY:
        return 100.0, "per cent"
    # A lone V in front, as in V_L1 or Bus1.V, names the quantity and not its unit.
    in_v = "v" in name[-1:] and any(map(_VOLTAGE.fullmatch, name[:-1]))
    bases = {} if in_v or "kv" in name else {1.0: "per unit"}
    if nominal_v := given_v or site_v:
        for unit, volts in (("V", 1), ("kV", 1000)):
            if given_v or not (in_v if unit == "kV" else "kv" in name):
                of = f"of {nominal_v:g} V nominal"
                bases[nominal_v / volts] = f"{unit} line to line, {of}"
                bases[nominal_v / volts / math.sqrt(3)] = f"{unit} phase to neutral, {of}"
    base = min(bases, key=lambda base: abs(level / base - 1), default=None)
    if base is None or abs(level / base - 1) > (ROUGHLY if given_v else PLAINLY):
        return None
    return base, bases[base]
