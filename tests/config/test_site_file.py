import codecs
import json
import os
import random
import re
import subprocess
import sys

import pytest
import yaml

from bessd.config.site import Site, load_site
from bessd.errors import InputError
from tests.config.edits import edited, refusal
from tests.in_process import bessd
from tests.simulated_run import MAPS
from tests.support import REFERENCE, site_data

CURVE = "converter.capability.curves"
FIRST_CURVE = "the curve at 600 V DC, 270 V AC"
PARABOLA = "[731, 0, -2.56e-04]"
NAME, RATING = "name: reference", "rating_kva: 720"
HOST = "host: 127.0.0.1, port: 5020"

# What is replaced, by what, and the key and the cause that the message gives for that line.
MISTAKES = [
    (RATING, "rating_kva: .nan", "converter.rating_kva", "finite number"),
    (RATING, "rating_kva: NaN", "converter.rating_kva", "finite number"),
    (RATING, "rating_kva: 1e999", "converter.rating_kva", "finite number"),
    (RATING, "rating_kva: 0", "converter.rating_kva", "greater than 0, not 0"),
    (RATING, "rating_kva: true", "converter.rating_kva", "a number, not true"),
    (RATING, "rating_kva: 720 kVA", "converter.rating_kva", "number, not '720 kVA'"),
    (RATING, "rating_kva:", "converter.rating_kva", "not empty"),
    (RATING, "ratnig_kva: 720", "converter.ratnig_kva", "did you mean rating_kva?"),
    ("efficiency: 0.97", "efficiency: 97", "converter.efficiency", "equal to 1, not 97"),
    (PARABOLA, "[731, 0, .nan]", f"{CURVE}[0].q_upper[2]", "finite number"),
    (PARABOLA, "[731, 0]", f"{CURVE}[0].q_upper", "at least 3 items"),
    (PARABOLA, "[731, 0, 2e-4]", f"{CURVE}[0].q_upper", f"{FIRST_CURVE} is not convex"),
    (PARABOLA, "[-5, 0, -2e-4]", f"{CURVE}[0].q_upper", "does not hold the origin"),
    ("p_min_kw: -680", "p_min_kw: 680", f"{CURVE}[0].p_min_kw", "does not hold the origin"),
    ("600, v_ac_v: 300", "600, v_ac_v: 270", f"{CURVE}[1]", f"{FIRST_CURVE} is given twice"),
    ("q_upper: [654, 0, -2.29e-04]", "", f"{CURVE}[1]", "all curves need the same keys"),
    ("min: 600, max: 800", "min: 800, max: 600", "converter.dc_voltage_v", "must be below"),
    ("min: 10, max: 90", "min: 0.1, max: 0.9", "battery.soc_pct.max", "write 90, not 0.9"),
    ("soc_pct: 30", "soc_pct: 10", "battery.model[1]", "two rows have soc_pct 10"),
    ("frequency_hz: 50", "frequency_hz: 55", "grid.nominal_frequency_hz", "50 or 60, not 55"),
    ("frequency_hz: 50", "frequency_hz: '50'", "grid.nominal_frequency_hz", "no quotes"),
    ("kind: pmu", "kind: PMU", "grid.source.kind", "did you mean pmu?"),
    ("idcode: 1", "id_code: 1", "grid.source.id_code", "did you mean idcode?"),
    ("kw_per_hz", "kw_per_Hz", "services[0].kw_per_Hz", "did you mean kw_per_hz?"),
    ("deadband_hz: 0.01", "deadband_hz: 0,01", "services[0].01", "a point, not a comma"),
    (HOST, "port: 5020", "converter.modbus.host", "required"),
    (HOST, "host: 127.0.0.1:5020", "converter.modbus.host", "a host name or an IP address"),
    (HOST, "host: 127.0.0.010", "converter.modbus.host", "no leading zeros"),
    (HOST, "host: 127.1", "converter.modbus.host", "four numbers"),
    ("port: 5020", "port: 70000", "converter.modbus.port", "65535, not 70000"),
    ("  profile: sunspec", "  profile: gone.yaml", "converter.profile", "no file"),
    ("  profile: sunspec", "  profile: " + "x" * 300, "converter.profile", "no file"),
    ("listen: 127.0.0.1:9108", "listen: here", "http.listen", "HOST:PORT"),
    ("version: 1", "version: 2", "version", "should be 1"),
    ("  efficiency: 0.97", "  rating_kva: 1", "rating_kva", "duplicate key, first on line"),
    ("  rating_kva", "\trating_kva", "not valid YAML", "spaces, not tabs"),
    ("  efficiency", "    efficiency", "not valid YAML", "check the indentation"),
    ("version: 1", "```yaml\nversion: 1", "not valid YAML", "remove the ```"),
    (NAME, "name: a\x01", "not YAML text", "control character"),
]


@pytest.mark.parametrize(("old", "new", "key", "cause"), MISTAKES, ids=lambda text: text[:24])
def test_a_mistake_is_named_by_file_line_key_and_cause(tmp_path, old, new, key, cause):
    path, line = edited(tmp_path, REFERENCE, old, new)
    message = refusal(path, Site)
    assert message.startswith(f"{path}:{line}: {key}: ")
    assert cause in message


def test_a_hole_in_the_grid_of_curves_is_named(tmp_path):
    _, line = edited(tmp_path, REFERENCE, "    curves:", "")
    path, _ = edited(tmp_path, REFERENCE, "- {v_dc_v: 700, v_ac_v: 330", "#")
    cause = "the grid of curves has a hole: no curve at 700 V DC, 330 V AC"
    assert refusal(path, Site) == f"{path}:{line}: {CURVE}: {cause}"


