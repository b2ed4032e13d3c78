"""SunSpec devices, laid out from the published model definitions."""

import math
import struct
from typing import Any

from sunspec2 import mb
from sunspec2.device import get_model_def

from bessd_sim.servers.bank import Bank, exponent_for
from bessd_sim.servers.devices import PHASES, SimulatedBms, SimulatedDevice, SimulatedMeter
from bessd_sim.servers.layout import BASE
from bessd_sim.servers.nameplate import nameplate

_LARGEST_RAW = {"int16": 32767, "uint16": 65534, "int32": 2**31 - 1, "uint32": 2**32 - 2}


class SunSpecBank(Bank):
    """Points are named "model.point". All start as "not implemented"."""

    def __init__(
        self,
        device: SimulatedDevice,
        model_ids: tuple[int, ...],
        after: "SunSpecBank | None" = None,
    ) -> None:
        super().__init__(device)
        self._points: dict[str, dict[str, Any]] = {}
        self._names: dict[int, str] = {}  # by the address of each register
        self._measured: dict[str, tuple[str, float]] = {}  # point: measurement, point's units in it
        self._rated: dict[str, float] = {}
        self._extra: int | None = None  # on each scale factor
        self._exponents: dict[str, int] = {}
        self._stored: dict[str, float | str] = {}
        self._decoded: dict[str, int] = {}
        self._counted: list[tuple[str, str, float, float]] = []  # `_measured`, and what a count is
        self._flags_shown: frozenset[str] | None = None
        holding = self.words[3]
        if after:  # continue its chain, in place of its end marker
            base = max(after.words[3]) - 1
            del after.words[3][base], after.words[3][base + 1]
        else:
            base = BASE
            holding.update({base: 0x5375, base + 1: 0x6E53})
        for model_id in (1, *model_ids):
            start, group = base + len(holding), get_model_def(model_id)["group"]
            for part in (group, *group.get("groups", ())):
                for point in part["points"]:
                    prefix = model_id if part is group else part["name"]
                    self._add(model_id, f"{prefix}.{point['name']}", point, base)
            self.put(f"{model_id}.ID", model_id)
            self.put(f"{model_id}.L", base + len(holding) - start - 2)
        holding.update({base + len(holding): 0xFFFF, base + len(holding) + 1: 0})
        for name, text in (("Mn", "bessd-sim"), ("Md", device.name), ("Vr", "1"), ("SN", "0")):
            self.put(f"1.{name}", text)

    def _add(self, model_id: int, name: str, point: dict[str, Any], base: int) -> None:
        address = base + len(self.words[3])
        # The published model 111 spells its states "ggOFF" and so on.
        values = {s["name"].removeprefix("gg"): s["value"] for s in point.get("symbols", ())}
        self._points[name] = point | {"address": address, "values": values, "model": model_id}
        self._names.update(dict.fromkeys(self.addresses(name), name))
        if point.get("access") == "RW":
            self.writable.update(range(address, address + point["size"]))
        if point["size"] == 2:
            self.wide.add((3, address))
        self.put(name, math.nan)

    def put(self, name: str, raw: float | str) -> None:
        if self._stored.get(name) == raw:
            return
        self._stored[name], point = raw, self._points[name]
        self._decoded.pop(name, None)
        kind, size = point["type"], point["size"]
        if size == 1 and kind in _LARGEST_RAW and isinstance(raw, float) and 0 <= raw < 32767:
            self.words[3][point["address"]] = round(raw)  # the usual case, made quick
            return
        if isinstance(raw, str):
            data = raw.encode().ljust(2 * size, b"\0")
        elif math.isnan(raw):
            data = mb.create_unimpl_value(kind, len=2 * size)
        elif kind == "float32":
            data = struct.pack(">f", raw)
        else:
            most = _LARGEST_RAW.get(kind, math.inf)  # a real device saturates
            data = mb.point_type_info[kind].to_data(
                int(min(max(round(raw), -most), most)), 2 * size
            )
        self.words[3].update(enumerate(struct.unpack(f">{size}H", data), point["address"]))

    def get(self, name: str) -> int:
        if name not in self._decoded:
            point = self._points[name]
            words = [self.words[3][point["address"] + offset] for offset in range(point["size"])]
            data = struct.pack(f">{len(words)}H", *words)
            signed = point["type"].startswith(("int", "sunssf"))
            self._decoded[name] = int.from_bytes(data, signed=signed)
        return self._decoded[name]

    def addresses(self, name: str) -> set[int]:
        point = self._points[name]
        return set(range(point["address"], point["address"] + point["size"]))

    def symbol(self, name: str, symbol: str) -> int:
        return int(self._points[name]["values"][symbol])

    def show(self, name: str, symbol: str) -> None:
        self.put(name, self.symbol(name, symbol))

    def show_bits(self, name: str, **bits: bool) -> None:
        self.put(name, sum(1 << self.symbol(name, symbol) for symbol, on in bits.items() if on))

    def measure(self, name: str, measurement: str, units: float = 1.0) -> None:
        self._measured[name] = measurement, units
        if factor := self._factor_of(name):
            most = self.largest(measurement) * units
            self._exponents[factor] = exponent_for(most, _LARGEST_RAW[self._points[name]["type"]])

    def show_nameplate(self) -> None:
        """Called after `measure`, as a rating may share a measurement's scale factor."""
        for name, value in nameplate(self.device.unit.settings).items():
            if name in self._points and (factor := self._factor_of(name)):
                self._rated[name] = value
                finest = exponent_for(max(value, 1), _LARGEST_RAW["uint16"])
                self._exponents.setdefault(factor, finest)

    def _factor_of(self, name: str) -> str | None:
        factor = self._points[name].get("sf")
        return f"{self._points[name]['model']}.{factor}" if factor else None

    def asked(self, addresses: range, name: str, symbol: str = "") -> bool:
        """Whether that write gave the point this symbol, or else 1."""
        wanted = self.symbol(name, symbol) if symbol else 1
        return self._points[name]["address"] in addresses and self.get(name) == wanted

    def refresh(self) -> None:
        if (extra := self.device.extra_exponent()) != self._extra:
            self._rescale(extra)
        values, flags = self.measurements(), self.flags()
        for name, measurement, units, count in self._counted:
            self.put(name, values.get(measurement, math.nan) * units / count)
        if flags != self._flags_shown:
            self._flags_shown = flags
            self.show_flags(flags)

    def show_flags(self, flags: frozenset[str]) -> None:
        """Whenever they have changed."""

    def _rescale(self, extra: int) -> None:
        self._extra, self._counted = extra, []
        for name, exponent in self._exponents.items():
            self.put(name, exponent + extra)
        for name, (measurement, units) in self._measured.items():
            factor = self._factor_of(name)
            count = 10.0 ** (self._exponents[factor] + extra) if factor else 1.0
            self._counted.append((name, measurement, units, count))
        for name, value in self._rated.items():
            self.put(name, value / 10.0 ** self.get(str(self._factor_of(name))))

    def written(self, addresses: range) -> None:
        for address in addresses:
            self._stored.pop(self._names[address], None)
            self._decoded.pop(self._names[address], None)


