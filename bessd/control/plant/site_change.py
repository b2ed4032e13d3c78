"""A snapshot that was taken under another site file, as the controller of this one may take it.

A unit's state follows its converter, whatever the unit is now called. What was learned about a
device ends when its settings change. No latch ends here.
"""

from typing import Any, NamedTuple

from pydantic import TypeAdapter

from bessd.config.identity import (
    UnitIdentity,
    device_key,
    predecessors,
    sources_key,
    unit_identities,
)
from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.plant.connection import MeterQuality
from bessd.control.snapshot import Document

_OF_THE_CONVERTER = ("validation", "ac", "derating", "conditions", "range_due_s")
_OF_THE_BATTERY = ("validation", "dc", "battery", "conditions", "range_due_s")
_TRUSTED = (MeterQuality.GOOD, MeterQuality.UNVERIFIED)


class RemovedUnit(NamedTuple):
    """One that was latched when it left the site file. It is latched again if it returns."""

    name: str
    place: str
    latched: frozenset[Fault]


def devices_of(site: Site) -> Document:
    """For a snapshot to carry, in the form that JSON gives back."""
    meter = site.connection.meter
    return {
        "units": [list(unit) for unit in unit_identities(site)],
        "sources": sources_key(site),
        "meter": device_key(meter) if meter else "",
    }


def fitted(snapshot: Document, devices: Document) -> Document:
    """Raises `ValueError` if the snapshot is too damaged for that."""
    try:
        return _fitted(dict(snapshot), devices)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise ValueError("its units are not valid") from None


def _fitted(snapshot: Document, devices: Document) -> Document:
    new = [UnitIdentity(*unit) for unit in devices["units"]]
    if (before := snapshot.get("devices")) is None:
        return _by_name(snapshot, [unit.name for unit in new])
    old = {u.name: u for u in TypeAdapter(list[UnitIdentity]).validate_python(before["units"])}
    was = predecessors(list(old.values()), new)
    pairs = [(old[was[unit.name]], unit) for unit in new if unit.name in was]
    _fit_units(snapshot, old, new, pairs)
    _fit_orders(snapshot, {then.name: now.name for then, now in pairs})
    if before["sources"] != devices["sources"]:
        snapshot.pop("grid", None)
    if before["meter"] != devices["meter"] and "connection" in snapshot:
        snapshot["connection"] = _for_another_meter(snapshot["connection"], bool(devices["meter"]))
    return snapshot


def _by_name(snapshot: Document, names: list[str]) -> Document:
    """A restart file of format 1 does not say which converter a unit had.

    So the latch of a unit that is now named otherwise holds every unit.
    """
    if isinstance(states := snapshot.get("units"), dict):
        strays = [f for name, own in states.items() if name not in names for f in _latches(own)]
        snapshot["units"] = {name: _latching(states.get(name, {}), strays) for name in names}
    return snapshot


def _fit_units(
    snapshot: Document,
    old: dict[str, UnitIdentity],
    new: list[UnitIdentity],
    pairs: list[tuple[UnitIdentity, UnitIdentity]],
) -> None:
    states, tracked = snapshot["units"], snapshot["redistribution"]["units"]
    units = {now.name: _unit_state(states[then.name], then, now) for then, now in pairs}
    gone = old.keys() - {then.name for then, _ in pairs}
    removed: list[Document] = [
        *snapshot.get("removed", []),
        *[
            {"name": name, "place": unit.place, "latched": latched}
            for name, unit in old.items()
            if name in gone and (latched := _latches(states[name]))
        ],
    ]
    for unit in new:
        for own in [r for r in removed if r["name"] == unit.name or r["place"] == unit.place]:
            if own["place"] == unit.place or unit.name not in units:
                units[unit.name] = _latching(units.get(unit.name, {}), own["latched"])
                removed.remove(own)
    tracking = {
        # Under a new driver the converter joins anew, but it may still hold a set-point.
        now.name: _only(tracked[then.name], "read_s", "held")
        if then.driver != now.driver
        else tracked[then.name]
        for then, now in pairs
        if then.place == now.place
    }
    snapshot["units"], snapshot["removed"] = units, removed
    snapshot["redistribution"] = snapshot["redistribution"] | {"units": tracking}
    if endurance := snapshot.get("services", {}).get("endurance"):
        # Any unit that is missing here has the forecasts renewed.
        same = {then.name: now.name for then, now in pairs if then[1:] == now[1:]}
        known = [same[name] for name in endurance["units"] if name in same]
        endurance = endurance | {"units": known} if known else _without(endurance, "units")
        snapshot["services"] = snapshot["services"] | {"endurance": endurance}


def _unit_state(state: Document, then: UnitIdentity, now: UnitIdentity) -> Document:
    if then.driver != now.driver:
        return _latching(_only(state, "error"), _latches(state))
    if then.converter != now.converter:
        state = _without(state, *_OF_THE_CONVERTER)
    return _without(state, *_OF_THE_BATTERY) if then.battery != now.battery else state


def _fit_orders(snapshot: Document, names: dict[str, str]) -> None:
    """The holds on a unit go with it, and end when it is removed."""
    orders = [
        order | {"unit": names.get(order["unit"])}
        for order in snapshot["arbiter"]["orders"]
        if order["unit"] is None or order["unit"] in names
    ]
    snapshot["arbiter"] = snapshot["arbiter"] | {"orders": orders}


def _for_another_meter(state: Document, metered: bool) -> Document:
    """The new meter has to prove itself.

    The other power is the site's, and not the meter's. So its estimate stays if the old meter was
    sound, and regulation and the limits go on without a step.
    """
    sound = metered and state.get("status", {}).get("quality") in _TRUSTED
    of_an_axis = ("output", "other", "compensation") if sound else ("output",)
    axes = {axis: _only(state[axis], *of_an_axis) for axis in "pq" if axis in state}
    return _only(state, "latched", *(["range", "request"] if sound else [])) | axes


def _latches(state: Any) -> list[str]:
    return list(state.get("supervisor", {}).get("latched", []))


def _latching(state: Document, faults: list[str]) -> Document:
    if not faults:
        return state
    supervisor = state.get("supervisor", {}) | {"latched": [*_latches(state), *faults]}
    return state | {"supervisor": supervisor}


def _only(state: Document, *keys: str) -> Document:
    return {key: value for key, value in state.items() if key in keys}


def _without(state: Document, *keys: str) -> Document:
    return {key: value for key, value in state.items() if key not in keys}
