"""Which station and phasors of a PMU's stream stand for the grid."""

from collections.abc import Sequence
from typing import NamedTuple

from bessd.config.links import PmuSource
from bessd.devices.pmu.c37118.config import Config, PmuStation
from bessd.text import printable

_MAX_NAMES_LISTED = 40
_PHASE_MARKS = tuple(map(set, ("abc", "123", "rst", "uvw", "ryb")))


class ChannelError(Exception):
    """The settings do not single out a station and its phasors."""


class ChannelSelection(NamedTuple):
    station: int  # index within the configuration
    phasors: tuple[int, ...]  # indices within the station: one, or phases A, B and C
    description: str


def choose(config: Config, source: PmuSource, nominal_frequency_hz: float) -> ChannelSelection:
    index = _choose_station(config.stations, source)
    station = config.stations[index]
    if station.nominal_frequency_hz != nominal_frequency_hz:
        raise ChannelError(
            f"station {_label(station)} is set for {station.nominal_frequency_hz:g} Hz, "
            f"but the site is {nominal_frequency_hz:g} Hz"
        )
    phasors = _choose_phasors(station, source.phasors)
    names = _listing([_quoted(station.phasors[i].name) for i in phasors])
    used = "positive sequence of" if len(phasors) == 3 else "phasor"
    description = f"station {_label(station)}, {1 / config.period_s:g} frames/s, {used} {names}"
    return ChannelSelection(index, phasors, description)


def named_as_phases(names: Sequence[str]) -> bool:
    """As VA, VB and VC are, or UL1, UL2 and UL3, but not V1, V2 and V0."""
    letters = map(set, zip(*map(_folded, names), strict=False))
    return next((marks for marks in letters if len(marks) > 1), None) in _PHASE_MARKS


def _choose_station(stations: Sequence[PmuStation], source: PmuSource) -> int:
    if source.station is not None:
        wanted = _folded(source.station)
        found = [i for i, station in enumerate(stations) if _folded(station.name) == wanted]
        found = found or [i for i, station in enumerate(stations) if str(station.idcode) == wanted]
        trouble = "several stations match" if found else "no station matches"
        trouble += f" {_quoted(source.station)}"
    else:
        found = list(range(len(stations)))
        if len(found) > 1:
            found = [i for i in found if all(_named(stations[i], name) for name in source.phasors)]
        trouble = "set `station` to choose one"
    if len(found) != 1:
        offer = _listing([_label(station) for station in stations])
        raise ChannelError(f"{trouble}; the stations on offer are {offer}")
    return found[0]


def _choose_phasors(station: PmuStation, names: Sequence[str]) -> tuple[int, ...]:
    voltages = _voltages(station)
    if not voltages:
        raise ChannelError(f"station {_label(station)} has no voltage phasor")
    if not names and len(voltages) in (1, 3):
        return tuple(voltages)
    offer = f"station {_label(station)} offers {_listing([*map(_quoted, voltages.values())])}"
    if not names:
        raise ChannelError(f"set `phasors` to one voltage, or to three phases in order; {offer}")
    chosen: list[int] = []
    for name in names:
        found = _named(station, name)
        if len(found) != 1:
            trouble = "several voltage phasors are" if found else "no voltage phasor is"
            raise ChannelError(f"{trouble} named {_quoted(name)}; {offer}")
        if found[0] in chosen:
            raise ChannelError(f"`phasors` names {_quoted(name)} twice; {offer}")
        chosen += found
    return tuple(chosen)


def _voltages(station: PmuStation) -> dict[int, str]:
    return {i: phasor.name for i, phasor in enumerate(station.phasors) if phasor.kind == 0}


def _named(station: PmuStation, wanted: str) -> list[int]:
    return [i for i, name in _voltages(station).items() if _folded(name) == _folded(wanted)]


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def _quoted(name: str) -> str:
    return f'"{printable(name)}"'


def _label(station: PmuStation) -> str:
    return f"{_quoted(station.name)} (id {station.idcode})"


def _listing(names: Sequence[str]) -> str:
    more = len(names) - _MAX_NAMES_LISTED
    shown = ", ".join(names[:_MAX_NAMES_LISTED]) or "none"
    return f"{shown} and {more} more" if more > 0 else shown
