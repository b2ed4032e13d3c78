"""What the operator of a plant of several units is told, and can do."""

import asyncio
import re

import pytest
from structlog.testing import capture_logs

from bessd.cli.status_view import summary
from bessd.control.faults import Fault
from bessd.control.unit.outcome import Recalibration
from bessd.control.unit.supervisor import State
from bessd.daemon.command_handler import CommandHandler
from bessd.daemon.notify import Notifier
from bessd.daemon.retained_state import RetainedState
from bessd.monitoring.events import EventLog
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import PauseRequest, ResetRequest, ResumeRequest
from tests.simulated_run import running, simulate
from tests.support import make_site, on_fake_clock, units
from tests.web.conftest import cycles_of

THREE = {"units": units(3)}


def test_a_units_pause_and_latch_are_its_own_and_survive_a_restart(tmp_path):
    async def life(faults, *commands):
        """The units' states before each command, and at the end; and the answers."""
        event_loop, observers, states, answers = asyncio.get_running_loop(), [], [], []
        store = StatusStore(make_site(THREE), clock=event_loop.time)

        def observe(cycle):
            for each in observers:
                each.observe(cycle)

        async with running(faults, THREE, observers=[observe]) as sim:
            handler = CommandHandler(event_loop, sim.loop, store)
            with RetainedState(tmp_path, sim.loop) as retained:
                observers += [store, handler, retained]
                for at_s, command in commands:
                    await sim.run_until(at_s)
                    states.append([unit.state for unit in sim.cycles[-1].decision.units])
                    answers.append(command and handler.carry_out(command, "a test"))
        return states, answers

    pause = PauseRequest(duration_s=600, unit="block-1")
    states, _ = on_fake_clock(life(["block-3:converter_reversed"], (0.5, pause), (5, None)))
    assert states[-1] == ["paused", "serving", "latched"]
    commands = (
        ResumeRequest(),
        ResetRequest(unit="block-2"),
        ResumeRequest(unit="block-1"),
        ResetRequest(unit="block-3"),
        None,
    )
    states, answers = on_fake_clock(life([], *zip((1, 1.3, 1.6, 2, 3.5), commands, strict=True)))
    assert states[:3] == [["paused", "serving", "latched"]] * 3
    assert answers[0].accepted == "Pause ended; still paused by name: block-1."
    assert states[3:] == [["serving", "serving", "latched"], ["serving"] * 3]


def outage_cycles(count, *lost_counts):
    """Cycles 0.1 s apart. In each scene, so many of the first units have lost their converter."""
    calm = cycles_of(count)[5]
    assert {unit.state for unit in calm.decision.units} == {"serving"}
    faults = frozenset({Fault.CONVERTER_SILENT})
    for index, lost in enumerate(lost_counts):
        own = list(calm.decision.units)
        own[:lost] = [unit._replace(state=State.FAULTED, faults=faults) for unit in own[:lost]]
        names = {unit.name for unit in own[:lost]}
        links = tuple(
            link._replace(up=False, problem=f"{link.unit} refuses")
            if link.unit in names and link.name == "converter"
            else link
            for link in calm.links
        )
        state = State.FAULTED if lost == count else State.SERVING
        decision = calm.decision._replace(
            state=state, units=tuple(own), faults=faults if lost else frozenset()
        )
        yield calm._replace(monotonic_s=index / 10, decision=decision, links=links)


def shown(cycles):
    """The last status, the terminal's view of it, and the log."""
    count = len(cycles[0].decision.units)
    site = make_site({"units": units(count)} if count > 1 else {})
    store, event_log = StatusStore(site, clock=lambda: cycles[-1].monotonic_s), EventLog()
    with capture_logs() as logs:
        for cycle in cycles:
            store.observe(cycle)
            event_log.observe(cycle)
    status = store.status(store.current())
    return status, summary(status).plain, logs


def test_a_plant_with_a_unit_out_says_which_and_why():
    status, text, logs = shown(cycles_of(4))
    assert (status.state, status.ready, status.verdict.level) == ("serving", True, "warning")
    assert status.verdict.headline == "Delivering, with block-2 out of service"
    assert "site.yaml --reset --unit block-2`" in status.verdict.remedy
    assert [unit.faults for unit in status.units] == [[], ["converter_fault"], [], []]
    assert [unit.p_kw for unit in status.units] == pytest.approx([133.3, 0, 133.3, 133.3], abs=2)
    assert [(fault.name, fault.units) for fault in status.faults] == [
        ("converter_fault", ["block-2"])
    ]
    assert [link.unit for link in status.links[:4]] == [None, "block-1", "block-1", "block-2"]
    assert status.events[0].text == "block-2: the converter reports a fault or an alarm."
    assert re.search(r"state\nblock-2 +0 +0 +50.0  faulted: converter_fault\nblock-1 +133", text)
    assert [(line["event"], line["unit"]) for line in logs if "unit" in line] == [
        ("fault", "block-2"),
        ("unit state", "block-2"),
    ]


def test_one_converter_is_a_list_of_one_and_is_never_called_a_unit():
    status, text, logs = shown(simulate(4, "bms_offline@1").cycles)
    assert [(unit.state, unit.faults) for unit in status.units] == [("faulted", ["battery_silent"])]
    assert "battery_silent" in text and "battery_silent" in str(logs)
    assert "unit" not in (text + str(logs)).lower()


def test_a_fault_of_the_grid_source_is_no_units():
    status, _, logs = shown(simulate(3, "grid_silent@1", changes=THREE).cycles)
    assert status.verdict.headline == "Not delivering: no data from the grid source"
    assert "block" not in str(status.events) + str(status.faults) + str(logs)


def test_200_units_that_fail_together_give_a_short_status():
    status, text, logs = shown(list(outage_cycles(200, 0, 60, 150, 199)))
    assert status.verdict.headline == "Delivering, with 199 of 200 units out of service"
    assert [event.text for event in status.events] == [
        "block-1, block-2, block-3 and 196 more: no usable reply from the converter.",
        "Serving.",
    ]
    assert "converter 1 of 200 up" in text and len(text.splitlines()) < 45
    assert len(logs) < 20 and max(len(str(line)) for line in logs) < 400


def test_a_second_unit_with_the_same_fault_and_a_relapse_are_both_logged():
    _, _, logs = shown(list(outage_cycles(4, 0, 1, 2, 1, 2)))
    assert [(x["event"], x["unit"]) for x in logs if x["event"].startswith("fault")] == [
        ("fault", "block-1"),
        ("fault", "block-2"),
        ("fault cleared", "block-2"),
        ("fault", "block-2"),
    ]


def test_a_recalibration_is_logged_once_and_a_suspect_reading_once_a_minute():
    calm = cycles_of(4)[5]
    first, *others = calm.decision.units
    learned = first.seen.learned._replace(recalibration=Recalibration(1.0, 50.0, 42.0))
    first = first._replace(seen=first.seen._replace(learned=learned, suspect=("v_dc_v",)))
    odd = calm._replace(decision=calm.decision._replace(units=(first, *others)))
    _, _, logs = shown([odd._replace(monotonic_s=t_s) for t_s in (1, 2, 60, 61)])
    assert [(x["event"], x.get("to_pct") or x["reading"]) for x in logs if "unit" in x] == [
        ("SoC recalibrated", 42),
        *[("suspect reading", "v_dc_v")] * 2,
    ]


def test_systemd_is_told_which_unit_is_out(monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", "unused")
    notifier, sent = Notifier(), []
    notifier.send = sent.append
    notifier.observe(cycles_of(4)[-1])
    assert sent == ["READY=1\nSTATUS=serving without block-2: converter_fault"]
