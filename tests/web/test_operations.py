"""`bessd dispatch --start` shows each step once, and names the one that fails."""

import asyncio
from types import SimpleNamespace

import pytest

from bessd.cli import progress
from bessd.daemon.command_handler import CommandHandler
from bessd.errors import BessdError
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import ResetRequest, StartRequest
from tests.devices.harness import installation, small_site
from tests.support import on_fake_clock


def followed(monkeypatch, battery):
    """Follow the statuses that a real start goes through, and return the events."""

    async def run():
        async with installation(small_site("kaco-gridsave", battery)) as it:
            it.switch_off("converter", "bms")
            loop = it.sim.loop
            store = StatusStore(loop.site)
            handler = CommandHandler(asyncio.get_running_loop(), loop, store)
            assert (
                handler.carry_out(ResetRequest(), "a test").operation is None
            )  # no device is in fault
            statuses = [store.status(None)]  # as served from a cache
            number = handler.carry_out(StartRequest(), "a test").operation
            while store.operations["1"].state == "running":
                await it.wait(0.4)
                statuses.append(store.status(None))
        return number, statuses

    number, statuses = on_fake_clock(run())
    monkeypatch.setattr(progress, "LOOK_EVERY_S", 0)
    progress.follow(SimpleNamespace(status=iter(statuses).__next__), number)
    return [event.text for event in statuses[-1].events]


def test_each_step_is_shown_once(monkeypatch, capsys):
    assert followed(monkeypatch, "soltaro-rack-c")[0] == "Start done."
    out, err = capsys.readouterr()
    steps = err.splitlines()
    assert out.endswith("Start done.\n") and len(set(steps)) == len(steps)
    closing = steps.index("battery: precharge and close the contactor")
    assert closing < steps.index("converter: connect to the grid")


def test_a_failure_names_its_step(monkeypatch):
    with pytest.raises(BessdError, match='start failed at "battery: check that it runs": it shows'):
        followed(monkeypatch, "bmw-bcs")
