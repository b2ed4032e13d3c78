"""The loop's timing, on a fake clock."""

import asyncio
import time

import numpy as np
import pytest
from structlog.testing import capture_logs

from bessd.monitoring.events import EventLog
from tests.simulated_run import running, simulate
from tests.support import Overlaid, on_fake_clock, units

FAST = {"control.period_ms": 10}


def intervals_ms(sim, from_s=1):
    return 1000 * np.diff([c.monotonic_s for c in sim.cycles if c.monotonic_s > from_s])


@pytest.mark.parametrize("period_ms", [10, 100, 1000])
def test_deadlines_are_absolute_so_the_time_spent_does_not_add_up(period_ms):
    changes = {"control.period_ms": period_ms}
    sim = simulate(2 + period_ms / 100, "converter_reply_delay=1", changes=changes)
    assert intervals_ms(sim).mean() == pytest.approx(period_ms, rel=0.002)
    assert sim.delivers(400, 1.6)
    assert not sim.faults


def test_a_period_that_the_converter_cannot_sustain_gives_fewer_set_points_and_one_warning():
    with capture_logs() as logs:
        observers = [EventLog().observe]
        sim = simulate(4, "converter_reply_delay=20", changes=FAST, observers=observers)
    assert not any(cycle.missed for cycle in sim.cycles)
    assert sim.delivers(400, 1.5)
    assert not sim.faults
    assert ["cannot sustain" in line["event"] for line in logs].count(True) == 1


def test_ticks_that_a_stall_costs_are_not_made_up_for():
    async def run():
        async with running() as sim:
            await sim.run_until(1.03)
            equipment = sim.loop.equipment

            async def stall(_):
                sim.loop.equipment = equipment
                await asyncio.sleep(0.23)

            sim.loop.equipment = Overlaid(equipment, poll=stall)
            await sim.run_until(2.03)
        return sim

    sim = on_fake_clock(run())
    # Of the ticks at 1.2 and 1.3 s, the first is skipped and the second starts 30 ms late.
    assert sum(cycle.missed for cycle in sim.cycles) == 1
    assert len(sim.cycles) == 20


def test_a_lost_reply_costs_no_tick():
    assert not any(cycle.missed for cycle in simulate(3, "converter_lost_reply@2").cycles)


def test_a_slow_bms_does_not_slow_the_loop():
    sim = simulate(2, "bms_reply_delay=50", changes=FAST)
    assert not any(cycle.missed for cycle in sim.cycles)
    assert sim.delivers(400, 1.5)


@pytest.mark.parametrize(("fault", "within_s"), [("grid_silent", 1), ("bms_silent", 1.5)])
@pytest.mark.parametrize("delay_ms", [0, 20])
def test_the_times_to_zero_hold_at_10_ms(fault, within_s, delay_ms):
    sim = simulate(3.2, f"{fault}@1.5", f"converter_reply_delay={delay_ms}", changes=FAST)
    assert sim.delivers(400, 1.3, 1.5)
    assert sim.at_zero(1.5 + within_s)


def test_steps_of_the_wall_clock_do_not_disturb_control(monkeypatch):
    steps = iter(np.random.default_rng(0).choice([-3600, 0, 3600, 86400], 10**5).tolist())
    monkeypatch.setattr(time, "time", lambda: 1.7e9 + next(steps))
    sim = simulate(3)
    assert len({cycle.wall_s for cycle in sim.cycles}) == 4
    assert sim.delivers(400, 0.8)
    assert not sim.faults


def test_broken_monitoring_is_logged_once_and_costs_no_cycle():
    with capture_logs() as logs:
        sim = simulate(2, observers=[lambda _: 1 / 0])
    assert sim.delivers(400, 0.8)
    assert ["monitoring failed" in line["event"] for line in logs].count(True) == 1


@pytest.mark.parametrize(("device", "name"), [("bms", "battery"), ("grid", "grid")])
def test_an_absent_device_and_each_fault_get_one_line_on_entry_and_one_on_exit(device, name):
    with capture_logs() as logs:
        simulate(12, f"{device}_offline@0+9", observers=[EventLog().observe])
    shown = [(line["event"], line.get("device") or line.get("fault")) for line in logs]
    assert sorted(pair for pair in shown if pair[1]) == [
        ("device is back", name),
        ("fault", f"{name}_silent"),
        ("fault cleared", f"{name}_silent"),
        ("waiting for device", name),
    ]


def test_the_slow_reads_and_the_heartbeats_of_ten_units_are_spread_over_the_cycles():
    """Each unit has one slow read twice a second, and its BMS a heartbeat once a second."""

    async def run():
        counts, changes = [], {"units": units(10), "control.method": "optimizer"}
        async with running(changes=changes) as sim:
            converters, batteries = (
                [sim.simulated.server_of(device, n).requests for n in range(10)]
                for device in ("converter", "bms")
            )
            for cycle in range(21):
                await sim.run_until(1.05 + cycle / 10)
                reads = sum(each[1, 3] for each in converters)
                counts.append((reads, sum(each[1, 6] + each[1, 16] for each in batteries)))
        return np.diff(counts, axis=0).T

    reads, heartbeats = on_fake_clock(run())
    assert (reads.min() >= 20, reads.sum() > 20 * 20, heartbeats.sum()) == (True, True, 20)
    assert reads.max() <= 20 + 4 and heartbeats.max() <= 2
