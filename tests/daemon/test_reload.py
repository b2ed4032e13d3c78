"""A new site file for the real loop, with the simulator's servers, on a fake clock."""

import asyncio
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from bessd.control.faults import Fault
from bessd.daemon import reload
from bessd.monitoring.events import EventLog
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from tests.simulated_run import METER, running
from tests.support import make_site, on_fake_clock, pause, units

KVA = 720
SHARES = 0.15  # a fuller battery gets a larger share
A, B, C = units(3)
QUICK = {"control.method": "optimizer", "converter.response_time_s": 0.25}  # eases in 2 s
AT_THE_METER = {"modbus": {"host": "127.0.0.1", "port": 5023}, "refresh_s": 0.5, "delay_s": 0.2}


def asking(p_kw):
    """The simulated grid is 50 mHz low."""
    return QUICK | {"services": [{"kind": "frequency_droop", "kw_per_hz": p_kw / 0.05}]}


class Reloading:
    def __init__(self, sim, changes):
        self.sim, self.loop, self.changes = sim, sim.loop, changes
        self.plant, self.outputs_kw, self.watching = sim.simulated.simulation.plant, [], False
        self.store = StatusStore(self.loop.site, clock=asyncio.get_running_loop().time)
        self.metrics, self.log = Metrics(self.loop.site), EventLog()

    def observe(self, cycle):
        """Whatever shows the plant must cope with every cycle, those around the reload too."""
        for part in (self.store, self.metrics, self.log):
            part.observe(cycle)

    async def wait(self, seconds):
        for _ in range(round(seconds / 0.05)):
            await asyncio.sleep(0.05)
            self.sim.simulated.simulation.catch_up()
            self.outputs_kw.append([unit.p_kw for unit in self.plant.units])

    async def reload(self, changes, then_s=2.5):
        site, self.outputs_kw, self.from_cycle = (
            make_site(self.changes | changes),
            [],
            len(self.sim.cycles),
        )

        def follow():
            self.store.follow(site)
            self.metrics.follow(site)
            self.show()  # still the last cycle of the old file

        prepared = reload.prepare(self.loop.site, site, dry_run=False)
        task = asyncio.create_task(reload.carry_out(self.loop, prepared, [follow]))
        self.shown = None
        while not task.done():
            await self.wait(0.05)
        task.result()
        assert self.shown and not self.loop._broken
        await self.wait(then_s)
        self.show()

    def show(self):
        self.shown = self.store.status(self.store.current()), list(self.metrics.collect())

    @property
    def cycles(self):
        return self.sim.cycles[self.from_cycle :]

    @property
    def faults(self):
        return {str(fault) for cycle in self.cycles for fault in cycle.decision.faults}

    @property
    def states(self):
        return {unit.name: unit.state for unit in self.shown[0].units}

    def off_kw(self, p_kw):
        return max(abs(sum(each) - p_kw) for each in self.outputs_kw)

    def links(self, index):
        _, converter, bms = self.loop.equipment.units[index]
        return [(device.link, device.link.connections) for device in (converter, bms)]


@asynccontextmanager
async def serving(changes, plant_changes, *faults):
    observers = []

    def observe(cycle):
        observers[0](cycle)

    async with running(faults, changes, plant_changes, observers=[observe]) as sim:
        it = Reloading(sim, changes)
        observers.append(it.observe)
        await it.wait(2)
        yield it


def scenario(test):
    def run(**arguments):
        on_fake_clock(test(**arguments))

    run.__wrapped__ = test  # for pytest to find its arguments
    return run


@scenario
async def test_a_unit_is_added_and_another_removed_and_the_output_stays():
    """The second unit answers a set-point five times more slowly than the others."""
    changes, slow = asking(500) | {"units": [A, B]}, ("block-2:p_lag_s=0.1", "block-3:p_lag_s=0.02")
    async with serving(changes, {"units": [A, B, C]}, *slow) as it:
        links = it.links(0)
        await it.reload({"units": [A, B, C]})
        assert it.outputs_kw[-1] == pytest.approx([500 / 3] * 3, rel=SHARES)
        assert it.off_kw(500) < 0.005 * 2 * KVA
        assert not it.faults

        await it.reload({"units": [C, A]}, then_s=0.5)
        assert it.outputs_kw[-1] == pytest.approx([250, 0, 250], rel=SHARES, abs=1)
        assert it.off_kw(500) < 0.005 * 2 * KVA
        assert not it.faults
        assert it.states == {"block-3": "serving", "block-1": "serving"}
        assert it.links(1) == links
        assert not it.sim.simulated.server_of("converter", 1).connections
        times_s = [cycle.monotonic_s for cycle in it.sim.cycles[5:]]
        assert max(b - a for a, b in pairwise(times_s)) < 0.11


@scenario
async def test_a_unit_that_is_needed_stays_on_until_its_replacement_takes_over():
    async with serving(asking(1000) | {"units": [A, B]}, {"units": [A, B, C]}) as it:
        await it.reload({"units": [A, C | {"name": "block-2"}]})
        assert it.outputs_kw[-1] == pytest.approx([500, 0, 500], rel=SHARES, abs=1)
        assert it.off_kw(1000) < 0.02 * 2 * KVA
        assert not it.faults


