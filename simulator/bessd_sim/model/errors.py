"""How a simulated unit is imperfect."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ModelErrors:
    """What the site file does not say of a unit, and where the unit differs from it."""

    p_lag_s: float = 0.04  # time constants of the converter's response
    q_lag_s: float = 0.04
    rs_factor: float = 1.0
    curve_factor: float = 1.0
    dc_window_narrower_v: float = 0.0  # at each end
    bms_refresh_s: float = 0.0
    clamp_kva: float = math.inf  # of the output; the set-point stays as it was written
    ramp_kw_per_s: float = math.inf
    wake_s: float = 0.0  # from a zero set-point
    rides_through_s: float = 5.0  # a fault on the grid; then its protection acts again
