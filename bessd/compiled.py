"""Whether this install has the compiled control cycle, which is built whole or not at all."""

from importlib.util import find_spec


def is_compiled() -> bool:
    return find_spec("bessd._runtime") is not None
