"""What a release offered is still offered, and what it read or wrote still opens whole.

Each folder in releases/ was written by survey.py, running that release. Never edit one.
"""

import csv
import json
import re
from pathlib import Path

import pytest
import yaml
from pytest import approx
from structlog.testing import capture_logs

from bessd.analysis.reader import read_recording
from bessd.config.site import load_site
from bessd.config.unit import merged
from bessd.daemon.retained_state import RetainedState
from bessd_sim.closed_loop import ClosedLoop
from tests.promises import survey
from tests.support import make_site

RELEASES = Path(__file__).with_name("releases")
MAP_KEYS = {"converter": "converter.profile", "bms": "battery.profile"}


def each(*patterns):
    paths = sorted(path for pattern in patterns for path in RELEASES.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: str(p.relative_to(RELEASES)))


def lost(given, kept, path=""):
    """The numbers and flags of a file that did not come through. Text may be normalised."""
    if isinstance(given, dict):
        for key, value in given.items():
            own = kept.get(key) if isinstance(kept, dict) else getattr(kept, key, None)
            yield from lost(value, own, f"{path}.{key}")
    elif isinstance(given, list):
        for index, (value, own) in enumerate(zip(given, kept, strict=True)):
            yield from lost(value, own, f"{path}[{index}]")
    elif isinstance(given, int | float) and given != kept:
        yield f"{path} is {kept}, not {given}"


@pytest.fixture(scope="module")
def offered_now(tmp_path_factory):
    return survey.survey(tmp_path_factory.mktemp("survey"))


@each("offered.json")
def test_every_name_is_still_offered(path, offered_now):
    promised = json.loads(path.read_text())
    gone = [
        (topic, n) for topic in promised for n in promised[topic] if n not in offered_now[topic]
    ]
    assert gone == []


@each("sites/*.yaml", "plant/site.yaml")
def test_a_site_file_opens_whole(path):
    given, site = yaml.safe_load(path.read_text()), load_site(path)
    common = {key: given.pop(key) for key in ("converter", "battery")}
    given["units"] = [merged(common, own) for own in given.get("units", [{}])]
    assert list(lost(given, site)) == []


@each("maps/*.yaml")
def test_a_register_map_opens_whole(path):
    if path.stem == "meter":
        source = {"kind": "meter", "modbus": {"host": "127.0.0.1"}, "profile": str(path)}
        profile = make_site({"grid.source": source}).grid.source.profile
    else:
        (unit,) = make_site({MAP_KEYS[path.stem]: str(path)}).units
        profile = (unit.converter if path.stem == "converter" else unit.battery).profile
    first = yaml.safe_load(text := path.read_text()).get("first_address", 0)
    on_the_wire = re.sub(r"\baddress: (\d+)", lambda m: f"address: {int(m[1]) - first}", text)
    assert list(lost(yaml.safe_load(on_the_wire), profile)) == []


@each("records.csv*")
def test_records_open_whole(path, tmp_path, capsys):
    rows = list(csv.DictReader(path.with_name("records.csv").read_text().splitlines()[1:]))
    printed = survey.run("bessd", "report", path, "-o", tmp_path / "report.html")
    assert printed.startswith(f"{len(rows)} cycles")
    assert "left out" not in capsys.readouterr().err
    recording = read_recording([path], 50)
    assert recording.samples == len(rows)
    assert recording.frequency_hz[-1] == approx(float(rows[-1]["frequency_hz"]))


@each("plant")
def test_the_records_of_a_plant_and_of_its_units_open_whole(path, tmp_path, capsys):
    folders = {(): path} | {("--unit", own.name): own for own in (path / "units").iterdir()}
    assert len(folders) == 4
    for flags, folder in folders.items():
        (file,) = folder.glob("*.csv")
        printed = survey.run("bessd", "report", path, *flags, "-o", tmp_path / "report.html")
        assert printed.startswith(f"{len(file.read_text().splitlines()) - 2} cycles")
    assert not re.search(r"left out(?! 2 other file)", capsys.readouterr().err)


def restarted(site, path, folder, monkeypatch):
    """The file's contents, and a loop that has just loaded it."""
    saved, loop = json.loads(path.read_text()), ClosedLoop(site)
    monkeypatch.setattr("time.time", lambda: saved["saved_at_s"])
    (folder / "memory.json").write_bytes(path.read_bytes())
    with capture_logs() as logs, RetainedState(folder, loop, read_only=True):
        assert [line["log_level"] for line in logs] == ["info"]
    return saved, loop


@each("plant/memory.json")
def test_a_plants_restart_file_opens_whole(path, tmp_path, monkeypatch):
    saved, loop = restarted(load_site(path.with_name("site.yaml")), path, tmp_path, monkeypatch)
    decision = loop.cycle(50).decision
    standing = {
        (o.quantity, o.master): (*o.legs[:-1], (o.until_s, o.legs[-1][1]))
        for o in decision.ordered.orders
    }
    assert len(saved["orders"]) == 4
    for order in saved["orders"]:
        legs = zip(order["ends_in_s"], order["values"], strict=True)
        assert standing[order["quantity"], order["master"]] == tuple(legs)
    pause_s = saved["units"]["block-2"]["pause_left_s"]
    assert [decision.pause_left_s(unit.name) for unit in decision.units] == [0, pause_s, 0]


@each("memory-*.json")
def test_a_restart_file_opens_whole(path, tmp_path, monkeypatch):
    site = make_site(survey.QUICK | {"services": survey.SERVICES})
    saved, loop = restarted(site, path, tmp_path, monkeypatch)
    services = loop.controller.snapshot()["services"]["scheduler"]["services"].values()
    kept = [{"memory": service["retained"]} for service in services]
    assert list(lost(saved["services"], kept)) == []
    decision = loop.cycle(50).decision
    assert saved["latched"] or saved["pause_left_s"]
    assert sorted(map(str, decision.faults)) == saved["latched"]
    assert decision.pause_left_s() == saved["pause_left_s"]
