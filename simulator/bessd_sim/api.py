"""A replay for a program or a notebook."""

import io
import os
import tempfile
from itertools import islice
from pathlib import Path

import pandas as pd

from bessd.analysis.reader import Hints, Recording, read_recording
from bessd.analysis.reader.hints import Notify, to_stderr
from bessd.config.site import Site
from bessd.errors import InputError
from bessd.monitoring.user_services import ServiceWarnings
from bessd.records.columns import RecordLayout
from bessd_sim.closed_loop import ClosedLoop

ROWS_AT_A_TIME = 10_000
WORDS = ("state", "limit", "faults", "fallbacks", "_cause", ".lost", ".mode")  # ends of names


def replay(
    site: Site, recording: str | os.PathLike[str] | pd.DataFrame, *, soc_pct: float = 50.0
) -> pd.DataFrame:
    """Play a grid recording through bessd and the simulated plant, from rest at `soc_pct`.

    The recording is a file, or a DataFrame with the columns that such a file would have. Its time
    may be the index. Returns a row for each cycle, with the columns of the records.
    """
    if not isinstance(site, Site):
        raise InputError("replay needs the result of bessd.load_site")
    if not 0 <= soc_pct <= 100:
        raise InputError(f"soc_pct is from 0 to 100, not {soc_pct:g}")
    loop, layout, frames = ClosedLoop(site, float(soc_pct)), RecordLayout.of(site), []
    cycles, names = loop.play(_read(site, recording)), layout.header.splitlines()[1].split(",")
    types = {name: str if name.endswith(WORDS) else float for name in names if name != "time"}
    warnings = ServiceWarnings.in_python()
    while text := "".join(map(layout.row, islice(cycles, ROWS_AT_A_TIME))):
        frames.append(pd.read_csv(io.StringIO(text), names=names, dtype=types))
        warnings.update(loop.controller.user_services, loop.time_s, loop.period_s)
    rows = pd.concat(frames, ignore_index=True)
    rows["time"] = pd.to_datetime(rows["time"], format="ISO8601")
    return rows.fillna({name: "" for name in names if name.endswith(WORDS)})


def _read(site: Site, recording: str | os.PathLike[str] | pd.DataFrame) -> Recording:
    def read(path: Path, notify: Notify) -> Recording:
        hz, volts = site.grid.nominal_frequency_hz, site.grid.nominal_voltage_v
        return read_recording([path], hz, Hints(), notify, site_voltage_v=volts)

    if not isinstance(recording, pd.DataFrame):
        return read(Path(recording), to_stderr)
    # Through a file, so that its columns are found and checked by the same rules as any other's.
    with tempfile.TemporaryDirectory() as folder:
        path, hidden = Path(folder, "DataFrame"), f"{folder}{os.sep}"
        try:
            _with_its_time(recording).to_csv(path, index=False)
            return read(path, lambda text: to_stderr(text.replace(hidden, "")))
        except InputError as error:
            raise InputError(str(error).replace(hidden, "")) from None


def _with_its_time(frame: pd.DataFrame) -> pd.DataFrame:
    """An index of plain row numbers is no time. A span becomes seconds."""
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    for name in frame.select_dtypes("timedelta"):
        frame = frame.assign(**{str(name): frame[name].dt.total_seconds()})
    return frame
