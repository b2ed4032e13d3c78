"""A unit's states, step by step."""

import pytest

from bessd.control.faults import Effect, Fault
from bessd.control.unit.supervisor import Supervisor

WARN, ZERO, LATCH = (
    next(fault for fault in Fault if fault.effect is effect)
    for effect in (Effect.WARN, Effect.ZERO, Effect.LATCH)
)


def states(*steps):
    """Half a second apart. Each step is its faults, with "pause", "reset" or "work" among them."""
    supervisor, found = Supervisor(), []
    for number, step in enumerate(steps):
        if "reset" in step:
            supervisor.reset()
        faults = set(step) - {"pause", "reset", "work"}
        supervisor.update(50 + number / 2, faults, set(), "pause" in step, "work" in step)
        found.append(supervisor.state)
    return " ".join(found), supervisor.faults


@pytest.mark.parametrize(
    ("steps", "expected", "faults"),
    [
        ([[ZERO], [ZERO], []], "waiting waiting serving", set()),
        ([[WARN], [WARN]], "serving serving", {WARN}),
        ([[], [ZERO, WARN], [], []], "serving faulted recovering serving", set()),
        ([[], [ZERO], [], [ZERO], []], "serving faulted recovering faulted recovering", set()),
        ([["pause"], [], ["pause", ZERO]], "paused serving faulted", {ZERO}),
        ([[], [ZERO], ["pause"], ["pause"], []], "serving faulted paused paused serving", set()),
        ([[LATCH, ZERO], [], [], ["pause"]], "latched latched latched latched", {LATCH}),
        ([[], [LATCH], ["reset", LATCH]], "serving latched latched", {LATCH}),
        ([[LATCH], [], [], ["reset"], []], "latched latched latched recovering serving", set()),
        ([[], ["work", ZERO, WARN]], "serving maintenance", set()),
        ([["work", LATCH], ["work"], []], "maintenance maintenance latched", {LATCH}),
    ],
)
def test_the_states_follow_the_faults(steps, expected, faults):
    assert states(*steps) == (expected, faults)


def test_a_latch_from_before_a_restart_holds_with_no_fault_present():
    supervisor = Supervisor()
    assert (supervisor.state, supervisor.faults) == ("waiting", set())
    supervisor.latched = frozenset({LATCH})
    supervisor.update(0, set(), set(), False)
    assert (supervisor.state, supervisor.faults) == ("latched", {LATCH})


def test_a_pause_while_waiting_may_end_at_once():
    assert states(["pause"], [])[0] == "paused serving"


def test_the_plants_latch_holds_a_unit_but_is_not_the_units_to_keep():
    supervisor = Supervisor()
    supervisor.update(0, set(), {LATCH}, False)
    assert (supervisor.state, supervisor.faults) == ("latched", {LATCH})
    supervisor.update(1, set(), set(), False)
    assert (supervisor.state, supervisor.faults) == ("serving", set())
