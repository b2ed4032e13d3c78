"""`scada.iec104` in the site file, and what `bessd points` makes of it."""

import csv
import io
import re

import pytest

from bessd.checks.settings import warnings_for
from bessd.config.scada import Iec104ServerSettings
from bessd.config.site import load_site
from bessd.errors import InputError
from tests.in_process import bessd
from tests.support import make_site, write_site


def listed(folder, **settings):
    path = write_site(folder, {"scada.iec104": settings})
    rows = csv.DictReader(io.StringIO(bessd("points", "-c", path, "--csv").stdout))
    return {row["name"]: row for row in rows}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"points": {"p_kw_feedback": 5}}, "unknown point; did you mean p_set_kw_feedback"),
        ({"points": {"p_kw": 1002}}, "points.p_kw: 1002 is also the address of q_kvar"),
        ({"points": {"p_kw": 1008, "baseline_kw": {"scale": 2}}}, "1008 is also the address"),
        ({"points": {"p_kw": 0}}, "points.p_kw: should be greater than or equal to 1"),
        ({"points": {"p_kw": None}}, "needs an address, a scale or a deadband"),
        ({"points": {"p_kw": {"adress": 5}}}, "p_kw.adress: unknown key; did you mean address"),
        ({"points": {"p_kw": {"scale": 0}}}, "p_kw.scale: cannot be 0"),
        ({"points": {"pause": {"scale": -1}}}, "pause.scale: a point that is on or off has none"),
        ({"points": {"p_set_kw": {"deadband": 1}}}, "deadband: only a measured value has one"),
        ({"time_zone": "Berlin"}, "time_zone: 'Berlin' is not a time zone"),
        ({"k": 4, "w": 5}, "w: may not exceed k, which is 4"),
        ({"t2_s": 15}, "t2_s: must be below t1_s, which is 15"),
    ],
)
def test_a_wrong_setting_is_named_with_its_cause(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        load_site(write_site(tmp_path, {"scada.iec104": settings}))


def test_a_new_point_gives_way_to_an_older_files_address_and_check_says_so(tmp_path):
    points = {"p_kw": 1008, "q_kvar": 3001, "soc_pct": 2006, "export_limit_pct": 7}
    rows = listed(tmp_path, control=True, points=points)
    assert {name: int(rows[name]["address"]) for name in points} == points
    assert not {"baseline_kw", "p_set_kw_feedback"} & rows.keys()
    warnings = " ".join(warnings_for(make_site({"scada.iec104": {"points": points}})))
    assert re.findall(r"point (\w+) is left out, because (\w+)", warnings) == [
        ("baseline_kw", "p_kw"),
        ("p_set_kw_feedback", "q_kvar"),
    ]


def test_the_list_has_what_the_site_serves_with_its_types_and_scales(tmp_path):
    rows = listed(tmp_path, time_tags=True, points={"p_set_kw": {"address": 9, "scale": -0.001}})
    assert {row["access"] for row in rows.values()} == {"read"}
    assert {row["type"] for row in rows.values()} == {"M_ME_TF_1", "M_SP_TB_1"}
    assert not {"afrr_kw_feedback", "q_mode_feedback"} & rows.keys()
    feedback = rows["p_set_kw_feedback"]  # a count of 1 MW that charges is -1000 kW
    assert (feedback["address"], feedback["scale"], feedback["unit"]) == ("3001", "-1000", "kW")


def test_the_interoperability_table_follows_the_settings(tmp_path):
    def printed(**settings):
        text = bessd("points", "-c", write_site(tmp_path, {"scada.iec104": settings})).stdout
        return text, [int(number) for number in re.findall(r"^(\d+) ", text, re.M)]

    text, types = printed(control=True, time_tags=True, k=3, t1_s=30, time_zone="Europe/Oslo")
    assert types[:15] == [1, 13, 30, 36, 45, 46, 48, 49, 50, 58, 59, 61, 62, 63, 70]
    assert re.search(r"k, w +3, 2\nt1, t2, t3 +30 s, 10 s, 20 s\n", text) and "Europe/Oslo" in text
    assert printed()[1] == [1, 13, 70, 100, 101, 102, 103, 107]


def test_the_settings_load_again_as_they_were_stored():
    settings = Iec104ServerSettings(k=2, t1_s=3, points={"p_kw": 1008, "q_kvar": {"scale": 2}})
    stored = settings.model_dump(mode="json", exclude={"listen"})
    assert Iec104ServerSettings.model_validate(stored).point_list == settings.point_list
