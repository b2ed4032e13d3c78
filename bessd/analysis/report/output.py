"""Where a page or a table may be written. Checked before the work, which may take minutes."""

import os
from collections.abc import Sequence
from pathlib import Path

from bessd.analysis.stored import is_records
from bessd.errors import InputError


def check_page_path(path: Path) -> None:
    # The suffix also keeps a slip of the arguments from overwriting a recording.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html")
    _check_writable(path)


def check_output_path(path: Path, what: str, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name of {what} must end in {' or '.join(suffixes)}")
    if is_records(path) or (path.name == "memory.json" and path.exists()):
        raise InputError(f"{path}: this is one of bessd's own files; give another name")
    _check_writable(path)


def _check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write there")
