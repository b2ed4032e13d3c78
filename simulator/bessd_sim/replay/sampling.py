"""The grid in each cycle of a recording."""

import math
from collections.abc import Iterator

import numpy as np

from bessd.analysis.reader import Recording

CHUNK_CYCLES = 4096  # so that memory does not grow with the recording


def cycles_in(recording: Recording, period_s: float) -> int:
    return max(1, math.floor(recording.duration_s / period_s + 1e-6))


def in_chunks(recording: Recording, period_s: float) -> Iterator[tuple[list[float], list[float]]]:
    """The frequencies in Hz, and the voltages per unit."""
    count = cycles_in(recording, period_s)
    for first in range(0, count, CHUNK_CYCLES):
        t_s = np.arange(first, min(first + CHUNK_CYCLES, count), dtype=np.float64) * period_s
        frequency_hz, voltage_pu = recording.at(t_s)
        yield frequency_hz.tolist(), voltage_pu.tolist()
