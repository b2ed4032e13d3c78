"""A restart file of format 1, as the snapshot that format 2 would hold."""

from collections.abc import Callable
from typing import Any

from bessd.control.faults import Fault
from bessd.control.plant.commands import HTTP, PLANT_STOP, Quantity
from bessd.control.snapshot import Document

OF_THE_PLANT = [str(Fault.METER_REVERSED)]  # format 1 latched it on every unit
NO_UNIT = ""  # the latches of a unit that the site lacks hold every unit


def migrated(saved: Document) -> Document:
    """A part that cannot be read becomes one that is not valid, and the others are kept."""

    def part(convert: Callable[[Document], Any]) -> Any:
        try:
            return convert(saved)
        except (LookupError, TypeError, ValueError, AttributeError):
            return None

    return {
        "version": 1,
        "site": saved.get("site"),
        "clock": {"now_s": 0.0},
        "units": part(_units),
        "connection": part(lambda it: {"latched": [f for f in it["latched"] if f in OF_THE_PLANT]}),
        "arbiter": part(_arbiter),
        "services": part(_services),
    }


def _units(saved: Document) -> Document:
    latched = {name: own["latched"] for name, own in (saved.get("units") or {}).items()}
    placed = [fault for faults in latched.values() for fault in faults]
    latched[NO_UNIT] = [fault for fault in saved["latched"] if fault not in placed]
    return {
        name: {"supervisor": {"latched": [f for f in faults if f not in OF_THE_PLANT]}}
        for name, faults in latched.items()
    }


def _arbiter(saved: Document) -> Document:
    def order(quantity: str, master: str, unit: str | None, legs: Any, sender: str = "") -> Any:
        return {
            "quantity": quantity,
            "master": master,
            "sender": sender,
            "unit": unit,
            "legs": legs,
        }

    orders = [
        order(o["quantity"], o["master"], None, legs, o["sender"])
        for o in saved.get("orders", [])
        if (legs := list(zip(o["ends_in_s"], o["values"], strict=True)))
    ]
    # What IEC 104's connections renewed is now untimed, and lapses when its sender is lost.
    contacts = []
    for own in (order for order in orders if order["master"] == "iec104"):
        (end_s, value), sender = own["legs"][-1], own["sender"]
        contacts.append((f"iec104:{sender}", "iec104", sender, "-inf", end_s))
        own["legs"] = [("inf", value)]
    for unit, own in (*(saved.get("units") or {}).items(), (None, saved)):
        orders.append(order(Quantity.PAUSE, HTTP, unit, [(own["pause_left_s"], 1)]))
    for unit in saved.get("held_at_zero", []):
        orders.append(order(Quantity.STOP, PLANT_STOP, unit, [("inf", 1)]))
    return {"orders": orders, "presence": {"contacts": contacts}}


def _services(saved: Document) -> Document:
    numbered = enumerate(saved["services"])
    states = {f"{own['kind']}/{index}": {"retained": own["memory"]} for index, own in numbered}
    return {"scheduler": {"services": states}}
