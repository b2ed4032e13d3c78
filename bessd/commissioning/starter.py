"""The files that a new site starts from, as `bessd init` writes them."""

import json
import shutil
import sys
import sysconfig
from pathlib import Path

from bessd.commissioning.keepalived import example_config
from bessd.config.json_schema import json_schema
from bessd.config.register_map import RegisterMap
from bessd.config.site import Site
from bessd.errors import InputError

_PACKAGE = Path(__file__).parent.parent
_UNIT = "systemd/bessd.service"
_UNIT_COMMAND = "=/opt/bessd/bin/bessd "
_SCHEMA_BY_FOLDER = {
    "": "site.schema.json",
    "sites": "../site.schema.json",
    "maps": "map.schema.json",
}
# ProtectHome and PrivateTmp hide these from the unit.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def site_file() -> str:
    return (_PACKAGE / "config" / "reference.yaml").read_text("utf-8")


def starter_files(site_text: str | None = None) -> dict[str, str]:
    """Each file's text, by its path within the new folder."""
    # A wheel carries a copy of these two folders. An editable install has the checkout's own.
    root = _PACKAGE / "share" if (_PACKAGE / "share").is_dir() else _PACKAGE.parent
    files = {
        "site.yaml": _schema_line(Path("site.yaml")) + (site_text or site_file()),
        "site.schema.json": json.dumps(json_schema(Site), indent=2) + "\n",
        "maps/map.schema.json": json.dumps(json_schema(RegisterMap), indent=2) + "\n",
        "keepalived/keepalived.conf": example_config(),
    }
    for folder, base in ((root / "systemd", root), (root / "config", root / "config")):
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            name = path.relative_to(base)
            files[name.as_posix()] = _schema_line(name) + path.read_text("utf-8")
    command = " ".join(map(_unit_word, this_command()))
    files[_UNIT] = files[_UNIT].replace(_UNIT_COMMAND, f"={command} ")
    return files


def start_override(site_path: str) -> str:
    """A drop-in that makes the unit run this installation."""
    command = " ".join(map(_unit_word, this_command()))
    return (
        "# Written by `bessd upgrade`.\n[Service]\n"
        f"ExecStart=\nExecStart={command} run --config {_unit_word(site_path)}\n"
        f"ExecReload=\nExecReload={command} reload $MAINPID\n"
    )


def write_starter(folder: Path, site_text: str | None = None) -> list[Path]:
    """Write the files that are missing. If any is there with other text, write none."""
    texts = {folder / name: text.encode() for name, text in starter_files(site_text).items()}
    for path, text in texts.items():
        nearest = next(parent for parent in path.parents if parent.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: not a folder")
        if (path.exists() or path.is_symlink()) and not (
            path.is_file() and path.read_bytes() == text
        ):
            cause = "already there, and differs, so nothing was written"
            raise InputError(f"{path}: {cause}; name a new folder and compare the two")
    missing = [path for path in texts if not path.exists()]
    for path in missing:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(texts[path])
    return missing


def hidden_from_unit() -> Path | None:
    """A part of this installation that the unit's sandbox could not see."""
    paths = Path(this_command()[0]), Path(sys.executable).resolve(), _PACKAGE
    return next((path for path in paths if any(map(path.is_relative_to, _HIDDEN))), None)


def this_command() -> list[str]:
    script = shutil.which("bessd", path=sysconfig.get_path("scripts"))
    return [script] if script else [sys.executable, "-m", "bessd"]


def _unit_word(word: str) -> str:
    word = word.replace("%", "%%")
    return f'"{word}"' if " " in word else word


def _schema_line(name: Path) -> str:
    schema = _SCHEMA_BY_FOLDER.get(name.parent.name)
    return f"# yaml-language-server: $schema={schema}\n" if schema else ""
