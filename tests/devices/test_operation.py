"""Starting, stopping and resetting: only on command, in order, and from zero."""

import pytest
from pytest import approx

from bessd.daemon.retained_state import RetainedState
from bessd.errors import BessdError
from tests.devices.harness import WAIVER, installation, small_site
from tests.support import on_fake_clock, units

KACO = small_site("kaco-gridsave", "soltaro-rack-c")


def scene(site, *faults, **options):
    """Run the test, which is a coroutine, on an installation."""

    def decorate(play):
        async def run():
            async with installation(site, *faults, **options) as it:
                await it.ask(10, settle_s=0)
                await play(it)

        return lambda: on_fake_clock(run())

    return decorate


@scene(small_site())
async def test_sunspec_is_switched_by_its_own_points_in_order(it):
    op_ctl, set_op = it.converter.model(715) + 8, it.bms.model(802) + 50
    await it.wait(1)
    assert it.plant.p_kw == approx(10, abs=0.1)
    it.log.clear()
    assert (await it.command("stop")).state == "done"
    await it.wait(0.5)
    assert it.faults >= {"converter_stopped", "battery_stopped"}
    assert (await it.command("start")).state == "done"
    p_set = "converter", it.converter.model(704) + 24
    switches = [w for w in it.log if w[:2] in (("converter", op_ctl), ("bms", set_op))]
    assert [(w[0], w[2]) for w in switches] == [
        ("converter", 0),  # STOP
        ("bms", 2),  # DISCONNECT
        ("bms", 1),  # CONNECT
        ("converter", 1),  # START
    ]
    assert p_set in [w[:2] for w in it.log[: it.log.index(switches[0])]]
    await it.wait(1.5)
    assert it.plant.p_kw == approx(10, abs=0.1)


@scene(KACO, "converter_trip@1", "converter_offline@3+2")
async def test_a_fault_is_neither_cleared_nor_started_from_unasked(it):
    requested_state = it.converter.model(64201) + 4
    await it.wait(8)
    assert it.faults >= {"converter_fault"}
    assert not it.bms.log and requested_state not in dict(it.converter.log)

    failed = await it.command("start")
    assert (failed.state, failed.steps[-1]) == ("failed", "converter: check for faults")
    assert requested_state not in dict(it.converter.log)

    assert (await it.command("reset")).state == "done"
    await it.wait(2)
    assert it.faults == {"converter_stopped"}  # a reset starts nothing
    assert not it.begin("reset")  # the same write would now stop it
    assert (await it.command("start")).state == "done"
    await it.wait(1.5)
    assert it.plant.p_kw == approx(10, abs=0.1)


@scene(small_site("kaco-gridsave", "bmw-bcs"))
async def test_a_battery_that_must_be_started_by_other_means_holds_back_the_converter(it):
    it.switch_off("converter", "bms")
    failed = await it.command("start")
    assert failed.steps[-1] == "battery: check that it runs" and "other means" in failed.problem
    assert it.converter.model(64201) + 4 not in dict(it.converter.log)


@scene(small_site("sinexcel-pws2"), "converter_trip", "converter_ignores_writes@0.5")
async def test_a_step_that_runs_out_of_time_is_named(it):
    await it.wait(1)
    failed = await it.command("reset")
    assert (failed.state, failed.steps[-1]) == ("failed", "converter: clear the fault")
    assert failed.problem == "after 10 s, register 32 reads 1"


@scene(small_site("victron-ess", "soltaro-rack-c", **{WAIVER: True}), "converter_adds_power=5")
async def test_the_contactor_stays_closed_while_power_flows(it):
    await it.wait(1)
    failed = await it.command("stop")
    assert failed.steps[-1] == "converter: check that no power flows"
    assert failed.state == "failed" and not it.bms.log


@scene(small_site(), "converter_local")
async def test_nothing_is_switched_under_local_control(it):
    it.switch_off("converter", "bms")
    assert (await it.command("start")).problem == "the converter is under local control"
    assert it.bms.model(802) + 50 not in dict(it.bms.log)


@scene(KACO)
async def test_a_stop_cuts_a_start_short_but_no_other_command_does(it):
    it.switch_off("converter", "bms")
    (start,) = it.begin("start")
    await it.wait(0.5)
    with pytest.raises(BessdError, match="a start is under way"):
        it.begin("start")
    assert (await it.command("stop")).state == "done"
    assert (start.state, start.problem) == ("failed", "it was cut short")
    await it.wait(2)
    assert it.faults >= {"converter_stopped", "battery_stopped"}


