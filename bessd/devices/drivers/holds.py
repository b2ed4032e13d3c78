"""How a start or a stop holds a unit at zero: by an order to the controller, as anyone would."""

import math
from collections.abc import Callable

from bessd.control.plant import commands
from bessd.control.plant.commands import HTTP, PLANT_STOP, Command, Quantity
from bessd.control.plant.orders import Order


class Holds:
    def __init__(self, submit: Callable[[Command], None]) -> None:
        self._submit = submit
        self.in_force: tuple[Order, ...] = ()  # as of the last step

    def masters_of(self, unit: str) -> list[str]:
        """Those who have stopped this unit."""
        return [o.master for o in self.in_force if o.quantity is Quantity.STOP and o.unit == unit]

    def in_maintenance(self, unit: str) -> bool:
        return any(o.quantity is Quantity.MAINTENANCE and o.unit == unit for o in self.in_force)

    def order(self, master: str, unit: str, *, held: bool) -> None:
        value = 1.0 if held else None
        self._submit(commands.order(Quantity.STOP, value, math.inf, master, unit=unit))

    def release_stop(self, unit: str) -> None:
        for master in (HTTP, PLANT_STOP):
            self.order(master, unit, held=False)
