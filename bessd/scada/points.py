"""A row of a point list, as it is handed to the other party."""

from typing import NamedTuple


class PointRow(NamedTuple):
    protocol: str
    address: int  # as on the wire
    name: str
    type: str
    scale: str  # what one count is, in the unit
    unit: str
    access: str  # read or write
    meaning: str
