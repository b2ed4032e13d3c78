"""Reloads that add, remove and reorder units, and units in maintenance, as a part of a draw.

The simulated plant keeps every unit of the case. A site file lists some of them.
"""

import math
import random

from bessd.control.plant.commands import POWERS, SEQUENCER, Action, Command, Quantity, order
from tests.rules.draw import Reload

FIRST_SEED = 200  # from here on, one seed in five


def with_changing_units(case):
    if case.seed < FIRST_SEED or case.seed % 5 != 3:
        return case
    rng, every = random.Random(f"units {case.seed}"), case.site.units

    def times(least, most):
        return sorted(rng.uniform(0, case.duration_s) for _ in range(rng.randint(least, most)))

    lists = [(at_s, rng.sample(every, rng.randint(1, len(every)))) for at_s in times(2, 4)]
    events, site, listed, since_s = [], case.site, list(every), 0.0
    for at_s, event in sorted([*case.events, *lists], key=lambda each: each[0]):
        if isinstance(event, list):
            notice_s = rng.uniform(since_s, at_s)  # it may be too short to reach zero
            leaving = [unit.name for unit in listed if unit not in event]
            events += [(notice_s, Command(Action.RETIRE, SEQUENCER, unit=n)) for n in leaving]
            listed, since_s, event = event, at_s, Reload(site)
        if isinstance(event, Reload):
            site = event.site
            event = Reload(site.model_copy(update={"units": tuple(listed)}))
        events.append((at_s, event))
    for at_s in times(0, 3):
        name, value = rng.choice(every).name, rng.choice([1.0, 1.0, None])
        events.append((at_s, order(Quantity.MAINTENANCE, value, math.inf, unit=name)))
    return case._replace(events=sorted(events, key=lambda each: each[0]))


def suits(command, site):
    """A command that was drawn for the whole plant may not suit the units that are listed."""
    if command.unit not in (None, *[unit.name for unit in site.units]):
        return False
    for quantity, steps in command.schedules:
        any_size = command.master == "http" and quantity is not Quantity.AFRR
        most = 2 if site.parties else math.inf if any_size else 1
        largest = max([abs(value or 0) for _, value in steps], default=0)
        if quantity in POWERS and largest > most * site.rating_kva * (1 + 1e-6):
            return False
    return True
