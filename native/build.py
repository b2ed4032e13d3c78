"""python -m native.build FOLDER: compiles the control cycle, and puts the libraries in FOLDER."""

import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path
from typing import Any

from mypyc.build import mypycify
from setuptools import Distribution
from setuptools.command.build_ext import build_ext

from native.lower import lowered
from native.modules import COMPILED, PACKAGES, ROOT, path_of

# It is shown no library, so the C that it writes is the same whatever versions are installed.
MYPY = "--no-site-packages --ignore-missing-imports --follow-imports=silent --config-file="
C_FLAGS = [
    "-ffp-contract=off",  # a fused multiply and add would round once, where Python rounds twice
    "-fvisibility=hidden",  # so that one module calls another directly
    "-Wno-error",
]


class OnAllCores(build_ext):
    """setuptools compiles the files of one library in turn."""

    def build_extensions(self) -> None:
        in_turn = self.compiler.compile

        def at_once(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda path: in_turn([path], **options)[0], sources))

        self.compiler.compile = at_once
        super().build_extensions()


def build(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for package, source in PACKAGES.items():
            shutil.copytree(source, package)
        paths = [path_of(module, copied=True) for module in COMPILED]
        for path in paths:
            path.write_text(lowered(path.read_text("utf-8")), "utf-8")
        paths.append(Path("bessd", "_runtime.py"))
        shutil.copy(ROOT / "native" / "runtime.py", paths[-1])
        extensions = mypycify(
            [*MYPY.split(), *map(str, paths)],
            opt_level="2",
            debug_level="0",
            multi_file=True,
            group_name="bessd",
        )
        for extension in extensions:
            extension.extra_compile_args = [*extension.extra_compile_args, *C_FLAGS]
        command = OnAllCores(Distribution({"ext_modules": extensions}))
        command.build_lib, command.parallel = str(folder), os.cpu_count()
        command.ensure_finalized()
        command.run()


if __name__ == "__main__":
    build(Path(sys.argv[1]).resolve())