ALIASES = "a0: &a0 [x]\n" + "".join(
    f"a{n}: &a{n} [{f'*a{n - 1},' * 10}]\n" for n in range(1, 15)
)  # 10^14 values
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 50))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * 1_000_001, ": the file is larger than the limit of 1 MB"),
        (ALIASES, ":6: more than 100000 values"),
        (CHAIN, ":20: nested more than 20 levels"),
        ("name: " + "{a: " * 200_000, ":1: nested more than 20 levels"),
        ("name: &a [*a]", ":1: the alias *a names no finished anchor"),
        ("name: !!python/tuple [1]", ":1: YAML tags such as"),
        ("name: a\n---\nname: b", ":3: a second YAML document"),
        ("- a\n- b", ":1: should be a set of 'key: value' entries"),
        ("# only a comment\n", ": the file is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_past_a_limit_or_of_another_shape_is_refused(tmp_path, text, cause):
    path = tmp_path / "site.yaml"
    path.write_text(text)
    assert refusal(path, Site).startswith(f"{path}{cause}")


SAVED_AS = {
    "UTF-8 with a mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "a stray byte in a comment": lambda text: b"# 20 \xb0C\n" + text.encode(),
    "document markers": lambda text: f"---\n{text}...\n".encode(),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, site, save):
    path = tmp_path / "site.yaml"
    path.write_bytes(save(REFERENCE.read_text().replace(NAME, "name: Zürich Süd")))
    assert load_site(path) == site.model_copy(update={"name": "Zürich Süd"})


@pytest.mark.parametrize(("name", "code_page"), [("Łódź", "cp1250"), ("東京", "cp932")])
def test_a_code_page_is_not_guessed(tmp_path, name, code_page):
    path, line = edited(tmp_path, REFERENCE, NAME, f"name: {name}")
    path.write_bytes(path.read_text("utf-8").encode(code_page))
    message = refusal(path, Site)
    assert message.startswith(f"{path}:{line}: ")
    assert message.endswith("save the file as UTF-8")


@pytest.mark.parametrize("name", ["007", "1.10", "1e5", "0x1F", "no", "12:30", "2024-01-02"])
def test_text_that_looks_like_something_else_stays_as_written(tmp_path, name):
    assert load_site(edited(tmp_path, REFERENCE, NAME, f"name: {name}")[0]).name == name


@pytest.mark.parametrize("spelling", ["0720", "7.2e2", "72e1", "+720.", "'720'", "7_20", "0x2D0"])
def test_numbers_are_read_as_people_mean_them(tmp_path, spelling):
    path, _ = edited(tmp_path, REFERENCE, RATING, f"rating_kva: {spelling}")
    assert str(load_site(path).units[0].converter.rating_kva) == "720.0"


def test_anchors_and_merges_work_and_an_empty_section_is_its_default(tmp_path):
    path, _ = edited(tmp_path, REFERENCE, "\n  modbus: {", "\n  modbus: &gate {timeout_ms: 90, ")
    path, _ = edited(
        tmp_path, path, "{host: 127.0.0.1, port: 5021, unit: 1}", "{<<: *gate, unit: 2}"
    )
    path, _ = edited(tmp_path, path, "  listen:", "  # listen:")
    site = load_site(path)
    modbus = site.units[0].battery.modbus
    assert (modbus.port, modbus.unit, modbus.timeout_ms) == (5020, 2, 90)
    assert site.http.listen == ("127.0.0.1", 9108)


def _places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            yield from _places(value)


ODD = [None, True, -1, 0, 1e300, float("nan"), "", "x", [], [[]], [1], {}, {"kind": {}}, {"x": 1}]


@pytest.mark.parametrize("odd", ODD, ids=repr)
@pytest.mark.slow
def test_any_value_anywhere_gives_a_site_or_a_message(tmp_path, odd):
    files = {
        "site.yaml": site_data({"converter.profile": "map.yaml"}),
        "map.yaml": yaml.safe_load((MAPS / "converter.yaml").read_text()),
    }
    places = [place for data in files.values() for place in _places(data)]
    refused = 0
    for parent, key in random.Random(repr(odd)).sample(places, 20):
        kept, parent[key] = parent[key], odd
        for name, data in files.items():
            (tmp_path / name).write_text(json.dumps(data))  # JSON is YAML
        parent[key] = kept
        try:
            load_site(tmp_path / "site.yaml")
        except InputError as error:
            refused += 1
            assert re.match(rf"{re.escape(str(tmp_path))}/\w+\.yaml:1: [\w.\[\]]+: ", str(error))
    assert refused


def _bessd(*arguments, **environment):
    command = [sys.executable, "-m", "bessd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.parametrize("command", ["check", "probe", "run"])
@pytest.mark.slow
def test_a_command_gives_the_one_message_and_status_2(tmp_path, command):
    path, line = edited(tmp_path, REFERENCE, RATING, "rating_kva: .nan")
    # `run` takes over the signals, so it needs a process of its own.
    done = (_bessd if command == "run" else bessd)(command, "-c", path)
    message = f"error: {path}:{line}: converter.rating_kva: should be a finite number, not nan\n"
    assert (done.returncode, done.stdout, done.stderr) == (2, "", message)


@pytest.mark.slow
def test_a_name_that_the_terminal_cannot_spell_is_escaped(tmp_path):
    path, _ = edited(tmp_path, REFERENCE, NAME, "name: Zürich")
    done = _bessd("check", "-c", path, PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert r"Z\xfcrich" in done.stdout
