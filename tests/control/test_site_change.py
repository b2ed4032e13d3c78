"""What a controller keeps of a snapshot that was taken under another site file."""

import json

import pytest

from bessd.control.faults import Fault
from bessd.control.plant import site_change
from bessd.control.plant.controller import PlantController
from bessd.control.plant.site_change import devices_of, fitted
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.support import make_site, pause, reset, units

A, B, C = units(3)
METER = {"modbus": {"host": "127.0.0.1", "port": 5023}}
REVERSED = {Fault.POWER_REVERSED}


def site_of(*listed, **changes):
    return make_site({"control.method": "optimizer", "units": list(listed)} | changes)


def run(site, seconds, *faults, controller=None, commands=()):
    loop = ClosedLoop(site, controller=controller)
    loop.inject(scenario_from(list(faults)))
    for command in commands:
        loop.submit(command)
    for _ in range(round(10 * seconds)):
        loop.cycle(49.95)
    return loop


def after(controller, site, restart):
    """The controller that follows it, by a reload or by a restart."""
    new, saved = PlantController(site), json.loads(json.dumps(controller.snapshot(restart)))
    new.resume(saved, 1.0) if restart else new.reload(saved)
    return new


def latches(controller):
    return {unit.name: unit.supervisor.latched for unit in controller.units}


@pytest.fixture(scope="module")
def second_is_latched():
    controller = run(site_of(A, B), 3, "block-2:converter_reversed").controller
    assert latches(controller) == {"block-1": set(), "block-2": REVERSED}
    return controller


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("listed", "latched"),
    [
        ([B, A], "block-2"),
        ([A, B | {"name": "south"}], "south"),
        ([A | {"name": "block-2"}, B | {"name": "block-1"}], "block-1"),
        ([A, C | {"name": "block-2"}], "block-2"),
        ([A, B | {"converter": B["converter"] | {"invert": ["p_set"]}}], "block-2"),
        ([A, C], None),
    ],
    ids=["reordered", "renamed", "names swapped", "another address", "corrected", "removed"],
)
def test_a_latch_stays_with_its_own_unit(second_is_latched, listed, latched, restart):
    found = latches(after(second_is_latched, site_of(*listed), restart))
    assert {name for name, own in found.items() if own == REVERSED} == {latched} - {None}


@pytest.mark.parametrize("back", [B, B | {"name": "south"}, C | {"name": "block-2"}])
def test_a_unit_that_was_removed_while_latched_returns_latched(second_is_latched, back):
    without = after(after(second_is_latched, site_of(A), False), site_of(A), restart=True)
    assert latches(after(without, site_of(A, back), False))[back["name"]] == REVERSED
    run(site_of(A), 0.1, controller=without, commands=[reset()])
    assert not any(latches(after(without, site_of(A, back), False)).values())


def test_a_hold_ends_with_its_unit_and_passes_to_a_replacement_of_the_same_name():
    held = run(site_of(A, B), 0.1, commands=[pause(600, "block-2")]).controller
    for new, holds in ((C, []), (C | {"name": "block-2"}, ["block-2"])):
        orders = after(held, site_of(A, new), False).snapshot()["arbiter"]["orders"]
        assert [order["unit"] for order in orders] == holds


@pytest.mark.parametrize(
    ("changes", "forgotten"),
    [
        ({"converter.modbus.timeout_ms": 500, "name": "another"}, []),
        ({"converter.capability.scale": 0.9}, ["derating"]),
        ({"battery.max_current_a": 900}, ["battery"]),
        ({"converter.invert": ["q_set"]}, ["derating", "battery"]),
    ],
)
def test_what_was_learned_of_a_device_ends_when_its_settings_change(changes, forgotten):
    old = run(site_of(A), 1).controller
    saved = old.snapshot()
    saved["units"]["block-1"]["derating"]["refusals"] = 7
    saved["units"]["block-1"]["battery"]["rs_ratio"] = 1.7
    new = PlantController(site_of(A, **changes))
    new.reload(saved)
    own = new.snapshot()["units"]["block-1"]
    assert own["derating"]["refusals"] == (0 if "derating" in forgotten else 7)
    assert own["battery"]["rs_ratio"] == (1.0 if "battery" in forgotten else 1.7)


def test_every_part_that_a_change_drops_is_a_part_of_the_snapshot():
    own = PlantController(site_of(A)).snapshot()["units"]["block-1"]
    assert {*site_change._OF_THE_BATTERY, *site_change._OF_THE_CONVERTER} <= own.keys()


def test_regulation_goes_on_with_a_new_meter_which_has_to_prove_itself():
    regulated = {"meter": METER, "regulate": True}
    loop = run(site_of(A, connection=regulated), 12, "other_load_kw=60")
    last = loop.cycle(49.95).decision
    assert last.connection.correction.p_kw > 55
    before_kw = last.set_point.p_kw
    moved = regulated | {"meter": {"modbus": {"host": "127.0.0.1", "port": 5024}}}
    loop.controller = after(loop.controller, site_of(A, connection=moved), False)
    for _ in range(30):
        now = loop.cycle(49.95).decision
        assert now.set_point.p_kw == pytest.approx(before_kw, abs=4)
    assert now.connection.quality == "unverified"

    for connection in ({"meter": moved["meter"]}, {}):
        loop.controller = after(loop.controller, site_of(A, connection=connection), False)
        now = loop.cycle(49.95).decision
        assert now.set_point.p_kw == pytest.approx(400, abs=0.01)
        assert (now.connection.meter is None) == (not connection)


def test_the_same_grid_is_twice_as_weak_for_twice_the_plant():
    saved = PlantController(site_of(A)).snapshot()
    saved["reactance"]["pu"] = 0.1
    new = PlantController(site_of(A, B))
    new.reload(saved)
    assert new.snapshot()["reactance"]["pu"] == pytest.approx(0.2)


def test_a_damaged_list_of_units_is_a_value_error():
    saved = PlantController(site_of(A)).snapshot() | {"devices": {"units": [[1]]}}
    with pytest.raises(ValueError, match="units"):
        fitted(saved, devices_of(site_of(A, B)))
