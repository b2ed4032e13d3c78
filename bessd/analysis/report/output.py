"""Where a page may be written. Checked before the work, which may take minutes."""

import os
from pathlib import Path

from bessd.errors import InputError


def check_page_path(path: Path) -> None:
    # The suffix also keeps a slip of the arguments from overwriting a recording.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write there")
