"""Puts the compiled cycle into a wheel, if it can be built here.

BESSD_COMPILE=1 makes a failure to compile an error, and BESSD_COMPILE=0 does not try.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TOOLS = ["mypy==2.5.0", "setuptools>=70.1"]  # the one mypyc that the tests have run on


def lacking() -> str | None:
    """What stands in the way of compiling."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if os.name != "posix" or not shutil.which(compiler):
        return f"there is no C compiler ({compiler})"
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        return "Python's C headers are not installed"
    return None


def wish() -> str:
    if (asked := os.environ.get("BESSD_COMPILE", "")) not in ("", "0", "1"):
        raise ValueError(f"BESSD_COMPILE is {asked!r}: set it to 1 or 0, or leave it out")
    return asked


class Compile(BuildHookInterface):  # type: ignore[type-arg]  # its versions differ in these
    def dependencies(self) -> list[str]:
        return [] if wish() == "0" or lacking() else TOOLS

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable" or wish() == "0":  # an edit must never be hidden by a library
            return
        self._built = TemporaryDirectory()  # deleted as the build ends
        folder = Path(self._built.name)
        if reason := lacking() or self._failure_in(folder):
            if wish() == "1":
                raise RuntimeError(f"bessd cannot be compiled: {reason}")
            self.app.display_warning(f"bessd will run as plain Python: {reason}")
            return
        build_data.update(pure_python=False, infer_tag=True)
        for library in folder.rglob("*.so"):
            build_data["force_include"][str(library)] = library.relative_to(folder).as_posix()

    def _failure_in(self, folder: Path) -> str | None:
        command = [sys.executable, "-B", "-m", "native.build", str(folder)]
        own = os.environ | {"PYTHONSAFEPATH": ""}  # or Python would not look in the source's folder
        done = subprocess.run(command, cwd=self.root, env=own, capture_output=True, text=True)
        return f"the compiler failed\n{done.stdout}{done.stderr}" if done.returncode else None
