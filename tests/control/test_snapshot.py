"""A snapshot holds all that the controller remembers."""

import json
import math
from collections import deque

import pytest

from bessd.config.site import load_site
from bessd.control.plant.commands import Step, dispatch
from bessd.control.plant.controller import PlantController
from bessd.control.plant.inputs import CycleInputs
from bessd.control.snapshot import Stateful
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.native.trace import bits
from tests.support import ROOT, make_site, pause

EXAMPLES = sorted((ROOT / "config" / "sites").glob("*.yaml"))


def through_json(controller):
    return json.loads(json.dumps(controller.snapshot(), allow_nan=False))


def busy(site, cycles=125):
    loop = ClosedLoop(site, 30)
    loop.submit(dispatch([Step(8, 0.3 * site.rating_kva, 50), Step(60, -100, 0)]))
    scenario = scenario_from([f"{site.units[0].name}:clamp_kva=50@3"]).on(site)
    for cycle in range(cycles):
        loop.inject(scenario, cycle * loop.period_s)
        loop.cycle(site.grid.nominal_frequency_hz - 0.25 * math.sin(cycle / 20), 1.01)
    return loop


def attributes(value, path="", seen=None):
    """Every value that can be reached through components, whether it is declared or not."""
    seen = set() if seen is None else seen
    if isinstance(value, Stateful):
        if id(value) not in seen:
            seen.add(id(value))
            for name, own in sorted(vars(value).items()):
                yield from attributes(own, f"{path}.{name}", seen)
    elif isinstance(value, list | deque | dict):
        for index, own in enumerate(value.values() if isinstance(value, dict) else value):
            yield from attributes(own, f"{path}[{index}]", seen)
    elif isinstance(value, float | int | str | tuple | set | frozenset | None):
        yield path, value


@pytest.mark.stand_ins  # a compiled class shows no attributes
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_after_one_step_a_restored_controller_is_the_same_in_every_attribute(path):
    site = load_site(path)
    site = site.model_copy(
        update={"control": site.control.model_copy(update={"method": "optimizer"})}
    )
    loop, copy = busy(site), PlantController(site)
    copy.restore(through_json(loop.controller))
    loop.cycle(site.grid.nominal_frequency_hz - 0.1)
    copy.step(loop.inputs)
    theirs = dict(attributes(loop.controller))
    ours = dict(attributes(copy))
    assert len(ours) > 200
    scratch = (".availability", "._drawn", "._circuit")  # they hold the solver, or are set anew
    differing = [
        p for p in theirs if not p.endswith(scratch) and _bits(theirs[p]) != _bits(ours[p])
    ]
    assert differing == []


def _bits(value):
    return bits(frozenset(value) if isinstance(value, set) else value)


def test_it_goes_on_alike_on_a_computer_with_another_clock():
    site = make_site({"control.period_ms": 125})  # so that no sum of times is rounded
    loop, other = busy(site, 40), PlantController(site)
    loop.submit(pause(2))
    loop.cycle(49.9)
    other.restore(through_json(loop.controller), taken_at_s=loop.inputs.time_s + 4096)
    states = set()
    for _ in range(60):
        expected = loop.cycle(49.9).decision
        time_s, grid, units, wall_s, *_ = loop.inputs
        later = [own._replace(converter=_later(own[0]), battery=_later(own[1])) for own in units]
        decision = other.step(CycleInputs(time_s + 4096, (_later(grid[0]),), tuple(later), wall_s))
        assert bits(decision) == bits(expected)
        states.add(decision.state)
    assert states == {"paused", "serving"}


def _later(reading):
    return reading._replace(at_s=reading.at_s + 4096)


def test_state_that_a_snapshot_lacks_starts_afresh_and_unknown_state_is_passed_over(site):
    saved = through_json(busy(site, 20).controller)
    del saved["energy"]
    controller = PlantController(site)
    controller.restore(saved | {"of_a_later_release": 1})
    assert controller.snapshot()["energy"] == {"tde_kwh": 0, "tce_kwh": 0, "tse_kwh": 0}
    assert through_json(controller)["arbiter"] == saved["arbiter"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 2}, "version 1"), ({"site": "x"}, "another site"), ({"energy": 3}, "energy")],
)
def test_a_snapshot_that_does_not_fit_is_refused_with_the_cause(site, change, cause):
    with pytest.raises(ValueError, match=cause):
        PlantController(site).restore(PlantController(site).snapshot() | change)
