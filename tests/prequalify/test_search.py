"""The search, on tests whose edges are known."""

import random

import pytest

from bessd_sim.prequalify.judges.criteria import Criterion, Mark
from bessd_sim.prequalify.product_simulation import JudgedRun
from bessd_sim.prequalify.search import largest


class Rules:
    """Each test is a function of the capacity."""

    def __init__(self, width=1, **passes):
        self.width, self.known, self._passes = width, {}, passes

    def cheapest_first(self, capacity_kw):
        return list(self._passes)

    def run(self, jobs):
        for capacity_kw, name in jobs:
            passed = self._passes[name](capacity_kw)
            self.known[capacity_kw, name] = JudgedRun(
                name, [Criterion("", passed, "", Mark.ASSUMED, 1)]
            )
        return [self.known[job] for job in jobs]

    def count(self, name):
        return sum(test == name for _, test in self.known)


@pytest.mark.parametrize("width", [1, 2, 8])
@pytest.mark.parametrize("seed", range(10))
def test_it_ends_within_1_percent_of_the_lowest_edge_having_run_every_test_there(seed, width):
    draw = random.Random(seed)
    edges_kw = {name: 10 ** draw.uniform(1.1, 3.2) for name in ("ratings", "a", "b", "c")}
    rules = Rules(width, **{name: edge_kw.__ge__ for name, edge_kw in edges_kw.items()})
    found, edge_kw = largest(rules, 10, 2000), min(edges_kw.values())
    assert edge_kw / 1.011 <= found.capacity_kw <= edge_kw < found.above.capacity_kw
    assert all(rules.known[found.capacity_kw, name].passed for name in edges_kw)
    assert edges_kw[found.above.outcome.test] < found.above.capacity_kw
    assert found.beyond.capacity_kw == pytest.approx(1.1 * found.capacity_kw)


def test_a_long_test_that_does_not_bind_is_run_once():
    rules = Rules(ratings=lambda kw: kw <= 500, short=lambda kw: kw <= 400, long=lambda kw: True)
    assert 396 <= largest(rules, 10, 2000).capacity_kw <= 400
    assert rules.count("long") == 1 and rules.count("short") <= 10


def test_a_narrow_gap_is_not_taken_for_the_edge():
    rules = Rules(ratings=lambda kw: kw <= 500, a=lambda kw: not (430 < kw < 465 or kw > 480))
    assert 475 <= largest(rules, 10, 2000).capacity_kw <= 480


def test_nothing_passes_if_the_least_fails():
    rules = Rules(ratings=lambda kw: kw <= 500, a=lambda kw: False)
    found = largest(rules, 10, 2000)
    assert (found.capacity_kw, found.above.capacity_kw, found.above.outcome.test) == (None, 10, "a")
    assert rules.count("a") <= 8
