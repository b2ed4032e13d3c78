"""What the operator is told, from the real loop on a fake clock."""

import asyncio
import json

import pytest

from bessd.control.faults import Fault
from bessd.control.plant.stages import Cause, Restriction, Stage, Stages
from bessd.control.readings import ZERO, Point
from bessd.control.solver.feasible import Limit
from bessd.daemon.command_handler import CommandHandler
from bessd.monitoring.status.causes import MEANINGS
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import (
    CancelRequest,
    DispatchRequest,
    DispatchStep,
    PauseRequest,
    ResetRequest,
    ResumeRequest,
)
from tests.simulated_run import running, simulate
from tests.support import make_site, on_fake_clock
from tests.web.conftest import cycles_at_400_kw


def store_after(cycles, dry_run=False):
    store = StatusStore(make_site(), dry_run=dry_run, clock=lambda: cycles[-1].monotonic_s)
    for cycle in cycles:
        store.observe(cycle)
    return store


def status_after(seconds, *faults, **options):
    store = store_after(simulate(seconds, *faults, **options).cycles, "dry_run" in options)
    return store.status(store.current())


def repeated(count, change=lambda index: {}):
    """Cycles 0.1 s apart."""
    cycle = cycles_at_400_kw()[-1]
    return [
        cycle._replace(monotonic_s=i / 10, decision=cycle.decision._replace(**change(i)))
        for i in range(count)
    ]


def test_a_plant_that_delivers_says_how_much():
    status = status_after(2)
    # 50 mHz low, at 8000 kW/Hz.
    assert (status.verdict.level, status.verdict.detail) == ("good", "Sending 400 kW.")
    assert status.ready
    assert status.converter.p_kw == pytest.approx(400, abs=1)
    assert status.grid.frequency_hz == 49.95
    assert [link.up for link in status.links] == [True, True, True]


@pytest.mark.parametrize(
    ("faults", "options", "state", "level", "words"),
    [
        (["grid_frequency=49.8"], {}, "serving", "limited", "converter's limit on discharging"),
        (["bms_current_limit=100"], {}, "serving", "limited", "BMS's current limit"),
        ([], {"soc_pct": 9}, "serving", "stopped", "Not delivering: held by"),
        (["grid_voltage=0.999"], {"soc_pct": 9}, "serving", "stopped", "active power: held by"),
        (["bms_warning"], {}, "serving", "warning", "with a warning"),
        (["bms_warning", "grid_silent@1"], {}, "faulted", "stopped", "no data from the grid"),
        (["bms_alarm@1+2.5"], {}, "recovering", "stopped", "recovering"),
        (["converter_offline"], {}, "waiting", "stopped", "no usable reply from the converter"),
        (["converter_reversed"], {}, "latched", "stopped", "opposite sign"),
        ([], {"dry_run": True}, "serving", "warning", "Dry run"),
    ],
)
def test_the_headline_names_the_cause(faults, options, state, level, words):
    status = status_after(4, *faults, **options)
    assert (status.state, status.verdict.level) == (state, level)
    assert words in status.verdict.headline
    assert status.ready == (state == "serving" and "dry_run" not in options)


def test_a_lost_device_gets_its_remedy_and_no_numbers():
    status = status_after(4, "bms_silent@1")
    assert status.verdict.remedy == Fault.BATTERY_SILENT.remedy
    assert status.battery.model_dump() == {"soc_pct": None, "v_dc_v": None, "i_dc_a": None}
    assert [(link.name, link.problem) for link in status.links if not link.up] == [
        ("battery", "no reply within 250 ms")
    ]


def test_every_fault_and_limit_has_words_of_its_own():
    assert len({fault.remedy for fault in Fault}) == len(Fault)
    assert set(MEANINGS) == {*Limit, *Restriction} - {Limit.NONE}
    assert len(set(MEANINGS.values())) == len(MEANINGS)


def test_a_stopped_loop_shows_no_old_numbers():
    cycles = cycles_at_400_kw()
    store = store_after(cycles)
    store.clock = lambda: cycles[-1].monotonic_s + 1
    assert store.status(store.current()).state == "serving"
    store.clock = lambda: cycles[-1].monotonic_s + 2
    status = store.status(store.current())
    assert (status.state, status.ready) == ("stalled", False)
    assert status.set_point.p_kw is status.grid.frequency_hz is status.battery.soc_pct is None


