"""Both methods, in every priority, against a search that shares no code with them."""

import numpy as np
import pytest

from bessd.config.site import Site
from bessd.control.readings import Point
from bessd.control.solver.solver import Solver
from tests.oracle import Oracle, random_row, random_site
from tests.support import site_data, sole

PRIORITIES = ("nearest", "radial", "active", "reactive")
ACCURACY = {"table": 0.005, "optimizer": 0.0005}  # of the rating


def shortfalls(data, rows, priorities=PRIORITIES):
    """Each answer's shortfall as a share of what its method is allowed. None may be infeasible."""
    oracles = [Oracle(data, *row) for row in rows]
    for priority in priorities:
        for method, accuracy in ACCURACY.items():
            control = data["control"] | {"method": method, "priority": priority}
            solver = Solver(*sole(Site.model_validate(data | {"control": control})))
            for row, oracle in zip(rows, oracles, strict=True):
                point, _, fallbacks = solver.solve(Point(*row[:2]), solver.rules.at_rest(*row[2:]))
                case = method, priority, row, point
                assert oracle.feasible(*point).all(), case
                assert not fallbacks, case
                if oracle.feasible(*row[:2]).all():
                    assert point == pytest.approx(row[:2], abs=1e-3), case
                else:
                    allowed_kva = accuracy * data["converter"]["rating_kva"]
                    yield oracle.shortfall(priority, *point) / allowed_kva, case


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_generated_sites(seed):
    rng = np.random.default_rng(seed)
    data = random_site(rng)
    worst, case = max(shortfalls(data, [random_row(rng, data) for _ in range(16)]))
    assert worst <= 1, case


@pytest.mark.parametrize(
    ("v_dc_v", "soc_pct"),
    [
        *((v_dc_v, 50) for v_dc_v in (595, 602, 602.5, 610, 790, 797.5, 798, 805)),
        *((680, soc_pct) for soc_pct in (9, 10, 10.001, 89.999, 90, 91)),
    ],
)
def test_the_edges_of_the_dc_and_soc_windows(v_dc_v, soc_pct):
    requests = (900, 300), (-900, 300), (500, -900), (-90, 1680), (800, 0), (-800, 0)
    rows = [[*request, v_dc_v, 305, soc_pct] for request in requests]
    worst, case = max(shortfalls(site_data({"control.table_step_deg": 2}), rows))
    assert worst <= 1, case


@pytest.mark.parametrize(
    ("seed", "row"),
    [
        # The curve bends at the edge of its grid, which gives two optima.
        (1047, [397.2, 10426, 695.5, 632.1, 76.2]),
        (1047, [924.8, 10392, 691.4, 636.4, 59.5]),
        # A limit that is the same at each pairing makes SLSQP's subproblem degenerate.
        (1134, [260.2062811198459, -466.9047825334884, 735.1194056316112, 352.93363364406724, 24]),
        # The box ends at the edge of the AC grid, where a slope must not be taken outward.
        (2670, [111.384, -55.593, 808.611, 368.13, 40.6]),
        # From the boundary, SLSQP reports success at P = 0.
        (
            2246,
            [
                420.2065062334234,
                -188.08878708348945,
                1362.341484039556,
                303.24156400237996,
                65.63930977240895,
            ],
        ),
    ],
)
def test_hard_cases(seed, row):
    worst, case = max(shortfalls(random_site(np.random.default_rng(seed)), [row], ["nearest"]))
    assert worst <= 1, case


def test_the_oracle_notices_a_wrong_answer():
    oracle = Oracle(site_data(), 900, 0, 700, 300, 50)
    assert not oracle.feasible(674, 0).all()  # 99 % of 680 kW is 673.2
    assert oracle.shortfall("nearest", 663.2, 0) == pytest.approx(10, abs=0.01)
