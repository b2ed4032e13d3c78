"""Each acceptance test passes a right controller, and fails a wrong one."""

from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest
from pytest import approx

from bessd_sim.prequalify.judges.agreement import AgreedModes, Agreement
from bessd_sim.prequalify.judges.grid_code import FUNCTIONS
from bessd_sim.prequalify.judges.grid_code.bands import lfsm_kw
from bessd_sim.prequalify.judges.grid_code.reactive import law_kvar
from bessd_sim.prequalify.judges.signals import DOWN, UP, play
from tests.prequalify.flawed_controller import AGREED, COS_PHI, MODES, FlawedController

TESTS = {f"{kind} {test.name}": test for kind, each in FUNCTIONS.items() for test in each(AGREED)}
BAND, Q_BAND, P_SET = "P outside the band", "Q outside the band", "P set-point outside the band"
LAW = "Settled Q off the mode's law"
FLAWS = [
    ("lfsm_o steps", "weak droop", BAND),
    ("lfsm_o steps", "late", "The set-point moves after"),
    ("lfsm_o steps", "ramps everything", BAND),
    ("lfsm_u steps", "stops at zero", BAND),
    ("lfsm_u steps", "starts early", "Settled P off by"),
    *((f"lfsm_{side} ramp", "weak droop", BAND) for side in "ou"),
    *((f"lfsm_{side} contrary", "obeys a dispatch", BAND) for side in "ou"),
    *((f"lfsm_{side} limited", "counts from the dispatch", BAND) for side in "ou"),
    *((f"lfsm_{side} with-fcr_ce", "drops FCR", BAND) for side in "ou"),
    *((f"lfsm_{side} with-afrr", "obeys aFRR", BAND) for side in "ou"),
    ("lfsm_o limited", "ignores limits", "Off the starting power"),
    ("ramps dispatch", "fast dispatch", "Gradient to 20 %"),
    ("ramps dispatch", "ramps a stop", BAND),
    ("ramps after-event", "short after-event", BAND),
    ("ramps after-event", "long after-event", BAND),
    ("ramps restart", "no restart ramp", "Gradient to 20 %"),
    ("ramps restart", "ramps a stop", BAND),
    ("ramps with-fcr_ce", "ramps services", BAND),
    ("ramps with-afrr", "ramps services", BAND),
    ("limits export", "limit at once", "Gradient to 60 %"),
    ("limits export", "slow limit", "Gradient to 0 %"),
    ("limits export", "limit too high", "Settled beyond the limit by"),
    ("limits export", "ramps a stop", BAND),
    ("limits import", "limit from the rating", BAND),
    ("limits import", "ignores limits", BAND),
    ("reactive_modes changes", "steps from mode 2 to 1", "Step beyond the filter's"),
    ("reactive_modes changes", "adds the Q set-point", LAW),
    ("reactive_modes mode-0", "slow filter", "90 % of a change is late by"),
    ("reactive_modes mode-1", "slow filter", Q_BAND),
    ("reactive_modes mode-2", "injects", LAW),
    ("reactive_modes priority", "P first", LAW),
    ("ride_through deep-dip", "drops in a dip", P_SET),
    ("ride_through long-dip", "Q(U) sees the dip", "Q set-point outside the band"),
    ("ride_through long-dip-charging", "raises a fault", "A fault is raised in"),
    ("ride_through swell", "drops in a dip", P_SET),
    ("ride_through dip-pause", "frozen in a dip", P_SET),
    ("ride_through dip-lfsm", "frozen in a dip", P_SET),
]


def judged(name, flaw=""):
    def controller(run):
        if flaw == "ramps services":  # which it cannot do without the ramps
            return FlawedController(run, "" if run.without else "ramps everything")
        return FlawedController(run, flaw)

    test = TESTS[name]
    traces = (play(run, 50, AGREED.period_s, controller(run)) for run in test.runs)
    return {criterion.what: criterion for criterion in test.judge(*traces)}


@pytest.mark.parametrize("name", TESTS)
def test_a_right_controller_passes(name):
    assert {what: c.measured for what, c in judged(name).items() if not c.passed} == {}


@pytest.mark.parametrize(("name", "flaw", "criterion"), FLAWS)
def test_a_wrong_controller_fails(name, flaw, criterion):
    assert not judged(name, flaw)[criterion].passed


def test_every_test_has_a_flaw_that_it_finds():
    assert {name for name, _, _ in FLAWS} == set(TESTS)


def test_the_figures_are_those_of_arithmetic():
    assert lfsm_kw(AGREED, np.array([49.5, 49.8, 50.2, 50.6])) == approx([120, 0, 0, -160])
    assert judged("lfsm_o steps", "weak droop")[BAND].measured == approx(0.15 * 30)
    assert judged("lfsm_o steps", "late")["The set-point moves after"].measured == 3
    gradient = judged("ramps dispatch", "fast dispatch")["Gradient to -20 %"]
    assert (gradient.measured, gradient.at_least, gradient.at_most) == (approx(72), 54, 66)


@pytest.mark.parametrize(
    ("entry", "p_kw", "v_pu", "q_kvar"),
    [
        (COS_PHI | {"cos_phi": 0.8}, -400, 1, -300),
        (COS_PHI | {"cos_phi": 0.8, "direction": "inject", "when_charging": "opposite"}, -4, 1, -3),
        ({"kind": "q_of_p", "base_kva": 500, "curve": [[0.5, 0], [1, -0.4]]}, 375, 1, -100),
        ({"kind": "voltage_droop", "kvar_per_v": 2, "deadband_v": 30}, 0, 1.001, 0),
        ({"kind": "voltage_droop", "kvar_per_v": 2, "deadband_v": 30}, 0, 1.002, -80),
        (MODES[1], 0, 0.98, 165),
    ],
)
def test_the_law_of_each_kind_of_mode(entry, p_kw, v_pu, q_kvar):
    assert law_kvar(AGREED, entry, np.array(p_kw), np.array(v_pu)) == approx(q_kvar)


@pytest.mark.parametrize("count", [2, 3, 6])
def test_every_change_between_two_modes_is_made_once(count):
    modes = AgreedModes(dict.fromkeys(range(1, count), MODES[1]), 5, 330)
    (run,) = FUNCTIONS["reactive_modes"](replace(AGREED, reactive=modes))[0].runs
    changes = pairwise(stimulus.q_mode for stimulus in run.stimuli)
    assert sorted(changes) == list(permutations(range(count), 2))


def test_a_function_that_the_site_lacks_has_no_tests():
    bare = Agreement(1000, 1000, {UP: 900, DOWN: 900})
    assert [kind for kind, tests in FUNCTIONS.items() if tests(bare)] == ["limits"]
