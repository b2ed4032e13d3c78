"""How often a device is asked: the real loop and the simulator's servers, on a fake clock."""

import asyncio
from unittest import mock

import pytest

from bessd.control.plant.commands import Quantity, order
from tests.simulated_run import MAPPED, running
from tests.support import on_fake_clock, units

SLOW = {"converter.modbus.interval_ms": 5000, "battery.modbus.interval_ms": 5000}


@pytest.mark.parametrize("maps", [{}, MAPPED], ids=["sunspec", "mapped"])
def test_a_slow_unit_serves_on_few_requests_and_its_timer_is_three_intervals(maps):
    async def run():
        async with running(changes=SLOW | maps) as sim:
            await sim.run_until(12)
            before = sim.server("converter").requests.total()
            await sim.run_until(32)  # the last set-point went at 30 s
            assert 4 * 3 <= sim.server("converter").requests.total() - before <= 4 * 9
            assert sim.delivers(400, 8) and not sim.faults
            sim.loop.in_control = False  # so that it writes no zero, as after a kill
            sim.task.cancel()
            await asyncio.gather(sim.task, return_exceptions=True)
            await sim.run_until(48)
            assert sim.delivers(400, 32, 44.5) and sim.at_zero(47)

    on_fake_clock(run())


def test_a_unit_that_needs_long_pauses_does_not_lengthen_the_cycle():
    slow = {"modbus": {"interval_ms": 2000, "pause_ms": 200}}
    changes = {"units": units(2, u2={"converter": slow, "battery": slow})}

    async def run():
        async with running(changes=changes) as sim:
            await sim.run_until(24)
        return sim

    cycles = on_fake_clock(run()).cycles[-60:-1]
    assert max(cycle.cycle_s for cycle in cycles) < 0.02
    for cycle in cycles:
        assert cycle.decision.set_point.p_kw == pytest.approx(400, abs=1)
        assert cycle.decision.units[1].solution.point.p_kw > 100
        assert not cycle.decision.faults and not any(link.problem for link in cycle.links)


def test_a_cut_that_times_out_is_made_up_for_by_another_slow_unit_before_its_turn():
    slow = {"converter": {"modbus": {"interval_ms": 5000}}}
    changes = {"units": units(2, u1=slow, u2=slow)}

    async def run():
        async with running(["block-2:converter_silent@6"], changes) as sim:
            await sim.run_until(7)
            sim.loop.submit(order(Quantity.EXPORT_LIMIT, 300, 60))
            await sim.run_until(8.5)
            return [unit.set_point["p_kw"] for unit in sim.simulated.simulation.plant.units]

    assert on_fake_clock(run()) == pytest.approx([100, 200], abs=1)


@pytest.mark.stand_ins
def test_p_is_written_in_every_cycle_and_an_unchanged_q_twice_a_second():
    async def run():
        async with running(["grid_voltage=0.998"]) as sim:
            await sim.run_until(8)
            with mock.patch.object(sim.plant, "command", wraps=sim.plant.command) as command:
                await sim.run_until(12)
            axes = [call.args[0] for call in command.call_args_list]
            assert axes.count("p_kw") == 40
            assert 7 <= axes.count("q_kvar") <= 8
            assert all(sample.q_set_kvar > 20 for sample in sim.between(8))

    on_fake_clock(run())
