"""Sharing power: `step` from 20 to 200 units, and splitting P against the Frequenz SDK.

Each plant runs in closed loop once, with unlike charges and a grid that moves. Its readings are
then fed to fresh controllers, so that only `step` is timed.
"""

import importlib.util
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from benchmarks.grid import reference_data
from benchmarks.result import Result
from bessd.config.site import Site
from bessd.control.plant.allocation import allocate
from bessd.control.plant.allocation.level import levelled, merit_of
from bessd.control.plant.controller import PlantController
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import Point
from bessd.control.unit.availability import UnitAvailability
from bessd_sim.closed_loop import ClosedLoop

CYCLES, ROUNDS = 60, 3
UNIT_KW, MOST_KW = 720, 673.2  # the rating, and the curve less the margin
# What is asked of each unit, as shares of its rating.
LOADS = {"within reach": (0.4, 0.2), "saturated": (1.2, 1.2)}
PEER = "frequenz-sdk==1.0.0rc2214"


def droop_plant(count: int) -> ClosedLoop:
    """A deviation of 0.1 Hz or of 1 % asks for the whole rating."""
    units = [
        {
            "name": f"block-{n}",
            "converter": {"modbus": {"port": 6000 + 2 * n}},
            "battery": {"modbus": {"port": 6001 + 2 * n}},
        }
        for n in range(count)
    ]
    services = [
        {"kind": "frequency_droop", "kw_per_hz": count * UNIT_KW / 0.1},
        {"kind": "voltage_droop", "kvar_per_v": count * UNIT_KW / 200},
    ]
    site = Site.model_validate(reference_data() | {"units": units, "services": services})
    return ClosedLoop(site, np.linspace(40, 80, count).tolist())


def _played(count: int, p_share: float, q_share: float) -> tuple[Site, list[CycleInputs]]:
    loop, inputs = droop_plant(count), []
    for index in range(CYCLES):
        sway = 1 + 0.1 * math.sin(index / 5)
        loop.cycle(50 - 0.1 * p_share * sway, 1 - 0.01 * q_share / sway)
        inputs.append(loop.inputs)
    return loop.site, inputs


def _step_us(load: tuple[float, float]) -> dict[int, np.ndarray]:
    """Each cycle's least time for a unit, by the count of units.

    The plants take turns in each round, so that all meet the same host.
    """
    plants = {count: _played(count, *load) for count in (4, 20, 200)}
    rounds = {count: [] for count in plants}
    for _ in range(ROUNDS):
        for count, (site, inputs) in plants.items():
            step = PlantController(site).step
            rounds[count].append([took_us(step, cycle) for cycle in inputs])
    return {count: np.min(us, axis=0) / count for count, us in rounds.items()}


def took_us(call: Callable[..., object], *arguments: object) -> float:
    began_ns = time.process_time_ns()
    call(*arguments)
    return (time.process_time_ns() - began_ns) / 1000


def _frequenz(offers: list[UnitAvailability]) -> Callable[[float], object]:
    """The same batteries in its terms, built beforehand as our offers are."""
    from frequenz.client.common.microgrid.components import ComponentId
    from frequenz.quantities import Power
    from frequenz.sdk.microgrid._old_component_data import BatteryData, InverterData
    from frequenz.sdk.microgrid._power_distributing import _distribution_algorithm as peer

    pairs, now, most_w = [], datetime.now(UTC), 1000 * MOST_KW
    for index, offer in enumerate(offers):
        rules = offer.solver.rules
        battery = BatteryData(
            component_id=ComponentId(2 * index + 1),
            timestamp=now,
            soc=offer.now.soc_pct,
            soc_lower_bound=rules.soc_pct.min,
            soc_upper_bound=rules.soc_pct.max,
            capacity=1000 * rules.capacity_kwh,
            power_inclusion_lower_bound=-most_w,
            power_inclusion_upper_bound=most_w,
        )
        inverter = InverterData(
            component_id=ComponentId(2 * index + 2),
            timestamp=now,
            active_power_inclusion_lower_bound=-most_w,
            active_power_inclusion_upper_bound=most_w,
        )
        pairs.append(peer.InvBatPair(peer.AggregatedBatteryData([battery]), [inverter]))
    split = peer.BatteryDistributionAlgorithm().distribute_power
    return lambda p_kw: split(Power.from_kilowatts(-p_kw), pairs)  # it counts charging as positive


def _against_frequenz() -> list[Result]:
    """It is handed each unit's bounds and trusts them, so only the first is like for like."""
    if not importlib.util.find_spec("frequenz"):
        return [Result(f"splitting P needs `pip install {PEER}`", math.nan, "x faster", at_least=3)]
    loop = droop_plant(100)
    loop.cycle(50.0)
    offers = [unit.availability for unit in loop.controller.units]
    bounds_kw = [MOST_KW] * len(offers)
    splits = (
        lambda p_kw: levelled(abs(p_kw), merit_of(offers, p_kw > 0), np.array(bounds_kw)).tolist(),
        lambda p_kw: allocate(Point(p_kw, 0.0), offers),
        _frequenz(offers),
    )
    requests_kw = (100 * UNIT_KW * np.linspace(-0.9, 0.9, 20)).tolist()
    rounds = [[[took_us(s, p_kw) for s in splits] for p_kw in requests_kw] for _ in range(10)]
    split_us, whole_us, theirs_us = np.min(rounds, axis=0).mean(axis=0)
    what = f"splitting P over 100 units: {split_us:.0f} us, against its {theirs_us:.0f} us"
    more = f"  with bounds from the curves, guards and rounding: {whole_us:.0f} us"
    return [
        Result(what, theirs_us / split_us, "x faster than Frequenz", at_least=3),
        Result(more, theirs_us / whole_us, "x faster"),
    ]


def run() -> list[Result]:
    results = []
    for name, load in LOADS.items():
        cycles_us = _step_us(load)
        each_us = {count: us.mean() for count, us in cycles_us.items()}
        results += [
            Result(f"step, {name}, 4 units", each_us[4], "us a unit"),
            Result(f"step, {name}, 200 units", each_us[200], "us a unit", at_most=200),
            Result("  its slowest cycle after the first", cycles_us[200][1:].max(), "us a unit"),
            Result("  against 20 units", each_us[200] / each_us[20], "x a unit", at_most=1.1),
        ]
    return [*results, *_against_frequenz()]