@scene(small_site() | {"units": units(2), "grid": {}})
async def test_one_unit_is_stopped_and_started_while_the_other_serves_on(it):
    first, second = it.simulation.plant.units
    await it.wait(1)
    await it.command("stop", "block-2")
    await it.wait(1)
    assert (first.p_kw, second.p_kw) == approx((10, 0), abs=0.2)
    since_s = it.simulation.played_s
    assert [operation.unit for operation in it.begin("start")] == ["block-1"]
    await it.wait(3)
    assert not second.running  # someone may be working on it
    await it.command("start", "block-2")
    await it.wait(3)
    assert all(sample.p_set_kw > 4 for sample in it.sim.between(since_s))
    assert second.p_kw > 1


@scene(small_site() | {"units": units(2), "grid": {}})
async def test_a_stopped_unit_serves_again_once_it_is_started_at_its_own_panel(it):
    await it.wait(1)
    await it.command("stop", "block-2")
    await it.wait(1)
    for device in ("bms", "converter"):
        it.simulation.switch(it.simulation.plant.units[1], device, on=True)
    await it.wait(4)
    assert it.decision.units[1].state == "serving" and not it.decision.ordered.holds


FROM_DC = small_site(powered_from_dc=True)


@scene(FROM_DC, "converter_powered_from_dc=20")
async def test_a_converter_that_is_powered_from_dc_is_started_after_its_battery(it):
    await it.wait(1)
    for _ in range(2):  # the second time, it is silent from the first step
        assert (await it.command("stop")).state == "done"
        await it.wait(3)
    links = {link.name: link for link in it.sim.loop.equipment.status()}
    assert "until a start" in links["converter"].problem
    it.log.clear()
    since_s = it.simulation.played_s
    assert (await it.command("start")).state == "done"
    assert it.simulation.played_s - since_s > 20
    switches = ("bms", it.bms.model(802) + 50), ("converter", it.converter.model(715) + 8)
    assert [write[:2] for write in it.log if write[:2] in switches] == [*switches]
    await it.wait(3)
    assert it.plant.p_kw == approx(10, abs=0.1)


@scene(small_site("victron-ess", "soltaro-rack-c", powered_from_dc=True, **{WAIVER: True}))
async def test_a_set_point_that_outlasts_the_loss_of_dc_is_zeroed_first(it):
    await it.wait(1)
    it.switch_off("bms")
    await it.wait(3)
    assert it.plant.set_point["p_kw"] == approx(10, abs=0.1)
    it.converter.log.clear()
    assert (await it.command("start")).state == "done"
    p_set = it.sim.loop.equipment.units[0].converter.map.set_points.p_kw.address
    assert it.converter.log[0] == (p_set, 0)


@scene(FROM_DC, "bms_trip@1")
async def test_a_battery_is_reset_although_its_converter_has_no_power(it):
    await it.wait(4)
    assert (await it.command("reset")).state == "done"
    assert (await it.command("start")).state == "done"


@scene(FROM_DC, "converter_silent")
@pytest.mark.slow
async def test_the_battery_is_disconnected_again_if_the_converter_never_answers(it):
    it.switch_off("bms")
    await it.wait(1)
    failed = await it.command("start")
    assert (failed.state, failed.steps[-1]) == ("failed", "converter: wait until it answers")
    set_op = it.bms.model(802) + 50
    assert [word for address, word in it.bms.log if address == set_op] == [1, 2]


@scene(small_site(), "converter_powered_from_dc")
async def test_no_contactor_closes_under_a_silent_converter_unless_the_site_file_allows_it(it):
    it.switch_off("bms")
    await it.wait(2)
    assert "converter.powered_from_dc: true" in (await it.command("start")).problem
    assert it.bms.model(802) + 50 not in dict(it.bms.log)


@scene(small_site() | {"units": units(2), "grid": {}})
async def test_an_unexpected_exception_fails_one_operation_alone(it):
    async def broken(*_):
        raise KeyError("defect")

    await it.wait(1)
    it.sim.loop.equipment.units[0].bms.command = broken
    first, second = it.begin("stop")
    await it.wait(8)
    assert (first.state, second.state) == ("failed", "done")
    assert "KeyError: 'defect'" in first.problem


@scene(small_site(), dry_run=True)
async def test_a_dry_run_switches_nothing(it):
    with pytest.raises(BessdError, match="dry run"):
        it.begin("stop")


def test_a_unit_that_cannot_be_switched_off_stays_at_zero_through_a_restart(tmp_path):
    async def life(action):
        async with installation(small_site("victron-ess", "victron-ess", **{WAIVER: True})) as it:
            with RetainedState(tmp_path, it.sim.loop) as memory:
                await it.ask(10, settle_s=1.5)
                before_kw = it.plant.p_kw
                memory.observe(it.sim.cycles[-1])
                assert (await it.command(action)).state == "done"
                await it.wait(1.5)
        return before_kw, it.sim.samples[-1].p_kw

    assert on_fake_clock(life("stop")) == approx((10, 0), abs=0.1)
    assert on_fake_clock(life("start")) == approx((0, 10), abs=0.1)
