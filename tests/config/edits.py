"""A clean file with one thing changed, and the message that it earns."""

import pytest

from bessd.config.schema import load
from bessd.errors import InputError


def edited(folder, source, old, new):
    """The new file, and the line on which the change begins."""
    text = source.read_text()
    line = text[: text.index(old)].count("\n") + 1
    path = folder / source.name
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return path, line


def refusal(path, model):
    with pytest.raises(InputError) as raised:
        load(path, model)
    assert "\n" not in str(raised.value)
    return str(raised.value)
