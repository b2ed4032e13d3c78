"""Points on the edge of what a converter accepts."""

from pathlib import Path

from bessd.analysis.reader.hints import Notify, to_stderr
from bessd.analysis.reader.plain import Columns, read_columns

POWERS = ("p_kw", "q_kvar")
VOLTAGES = ("v_dc_v", "v_ac_v")


def read_boundary(path: Path, notify: Notify = to_stderr) -> Columns:
    """The powers, and whichever voltages the table has."""
    columns = read_columns(path, POWERS, notify, optional=VOLTAGES)
    for name in VOLTAGES:
        if name not in columns.values:
            notify(
                f"{columns.source}: there is no column {name}, so the curves ignore that voltage"
            )
    return columns
