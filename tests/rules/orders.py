"""A model of the orders, written from the manual, for the checkers to go by."""

import math
from dataclasses import dataclass

from bessd.control.plant.commands import OPERATOR, Action, Quantity

HOLDS = (Quantity.PAUSE, Quantity.STOP)
LIMITS = (Quantity.EXPORT_LIMIT, Quantity.IMPORT_LIMIT)


@dataclass
class _Order:
    sender: str
    steps: list  # the end and the value of each


class Orders:
    def __init__(self):
        self._orders = {}  # by quantity, master and unit; the newest last

    def take(self, now_s, command):
        self._orders = {k: o for k, o in self._orders.items() if o.steps[-1][0] > now_s}
        if command.action is Action.KEEP_ALIVE:
            for (quantity, master, _), own in self._orders.items():
                its_own = own.sender == command.sender and quantity is not Quantity.AFRR
                if master == command.master and (its_own or quantity in LIMITS + HOLDS):
                    own.steps[-1] = now_s + command.for_s, own.steps[-1][1]
        for quantity, schedule in command.schedules:
            key, steps, end_s = (quantity, command.master, command.unit), [], now_s
            for duration_s, value in schedule:
                steps.append((end_s := end_s + duration_s, value))
            old = self._orders.get(key)
            to_come = [value for end_s, value in old.steps if end_s > now_s] if old else []
            if not (len(steps) == 1 and to_come == [steps[0][1]]):  # a renewal is not newer
                self._orders.pop(key, None)
            if steps:
                self._orders[key] = _Order(command.sender, steps)

    def restart(self):
        """Limits, holds and the operator's dispatch outlast it."""
        self._orders = {
            (quantity, master, unit): own
            for (quantity, master, unit), own in self._orders.items()
            if quantity in LIMITS + HOLDS or (master == OPERATOR and quantity is not Quantity.AFRR)
        }

    def at(self, now_s):
        return Standing(
            (key, next(value for end_s, value in own.steps if end_s > now_s))
            for key, own in self._orders.items()
            if own.steps[-1][0] > now_s
        )


class Standing(dict):
    """The present value of each order that has not ended."""

    def values_of(self, quantity):
        return [value for key, value in self.items() if key[0] is quantity and value is not None]

    def newest(self, quantity, default=0.0):
        return [default, *self.values_of(quantity)][-1]

    def tightest(self, quantity):
        return min(self.values_of(quantity), default=math.inf)

    def holds(self, name):
        return any(quantity in HOLDS and unit in (None, name) for quantity, _, unit in self)
