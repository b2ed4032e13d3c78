import pytest

from bessd.config.site import Site
from tests.config.edits import refusal
from tests.support import make_site, units, write_site

Q_OF_U = {"kind": "voltage_curve", "name": "q_of_u", "curve": [[0.96, 0.33], [1.04, -0.33]]}
DROOP = {"kind": "frequency_droop", "name": "droop", "kw_per_hz": 100}


def test_per_cents_refer_to_the_ratings_unless_the_file_says_otherwise():
    one_kva = make_site().rating_kva
    assert make_site({"units": units(3), "grid_code": None}).rated_kw == 3 * one_kva
    assert make_site({"grid_code": {"rated_kw": 600}}).rated_kw == 600


@pytest.mark.parametrize(
    ("grid_code", "message"),
    [
        (
            {"overfrequency": {"start_hz": 49.8}},
            "grid_code.overfrequency.start_hz: should be between 50 and 55 Hz on a 50 Hz grid",
        ),
        ({"underfrequency": {"start_hz": 59.8}}, "between 45 and 50 Hz on a 50 Hz grid, not 59.8"),
        ({"ramp_pct_per_s": {"dispach": 1}}, "unknown key; did you mean dispatch?"),
        ({"reactive": {"modes": ["q_of_v"]}}, "no service is named 'q_of_v'; did you mean q_of_u?"),
        ({"reactive": {"modes": ["droop"]}}, "frequency_droop, which gives no reactive power"),
        ({"reactive": {"modes": ["q_of_u", "q_of_u"]}}, "modes[1]: q_of_u is listed twice"),
        ({"reactive": {"modes": ["fixed"]}}, "fixed is always mode 0"),
        ({"reactive": {"default": "q_of_u"}}, "default: 'q_of_u' is no mode; choose from fixed"),
        ({"ride_through": {"below_pu": 80}}, "below_pu: should be less than 1"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_key(tmp_path, grid_code, message):
    path = write_site(tmp_path, {"services": [Q_OF_U, DROOP], "grid_code": grid_code})
    assert message in refusal(path, Site)


def test_two_services_cannot_share_a_name(tmp_path):
    path = write_site(tmp_path, {"services": [Q_OF_U, DROOP | {"name": "q_of_u"}]})
    assert "services[1].name: two services are named q_of_u" in refusal(path, Site)
