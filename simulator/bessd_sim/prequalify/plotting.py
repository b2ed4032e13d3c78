"""What the plots of products and of grid-code functions share."""

import numpy as np
from numpy.typing import NDArray

from bessd_sim.prequalify.judges.signals import Floats

BINS = 1500
PALE = "#f7dfa8"  # for what the measurement is drawn over


def extremes(values: Floats) -> NDArray[np.intp]:
    """The samples to draw: the least and the greatest of each bin, so that no spike is lost."""
    size = len(values) // BINS
    if size < 3:
        return np.arange(len(values))
    bins = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(bins)) * size
    return np.unique([0, *(starts + bins.argmin(1)), *(starts + bins.argmax(1)), len(values) - 1])
