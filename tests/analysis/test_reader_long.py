"""A recording that is read in pieces must equal the one that is read whole."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from bessd.analysis.reader import Hints, read_recording, source
from bessd.analysis.reader.long import open_disk_series

STEP_S, ROWS = 20, 900  # five hours
AUTUMN, SPRING = datetime(2025, 10, 25, 22, tzinfo=UTC), datetime(2025, 3, 29, 23, tzinfo=UTC)


def rows(form, first=AUTUMN, zone="Europe/Berlin", voltage=""):
    hz = 50 + np.random.default_rng(1).normal(0, 0.02, ROWS)
    times = [
        (first + timedelta(seconds=STEP_S * n)).astimezone(ZoneInfo(zone)) for n in range(ROWS)
    ]
    stamps = [f"{t:{form}}" if form else STEP_S * n for n, t in enumerate(times)]
    return [f"{stamp};{f:.3f}{voltage}\n" for stamp, f in zip(stamps, hz, strict=True)]


LOCAL, PLAIN = rows("%d.%m.%Y %H:%M:%S"), rows("%Y-%m-%d %H:%M:%S", zone="UTC")
CASES = {
    "clocks go back": ([LOCAL], {}),
    "clocks go back, in a given zone": ([LOCAL], {"timezone": "Europe/Berlin"}),
    "clocks go forward": ([rows("%d.%m.%Y %H:%M:%S", SPRING)], {}),
    "offsets": ([rows("%Y-%m-%dT%H:%M:%S%z")], {}),
    "month first": ([rows("%m/%d/%Y %H:%M:%S", datetime(2025, 3, 4, 22, tzinfo=UTC))], {}),
    "files out of order, with a gap": ([PLAIN[500:], PLAIN[:240], PLAIN[240:480]], {}),
    "files that overlap": ([PLAIN[:500], PLAIN[300:]], {}),
    "newest first": ([PLAIN[::-1]], {}),
    "elapsed, newest first": ([rows("")[::-1]], {}),
    "elapsed, starting again": ([rows("")[:400], rows("")[:500]], {}),
    "past midnight with no date": ([rows("%H:%M:%S", zone="UTC")], {}),
    "a footer": ([[*PLAIN, "Total;900\n"]], {}),
    "a voltage": ([rows("%Y-%m-%d %H:%M:%S", zone="UTC", voltage=";20100")], {}),
}


@pytest.mark.parametrize("batch_rows", [150, 10_000])
@pytest.mark.parametrize("case", CASES)
def test_pieces_give_the_same_as_the_whole(case, batch_rows, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    files, hints = CASES[case]
    paths = [tmp_path / f"{n}.csv" for n in range(len(files))]
    for path, lines in zip(paths, files, strict=True):
        path.write_text("time;frequency" + ";voltage" * ("volt" in case) + "\n" + "".join(lines))
    given = paths, 50, Hints(**hints), lambda notice: None
    window = ("130", "17000")
    whole = read_recording(*given, site_voltage_v=20000).window(*window)
    with open_disk_series(
        *given, site_voltage_v=20000, window=window, batch_rows=batch_rows
    ) as series:
        for name in ("duration_s", "samples", "start", "clock", "range_hz"):
            assert getattr(series.outline, name) == getattr(whole, name)
        for t_s in np.split(np.arange(0, 16800, 7.0), 4):
            np.testing.assert_allclose(series.excerpt(t_s[0], t_s[-1]).at(t_s), whole.at(t_s))
