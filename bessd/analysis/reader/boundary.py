"""Points on the edge of what a converter accepts."""

from pathlib import Path

from bessd.analysis.reader.hints import Notify, to_stderr
from bessd.analysis.reader.plain import Columns, _read
from bessd.analysis.reader.source import open_sources
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

POWERS = ("p_kw", "q_kvar")
VOLTAGES = ("v_dc_v", "v_ac_v")


def read_boundary(path: Path, notify: Notify = to_stderr) -> Columns:
    """The powers, and whichever voltages the table has."""
    sources = open_sources(path, notify)
    table = Table(next(sources), POWERS)
    voltages = [name for name in VOLTAGES if table.named(name)]
    columns = _read(table, (*POWERS, *voltages), notify)
    if other := next(sources, None):
        raise InputError(f"{other.name}: a second table, after {table.name}; give only one")
    for name in VOLTAGES:
        if name not in voltages:
            notify(f"{table.name}: there is no column {name}, so the curves ignore that voltage")
    return columns
