"""Taking and restoring a snapshot of 50 units, after a minute in service has filled their state."""

import math

from benchmarks.allocation import droop_plant, took_us
from benchmarks.result import Result
from bessd.control.plant.controller import PlantController

UNITS, CYCLES, ROUNDS = 50, 600, 20


def run() -> list[Result]:
    loop = droop_plant(UNITS)
    for index in range(CYCLES):
        loop.cycle(50 - 0.08 * math.sin(index / 20), 1 - 0.005 * math.cos(index / 30))
    snapshot = loop.controller.snapshot()
    take_us = min(took_us(loop.controller.snapshot) for _ in range(ROUNDS))
    restore_us = min(took_us(PlantController(loop.site).restore, snapshot) for _ in range(ROUNDS))
    return [
        Result(f"a snapshot of {UNITS} units", take_us / 1000, "ms", at_most=5),
        Result("  restoring it", restore_us / 1000, "ms"),
    ]
