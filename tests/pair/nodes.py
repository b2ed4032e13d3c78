"""Two nodes and a simulated plant on the fake clock, with links that a test can cut."""

import asyncio
from contextlib import asynccontextmanager
from itertools import pairwise
from pathlib import Path
from unittest import mock

from bessd.daemon.command_handler import CommandHandler
from bessd.daemon.loop import Loop
from bessd.daemon.pair.node import NodeState
from bessd.daemon.pair.part import Pair
from bessd.devices.modbus.transport import Transport
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite
from tests.support import make_site

DROOP_KW = 400  # what the reference site gives at 49.95 Hz


class MemoryLink:
    def __init__(self, network, listen, peer, key, receive):
        self._network, self._listen, self._peer, self.receive = network, listen, peer, receive
        self.problem, self.ready = "", True

    def open(self):
        self._network.links[self._listen] = self

    def close(self):
        self._network.links.pop(self._listen, None)

    def send(self, message):
        if not self._network.link_cut and (other := self._network.links.get(self._peer)):
            asyncio.get_running_loop().call_later(0.001, other.receive, message)


class Node:
    def __init__(self, plant, preferred, changes, state):
        own, other = ("127.0.0.1:9201", "127.0.0.1:9202")[:: 1 if preferred else -1]
        standby = {"listen": own, "peer": other, "key_file": "pair.key", "preferred": preferred}
        self.site, clock = make_site(changes | {"standby": standby}), asyncio.get_running_loop()
        self.cycles, observers = [], []
        self.loop = Loop(self.site, observers)
        self.store = StatusStore(self.site, clock=clock.time)
        self.handler = CommandHandler(clock, self.loop, self.store)
        self.pair = self.handler.pair = Pair(
            self.loop, self.store, AuditTrail(), Path(), lambda *a: MemoryLink(plant, *a)
        )
        self.handler.confirmations["the standby node"] = self.pair.confirm
        observers += [self.cycles.append, self.store.observe, self.handler.observe]
        observers.append(self.pair.after_cycle)
        with mock.patch("bessd.daemon.pair.part.read_token", return_value="k" * 32):
            self.pair.prepare(self.site)()
        self.pair.begin(state)
        self.task = asyncio.create_task(self.loop.run())

    @property
    def role(self):
        return self.store.role

    @property
    def status(self):
        return self.store.status(self.store.current())

    def send(self, request, party=""):
        return asyncio.wrap_future(self.handler.submit(request, "test", party))

    def kill(self):
        self.pair.end()
        self.loop.stand_by()
        self.loop.stop()


class PairedPlant:
    def __init__(self, simulated, changes):
        self.simulation, self._changes = simulated.simulation, changes
        self.links, self.link_cut, self.without_devices = {}, False, []
        self.nodes, self.writes, self.outputs_kw = [], [], []
        self.cut_units = {}  # by node
        self.writers = self.simulation.writers
        self.writers.listeners.append(self.writes.append)

    def start(self, preferred, changes=None, state=None):
        node = Node(self, preferred, self._changes | (changes or {}), state or NodeState())
        self.nodes.append(node)
        return node

    async def start_both(self):
        """Return the active node and the standby, with the plant at its request."""
        nodes = self.start(True), self.start(False)
        await self.wait(1.6)
        assert [node.role for node in nodes] == ["active", "standby"]
        self.forget()
        return nodes

    def is_cut(self, link):
        return any(
            link in (unit.converter.link, unit.bms.link)
            for node in {*self.without_devices, *self.cut_units}
            for unit in node.loop.equipment.units
            if node in self.without_devices or unit.name in self.cut_units[node]
        )

    def forget(self):
        del self.writes[:-1], self.outputs_kw[:]

    async def wait(self, seconds):
        for _ in range(round(seconds / 0.05)):
            await asyncio.sleep(0.05)
            self.simulation.catch_up()
            self.outputs_kw.append(self.simulation.plant.p_kw)

    @property
    def gap_s(self):
        """The longest time without a set-point, since `forget`."""
        times_s = [write.monotonic_s for write in self.writes]
        times_s.append(asyncio.get_running_loop().time())
        return max(b - a for a, b in pairwise(times_s))

    def held(self, p_kw):
        return all(abs(output_kw - p_kw) < 5 for output_kw in self.outputs_kw)


@asynccontextmanager
async def paired_plant(changes=None, faults=(), variants=()):
    changes = {"control.method": "optimizer", "http.token_file": "token"} | (changes or {})
    simulated = SimulatedSite(make_site(changes), rate_fps=10, variants=frozenset(variants))
    simulated.simulation.play(scenario=scenario_from(["grid_frequency=49.95", *faults]))
    plant, clock = PairedPlant(simulated, changes), asyncio.get_running_loop()
    connect = clock.create_connection

    async def connect_by_cable(*arguments, **options):
        stream, protocol = await connect(*arguments, **options)
        if isinstance(protocol, Transport):
            link, write = protocol._on_late.__self__, stream.write
            stream.write = lambda data: None if plant.is_cut(link) else write(data)
        return stream, protocol

    with mock.patch.object(clock, "create_connection", connect_by_cable):
        async with simulated:
            try:
                yield plant
            finally:
                for node in plant.nodes:
                    node.kill()
                await asyncio.gather(*(node.task for node in plant.nodes))
    assert not any(node.loop._broken for node in plant.nodes)
    assert plant.writers.in_turn == 0
