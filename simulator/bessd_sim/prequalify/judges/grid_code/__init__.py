"""The acceptance tests of each grid-code function. A site that lacks one gets no tests for it."""

from collections.abc import Callable
from functools import partial

from bessd_sim.prequalify.judges.agreement import Agreement
from bessd_sim.prequalify.judges.criteria import Test
from bessd_sim.prequalify.judges.grid_code import lfsm, ramps, reactive, ride_through
from bessd_sim.prequalify.judges.signals import DOWN, UP

ALL_FUNCTIONS = "grid_code"
FUNCTIONS: dict[str, Callable[[Agreement], list[Test]]] = {
    "lfsm_o": partial(lfsm.tests, DOWN),
    "lfsm_u": partial(lfsm.tests, UP),
    "ramps": ramps.ramp_tests,
    "limits": ramps.limit_tests,
    "reactive_modes": reactive.tests,
    "ride_through": ride_through.tests,
}
