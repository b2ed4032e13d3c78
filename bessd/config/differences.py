"""Which keys differ between two sets of settings."""

from collections.abc import Iterator
from typing import Any

from bessd.config.schema import Settings


def changed_keys(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """Such as `parties[dso].may`. An entry of a list goes by its name, or else by its index."""
    if old == new:
        return
    olds, news = _entries(old), _entries(new)
    if type(old) is not type(new) or not (olds or news):
        yield key.lstrip(".")
        return
    shared = olds.keys() & news.keys()
    if [step for step in olds if step in shared] != [step for step in news if step in shared]:
        yield key.lstrip(".")  # its order, which for the parties is their rank
    for step in olds | news:
        yield from changed_keys(olds.get(step), news.get(step), key + step)


def _entries(value: Any) -> dict[str, Any]:
    if isinstance(value, Settings):
        return {f".{key}": getattr(value, key) for key in type(value).model_fields}
    if isinstance(value, tuple) and all(isinstance(each, Settings) for each in value):
        return {f"[{getattr(each, 'name', None) or n}]": each for n, each in enumerate(value)}
    return {}
