"""The real loop and drivers of two nodes, on the fake clock."""

import asyncio
import functools
import math
from itertools import pairwise

import pytest
import yaml

from bessd.config.register_map import RegisterMap
from bessd.daemon import follower
from bessd.daemon.pair.node import NodeState
from bessd.daemon.pair.partner import StateVersion
from bessd.devices.drivers.device import now_s
from bessd.devices.sunspec.model import Model
from bessd.errors import BessdError
from bessd.scada.commands import (
    DispatchRequest,
    DispatchStep,
    LimitRequest,
    PauseRequest,
    SwitchOverRequest,
)
from tests.pair.nodes import DROOP_KW, paired_plant
from tests.simulated_run import MAPPED, MAPS
from tests.support import on_fake_clock, units

pytestmark = pytest.mark.filterwarnings("ignore:Ignoring socket option")


def scenario(test):
    return functools.wraps(test)(lambda **fixtures: on_fake_clock(test(**fixtures)))


def dispatch(p_kw):
    return DispatchRequest(steps=[DispatchStep(duration_s=600, p_kw=p_kw)])


@scenario
async def test_a_confirmed_command_outlives_its_node_and_the_output_is_held():
    async with paired_plant({"control.ramp_kw_per_s": 500}) as plant:
        first, second = await plant.start_both()
        assert second.status.pair.protected
        assert (await first.send(dispatch(100))).warnings is None
        await plant.wait(1)
        with pytest.raises(BessdError, match=r"standby.*127\.0\.0\.1:9201"):
            await second.send(dispatch(0))
        assert (await first.send(LimitRequest(duration_s=60, export_limit_kw=600))).warnings is None
        plant.forget()
        first.kill()
        await plant.wait(2)
        assert second.role == "active"
        assert 0.45 < plant.gap_s < 0.6  # the quiet and the claim, and no wait for a cycle
        assert plant.held(DROOP_KW + 100)
        assert second.cycles[-1].decision.ordered.limits.export_kw == 600
        assert second.loop.equipment.units[0].converter.armings == 0
        assert "does not have" in (await second.send(dispatch(0))).warnings[0]
        assert "is lost" in second.status.warnings[0]

        again = plant.start(preferred=True)
        await plant.wait(2.5)
        assert (again.role, second.role, second.status.warnings) == ("standby", "active", [])


@pytest.mark.parametrize(
    "changes",
    [{}, MAPPED, {"converter.modbus.single_connection": True}],
    ids=["sunspec", "mapped", "single connection"],
)
@scenario
async def test_a_switch_over_and_an_orderly_stop_leave_no_gap(changes):
    async with paired_plant(changes) as plant:
        first, second = await plant.start_both()
        await asyncio.gather(first.send(SwitchOverRequest()), plant.wait(1.5))
        assert (first.role, second.role) == ("standby", "active")
        second.pair.stop()
        await plant.wait(0.6)
        assert first.role == "active"
        assert second.task.done()
        assert plant.gap_s < 0.25
        assert plant.held(DROOP_KW)


@scenario
async def test_a_converter_that_refuses_a_second_connection_is_released_first():
    async with paired_plant(faults=["converter_one_connection"]) as plant:
        first, second = await plant.start_both()
        await asyncio.gather(first.send(SwitchOverRequest()), plant.wait(2))
        assert (first.role, second.role) == ("standby", "active")
        assert plant.gap_s < 0.5
        second.kill()
        await plant.wait(3)
        assert first.role == "active"


@scenario
async def test_no_controller_is_built_between_the_set_points_of_the_two_nodes(monkeypatch):
    built_s, build = [], follower.PlantController
    monkeypatch.setattr(
        follower, "PlantController", lambda *a, **k: built_s.append(now_s()) or build(*a, **k)
    )
    async with paired_plant() as plant:
        first, second = await plant.start_both()
        await asyncio.gather(first.send(SwitchOverRequest()), plant.wait(1))
        second.kill()
        await plant.wait(1)
        (turns,) = plant.writers.turns.values()
        assert len(turns) == 3
        for old, new in pairwise(turns):
            assert not [at_s for at_s in built_s if old.last_s <= at_s <= new.first_s]


@scenario
async def test_a_hand_over_that_fails_leaves_the_node_in_control():
    async with paired_plant() as plant:
        first, second = await plant.start_both()
        plant.without_devices.append(second)
        await plant.wait(0.6)
        failure, _ = await asyncio.gather(
            first.send(SwitchOverRequest()), plant.wait(2), return_exceptions=True
        )
        assert "does not reach the devices" in str(failure)
        assert (first.role, second.role) == ("active", "standby")
        assert plant.held(DROOP_KW)


@scenario
async def test_a_node_that_loses_its_devices_yields():
    async with paired_plant() as plant:
        first, second = await plant.start_both()
        plant.without_devices.append(first)
        await plant.wait(1.5)
        assert (first.role, second.role) == ("standby", "active")
        assert plant.gap_s < 0.8
        assert plant.held(DROOP_KW)


