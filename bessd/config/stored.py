"""A site as the input log holds it: the values of its file and of its register maps.

It has no comments. It names the files of tokens and keys, but holds nothing of what is in them.
"""

from typing import Any

from bessd.config.register_map import RegisterMap
from bessd.config.schema import source_of
from bessd.config.site import Site
from bessd.config.yaml_tree import scalar

_SPELLED = "="  # the key of a number whose spelling may matter: a site named 007 is not 7


def stored_site(site: Site) -> dict[str, Any] | None:
    """JSON can hold it. None for a site that was not read from a file."""
    if not (source := source_of(site)):
        return None
    maps = {name: source_of(own) for name, own in source.maps.items() if own}
    return {
        "site": _stored(source.data),
        "maps": {name: _stored(own.data) for name, own in maps.items() if own},
    }


def restored_site(stored: dict[str, Any]) -> Site:
    """It opens no file. Raises ValueError, or another error if `stored` has been damaged."""
    maps = {name: RegisterMap.model_validate(_read(own)) for name, own in stored["maps"].items()}
    return Site.model_validate(_read(stored["site"]), context={"maps": maps})


def _stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _stored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_stored(item) for item in value]
    if spelling := getattr(value, "spelling", None):
        number = int(value) if isinstance(value, int) else float(value)
        return number if repr(number) == spelling else {_SPELLED: spelling}
    return value


def _read(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {_SPELLED}:
            return scalar(value[_SPELLED])
        return {key: _read(item) for key, item in value.items()}
    return [_read(item) for item in value] if isinstance(value, list) else value
