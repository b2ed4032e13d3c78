"""Devices that are awkward to talk to, played by the simulator against the real loop."""

import asyncio

import pytest
from structlog.testing import capture_logs

from bessd.devices.errors import DeviceError, NoReply
from bessd.devices.sunspec.chain import discover
from tests.simulated_run import MAPPED, METER, running, simulate
from tests.support import Overlaid, on_fake_clock, units

GATEWAY = {"host": "127.0.0.1", "port": 5020}
RTU = {
    "converter.modbus": GATEWAY | {"framing": "rtu"},
    "battery.modbus": GATEWAY | {"framing": "rtu", "unit": 2},
}


def logged(seconds, *faults, **options):
    with capture_logs() as logs:
        return simulate(seconds, *faults, **options), logs


def problem(sim, name):
    return next(link.problem for link in sim.cycles[-1].links if link.name == name)


@pytest.mark.parametrize(
    ("faults", "changes"),
    [
        (["converter_busy@1.03+0.25", "bms_busy@2.03+0.55"], None),
        (["converter_busy_one_in=5", "bms_working_one_in=5"], None),
        (["converter_working_one_in", "bms_busy_one_in"], MAPPED),
        (["converter_late_reply@1.03", "bms_lost_reply@2.03"], RTU),
    ],
)
def test_a_busy_device_loses_no_service(faults, changes):
    sim = simulate(3.5, *faults, changes=changes)
    assert sim.delivers(400, 0.9)
    assert not sim.faults


@pytest.mark.parametrize(
    ("fault", "changes", "pin"),
    [
        ("converter_connect_pause=100", {}, "connect_pause_ms: 300"),
        ("bms_connect_pause=900", MAPPED, "connect_pause_ms: 1000"),
        ("converter_max_read=50", {}, "max_read: 50"),
        ("bms_max_read=33", {}, "max_read: 32"),
        ("converter_max_read=4", MAPPED, "max_read: 4"),
        ("converter_function_6_only", {}, "write_function: 6"),
    ],
)
def test_what_a_device_needs_is_found_and_told_once_and_can_be_pinned(fault, changes, pin):
    sim, logs = logged(2.3, fault, changes=changes)
    assert sim.delivers(400, 2)
    assert [line["pin"] for line in logs if "pin" in line] == [pin]

    key, value = pin.split(": ")
    device = "converter" if fault.startswith("converter") else "battery"
    sim, logs = logged(2.3, fault, changes=changes | {f"{device}.modbus.{key}": int(value)})
    assert sim.delivers(400, 2)
    assert not any("pin" in line for line in logs)


def test_silence_past_the_last_model_ends_the_chain():
    assert simulate(2, "converter_no_end_marker", "bms_no_end_marker").delivers(400, 1.6)


def test_a_refused_write_is_shown_with_its_register_and_code():
    sim, logs = logged(1, "converter_refuses_writes=4")
    # WSet lies 24 registers into model 704, which follows models 1, 701 and 702.
    refusal = f"writing at {40002 + 68 + 155 + 52 + 24} by function 16 was refused"
    assert problem(sim, "converter") == f"{refusal}: device failure (exception 4)"
    assert [line["event"].startswith(refusal) for line in logs].count(True) == 1


@pytest.mark.parametrize("changes", [None, MAPPED])
def test_on_a_slow_link_a_frequency_step_arrives_within_four_replies(changes):
    async def run():
        steps_s = [3 + 0.737 * n for n in range(8)]  # at every phase of the cycle and the poll
        faults = [f"grid_frequency=49.975@{at_s}+0.737" for at_s in steps_s[::2]]
        wobble = [f"grid_voltage={1 - n % 3 / 1e4}@{n / 8}+0.125" for n in range(80)]
        async with running(["converter_reply_delay=60", *faults, *wobble], changes) as sim:
            for at_s, p_kw in zip(steps_s, [200, 400] * 4, strict=True):
                await sim.run_until(at_s + 4 * 0.06)
                assert sim.samples[-1].p_set_kw == pytest.approx(p_kw, abs=2)
            assert not sim.faults
            assert not sim.plant.zeroed

    on_fake_clock(run())


