"""The largest capacity that passes every test.

Only the test that binds is run while the capacity is narrowed down. The others are run at the
answer, and one that fails there binds from then on. The ratings, which cost nothing, bind first.
"""

import math
from typing import NamedTuple

from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.product_simulation import JudgedRun
from bessd_sim.prequalify.runner import ProductTestRunner

RESOLUTION = 1.01
BEYOND = 1.1  # the answer stands only if this much more fails
FIRST_STEP = 1.05  # down from a failure; each further round goes further


class Failure(NamedTuple):
    capacity_kw: float
    outcome: JudgedRun


class Largest(NamedTuple):
    capacity_kw: float | None  # None if not even the least passes
    above: Failure  # the next capacity up, or else the least
    beyond: Failure | None = None  # at 10 % more


def largest(runs: ProductTestRunner, least_kw: float, too_much_kw: float) -> Largest:
    """`too_much_kw` must fail the ratings."""
    ceiling = failure = Failure(too_much_kw, *runs.run([(too_much_kw, ratings.NAME)]))
    while True:
        capacity_kw, failure = _narrow(runs, failure, least_kw)
        if capacity_kw is None:
            return Largest(None, failure)
        if other := _first_failure(runs, capacity_kw):
            failure = other
        elif beyond := _first_failure(runs, round(BEYOND * capacity_kw, 6)):
            return Largest(capacity_kw, failure, beyond)
        else:  # that was only a gap. The pass above it is now known, so start again from the top
            failure = ceiling


def _narrow(
    runs: ProductTestRunner, failure: Failure, least_kw: float
) -> tuple[float | None, Failure]:
    """Close in on the edge of one test: a capacity that passes it, and a failure just above."""
    name, step = failure.outcome.test, FIRST_STEP
    width = 1 if name == ratings.NAME else runs.width
    while True:
        high_kw = failure.capacity_kw
        tried = {kw: o for (kw, test), o in runs.known.items() if test == name and kw <= high_kw}
        low_kw = max((kw for kw, outcome in tried.items() if outcome.passed), default=None)
        high_kw = min(kw for kw in tried if kw > (low_kw or 0))
        failure = Failure(high_kw, tried[high_kw])
        if low_kw is None or high_kw / low_kw > step ** (width + 1):
            wanted = [max(least_kw, high_kw / step ** (i + 1)) for i in range(width)]
            step **= width + 1
        elif high_kw / low_kw <= RESOLUTION:
            wanted = []
        else:
            wanted = [low_kw * (high_kw / low_kw) ** ((i + 1) / (width + 1)) for i in range(width)]
        fresh = {kw for kw in map(_rounded, wanted) if (low_kw or 0) < kw < high_kw}
        if not fresh:
            return low_kw, failure
        runs.run([(kw, name) for kw in sorted(fresh)])


def _first_failure(runs: ProductTestRunner, capacity_kw: float) -> Failure | None:
    """The ratings, then the tests that have failed before, then the rest."""
    failed_before = {name for (_, name), outcome in runs.known.items() if not outcome.passed}
    jobs = [(capacity_kw, name) for name in runs.cheapest_first(capacity_kw)]
    jobs.sort(key=lambda job: (job not in runs.known, job[1] not in failed_before))
    while jobs:
        size = 1 if jobs[0] in runs.known or jobs[0][1] == ratings.NAME else runs.width
        for outcome in runs.run(jobs[:size]):
            if not outcome.passed:
                return Failure(capacity_kw, outcome)
        del jobs[:size]
    return None


def _rounded(capacity_kw: float) -> float:
    """To three figures."""
    return round(capacity_kw, 2 - math.floor(math.log10(capacity_kw)))
