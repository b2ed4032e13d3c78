"""How long a steady power stays feasible, on the battery model."""

import math
from typing import NamedTuple


class Endurance(NamedTuple):
    """NaN where it is not known, or nothing is asked in that direction."""

    discharge_s: float = math.nan
    charge_s: float = math.nan


UNKNOWN = Endurance()
