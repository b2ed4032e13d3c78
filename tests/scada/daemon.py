"""A bessd with its SCADA servers, on the fake clock with in-memory sockets."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from unittest.mock import patch

from bessd.daemon.command_handler import CommandHandler
from bessd.daemon.loop import Loop
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.reader import read_trail
from bessd.records.audit.trail import AuditTrail
from bessd.records.recorder import state_directory
from bessd.scada.context import ScadaContext
from bessd.scada.credentials import CredentialStore
from bessd.scada.iec104 import server as iec104
from bessd.scada.point_database import PointDatabase
from bessd.scada.sunspec import server as modbus
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite
from tests.support import Overlaid, make_site, on_fake_clock

CONTROLLED = {
    "services": [],
    "control.method": "optimizer",
    "scada.modbus": {"control": True},
    "scada.iec104": {"control": True},
}


class ScadaDaemon:
    def __init__(self, site, dry_run=False):
        clock = asyncio.get_running_loop()
        self.site, self.cycles = site, []
        self.store = StatusStore(site, dry_run=dry_run, clock=clock.time)
        observers = [self.store.observe, self.cycles.append]
        self.loop = Loop(site, observers, dry_run=dry_run)
        self._folder = state_directory(site.name)
        self.audit, self.credentials = AuditTrail(self._folder), CredentialStore()
        self.handler = CommandHandler(clock, self.loop, self.store, self.audit)
        self.handler.confirmations.clear()  # the trail's thread does not run on the fake clock
        observers.append(self.handler.observe)
        self.simulated, self.task, self.servers = None, None, []

    @property
    def decision(self):
        return self.cycles[-1].decision

    @property
    def power(self):
        """What the simulated converters give."""
        self.simulated.simulation.catch_up()
        units = self.simulated.simulation.plant.units
        return sum(unit.p_kw for unit in units), sum(unit.q_kvar for unit in units)

    @property
    def status(self):
        return self.store.status(self.store.current())

    @property
    def refusals(self):
        """As the audit trail has them."""
        self.audit.flush()
        return [line for line in read_trail(self._folder) if line["result"] == "refused"]

    def serve(self):
        database, submit = PointDatabase(self.store), self.handler.submit
        context = ScadaContext(self.store, database, submit, self.audit, self.credentials)
        for key, settings in self.site.scada.servers.items():
            serve = {"modbus": modbus.serve, "iec104": iec104.serve}[key]
            self.servers.append(asyncio.create_task(serve(settings, context)))

    def die(self):
        """As by SIGKILL: no zero is written."""
        self.loop.equipment = Overlaid(self.loop.equipment, zero=lambda: asyncio.sleep(0, []))
        self.task.cancel()


@asynccontextmanager
async def running(site, *, faults=(), soc_pct=50, simulated=True, dry_run=False):
    daemon = ScadaDaemon(site, dry_run)
    async with AsyncExitStack() as stack:
        stack.enter_context(patch("time.sleep"))  # a server rests in real time
        if simulated:
            daemon.simulated = SimulatedSite(site, soc_pct, rate_fps=10)
            daemon.simulated.simulation.play(scenario=scenario_from(list(faults)))
            await stack.enter_async_context(daemon.simulated)
        daemon.task = asyncio.create_task(daemon.loop.run())
        daemon.serve()
        try:
            yield daemon
        finally:
            daemon.loop.stop()
            await asyncio.wait([daemon.task])
            for server in daemon.servers:
                assert server.cancel(), server.exception()


def played(scenario, changes=None, **options):
    """Run it against the reference site with no services, once that is serving."""

    async def main():
        async with running(make_site(CONTROLLED | (changes or {})), **options) as daemon:
            await asyncio.sleep(1)
            return await scenario(daemon)

    return on_fake_clock(main())
