"""Which devices of two site files are the same, and whether their settings are.

A setting that has its default is left out of a checksum, so a release may add settings.
"""

import json
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from bessd.config.connection import Meter
from bessd.config.links import MeterSource
from bessd.config.schema import Settings
from bessd.config.site import Site, place_of
from bessd.config.unit import Battery, Converter

# A link takes these without being closed.
OF_AN_OPEN_LINK = {"timeout_ms", "pause_ms", "connect_pause_ms", "single_connection"}


class UnitIdentity(NamedTuple):
    name: str
    place: str  # its converter's address and Modbus unit id, by which it is recognised
    driver: str  # how its converter's registers are reached and read
    converter: str  # these two cover all that is said of the device
    battery: str


def unit_identities(site: Site) -> list[UnitIdentity]:
    return [
        UnitIdentity(
            unit.name,
            " ".join(map(str, place_of(unit.converter.modbus))),
            driver_key(unit.converter),
            device_key(unit.converter),
            device_key(unit.battery),
        )
        for unit in site.units
    ]


def predecessors(old: Sequence[UnitIdentity], new: Sequence[UnitIdentity]) -> dict[str, str]:
    """For each new name, the old unit with the same converter, or else with the same name."""
    by_place = {unit.place: unit.name for unit in old}
    found = {unit.name: by_place[unit.place] for unit in new if unit.place in by_place}
    spare = {unit.name for unit in old} - set(found.values())
    return {unit.name: unit.name for unit in new if unit.name in spare} | found


def new_names(old: Sequence[UnitIdentity], new: Sequence[UnitIdentity]) -> dict[str, str]:
    """For each old unit that has a successor."""
    return {then: now for now, then in predecessors(old, new).items()}


def leaving(old: Sequence[UnitIdentity], new: Sequence[UnitIdentity]) -> list[str]:
    """The units that must go to zero: their converters are removed, or get another driver."""
    kept = {(unit.place, unit.driver) for unit in new}
    return [unit.name for unit in old if (unit.place, unit.driver) not in kept]


def driver_key(device: Converter | Battery | MeterSource | Meter) -> str:
    """One driver can go on from one site file to the next only while this stays the same."""
    signs = sorted(getattr(device, "invert", ()))
    return _crc([_dump(device.modbus, OF_AN_OPEN_LINK), _profile_key(device.profile), signs])


def device_key(device: Converter | Battery | MeterSource | Meter) -> str:
    return _crc([driver_key(device), _dump(device, {"modbus", "profile"})])


def sources_key(site: Site) -> str:
    sources = site.grid.sources
    keys = [device_key(s) if isinstance(s, MeterSource) else _dump(s, set()) for s in sources]
    return _crc([keys, site.grid.nominal_frequency_hz, site.grid.nominal_voltage_v])


@lru_cache(maxsize=16)  # many units share one
def _profile_key(profile: Settings | None) -> str:
    return _crc(_dump(profile, set())) if profile else ""


def _dump(settings: Settings, without: set[str]) -> object:
    return settings.model_dump(exclude=without, exclude_defaults=True, warnings=False)


def _crc(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=_in_order)
    return f"{zlib.crc32(text.encode()):08x}"


def _in_order(value: object) -> object:
    return sorted(map(str, value)) if isinstance(value, frozenset | set) else str(value)