@scenario
async def test_a_second_unit_joins_a_sole_one_gradually():
    async with serving(asking(400) | {"units": [A]}, {"units": [A, B]}) as it:
        await it.reload({"units": [A, B]})
        steps_kw = [b[1] - a[1] for a, b in pairwise(it.outputs_kw)]
        assert max(steps_kw) < 15  # 200 kW in 2 s are 10 kW in each cycle
        assert it.outputs_kw[-1] == pytest.approx([200, 200], rel=SHARES)


@scenario
async def test_a_hold_follows_its_converter_through_a_change_of_names():
    async with serving(asking(400) | {"units": [A, B]}, {}) as it:
        it.loop.submit(pause(600, "block-2"))
        await it.wait(1)
        await it.reload({"units": [B | {"name": "block-1"}, A | {"name": "north"}]}, then_s=0.5)
        assert it.states == {"block-1": "paused", "north": "serving"}
        assert all(each == pytest.approx([400, 0], abs=1) for each in it.outputs_kw)


@pytest.mark.parametrize(
    "changes",
    [
        {"battery.soc_pct": {"min": 20, "max": 80}, "converter.modbus.timeout_ms": 400},
        {"converter.rating_kva": 650, "converter.capability.scale": 0.9},
        {"grid.source": METER, "name": "another"},
        {"grid.source": {"kind": "converter"}, "control.period_ms": 50},
        {"connection": {"meter": AT_THE_METER, "export_limit_kw": 600}},
    ],
    ids=["battery", "converter", "meter as source", "converter as source", "first meter"],
)
@scenario
async def test_the_only_unit_serves_on_through_other_changes(changes):
    plant = {"grid.backup_source": METER, "connection": {"meter": AT_THE_METER}}
    async with serving(asking(400), plant) as it:
        links = it.links(0)
        await it.reload(changes, then_s=1.5)
        assert it.off_kw(400) < 1
        assert not it.faults
        assert it.links(0) == links
        assert it.loop.equipment.units[0].converter.armings == 1
        if "grid.source" in changes:
            assert not it.sim.server("grid")._clients


@scenario
async def test_a_converter_whose_signs_change_is_at_zero_in_between():
    inverted = {"converter": B["converter"] | {"invert": ["q_set", "q_measured"]}}
    async with serving(asking(400) | {"units": [A, B]}, {}) as it:
        await it.reload({"units": [A, B | inverted]})
        assert min(each[1] for each in it.outputs_kw) < 1
        assert it.outputs_kw[-1] == pytest.approx([200, 200], rel=SHARES)
        assert it.off_kw(400) < 0.005 * 2 * KVA


@scenario
async def test_a_unit_that_does_not_answer_can_be_added_and_removed():
    async with serving(asking(400) | {"units": [A]}, {}) as it:
        await it.reload({"units": [A, B]}, then_s=0.5)
        assert it.states == {"block-1": "serving", "block-2": "waiting"}
        assert it.off_kw(400) < 1
        await it.reload({"units": [A]}, then_s=0.5)
        assert it.off_kw(400) < 1
        assert Fault.CONVERTER_SILENT not in it.cycles[-1].decision.faults


@scenario
async def test_a_unit_behind_the_same_gateway_leaves_without_closing_it():
    a, b = (
        {"name": name, "converter": {"modbus": {"unit": n}}, "battery": {"modbus": {"unit": n}}}
        for n, name in enumerate("ab", 1)
    )
    async with serving(asking(400) | {"units": [a, b]}, {}) as it:
        links = it.links(0)
        await it.reload({"units": [a]}, then_s=0.5)
        assert it.links(0) == links
        assert list(links[0][0].peers) == [1]
        assert it.outputs_kw[-1] == pytest.approx([400, 0], abs=1)


@scenario
async def test_a_start_under_way_follows_a_new_name_and_ends_with_a_removal():
    async with serving(asking(400) | {"units": [A, B, C]}, {}) as it:
        begin, reports = it.loop.equipment.sequencer.begin, {}
        begin("stop", None, lambda _: None)
        await it.wait(2)
        prepared = reload.prepare(
            it.loop.site, make_site(it.changes | {"units": [A | {"name": "north"}, B]}), False
        )
        it.loop.equipment.connect(prepared.controller.site)
        begin("start", None, lambda operation: reports.update({operation.unit: operation.state}))
        await it.loop.between_cycles(lambda: it.loop.reload(prepared.controller, prepared.renamed))
        await it.loop.equipment.disconnect()
        await it.wait(3)
        assert (reports["north"], reports["block-2"], reports["block-3"]) == (
            "done",
            "done",
            "failed",
        )
        assert [unit.state for unit in it.sim.cycles[-1].decision.units] == ["serving"] * 2


@scenario
async def test_a_stop_in_the_middle_of_a_reload_leaves_every_unit_at_zero():
    async with serving(asking(400) | {"units": [A, B]}, {}) as it:
        prepared = reload.prepare(it.loop.site, make_site(it.changes | {"units": [A]}), False)
        task = asyncio.create_task(reload.carry_out(it.loop, prepared))
        await it.wait(1)
        it.loop.stop()
        await it.sim.task
        task.cancel()
        assert [unit.set_point["p_kw"] for unit in it.plant.units] == [0, 0]