def test_events_tell_of_a_fault_and_its_end_newest_first():
    events = status_after(7, "bms_alarm@1+3").events
    assert [event.text for event in events] == [
        "Serving.",
        "Cleared after 3 s: battery_fault.",
        "The BMS reports a fault or an alarm.",
        "Serving.",
    ]


def test_a_request_that_hovers_at_a_limit_is_one_event():
    limits = [Cause(Limit.S_MAX) if i <= 600 and i % 3 == 0 else None for i in range(701)]
    cycles = repeated(700, lambda i: {"stages": Stages(units=Stage(ZERO, limits[i]))})
    assert [event.text for event in store_after(cycles).event_list.events] == [
        "Clear of the limits, after 60 s.",
        "Reached the converter's apparent power limit.",
        "Serving.",
    ]


def test_history_and_events_are_bounded():
    flapping = (frozenset(), frozenset({Fault.BATTERY_WARNING}))
    store = store_after(repeated(4000, lambda i: {"faults": flapping[i % 2], "grid": None}))
    rows = [json.loads(row) for row in store.history]
    assert [row[0] for row in rows] == [100 + i / 2 for i in range(600)]  # the last 5 minutes
    assert rows[0][1:4] == [None, pytest.approx(400, abs=0.1), 0]
    assert len(store.event_list.events) == 20


def test_a_huge_or_broken_number_is_still_json():
    store = store_after(repeated(1, lambda _: {"request": Point(float("inf"), 1e15)}))
    request = json.loads(store.status(store.current()).model_dump_json())["request"]
    assert request == {"p_kw": None, "q_kvar": 1e15}


def commanded(seconds, commands, *faults):
    """The run, and the status just before each command and at the end."""

    async def run():
        event_loop, statuses = asyncio.get_running_loop(), []
        store = StatusStore(make_site(), clock=event_loop.time)
        observers = [store.observe, lambda cycle: handler.observe(cycle)]
        async with running(faults, observers=observers) as sim:
            handler = CommandHandler(event_loop, sim.loop, store)
            for at_s, command in [*commands.items(), (seconds, None)]:
                await sim.run_until(at_s)
                statuses.append(store.status(store.current()))
                if command:
                    handler.carry_out(command, "a test")
        return sim, statuses

    return on_fake_clock(run())


def test_a_schedule_adds_to_the_services_and_ends_by_itself():
    steps = [DispatchStep(duration_s=2, p_kw=-100), DispatchStep(duration_s=2, p_kw=50)]
    sim, (_, during, after) = commanded(7, {1: DispatchRequest(steps=steps), 2: None})
    assert sim.delivers(300, 2, 3) and sim.delivers(450, 4, 5) and sim.delivers(400, 6)
    assert (during.dispatch.p_kw, during.dispatch_left_s) == (-100, pytest.approx(3, abs=0.2))
    assert (after.dispatch.p_kw, after.dispatch_left_s) == (0, None)


def test_a_dispatch_can_be_cancelled():
    commands = {
        1: DispatchRequest(steps=[DispatchStep(duration_s=60, p_kw=-100)]),
        3: CancelRequest(),
    }
    sim, statuses = commanded(5, commands)
    assert sim.delivers(300, 2, 3) and sim.delivers(400, 4)
    assert statuses[-1].dispatch_left_s is None


def test_a_pause_ends_by_itself_or_on_resume():
    sim, statuses = commanded(
        10, {1: PauseRequest(duration_s=2), 5: PauseRequest(duration_s=600), 7: ResumeRequest()}
    )
    assert sim.at_zero(2, 3) and sim.delivers(400, 4.5, 5)
    assert sim.at_zero(6, 7) and sim.delivers(400, 8.5)
    assert statuses[2].verdict.headline == "Not delivering: paused by command"
    assert statuses[2].verdict.detail == "Service resumes by itself in 10 min."


def test_a_reset_releases_a_latched_fault():
    sim, statuses = commanded(10, {7: ResetRequest()}, "converter_reversed@0+4")
    assert [status.state for status in statuses] == ["latched", "serving"]
    assert sim.delivers(400, 9.5)
