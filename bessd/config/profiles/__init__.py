"""The bundled profiles: register maps of real equipment, in a folder for each role."""

import difflib
import os
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import PlainValidator, ValidationInfo

from bessd.config.register_map import RegisterMap
from bessd.config.schema import hint, load

Role = Literal["converter", "battery", "meter"]
ROLES: tuple[Role, ...] = get_args(Role)


@cache
def files(role: Role) -> dict[str, Path]:
    """By name. A device that is converter and battery in one has a file in both folders."""
    return {path.stem: path for path in sorted(Path(__file__).with_name(role).glob("*.yaml"))}


@cache
def bundled(role: Role, name: str) -> RegisterMap:
    return load(files(role)[name], RegisterMap)


def nearest(name: str, names: list[str]) -> str | None:
    """Part of a name, such as the maker's alone, is a better clue than its likeness to others."""
    name = name.lower()
    within = [each for each in names if len(name) > 2 and name in each]
    spellings = {part: each for each in names for part in (each.split("-")[0], each)}
    alike = difflib.get_close_matches(name[:100], spellings, n=1)
    return within[0] if within else spellings[alike[0]] if alike else None


def _resolve(role: Role, value: Any, info: ValidationInfo) -> RegisterMap | None:
    """The context collects the maps. Where it has one already, no file is read."""
    if isinstance(value, RegisterMap):
        return _connected(value, info)
    maps: dict[str, RegisterMap | None] = (info.context or {}).get("maps", {})
    if (key := f"{role} {value}") not in maps:
        maps[key] = _find(role, value, info)
    return _connected(maps[key], info)


def _connected(map_: RegisterMap | None, info: ValidationInfo) -> RegisterMap | None:
    """The map without the optional endpoints that the device's `modbus` leaves out."""
    if not (modbus := (info.data or {}).get("modbus")):
        return map_
    given = {each.name for each in modbus.endpoints}
    known = {each.name: each for each in map_.endpoints} if map_ else {}
    for name in sorted(given - known.keys()):
        raise ValueError(f"it has no endpoint {name!r}{hint(name, [*known]) if known else ''}")
    absent = [each for name, each in known.items() if name not in given and each.unit is None]
    for each in absent:
        if not each.optional:
            raise ValueError(f"say in modbus.endpoints where its endpoint {each.name!r} is")
    return _without(map_, frozenset(each.name for each in absent)) if map_ and absent else map_


_without = lru_cache(maxsize=16)(RegisterMap.without)  # so that like units share one


def _find(role: Role, value: Any, info: ValidationInfo) -> RegisterMap | None:
    choices = "should be sunspec, a name from `bessd profiles`, or the path of a register map"
    if not isinstance(value, str):
        raise ValueError(choices)
    if (name := value.lower()) == "sunspec":
        return None
    path = (info.context or {}).get("folder", Path()) / value
    if os.path.isfile(path):  # noqa: PTH113  # Path.is_file raises for a name too long
        return load(path, RegisterMap)
    if name in files(role):
        return bundled(role, name)
    if other := next((each for each in ROLES if name in files(each)), None):
        raise ValueError(f"{name} is a {other}; for a {role}, choose from {', '.join(files(role))}")
    if "/" not in name and (near := nearest(name, ["sunspec", *files(role)])):
        raise ValueError(f"no profile or file is named {value[:60]!r}; did you mean {near}?")
    raise ValueError(f"{choices}: no file {path}")


def _validator(role: Role) -> PlainValidator:
    return PlainValidator(partial(_resolve, role), json_schema_input_type=str)


# None stands for SunSpec, whose map is discovered from the device.
ConverterProfile = Annotated[RegisterMap | None, _validator("converter")]
BatteryProfile = Annotated[RegisterMap | None, _validator("battery")]
MeterProfile = Annotated[RegisterMap | None, _validator("meter")]