@scenario
async def test_an_outage_of_the_devices_for_both_changes_no_role():
    async with paired_plant(faults=["converter_silent@2+1.5"]) as plant:
        first, _ = await plant.start_both()
        await plant.wait(5)
        assert first.status.pair.role_changes == 1
        assert first.status.state == "serving"


@scenario
async def test_an_isolated_node_stands_down_and_stays_down():
    async with paired_plant() as plant:
        first, second = await plant.start_both()
        plant.link_cut, plant.without_devices[:] = True, [first]
        await plant.wait(1.5)
        assert (first.role, second.role) == ("standby", "active")
        plant.without_devices.clear()
        await plant.wait(2.5)
        assert (first.role, second.role) == ("standby", "active")
        assert plant.gap_s < 0.8
        assert plant.held(DROOP_KW)


PARTIES = [
    {"name": "dso", "token_file": "a", "may": ["limit"], "on_loss": {"export_limit_kw": 300}},
    {"name": "trader", "token_file": "b", "may": ["dispatch", "pause"]},
]


@scenario
async def test_a_stale_standby_drops_the_dispatch_and_takes_the_fallback_limits():
    parties = [PARTIES[0] | {"hosts": ["127.0.0.9"]}, PARTIES[1]]
    scada = {"modbus": {"listen": "127.0.0.1:1502", "control": True}}
    async with paired_plant({"parties": parties, "scada": scada}) as plant:
        first, second = await plant.start_both()
        await first.send(dispatch(100), "trader")
        await first.send(LimitRequest(duration_s=99, import_limit_kw=50), "dso")
        await plant.wait(0.5)
        plant.forget()
        plant.link_cut = True
        answer, _ = await asyncio.gather(first.send(dispatch(100), "trader"), plant.wait(1.5))
        assert "does not have" in answer.warnings[0]
        assert (first.role, second.role) == ("active", "standby")
        assert plant.gap_s < 0.11
        first.kill()
        await plant.wait(1.5)
        ordered = second.cycles[-1].decision.ordered
        assert (ordered.dispatch.p_kw, *ordered.limits) == (0, 300, 50)
        assert "dso and trader" in second.status.warnings[-1]

        await second.send(dispatch(10), "trader")
        await second.send(LimitRequest(duration_s=99, export_limit_kw=700), "dso")
        await plant.wait(1)
        assert tuple(second.cycles[-1].decision.ordered.limits) == (700, math.inf)
        assert not any("renewed" in text for text in second.status.warnings)


@pytest.mark.parametrize("later_s", [2.999, 3.0])
@scenario
async def test_two_nodes_that_claim_at_once_with_no_link_end_as_one(later_s):
    async with paired_plant({"units": units(2), "control.period_ms": 100}) as plant:
        plant.link_cut = True
        other = plant.start(False)
        await asyncio.sleep(later_s)
        preferred = plant.start(True)
        await plant.wait(2.5)
        assert sorted([other.role, preferred.role]) == ["active", "standby"]
        assert len({write.client for write in plant.writes}) == 2  # one for each converter


@scenario
async def test_at_a_common_start_the_preferred_node_leads_with_the_newer_state():
    async with paired_plant() as plant:
        alone = plant.start(False, state=NodeState(True, StateVersion(1, 0), math.inf))
        await alone.send(PauseRequest(duration_s=600))
        alone.pair.end()
        alone.pair.begin(NodeState(version=StateVersion(0, 2000.0)))
        preferred = plant.start(True, state=NodeState(version=StateVersion(0, 1000.0)))
        await plant.wait(1.5)
        assert (preferred.role, preferred.status.state) == ("active", "paused")


@scenario
async def test_a_reversion_timer_is_witness_enough(monkeypatch):
    monkeypatch.setattr(Model, "heartbeat", lambda *_: None)
    async with paired_plant() as plant:
        first, second = await plant.start_both()
        plant.link_cut = True
        await plant.wait(2.5)
        assert (first.role, second.role) == ("active", "standby")
        plant.link_cut = False
        await plant.wait(0.8)
        assert second.status.pair.witness == "timer"
        first.kill()
        await plant.wait(2.5)
        assert second.role == "active"
        assert 1.4 < plant.gap_s < 1.8
        assert plant.held(DROOP_KW)
        assert not second.cycles[-1].decision.ordered.unrenewed


@scenario
async def test_with_timers_and_no_link_only_the_preferred_node_starts(monkeypatch):
    monkeypatch.setattr(Model, "heartbeat", lambda *_: None)
    async with paired_plant({"control.period_ms": 200}) as plant:
        plant.link_cut = True
        other = plant.start(False)
        await asyncio.sleep(3)  # so that both end their wait for the partner in the same cycle
        preferred = plant.start(True)
        await plant.wait(5)
        assert (preferred.role, other.role) == ("active", "standby")
        assert len({write.client for write in plant.writes}) == 1
        preferred.kill()
        await plant.wait(4)
        assert "--switch-over" in other.status.warnings[0]
        await other.send(SwitchOverRequest())
        assert other.role == "active"


