"""Where a recording's cycles lie in time."""

import math
from datetime import UTC

from bessd.analysis.reader import Recording


def cycles_in(recording: Recording, period_s: float) -> int:
    return max(1, math.floor(recording.duration_s / period_s + 1e-6))


def epoch_of(recording: Recording) -> float:
    """The wall clock at its start, in seconds. A time with no zone counts as UTC."""
    start = recording.start
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp() if start else 0.0
