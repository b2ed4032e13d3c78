"""A unit that is taken out until further notice."""

import asyncio
import json
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from prometheus_client import generate_latest

from bessd.control.plant.commands import Forbidden, check
from bessd.control.plant.controller import PlantController
from bessd.daemon.command_handler import CommandHandler
from bessd.errors import InputError
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import MaintenanceRequest, ResetRequest, StartRequest, StopRequest
from bessd_sim.closed_loop import ClosedLoop
from tests.processes import metrics_in
from tests.simulated_run import running
from tests.support import make_site, on_fake_clock, units

TWO = {"units": units(2), "control.method": "optimizer"}
AT_THE_CONVERTERS = {"grid.source": {"kind": "converter"}}


@asynccontextmanager
async def plant(changes, *faults):
    event_loop, site, observers = asyncio.get_running_loop(), make_site(changes), []
    store, metrics = StatusStore(site, clock=event_loop.time), Metrics(site)
    async with running(
        faults, changes, observers=[lambda c: [o.observe(c) for o in observers]]
    ) as sim:
        handler = CommandHandler(event_loop, sim.loop, store)
        observers += [store, metrics, handler]
        yield SimpleNamespace(
            sim=sim,
            send=lambda request: handler.carry_out(request, "a test").accepted,
            status=lambda: store.status(store.current()),
            metrics=lambda: metrics_in(generate_latest(metrics.registry).decode()),
        )


@pytest.mark.parametrize("changes", [TWO, {"control.method": "optimizer"}], ids=["two", "one"])
def test_a_unit_in_maintenance_can_be_switched_off_and_nothing_is_wrong(changes):
    name = "block-1" if "units" in changes else None
    off = [
        f"{name + ':' if name else ''}{device}_offline@1.5+2.5" for device in ("converter", "bms")
    ]

    async def run():
        async with plant(changes | AT_THE_CONVERTERS, *off) as it:
            await it.sim.run_until(1)
            it.send(MaintenanceRequest(on=True, unit=name))
            await it.sim.run_until(3.9)
            status, metrics = it.status(), it.metrics()
            assert not status.links[0].up
            assert (status.units[0].state, status.faults) == ("maintenance", [])
            assert status.state == ("serving" if name else "maintenance")
            assert status.verdict.level == ("good" if name else "stopped")
            assert status.converter.p_kw == (pytest.approx(400, abs=2) if name else None)
            assert all(value for key, value in metrics.items() if key.startswith("link_up:"))
            counted = ("fault:", "faults_total:", "unit_fault:", "unit_trips_total:")
            assert not any(value for key, value in metrics.items() if key.startswith(counted))
            await it.sim.run_until(6)
            assert it.sim.at_zero(1.5)
            it.send(MaintenanceRequest(on=False, unit=name))
            await it.sim.run_until(7.5)
            assert it.status().units[0].state == "serving"
            assert it.sim.plant.p_kw > 20

    on_fake_clock(run())


def test_a_start_or_a_reset_of_the_whole_plant_leaves_it_alone():
    async def run():
        async with plant(TWO, "block-2:converter_reversed@0+2.5") as it:
            await it.sim.run_until(2.5)
            it.send(MaintenanceRequest(on=True, unit="block-2"))
            it.send(StopRequest())
            await it.sim.run_until(4)
            for request in (ResetRequest(), StartRequest()):
                assert it.send(request).endswith("; in maintenance, and left alone: block-2.")
            await it.sim.run_until(7)
            first, second = it.sim.cycles[-1].decision.units
            assert first.state == "serving"
            assert second.seen.converter.stopped
            assert (second.state, list(map(str, second.faults))) == (
                "maintenance",
                ["power_reversed"],
            )
            it.send(ResetRequest(unit="block-2"))
            it.send(StartRequest(unit="block-2"))
            await it.sim.run_until(9)
            second = it.sim.cycles[-1].decision.units[1]
            assert (second.state, second.faults) == ("maintenance", frozenset())
            assert not second.seen.converter.stopped

    on_fake_clock(run())


def test_maintenance_outlasts_a_restart_of_a_year():
    loop = ClosedLoop(site := make_site(TWO))
    loop.submit(MaintenanceRequest(on=True, unit="block-2").command(site, 0))
    loop.cycle(49.95)
    saved = json.loads(json.dumps(loop.controller.snapshot(retained_only=True)))
    loop.controller = PlantController(site)
    loop.controller.resume(saved, 365 * 86400)
    assert [u.state for u in loop.cycle(49.95).decision.units] == ["serving", "maintenance"]


def test_it_needs_a_unit_and_the_right_to_operate():
    parties = [
        {"name": name, "token_file": name, "may": [right]}
        for name, right in (("trader", "pause"), ("room", "operate"))
    ]
    site = make_site(TWO | {"parties": parties})
    for on in (True, False):
        command = MaintenanceRequest(on=on, unit="block-1").command(site, 0)
        check(command._replace(party="room"), site)
        with pytest.raises(Forbidden, match="operate"):
            check(command._replace(party="trader"), site)
    with pytest.raises(InputError, match="for one unit; the site has block-1 and block-2"):
        check(MaintenanceRequest(on=True).command(site, 0), site)
