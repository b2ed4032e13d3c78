"""The real loop and the simulator's servers together, on a fake clock with in-memory sockets."""

import asyncio
import math
from contextlib import asynccontextmanager
from typing import NamedTuple

from bessd.daemon.loop import Loop
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite
from tests.support import ROOT, make_site, on_fake_clock

MAPS = ROOT / "config" / "maps"
MAPPED = {
    "converter.profile": str(MAPS / "converter.yaml"),
    "battery.profile": str(MAPS / "bms.yaml"),
}
METER = {"kind": "meter", "modbus": {"host": "127.0.0.1", "port": 5022}}
SAMPLE_S = 0.05


class Sample(NamedTuple):
    t_s: float
    p_kw: float
    q_kvar: float
    p_set_kw: float
    q_set_kvar: float


class SimulatedRun:
    def __init__(self, simulated, loop, cycles):
        self.simulated, self.loop, self.cycles = simulated, loop, cycles
        self.plant = simulated.simulation.plant.units[0]
        self.samples = []

    async def run_until(self, t_s):
        """Let time pass, noting what the plant itself does."""
        simulation, plant = self.simulated.simulation, self.plant
        while simulation.played_s < t_s - 1e-6:
            await asyncio.sleep(min(SAMPLE_S, t_s - simulation.played_s))
            simulation.catch_up()
            self.samples.append(
                Sample(simulation.played_s, plant.p_kw, plant.q_kvar, *plant.set_point.values())
            )

    def between(self, from_s, to_s=math.inf):
        samples = [s for s in self.samples if from_s - 1e-6 <= s.t_s <= to_s + 1e-6]
        assert samples
        return samples

    def at_zero(self, from_s, to_s=math.inf):
        """Commanded to zero, with the output within 1 % of the reference rating."""
        samples = self.between(from_s, to_s)
        return all(not (s.p_set_kw or s.q_set_kvar) and abs(s.p_kw) < 7 for s in samples)

    def delivers(self, p_kw, from_s, to_s=math.inf):
        return all(abs(s.p_kw - p_kw) < 2 for s in self.between(from_s, to_s))

    @property
    def faults(self):
        """Every fault that was raised once the plant had started."""
        started = [c.decision for c in self.cycles if c.decision.state != "waiting"]
        return {str(fault) for decision in started for fault in decision.faults}

    def server(self, device):
        return self.simulated.server_of(device)

    def writes(self, device):
        requests = self.server(device).requests
        return sum(count for (_, function), count in requests.items() if function in (6, 16))


@asynccontextmanager
async def running(
    faults=(),
    changes=None,
    plant_changes=None,
    soc_pct=50,
    dry_run=False,
    observers=(),
    variants=(),
):
    """The grid is 50 mHz low unless a fault says otherwise: the reference droop asks 400 kW."""
    cycles = []
    plant_site = make_site((changes or {}) | (plant_changes or {}))
    simulated = SimulatedSite(plant_site, soc_pct, rate_fps=20, variants=frozenset(variants))
    loop = Loop(make_site(changes), [cycles.append, *observers], dry_run=dry_run)
    simulated.simulation.play(scenario=scenario_from(["grid_frequency=49.95", *faults]))
    async with simulated:
        sim = SimulatedRun(simulated, loop, cycles)
        sim.task = asyncio.create_task(loop.run())
        try:
            yield sim
        finally:
            if not sim.task.done():
                loop.stop()
                await sim.task
            elif not sim.task.cancelled() and not getattr(sim, "may_fail", False):
                sim.task.result()


def simulate(seconds, *faults, **options):
    async def run():
        async with running(faults, **options) as sim:
            await sim.run_until(seconds)
        return sim

    return on_fake_clock(run())
