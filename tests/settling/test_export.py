"""The operators' files."""

import csv
import re
from pathlib import Path

import pytest
from pytest import approx

from bessd.control.plant.commands import Quantity
from tests.promises.test_promises import RELEASES
from tests.settling.recorded import PLANT, RecordedPlant, at, awards, bessd_command, by_dso

NORDIC = [
    {"kind": "fcr_n", "name": "n", "capacity_kw": 100, "awarded": True},
    {"kind": "fcr_d_up", "capacity_kw": 200},
]


def exported(folder, *flags):
    done = bessd_command("export", folder, "--format", "csv", *flags)
    assert done.status == 0, done.err
    return done.out.splitlines()


def test_the_nordic_log_has_the_operators_names_layout_and_values(tmp_path):
    plant = RecordedPlant(tmp_path / "state", PLANT | {"name": "Åby 1", "services": NORDIC})
    plant.command(awards((0, 20, 80), service="n")).run(10, 49.95).run(25, 49.7)
    plant.command(by_dso(Quantity.PAUSE, 1, 60)).run(30, 49.7).stop()
    flags = "--format", "nordic-fcr", "--area", "SE3", "-o", tmp_path / "logs"
    paths = list(map(Path, bessd_command("export", plant.folder, *flags).out.splitlines()))
    assert sorted((tmp_path / "logs").iterdir()) == sorted(paths)
    assert [path.name for path in paths] == [
        f"Aby-1_{product}_Operation_SE3_UTC_20250301T1158-20250301T1158_1s.csv"
        for product in ("Fcrn", "FcrdUp")
    ]
    text = paths[0].read_bytes().decode("ascii")
    assert text.count("\r\n") == text.count("\n") == 31
    rows = list(csv.DictReader(text.splitlines()))
    assert rows[7].pop("DateTime") == "20250301T115807.000"
    for name, cell in rows[7].items():
        binary = re.fullmatch(r"(ContStatus|NEM|AEM)_[A-Za-z]+", name)
        assert re.fullmatch("[01]" if binary else r"-?\d+\.\d{3,}|Fcr\w+", cell), name

    def values(second, *names):
        return approx([float(rows[second][name]) for name in names], abs=0.001)

    of_n = "Cap_Fcrn", "ContStatus_Fcrn", "RegStr_Fcrn", "Activated_Fcrn"
    of_d = "Cap_FcrdUp", "ContStatus_FcrdUp", "RegStr_FcrdUp", "Activated_FcrdUp"
    assert values(7, "InsAcPow", "GridFreq", "CalcBaseline") == [0.04, 49.95, 0]
    assert values(7, "Pmax") == [1.36]
    assert float(rows[7]["Pmin"]) < -1
    assert values(7, *of_n, *of_d) == [0.08, 1, 0.8, 0.04, 0.2, 1, 0.5, 0]
    assert values(17, *of_n, *of_d) == [0.08, 1, 0.8, 0.08, 0.2, 1, 0.5, 0.1]
    assert values(23, *of_n, *of_d) == [0, 0, 0, 0, 0.2, 1, 0.5, 0.1]
    assert values(28, *of_d) == [0, 0, 0, 0]
    assert float(rows[23]["ResSize_FcrdUp"]) == approx(400 / 200 * 60, rel=0.02)


def test_columns_get_their_headings_units_and_signs(plant):
    columns = "time:local=Zeit", "p_kw:-MW=Leistung; netto", "frequency_hz:mHz", "fcr.lost==x"
    flags = [flag for column in columns for flag in ("--column", column)]
    flags += "--start", at(60), "--end", at(61), "--timezone", "Europe/Berlin", "--decimal-comma"
    assert exported(plant.folder, *flags) == [
        'Zeit;"Leistung; netto";frequency_mhz;\'=x',
        "2025-03-01 12:59:00.000;-0,250000;49900,00;export",
        "2025-03-01 12:59:00.500;-0,250000;49900,00;export",
    ]


@pytest.mark.parametrize("period_ms", [50, 700, 15_000])
def test_any_rate_holds_the_last_cycle_and_leaves_a_gap_empty(plant, period_ms):
    flags = "--column", "time:unix", "--column", "p_set_kw", "--period-ms", period_ms
    found = [tuple(map(float, line.split(","))) for line in exported(plant.folder, *flags)[1:]]
    sent_kw = {round(1000 * c.wall_s): c.decision.set_point.p_kw for c in plant.cycles}
    times_ms = range(min(sent_kw), max(sent_kw) + 500, 50)
    expected = [t for t in times_ms if t % period_ms == 0 and t // 500 * 500 in sent_kw]
    assert [round(1000 * time_s) for time_s, _ in found] == expected
    assert [kw for _, kw in found] == approx([sent_kw[t // 500 * 500] for t in expected], abs=1e-3)


def test_a_folder_that_is_given_twice_is_exported_once(plant):
    assert exported(plant.folder, plant.folder) == exported(plant.folder)


def test_older_records_give_the_columns_that_they_have(tmp_path):
    folder = RELEASES / "6de2326" / "plant"
    assert len(exported(folder)) == 31
    done = bessd_command("export", folder, "--format", "nordic-fcr", "-o", tmp_path / "log.csv")
    assert "do not say what was sold" in done.err
    assert (tmp_path / "log.csv").read_text().startswith("DateTime,InsAcPow,GridFreq,")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("csv", "--column", "frequency"), "did you mean frequency_hz"),
        (("csv", "--column", "p_kw:Hz"), "p_kw takes W, kW, MW, not 'Hz'"),
        (("csv", "--column", "state:kW"), "state has no unit"),
        (("csv", "--area", "SE3"), "--area does not go with --format csv"),
        (("csv", "--start", "2026-01-01"), "no records in this period"),
        (("csv", "--start", at(181), "--end", at(199)), "no sample in this period"),
        (("nordic-fcr",), "the site sold none of fcr_n"),
    ],
)
def test_a_mistake_gets_its_cause(plant, flags, cause):
    done = bessd_command("export", plant.folder, "--format", *flags)
    assert done.status == 2
    assert cause in done.err
