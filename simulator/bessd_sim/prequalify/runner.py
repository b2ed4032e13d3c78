"""Runs a product's tests across the cores, and none of them twice."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.judges.criteria import ProductUnderTest
from bessd_sim.prequalify.product_simulation import JudgedRun, ProductSimulation, tests_of

Job = tuple[float, str]  # a capacity, and a test's name


class ProductTestRunner:
    def __init__(
        self,
        simulation: ProductSimulation,
        pool: Executor | None = None,
        width: int = 1,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`width` is the number of tests that the pool runs at once."""
        self.simulation, self.width = simulation, width
        self.known: dict[Job, JudgedRun] = {}
        self._pool, self._progress = pool, progress
        self._products: dict[float, ProductUnderTest] = {}

    def product(self, capacity_kw: float) -> ProductUnderTest:
        if capacity_kw not in self._products:
            self._products[capacity_kw] = self.simulation.product(capacity_kw)
        return self._products[capacity_kw]

    def cheapest_first(self, capacity_kw: float) -> list[str]:
        tests = tests_of(self.product(capacity_kw))
        return sorted(tests, key=lambda name: tests[name].least_s)

    def run_all(self, capacity_kw: float) -> list[JudgedRun]:
        """With their traces, in the order in which the operator lists them."""
        # The longest start first, so that the cores finish together.
        self.run([(capacity_kw, name) for name in self.cheapest_first(capacity_kw)[::-1]], True)
        return [self.known[capacity_kw, name] for name in tests_of(self.product(capacity_kw))]

    def run(self, jobs: Sequence[Job], keep_traces: bool = False) -> list[JudgedRun]:
        new = []
        for capacity_kw, name in jobs:
            product = self.product(capacity_kw)
            if name not in tests_of(product):  # it does not apply at this capacity
                self.known[capacity_kw, name] = JudgedRun(name, [])
            elif (capacity_kw, name) not in self.known:
                new.append((product, name, keep_traces))
        simulated = [
            f"{name} at {o.capacity_kw:g} {o.unit}" for o, name, _ in new if name != ratings.NAME
        ]
        if simulated and not keep_traces:
            self._progress(f"{self.simulation.kind}: trying {', '.join(simulated)}")
        if new:
            spread = self._pool.map if self._pool and len(simulated) > 1 else map
            outcomes = spread(self.simulation.run, *zip(*new, strict=True))
            for (product, name, _), outcome in zip(new, outcomes, strict=True):
                self.known[product.capacity_kw, name] = outcome
        return [self.known[job] for job in jobs]
