import pytest

from bessd.checks.frequency_loop import frequency_feedback
from tests.support import make_site

RATING_KVA = make_site().rating_kva
CURVE = {"kind": "frequency_curve", "capacity_kw": RATING_KVA, "curve": [[49.8, 1], [50.2, -1]]}


def warnings(service, ratio):
    site = make_site({"services": [service], "grid.short_circuit_ratio": ratio})
    return list(frequency_feedback(site))


@pytest.mark.parametrize(
    "service",
    [
        CURVE,
        {"kind": "fcr_ce", "capacity_kw": RATING_KVA},
        {"kind": "fcr_n", "capacity_kw": RATING_KVA / 2},
        {"kind": "gb_dr", "capacity_kw": RATING_KVA * 185 / 200},
        {"kind": "frequency_droop", "kw_per_hz": RATING_KVA / 0.2},
    ],
)
def test_the_rating_in_200_mhz_is_too_steep_for_a_weak_grid_only(service):
    # The rating turns the angle by 1 / 2.5 rad. Over 0.1 s that reads as 0.64 Hz, or 3.2 ratings.
    (warning,) = warnings(service, 2.5)
    assert "loop gain of 3.2" in warning and "at least 0.7 s" in warning
    assert warning.endswith("response_time_s to 1.7 or more") == (service is CURVE)  # 2.3 x 0.7 s
    assert not warnings(service, 10) and not warnings(service, None)


def test_a_response_time_ends_the_warning():
    assert not warnings(CURVE | {"response_time_s": 1.6}, 2.5)
