"""python -m tests.native.trace SITE SEED: every bit of every decision in a rough run."""

import hashlib
import math
import pickle
import random
import sys
from enum import Enum
from numbers import Real
from pathlib import Path

from bessd.compiled import is_compiled
from bessd.config.site import load_site
from bessd.control.plant.commands import Step, dispatch
from bessd_sim.closed_loop import PLAYABLE, ClosedLoop
from bessd_sim.faults import connection, grid
from bessd_sim.faults.scenario import Injection, Scenario
from tests.support import reset

CYCLES, CHANGE_EVERY = 3000, 100
ERROR_MARK = -113.0  # how a compiled function says that it may have raised


def bits(value):
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, Real):
        return float(value).hex()
    if isinstance(value, frozenset):
        return sorted(map(bits, value))
    if isinstance(value, tuple | list) or hasattr(value, "_fields"):
        return [bits(part) for part in value]
    assert value is None or isinstance(value, str), type(value)
    return value


def _upset(loop, draw):
    """A new fault or none, and a new dispatch."""
    site = loop.site
    names = [n for n in PLAYABLE if site.connection.meter or n not in connection.AT_A_METER]
    name = draw.choice(names).replace("_trip", "_alarm")  # a trip would last for the whole trace
    unit = None if name in connection.KINDS | grid.KINDS else draw.choice(site.units).name
    loop.inject(Scenario(faults=[Injection(fault=name, unit=unit)] * (draw.random() < 0.4)))
    loop.submit(reset())
    p_kw, q_kvar = (
        draw.choice([0.0, ERROR_MARK, site.rating_kva * draw.uniform(-1.2, 1.2)]) for _ in "pq"
    )
    loop.submit(dispatch([Step(600.0, p_kw, q_kvar)]))


def trace(path, seed):
    """A digest for each cycle. Half way, the loop is replaced by its saved copy."""
    draw, site = random.Random(seed), load_site(path)
    loop = ClosedLoop(site, draw.choice([8.0, 30.0, 50.0, 85.0]))
    off_hz = off_pu = 0.0
    for cycle in range(CYCLES):
        if cycle and not cycle % CHANGE_EVERY:
            _upset(loop, draw)
        if cycle == CYCLES // 2:
            loop = pickle.loads(pickle.dumps(loop))
        off_hz, off_pu = 0.99 * off_hz + draw.gauss(0, 0.03), 0.99 * off_pu + draw.gauss(0, 0.004)
        frequency_hz = site.grid.nominal_frequency_hz + off_hz if cycle % 701 else math.nan
        decision = loop.cycle(frequency_hz, 1 + off_pu).decision
        everything = repr(bits((decision, loop.plant.soc_pct, loop.plant.zeroed)))
        yield f"{decision.state} {hashlib.sha256(everything.encode()).hexdigest()[:16]}"


if __name__ == "__main__":
    print("compiled" if is_compiled() else "interpreted")
    print(*trace(Path(sys.argv[1]), int(sys.argv[2])), sep="\n")
