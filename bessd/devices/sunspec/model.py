"""One model of a device: its points by the published layout, as entries of a register map."""

import math
import struct
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from sunspec2.device import get_model_def

from bessd.config import register_map as rm
from bessd.devices.errors import DeviceError, WrongDevice
from bessd.devices.modbus.registers import decode

PORTS = 4  # of model 714: as many as one read holds
SWITCHES_WITHIN_S = 120

# How each SunSpec type is stored, and its "not implemented" value.
_TYPES = {
    "int16": ("int16", 0x8000),
    "sunssf": ("int16", 0x8000),
    "int32": ("int32", 0x8000_0000),
    "float32": ("float32", 0x7FC0_0000),
    **dict.fromkeys(("uint16", "enum16", "bitfield16"), ("uint16", 0xFFFF)),
    **dict.fromkeys(("uint32", "enum32", "bitfield32"), ("uint32", 0xFFFF_FFFF)),
}


@cache
def layout(model_id: int) -> dict[str, dict[str, Any]]:
    """The model's published points by name, each with its offset from the model's id.

    Those of model 714's ports are named as "Prt0.DCV".
    """
    group = get_model_def(model_id)["group"]
    parts = [("", group)]
    if model_id == 714:
        parts += [(f"Prt{n}.", group["groups"][0]) for n in range(PORTS)]
    points, offset = {}, 0
    for prefix, part in parts:
        for point in part["points"]:
            points[prefix + point["name"]] = point | {"offset": offset}
            offset += point["size"]
    return points


class Model(NamedTuple):
    id: int
    address: int
    words: list[int]  # as found on discovery, from its id on

    @property
    def whole(self) -> bool:
        """A model shorter than the published one may be a draft, with its points elsewhere."""
        return self.words[1] >= self.published_length

    @property
    def published_length(self) -> int:
        points = (point for point in layout(self.id).values() if point["type"] != "pad")
        return int(max(point["offset"] + point["size"] for point in points)) - 2

    def layout_error(self) -> WrongDevice:
        found = f"its model {self.id} has length {self.words[1]}, not {self.published_length}"
        return WrongDevice(f"{found}: another layout, perhaps a draft, which needs a register map")

    def spans(self, name: str) -> bool:
        """Whether the model is long enough for the point and its scale factor."""
        point = layout(self.id)[name]
        within = point["offset"] + point["size"] <= len(self.words)
        return within and ("sf" not in point or self.spans(point["sf"]))

    def raw(self, name: str) -> float:
        """As found on discovery. NaN if it is not implemented, or beyond the model's end."""
        if not self.spans(name):
            return math.nan
        point = layout(self.id)[name]
        words = self.words[point["offset"] : point["offset"] + point["size"]]
        return decode(rm.Register(**self.at(name)), words)

    def has(self, name: str) -> bool:
        """Whether the point, with its scale factor, is within the model and implemented."""
        factor = layout(self.id)[name].get("sf")
        return not math.isnan(self.raw(name)) and (not factor or self.has(factor))

    def at(self, name: str) -> dict[str, Any]:
        if not self.spans(name):
            raise self.layout_error()
        point = layout(self.id)[name]
        stored_as, sentinel = _TYPES[point["type"]]
        return {
            "address": self.address + point["offset"],
            "type": stored_as,
            "sentinels": (sentinel,),
            "group": f"model {self.id}",
            "slow": self.id == 715,
        }

    def scaled(self, name: str, scale: float = 1.0) -> dict[str, Any]:
        factor = layout(self.id)[name].get("sf")
        register = rm.Register(**self.at(factor)) if factor else None
        return self.at(name) | {"scale": scale, "scale_register": register}

    def quantity(self, name: str, scale: float = 1.0) -> rm.Measurand | None:
        """A point that is not implemented now may be later, so only its place is checked."""
        return rm.Measurand(**self.scaled(name, scale)) if self.spans(name) else None

    def symbols(self, name: str) -> dict[str, int]:
        symbols = layout(self.id)[name]["symbols"]
        # The published model 111 spells its states "ggOFF" and so on.
        return {symbol["name"].removeprefix("gg"): symbol["value"] for symbol in symbols}

    def among(self, name: str, *symbols: str, negate: bool = False) -> rm.Condition:
        values = tuple(self.symbols(name)[symbol] for symbol in symbols)
        return rm.Condition(**self.at(name), values=values, negate=negate)

    def bits(self, name: str, chosen: Callable[[str], bool]) -> rm.Condition:
        bits = tuple(bit for symbol, bit in self.symbols(name).items() if chosen(symbol))
        return rm.Condition(**self.at(name), bits=bits)

    def text(self, name: str) -> str:
        point = layout(self.id)[name]
        words = self.words[point["offset"] : point["offset"] + point["size"]]
        data = struct.pack(f">{len(words)}H", *words)
        return data.split(b"\0")[0].decode(errors="replace").strip()

    def line_voltage(
        self, between_lines: tuple[str, ...], to_neutral: tuple[str, ...]
    ) -> rm.Measurand | None:
        name = next(filter(self.has, between_lines + to_neutral), None)
        if name is None:
            raise DeviceError(f"its model {self.id} gives no AC voltage")
        return self.quantity(name, math.sqrt(3) if name in to_neutral else 1.0)

    def heartbeat(self, name: str) -> rm.Watchdog | None:
        return (
            rm.Watchdog(**self.at(name), every_ms=1000) if self.whole and self.has(name) else None
        )

    def step(self, name: str, point: str, symbol: str = "", **conditions: Any) -> rm.SequenceStep:
        """Write the symbol, or else 1."""
        write = rm.Constant(**self.at(point), value=self.symbols(point)[symbol] if symbol else 1)
        return rm.SequenceStep(name=name, write=write, within_s=SWITCHES_WITHIN_S, **conditions)
