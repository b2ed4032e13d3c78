"""The connection point, as three blocks and the supervision of their meter.

meter ─┬─> other power ─┬─> loss compensation ──> added to the request
units ─┤                └─> limits ─────────────> the range for the units' P
       └─> supervision: tells the blocks whether the meter is good, suspect or lost
"""

from bessd.control.plant.connection.limits import NO_LIMITS, Limits
from bessd.control.plant.connection.point import AtConnection, ConnectionPoint, MeterQuality

__all__ = ["NO_LIMITS", "AtConnection", "ConnectionPoint", "Limits", "MeterQuality"]