def test_a_converter_too_slow_to_control_is_named_and_stays_at_zero():
    sim = simulate(12, "converter_reply_delay=350", "bms_reply_delay=350")
    assert "too slow to be controlled: each reply takes 350 ms" in problem(sim, "converter")
    assert sim.at_zero(0)
    assert {str(fault) for fault in sim.cycles[-1].decision.faults} == {"converter_silent"}


def test_a_slow_bms_serves():
    assert simulate(6, "bms_reply_delay=350").delivers(400, 4)


@pytest.mark.parametrize("changes", [{}, MAPPED])
def test_a_dead_neighbour_on_a_gateway_leaves_the_converter_undisturbed(changes):
    backup = {"grid.backup_source": METER | {"modbus": GATEWAY | {"unit": 9}}}
    sim = simulate(5, "backup_silent@1", changes=changes | backup)
    assert sim.delivers(400, 0.9)
    assert sim.faults - {"grid_on_backup"} == {"grid_backup_lost"}  # the PMU starts later
    converter = sim.loop.equipment.units[0].converter
    assert (converter.link.connections, converter.armings, converter.errors) == (1, 1, 0)
    assert sim.writes("converter") >= 45 + 9  # P in each cycle, and Q twice a second


@pytest.mark.parametrize("hang_s", [2.2, 4.6])
def test_a_timer_that_set_points_do_not_restart_is_kept_running(hang_s):
    async def run():
        async with running(["converter_timer_runs_on"]) as sim:
            await sim.run_until(hang_s)
            released = asyncio.Event()
            sim.loop.equipment = Overlaid(sim.loop.equipment, poll=lambda _: released.wait())
            await sim.run_until(hang_s + 3)
            released.set()
            assert sim.delivers(400, 0.9, hang_s)
            assert sim.at_zero(hang_s + 2.5)

    on_fake_clock(run())


def test_a_draft_model_is_named_and_never_written_to():
    sim = simulate(2, "bms_draft_model")
    assert "model 802 has length 20" in problem(sim, "battery")
    assert sim.writes("bms") == 0
    assert sim.at_zero(0)


@pytest.mark.parametrize(
    "fault", ["converter_busy@1.02+0.02", "converter_busy@1.02+0.55", "converter_reply_delay=200@1"]
)
def test_zero_is_tried_through_the_whole_stop(fault):
    async def run():
        async with running([fault]) as sim:
            await sim.run_until(1.03)
            sim.loop.stop()
            await sim.run_until(1.63)
            assert sim.samples[-1].p_set_kw == 0
            await sim.task

    on_fake_clock(run())


def test_dead_units_delay_no_other_while_serving_or_at_a_stop():
    dead = [
        "block-1:converter_silent@1.03",
        "block-2:bms_silent@1.03",
        "block-3:converter_offline@1",
    ]

    async def run():
        async with running(dead, {"units": units(4)}) as sim:
            await sim.run_until(1.2)
            requests, cycles = sim.simulated.server_of("converter", 3).requests, len(sim.cycles)
            writes = requests[1, 16]
            await sim.run_until(3.2)
            assert not any(cycle.missed for cycle in sim.cycles)
            assert max(cycle.cycle_s for cycle in sim.cycles[cycles:]) < 0.005
            assert requests[1, 16] - writes >= 20 + 4  # P in each cycle, and Q twice a second
            assert not sim.cycles[-1].decision.units[3].faults
            living = sim.simulated.simulation.plant.units[3]
            assert living.set_point["p_kw"] > 400 / 4
            sim.loop.stop()
            await sim.run_until(3.25)
            assert living.set_point["p_kw"] == 0

    on_fake_clock(run())


@pytest.mark.parametrize(("ours", "theirs"), [("tcp", "rtu"), ("rtu", "tcp")])
def test_the_wrong_framing_is_suspected(ours, theirs):
    key = "battery.modbus.framing"
    sim = simulate(5, changes={key: ours}, plant_changes={key: theirs})
    assert f"framing ({ours})" in problem(sim, "battery")


def test_a_reply_lost_in_discovery_is_not_taken_for_a_missing_marker():
    async def read(address, count):
        if address == 40000:
            raise NoReply("no reply")
        return [0] * count

    with pytest.raises(DeviceError, match="no reply at 40000"):
        on_fake_clock(discover(read, None))
