import numpy as np
import pytest

from bessd.analysis.fit.capability import fit_capability
from bessd.analysis.fit.points import sort_points
from bessd.analysis.reader import Columns
from bessd.errors import InputError
from tests.analysis.plants import boundary_points, reach_kva, zeroed_cycles
from tests.oracle import Curves, random_site
from tests.support import site_data

ANGLES = np.linspace(0, 2 * np.pi, 180, endpoint=False)


def table(rows):
    names = ("v_dc_v", "v_ac_v", "p_kw", "q_kvar")[-np.shape(rows)[1] :]
    values = dict(zip(names, np.array(rows, float).T, strict=True))
    return Columns("points.csv", values, np.arange(len(rows)) + 2)


def fitted(rows, *steps_v):
    fit = fit_capability(sort_points(table(rows), *steps_v))
    return fit.capability.model_dump(exclude_none=True), fit.warnings


def circle(radius_kva, angles=ANGLES):
    return np.column_stack([radius_kva * np.cos(angles), radius_kva * np.sin(angles)])


@pytest.fixture(scope="module")
def reference_points():
    return boundary_points(site_data(), np.random.default_rng(0), count=36)


@pytest.mark.long
@pytest.mark.parametrize(("seed", "misread"), [(1, False), (40, False), (68, False), (7, True)])
def test_curves_cover_the_true_area_and_get_nothing_zeroed(seed, misread):
    rng = np.random.default_rng(seed)
    data = random_site(rng)
    true = data["converter"]["capability"]
    capability, _ = fitted(boundary_points(data, rng, misread=misread))
    assert len(capability["curves"]) == len(true["curves"])
    for curve in true["curves"]:
        own, found = (
            reach_kva(each, ANGLES, curve["v_dc_v"], curve["v_ac_v"]) for each in (true, capability)
        )
        assert np.sum(np.minimum(found, own) ** 2) / np.sum(own**2) > 0.98
        assert (found / own).max() < 1.005
    zeroed, at_curve = zeroed_cycles(data, capability, rng)
    assert zeroed == 0 and at_curve > 300


def test_curves_that_are_too_large_would_be_zeroed():
    data = site_data()
    larger = data["converter"]["capability"] | {"scale": 1.03}
    assert zeroed_cycles(data, larger, np.random.default_rng(0), cycles=200)[0] > 0


def test_noise_moves_the_curve_in_but_not_to_the_lowest_point():
    rng = np.random.default_rng(0)
    for _ in range(5):
        capability, _ = fitted(circle(rng.normal(1000, 5, len(ANGLES))))
        found = reach_kva(capability, ANGLES, 1, 1)
        # The lowest of 180 points is some 2.7 deviations in, which would leave 97.3 % of the area.
        assert found.max() < 1000 and np.mean(found**2) > 0.98 * 1000**2


def test_a_shape_that_the_keys_cannot_follow_is_fitted_inside_every_point():
    diamond = circle(1000 / (abs(np.cos(ANGLES)) + abs(np.sin(ANGLES))))
    capability, warnings = fitted(diamond)
    assert not Curves(capability).hold(*(1.002 * diamond).T, 1, 1).any()
    assert "staying inside costs" in warnings[0]


def test_an_early_trip_is_believed_and_its_line_named():
    points = circle(np.full(len(ANGLES), 1000.0))
    points[20] *= 0.8
    capability, warnings = fitted(points)
    assert not Curves(capability).hold(*1.002 * points[20], 1, 1).any()
    assert warnings[0].endswith("line 22")


def test_four_corners_make_a_box():
    capability, _ = fitted([(500, 300), (-400, 300), (-400, -200), (500, -200)])
    found = reach_kva(capability, np.arange(4) * np.pi / 2, 1, 1)
    assert found == pytest.approx([500, 300, 400, 200], abs=0.2)


def test_a_bulge_between_sparse_points_is_reported():
    _, warnings = fitted(circle(1000, np.arange(8) * np.pi / 4))
    assert "no point for 45 degrees" in warnings[0]


def test_scattered_voltages_are_put_on_their_steps(reference_points):
    capability, _ = fitted(reference_points)
    assert [(c["v_dc_v"], c["v_ac_v"]) for c in capability["curves"]] == [
        (dc, ac) for dc in (600, 700, 800) for ac in (270, 300, 330)
    ]


def test_voltages_with_no_steps_need_them_listed():
    rng = np.random.default_rng(0)
    v_dc_v, angles = rng.uniform(600, 800, 300), rng.uniform(0, 2 * np.pi, 300)
    rows = np.column_stack([v_dc_v, np.full(300, 400), circle(v_dc_v, angles)])
    with pytest.raises(InputError, match="--dc-steps"):
        fitted(rows)
    capability, _ = fitted(rows, [600, 800])
    assert [c["s_max_kva"] for c in capability["curves"]] == pytest.approx([600, 800], abs=1)


def test_a_limit_that_binds_on_only_one_of_two_curves_is_reported():
    cut = circle(np.minimum(1000, 500 / np.sin(ANGLES).clip(1e-9)))
    rows = [(600, 400, *p) for p in cut] + [(800, 400, *p) for p in circle(1000)]
    _, warnings = fitted(rows)
    assert "upper limit on Q binds at 600 V DC, 400 V AC but not at 800" in warnings[0]


def test_points_that_cannot_make_a_grid_are_refused(reference_points):
    v_dc_v, v_ac_v, p_kw, q_kvar = reference_points.T
    last = (v_dc_v > 750) & (v_ac_v > 315)
    for rows, message in (
        (reference_points[~last], "hole: no points at 800 V DC, 330 V AC"),
        (reference_points[~(last & (p_kw < 0) & (q_kvar > 0))], "P < 0, Q > 0 at 800 V DC, 330"),
        (np.vstack([[700, 300, 0, 0], reference_points]), r"line 2: \(0, 0\) cannot be"),
        (np.vstack([[-700, 300, 1, 1], reference_points]), "line 2, column v_dc_v"),
        (np.ones((20_001, 2)), "4 to 20000"),
    ):
        with pytest.raises(InputError, match=message):
            fitted(rows)
