"""Between the request and the allocation: regulation and limits at the connection point."""

from bessd.control.plant.connection.margin import NO_LIMITS, Limits
from bessd.control.plant.connection.point import AtConnection, ConnectionPoint

__all__ = ["NO_LIMITS", "AtConnection", "ConnectionPoint", "Limits"]
