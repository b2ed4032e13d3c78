"""Recordings and tables, as grid operators, PMUs, analysers and spreadsheets save them.

A file passes through `source` (bytes to lines), `layout` and `table` (lines to cells), `columns`,
`time_columns` and `power_columns` (what each holds), `chunks` (cells to values, by `numbers` and
`stamps`) and `series` (one rising time axis). `grid`, `power`, `battery`, `schedule` and `plain`
put these together, and `long` does so a chunk at a time, into a `disk_series`.
"""

from bessd.analysis.reader.grid import read_recording, read_voltage
from bessd.analysis.reader.hints import Hints
from bessd.analysis.reader.plain import Columns, read_columns
from bessd.analysis.reader.recording import Recording

__all__ = ["Columns", "Hints", "Recording", "read_columns", "read_recording", "read_voltage"]
