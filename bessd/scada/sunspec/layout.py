"""Where each SunSpec point lies, and scale factors that fit the plant's size."""

import math
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

from sunspec2.device import get_model_def

from bessd.config.site import Site
from bessd.devices.sunspec.chain import END, MARKER

BASE = 40000
MODELS = (1, 701, 702, 704, 713, 715, 802)
HEADROOM = 2.0  # a meter may see more than the plant's own power

Value = float | str  # in the point's own unit; or a text, or the name of a symbol


class SunSpecPoint(NamedTuple):
    name: str  # such as 704.WSet
    address: int
    size: int
    type: str
    exponent: int  # of its scale factor
    definition: dict[str, Any]

    @property
    def signed(self) -> bool:
        return self.type.startswith(("int", "sunssf", "pad"))

    @property
    def symbols(self) -> dict[str, int]:
        return {each["name"]: each["value"] for each in self.definition.get("symbols", ())}

    def encode(self, value: Value) -> bytes:
        """What is unknown, or does not fit, reads as "not implemented"."""
        if self.type == "string":
            text = str(value).encode()[: 2 * self.size].decode(errors="ignore")
            return text.encode().ljust(2 * self.size, b"\0")
        raw = self.symbols[value] if isinstance(value, str) else value / 10.0**self.exponent
        span = 1 << (16 * self.size - self.signed)
        if not (1 - span if self.signed else 0) <= raw <= span - 2:
            return self.blank
        return round(raw).to_bytes(2 * self.size, signed=self.signed)

    def decode(self, data: bytes) -> Value:
        """An enumeration's value that has no symbol stays a number."""
        raw = int.from_bytes(data, signed=self.signed)
        names = {value: name for name, value in self.symbols.items()}
        return names.get(raw, raw * 10.0**self.exponent)

    @property
    def blank(self) -> bytes:
        if self.signed:
            return b"\x80".ljust(2 * self.size, b"\0")
        return (b"\0\0" if self.type == "string" else b"\xff\xff") * self.size


class SunSpecLayout:
    def __init__(self, site: Site) -> None:
        factors = _scale_factors(site)
        self.points: dict[str, SunSpecPoint] = {}
        self.fixed: dict[str, Value] = dict(factors)  # the values that the layout itself settles
        address = BASE + len(MARKER)
        for model in MODELS:
            start = address
            for each in _definitions(get_model_def(model)["group"]):
                name, exponent = f"{model}.{each['name']}", factors.get(f"{model}.{each.get('sf')}")
                point = SunSpecPoint(name, address, each["size"], each["type"], exponent or 0, each)
                self.points[name], address = point, address + point.size
            self.fixed |= {f"{model}.ID": model, f"{model}.L": address - start - 2}
        blanks = b"".join(point.blank for point in self.points.values())
        self.blank = struct.pack(">2H", *MARKER) + blanks + struct.pack(">2H", END, 0)

    def put(self, image: bytearray, values: dict[str, Value]) -> None:
        for name, value in values.items():
            point = self.points[name]
            start = 2 * (point.address - BASE)
            image[start : start + 2 * point.size] = point.encode(value)


def _definitions(group: dict[str, Any], prefix: str = "") -> Iterable[dict[str, Any]]:
    for point in group["points"]:
        yield point | {"name": prefix + point["name"]}
    for inner in group.get("groups", ()):
        yield from _definitions(inner, f"{inner['name']}.")


def _scale_factors(site: Site) -> dict[str, int]:
    watts, units = 1000 * site.rating_kva, site.units
    watt_hours = 1000 * sum(unit.battery.capacity_kwh for unit in units)
    lowest_v = min(unit.battery.model[0].e_v for unit in units)
    highest_v = max(unit.converter.dc_voltage_v.max for unit in units)
    ac_v = site.grid.nominal_voltage_v
    by_points = {
        "701.W_SF 701.VA_SF 701.Var_SF 802.W_SF": _fitting(watts, 15),
        "702.W_SF 702.VA_SF 702.Var_SF 802.WChaDisChaMax_SF": _fitting(watts, 16),
        "704.WSet_SF 704.VarSet_SF": max(_fitting(watts, 31), 0),
        "701.V_SF 702.V_SF": _fitting(ac_v, 16),
        "701.A_SF": _fitting(watts / ac_v / math.sqrt(3), 15),
        "713.WH_SF 802.WHRtg_SF": _fitting(watt_hours, 16),
        "802.AHRtg_SF": _fitting(watt_hours / lowest_v, 16),
        "802.V_SF": _fitting(highest_v, 16),
        "802.A_SF": _fitting(watts / lowest_v, 15),
        "802.AMax_SF": _fitting(watts / lowest_v, 16),
        "701.TotWh_SF": 0,
        "802.CellV_SF": -3,  # mandatory, although no cell's voltage is given
        "701.Hz_SF": -3,
        "704.WMaxLimPct_SF 704.WSetPct_SF 704.VarSetPct_SF 713.Pct_SF 802.SoC_SF": -2,
    }
    return {name: exponent for names, exponent in by_points.items() for name in names.split()}


def _fitting(largest: float, bits: int) -> int:
    """The finest scale factor at which this value fits, within SunSpec's range."""
    return min(max(math.ceil(math.log10(HEADROOM * largest / (2**bits - 2))), -10), 10)
