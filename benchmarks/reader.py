"""The reader against pandas on the same clean file, and how soon it refuses an oversized one."""

import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.result import Result
from bessd.analysis.reader import Recording, read_recording
from bessd.analysis.reader.source import MAX_UNPACKED_BYTES
from bessd.errors import InputError

ROWS = 1_000_000
ROUNDS = 5


def _write(path: Path) -> None:
    times = np.datetime64("2025-01-01T00:00:00") + np.arange(ROWS)
    frequency_hz = np.random.default_rng(0).normal(50, 0.02, ROWS)
    rows = zip(times.astype(str).tolist(), frequency_hz.tolist(), strict=True)
    path.write_text("time,frequency_hz\n" + "".join(f"{t},{f:.3f}\n" for t, f in rows))


def _read(path: Path) -> Recording:
    return read_recording([path], 50, notify=lambda notice: None)


def _cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def _refuse(path: Path) -> None:
    with suppress(InputError):
        _read(path)
        raise AssertionError(f"{path.name} was not refused")


def _unpack_to_limit(path: Path) -> None:
    with gzip.open(path) as file:
        for _ in range(MAX_UNPACKED_BYTES // 1_000_000):
            file.read(1_000_000)


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        clean, oversized = Path(folder) / "clean.csv", Path(folder) / "oversized.csv.gz"
        _write(clean)
        ours_s, pandas_s = [], []
        for _ in range(ROUNDS):
            ours_s.append(_cpu_s(lambda: _read(clean)))
            pandas_s.append(_cpu_s(lambda: pd.read_csv(clean, parse_dates=["time"])))

        tracemalloc.start()
        recording = _read(clean)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert recording.samples == ROWS

        rows = b"0,50.000\n" * 1_000_000
        oversized.write_bytes(gzip.compress(rows) * (10 * MAX_UNPACKED_BYTES // len(rows)))
        refusal = _cpu_s(lambda: _refuse(oversized)) / _cpu_s(lambda: _unpack_to_limit(oversized))

    speed = min(ours_s) / min(pandas_s)
    return [
        Result("Reading a million rows, against pandas.read_csv", speed, "x", at_most=2),
        Result("Refusing a gzip of 10 GB, against unpacking 1 GB of it", refusal, "x", at_most=2),
        # A sample is a time and a frequency: 16 bytes.
        Result("Memory that a recording keeps", kept / ROWS, "bytes a row", at_most=16 * 1.1),
        Result("Memory at the peak of reading", peak / ROWS, "bytes a row"),
    ]
