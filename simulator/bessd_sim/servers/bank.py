"""A device's registers: what a read finds in them, and what a write does."""

import math
from abc import ABC, abstractmethod

from bessd_sim.servers.devices import SimulatedDevice

# Measurements that follow from others, and the one whose size each has.
_SIZED_AS = {
    **dict.fromkeys(("charge_limit_kw", "discharge_limit_kw", "p_dc_kw"), "p_kw"),
    **dict.fromkeys(("dc_min_v", "dc_max_v"), "v_dc_v"),
}


class Bank(ABC):
    def __init__(self, device: SimulatedDevice) -> None:
        self.device = device
        self.words: dict[int, dict[int, int]] = {3: {}, 4: {}}  # by read function, then address
        self.writable: set[int] = set()
        self.wide: set[tuple[int, int]] = set()  # where 32-bit values begin
        self.settings: set[int] = set()  # a real device may keep these in flash
        self.other_units: dict[int, Bank] = {}  # what the device serves at further unit ids
        self.endpoints: dict[str, Bank] = {}  # and at the further endpoints of its map
        self.can_be_started = False
        self.tripped = False  # in a fault that stays until it is reset

    @abstractmethod
    def refresh(self) -> None:
        """Bring `words` up to date with the plant."""

    def before_read(self, addresses: range) -> None:
        self.refresh()

    @abstractmethod
    def written(self, addresses: range) -> None:
        """Act on holding registers that have just been stored."""

    def tick(self) -> None:
        """What the device does when nobody is talking to it."""
        self.device.tick()
        if self.device.once("trip"):
            self.tripped = True
            self.switch(on=False)

    def measurements(self) -> dict[str, float]:
        values, window = (
            self.device.measurements(),
            self.device.unit.settings.converter.dc_voltage_v,
        )
        if "v_dc_v" not in values:
            return values
        kilovolts = values["v_dc_v"] / 1000
        return values | {
            "p_dc_kw": values["i_dc_a"] * kilovolts,
            "charge_limit_kw": values["charge_limit_a"] * kilovolts,
            "discharge_limit_kw": values["discharge_limit_a"] * kilovolts,
            "dc_min_v": window.min,
            "dc_max_v": window.max,
        }

    def largest(self, name: str) -> float:
        return self.device.largest(_SIZED_AS.get(name, name))

    def flags(self) -> frozenset[str]:
        return self.device.flags() | ({"fault"} if self.tripped else set())

    def switch(self, *, on: bool) -> None:
        """Start or stop on command. Nothing starts in alarm, nor a converter with no DC."""
        device = self.device
        no_dc = device.name == "converter" and "bms_stopped" in device.faults
        if not (on and (no_dc or "fault" in self.flags())):
            device.simulation.switch(device.unit, device.name, on)


def exponent_for(largest_value: float, largest_raw: float, finest: int = -3) -> int:
    """The finest power of ten with which the value still fits."""
    return max(finest, math.ceil(math.log10(largest_value / largest_raw)))