class SunSpecBms(SunSpecBank):
    def __init__(self, device: SimulatedBms, after: SunSpecBank | None = None) -> None:
        super().__init__(device, (802,), after)
        self.can_be_started = True
        self.measure("802.SoC", "soc_pct")
        self.measure("802.V", "v_dc_v")
        self.measure("802.A", "i_dc_a")
        self.measure("802.AChaMax", "charge_limit_a")
        self.measure("802.ADisChaMax", "discharge_limit_a")
        self.measure("802.Hb", "heartbeat")
        self.show_nameplate()
        self.show("802.Typ", "LITHIUM_ION")
        self.put("802.CtrlHb", 0)

    def show_flags(self, flags: frozenset[str]) -> None:
        self.show("802.State", "DISCONNECTED" if "stopped" in flags else "CONNECTED")
        self.show_bits(
            "802.Evt1", OVER_TEMP_ALARM="fault" in flags, OVER_TEMP_WARNING="warning" in flags
        )
        self.show("802.LocRemCtl", "LOCAL" if "local" in flags else "REMOTE")

    def refresh(self) -> None:
        super().refresh()
        # After the draft's 20 registers, where State would be, a vendor's model fills the rest.
        draft = self.device.has("draft_model")
        self.put("802.L", 20 if draft else 62)
        if draft:
            self.put("802.State", 64999)
            self.put("802.StateVnd", 40)
            self._flags_shown = None

    def written(self, addresses: range) -> None:
        super().written(addresses)
        for symbol in ("CONNECT", "DISCONNECT"):
            if self.asked(addresses, "802.SetOp", symbol):
                self.switch(on=symbol == "CONNECT")
        if self.asked(addresses, "802.AlmRst"):
            self.tripped = False
            self.put("802.AlmRst", 0)


class SunSpecStorage(SunSpecBank):
    """The battery as a converter shows it, on its one DC port."""

    def __init__(self, device: SimulatedBms, after: SunSpecBank | None = None) -> None:
        super().__init__(device, (713, 714), after)
        self.measure("713.SoC", "soc_pct")
        self.measure("Prt.DCV", "v_dc_v")
        self.measure("714.DCW", "p_dc_kw", 1000)
        self.show_nameplate()
        self.put("714.NPrt", 1)
        self.show("Prt.PrtTyp", "ESS")

    def show_flags(self, flags: frozenset[str]) -> None:
        self.show(
            "713.Sta", "ERROR" if "fault" in flags else "WARNING" if "warning" in flags else "OK"
        )


class SunSpecMeter(SunSpecBank):
    def __init__(
        self, device: SimulatedMeter, after: SunSpecBank | None = None, model: int = 213
    ) -> None:
        super().__init__(device, (model,), after)
        self._event = f"{model}.Evt"
        self.measure(f"{model}.Hz", "frequency_hz")
        self.measure(f"{model}.W", "p_kw", 1000)
        self.measure(f"{model}.VAR", "q_kvar", 1000)
        self.measure(f"{model}.PhV", "v_ac_v", 1 / math.sqrt(3))
        self.measure(f"{model}.PPV", "v_ac_v")
        for letter, phase in zip("ABC", PHASES, strict=True):
            self.measure(f"{model}.PhVph{letter}", phase)
        if model == 203 and (meter := device.plant.connection.meter):
            self._exponents["203.W_SF"] = meter.exponent

    def show_flags(self, flags: frozenset[str]) -> None:
        self.show_bits(self._event, M_EVENT_Power_Failure="power_invalid" in flags)
