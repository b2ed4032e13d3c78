"""The set that the page draws, against brute force."""

import numpy as np
import pytest
from matplotlib.path import Path

from bessd.config.site import Site
from bessd.control.plant.decision import Decision
from bessd.control.solver.feasible import Limit
from bessd.monitoring.status.plane import Planes
from tests.oracle import Oracle, random_row, random_site
from tests.support import make_site, units
from tests.web.conftest import cycles_of_four


def distances(points, polygon):
    starts = np.array(polygon)
    edges = np.roll(starts, -1, axis=0) - starts
    offplanes = points[:, None] - starts
    shares = np.clip((offplanes * edges).sum(-1) / np.maximum((edges**2).sum(-1), 1e-30), 0, 1)
    return np.linalg.norm(offplanes - shares[..., None] * edges, axis=-1).min(axis=1)


@pytest.mark.parametrize("seed", range(30))
def test_the_drawn_set_is_the_feasible_set_in_every_quadrant(seed):
    rng = np.random.default_rng(seed)
    data = random_site(rng)
    *_, v_dc, v_ac, soc = random_row(rng, data)
    planes = Planes(Site.model_validate(data))
    drawn = planes.of_plant(at_rest(planes, [(v_dc, v_ac, soc)])).feasible
    far = planes.solvers[0].rules.capability.largest_kva
    for signs in ((1, 1), (-1, 1), (-1, -1), (1, -1)):
        points = rng.uniform(0, far, (1000, 2)) * signs
        feasible = Oracle(data, *np.multiply(signs, far), v_dc, v_ac, soc).feasible(*points.T)
        if not drawn:
            assert not feasible.any()
            continue
        wrong = points[feasible != Path(drawn).contains_points(points)]
        # A polygon cuts corners, by about a pixel of the page.
        assert np.all(distances(wrong, drawn) < 0.007 * far)


def test_an_empty_battery_keeps_only_the_charging_half(site):
    planes = Planes(site)
    curve, feasible, bounds = planes.of_unit(at_rest(planes, [(650, 300, 9)]), 0)
    assert (0, 1, 0, Limit.SOC) in bounds
    assert max(p for p, _ in feasible) == pytest.approx(0, abs=1e-9)
    assert min(p for p, _ in feasible) == pytest.approx(-680 * 0.99, abs=0.02)  # less the margin
    assert max(p for p, _ in curve) == pytest.approx(680)


def at_rest(planes, rows):
    """Every unit serves, at its own DC voltage, AC voltage and SoC."""
    like = cycles_of_four()[-1].decision.units[0]
    conditions = (each.rules.at_rest(*row) for each, row in zip(planes.solvers, rows, strict=True))
    return Decision(
        units=tuple(like._replace(seen=like.seen._replace(conditions=now)) for now in conditions)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_plants_set_reaches_as_far_as_its_units_together_in_every_direction(seed):
    rng = np.random.default_rng(seed)
    first, *others = (random_site(rng) for _ in range(3))
    sites = [first, *(each | {"control": first["control"]} for each in others)]
    rows = [random_row(rng, data)[-3:] for data in sites]
    own = [
        {kind: data[kind] | unit[kind] for kind in ("converter", "battery")}
        | {"name": unit["name"]}
        for data, unit in zip(sites, units(3), strict=True)
    ]
    common = {kind: {"modbus": first[kind]["modbus"]} for kind in ("converter", "battery")}
    planes = Planes(Site.model_validate(first | common | {"units": own}))
    drawn = np.array(planes.of_plant(at_rest(planes, rows)).feasible)
    sizes = [each.rules.capability.largest_kva for each in planes.solvers]
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 150)] * 2), axis=-1).reshape(-1, 2)
    for signs in np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        angles = rng.uniform(0, np.pi / 2, 10)
        ways, farthest = np.array([np.cos(angles), np.sin(angles)]) * signs[:, None], 0
        for data, row, far in zip(sites, rows, sizes, strict=True):
            points = grid * signs * far
            feasible = Oracle(data, *signs * far, *row).feasible(*points.T)
            farthest += (points[feasible] @ ways).max(axis=0, initial=0)
        ours = drawn[(drawn * signs >= 0).all(axis=1)] @ ways
        assert ours.max(axis=0) == pytest.approx(farthest, abs=0.012 * sum(sizes))


def test_a_large_plants_set_follows_a_limit_and_the_voltages_at_once():
    def most(axis, v_ac_v, soc_pct):
        decision = at_rest(planes, [(700, v_ac_v, 50)] * 10 + [(700, v_ac_v, soc_pct)] * 10)
        return max(point[axis] for point in planes.of_plant(decision).feasible)

    planes = Planes(make_site({"units": units(20), "converter.coupling_reactance_ohm": 0}))
    assert most(0, 300, 50) == pytest.approx(20 * 680 * 0.99, rel=0.002)
    assert most(0, 300, 9) == pytest.approx(10 * 680 * 0.99, rel=0.002)  # half are empty
    # 648 kVA at 270 V, and 720 at 300 V.
    assert most(1, 275, 50) == pytest.approx(20 * 660 * 0.99, rel=0.002)
    assert most(1, 300, 50) == pytest.approx(20 * 720 * 0.99, rel=0.002)
