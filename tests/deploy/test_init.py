import json
import os
import shutil
import subprocess
import sysconfig
import tomllib

import pytest
from jsonschema import Draft202012Validator

from bessd.commissioning import starter
from bessd.config.site import load_site
from bessd.config.yaml_tree import read_tree
from bessd.errors import InputError
from tests.support import REFERENCE, ROOT, program


def run(folder, name, *arguments, **environment):
    command = [shutil.which(name, path=sysconfig.get_path("scripts")), *arguments]
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text()
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_alone_it_prints_the_site_file_and_writes_nothing(tmp_path):
    done = run(tmp_path, "bessd", "init")
    assert (done.returncode, done.stdout, done.stderr) == (0, REFERENCE.read_text(), "")
    assert not contents(tmp_path)


def test_a_folder_gets_every_file_that_ships(tmp_path, site):
    done = run(tmp_path, "bessd", "init", "new/etc")
    written = contents(tmp_path / "new/etc")
    assert done.returncode == 0
    assert sorted(done.stdout.splitlines()) == sorted(f"new/etc/{name}" for name in written)

    for name, text in contents(ROOT / "config").items():
        assert written[name].endswith(text)
    for name in contents(ROOT / "systemd"):
        assert f"systemd/{name}" in written
    script = shutil.which("bessd", path=sysconfig.get_path("scripts"))
    assert script in written["systemd/bessd.service"]
    assert load_site(tmp_path / "new/etc/site.yaml") == site
    for name in (name for name in written if name.endswith(".yaml")):
        schema = written[name].splitlines()[0].removeprefix("# yaml-language-server: $schema=")
        folder = (tmp_path / "new/etc" / name).parent
        data = read_tree(tmp_path / "new/etc" / name).plain()
        Draft202012Validator(json.loads((folder / schema).read_text())).validate(data)


def test_a_second_run_adds_only_what_is_missing(tmp_path):
    starter.write_starter(tmp_path)
    (tmp_path / "maps/bms.yaml").unlink()
    assert starter.write_starter(tmp_path) == [tmp_path / "maps/bms.yaml"]


def test_nothing_is_written_over_or_beside_an_edited_file(tmp_path):
    (tmp_path / "systemd").mkdir()
    (tmp_path / "systemd/bessd.service").write_text("mine")
    done = run(tmp_path, "bessd", "init", ".")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: systemd/bessd.service: already there, and differs")
    assert contents(tmp_path) == {"systemd/bessd.service": "mine"}


def test_a_file_or_a_dangling_link_in_the_way_is_refused(tmp_path):
    (tmp_path / "grafana").write_text("mine")
    with pytest.raises(InputError, match="grafana: not a folder"):
        starter.write_starter(tmp_path)
    (tmp_path / "site.yaml").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="already there"):
        starter.write_starter(tmp_path)
    assert contents(tmp_path) == {"grafana": "mine"}


def test_the_unit_finds_an_installation_with_an_awkward_path(tmp_path, monkeypatch):
    (scripts := tmp_path / "100% my tools").mkdir()
    (scripts / "bessd").touch(0o755)
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(scripts))
    starter.write_starter(tmp_path / "etc")
    unit = tmp_path / "etc/systemd/bessd.service"
    subprocess.run([program("systemd-analyze"), "verify", unit], check=True)


@pytest.mark.parametrize(("prefix", "hidden"), [("/home/ann/venv", True), ("/opt/bessd", False)])
def test_an_installation_that_the_sandbox_hides_is_noticed(monkeypatch, prefix, hidden):
    monkeypatch.setattr(starter, "this_command", lambda: [f"{prefix}/bin/bessd"])
    monkeypatch.setattr(starter, "_PACKAGE", ROOT / prefix / "lib" / "bessd")
    monkeypatch.setattr("sys.executable", "/usr/bin/python3")
    assert (starter.hidden_from_unit() is not None) == hidden


@pytest.mark.parametrize(
    ("name", "typed", "offered"), [("bessd", "ch", "check"), ("bessd-sim", "dem", "demo")]
)
def test_each_command_tells_its_version_and_completes(tmp_path, name, typed, offered):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert run(tmp_path, name, "--version").stdout == f"{name} {version}\n"
    asked = {f"_{name.upper().replace('-', '_')}_COMPLETE": "complete_bash"}
    done = run(tmp_path, name, COMP_WORDS=f"{name} {typed}", COMP_CWORD="1", **asked)
    assert done.stdout.split() == [offered]