@scenario
async def test_with_timers_the_standby_goes_before_a_restarted_partner(monkeypatch):
    monkeypatch.setattr(Model, "heartbeat", lambda *_: None)
    async with paired_plant({"control.period_ms": 200}) as plant:
        first, second = await plant.start_both()
        plant.link_cut = True
        await plant.wait(2)
        first.kill()
        await plant.wait(0.4)
        again = plant.start(True)
        await plant.wait(5)
        assert (again.role, second.role) == ("standby", "active")
        assert len(plant.writers.gaps_s) == 1


@scenario
async def test_with_no_witness_a_take_over_needs_a_command():
    profile = RegisterMap.model_validate(_with_fixed_watchdog())
    async with paired_plant(MAPPED | {"converter.profile": profile}) as plant:
        first, second = await plant.start_both()
        assert not second.status.pair.protected
        first.kill()
        await plant.wait(3)
        assert second.role == "standby"
        assert "--switch-over" in second.status.warnings[0]
        await second.send(SwitchOverRequest())
        await plant.wait(1)
        assert abs(plant.outputs_kw[-1] - DROOP_KW) < 5


def _with_fixed_watchdog():
    return yaml.safe_load((MAPS / "converter.yaml").read_text()) | {
        "watchdog": {"address": 208, "value": 2}
    }


@scenario
async def test_on_a_slow_link_the_lease_holds_without_the_partner():
    async with paired_plant(faults=["converter_reply_delay=35"]) as plant:
        first, second = plant.start(True), plant.start(False)
        await plant.wait(4)
        plant.forget()
        plant.link_cut = True
        await plant.wait(3)
        assert (first.role, second.role) == ("active", "standby")
        assert plant.gap_s < 0.7  # a set-point that has not changed is written every 0.5 s
        assert first.loop.equipment.units[0].converter.errors == 0
        plant.link_cut = False
        await plant.wait(1)
        first.kill()
        await plant.wait(3)
        assert second.role == "active"
        assert plant.held(DROOP_KW)


@scenario
async def test_when_the_network_splits_the_plant_only_the_larger_part_is_controlled():
    async with paired_plant({"units": units(3)}) as plant:
        first, second = await plant.start_both()
        plant.link_cut = True
        plant.cut_units = {first: ["block-1", "block-2"], second: ["block-3"]}
        await plant.wait(2)
        assert (first.role, second.role) == ("standby", "active")
        turns = plant.writers.turns
        assert turns["block-3"][-1].last_s < turns["block-1"][-1].first_s


@scenario
async def test_a_kill_just_after_the_request_has_turned_raises_no_fault_and_learns_nothing():
    """The last snapshot knows nothing of the new set-points, which the meter already shows."""
    meter = {"modbus": {"host": "127.0.0.1", "port": 5022}}
    changes = {"connection": {"meter": meter, "regulate": True, "export_limit_kw": 600}}
    async with paired_plant(changes, ["grid_frequency=50.05@2.3"]) as plant:
        first, second = await plant.start_both()
        await plant.wait(1.2)
        first.kill()
        plant.forget()
        await plant.wait(4)
        assert all(abs(output_kw + DROOP_KW) < 0.02 * 720 for output_kw in plant.outputs_kw)
        assert not [c.decision.faults for c in second.cycles if c.decision.faults and not c.standby]
        assert not second.cycles[-1].decision.refusals


@pytest.mark.long
@pytest.mark.parametrize("after_s", [1.0, 1.1])
@scenario
async def test_slow_heartbeats_keep_the_lease_when_the_link_and_converters_fail_at_once(after_s):
    """Of 16 converters, 8 + 3 get quick heartbeats. Five of those go with the link."""
    async with paired_plant({"units": units(16)}) as plant:
        first, second = await plant.start_both()
        await plant.wait(after_s)
        witnesses = [unit.converter.witness for unit in first.loop.equipment.units]
        beats_s = [set() for _ in witnesses]
        for _ in range(16):
            await plant.wait(0.1)
            for own_s, witness in zip(beats_s, witnesses, strict=True):
                own_s.add(witness.own_write_s)
        assert [len(own_s) >= 8 for own_s in beats_s] == [True] * 11 + [False] * 5
        assert min(map(len, beats_s)) >= 2
        plant.forget()
        plant.link_cut, plant.cut_units[first] = True, [f"block-{n + 1}" for n in range(5)]
        await plant.wait(1.5)
        assert (first.role, second.role) == ("active", "standby")
        assert plant.gap_s == pytest.approx(0.1 + 0.05)  # a period, and the wait for the silent
