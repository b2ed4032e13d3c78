"""What a SunSpec converter and battery say of themselves, by read requests only."""

import math
from collections.abc import Iterable
from functools import partial

from bessd.commissioning.draft import BatteryNameplate, ConverterNameplate
from bessd.config.links import Modbus
from bessd.devices.errors import DeviceError
from bessd.devices.modbus.client import ModbusClient
from bessd.devices.modbus.link import Link
from bessd.devices.modbus.registers import power_of_ten
from bessd.devices.sunspec.chain import INVERTERS, ModelChain, discover
from bessd.devices.sunspec.model import layout

TIMEOUT_MS = 1000  # no cycle is waiting


async def read_chain(modbus: Modbus) -> ModelChain:
    link = Link(modbus.model_copy(update={"timeout_ms": TIMEOUT_MS}))
    try:
        return await discover(partial(ModbusClient(link, modbus).explore, 3))
    finally:
        link.close()


def converter_nameplate(chain: ModelChain) -> ConverterNameplate:
    _require(chain, "converter", 701, 702, 120, 121, *INVERTERS)
    first, least = partial(_first, chain), partial(_least_kilo, chain)
    watts = "702.WMaxRtg", "702.WMax", "120.WRtg", "121.WMax"
    between_v = first("701.LLV", *_each("PPVphAB"))
    to_neutral_v = first("701.LNV", *_each("PhVphA"))
    return ConverterNameplate(
        name=chain.name("Mn", "Md").strip(),
        rating_kva=least("702.VAMaxRtg", "120.VARtg"),
        s_max_kva=least("702.VAMax", "121.VAMax"),
        discharge_kw=least(*watts, "702.WDisChaRteMaxRtg", "702.WDisChaRteMax", "120.MaxDisChaRte"),
        charge_kw=least(*watts, "702.WChaRteMaxRtg", "702.WChaRteMax", "120.MaxChaRte"),
        inject_kvar=least("702.VarMaxInjRtg", "702.VarMaxInj", "120.VArRtgQ1", "121.VArMaxQ1"),
        absorb_kvar=least("702.VarMaxAbsRtg", "702.VarMaxAbs", "120.VArRtgQ4", "121.VArMaxQ4"),
        nominal_v=first("702.VNom", "702.VNomRtg", "121.VRef"),
        v_ac_v=between_v or (to_neutral_v and math.sqrt(3) * to_neutral_v),
        frequency_hz=first("701.Hz", *_each("Hz"), "121.ECPNomHz"),
    )


def battery_nameplate(chain: ModelChain, converter: ModelChain) -> BatteryNameplate:
    """A converter may know what its battery does not say."""
    _require(chain, "battery", 802, 713)
    first = partial(_first, chain)
    watt_hours = first("802.WHRtg", "713.WHRtg") or _first(converter, "713.WHRtg", "120.WHRtg")
    bank = chain.models.get(802)
    return BatteryNameplate(
        name=chain.name("Mn", "Md").strip(),
        energy_kwh=watt_hours and watt_hours / 1000,
        ah=first("802.AHRtg") or _first(converter, "120.AhrRtg"),
        v_dc_v=first("802.V") or _first(converter, *_each("DCV")),
        v_min_v=first("802.VMin"),
        v_max_v=first("802.VMax"),
        cell_v=first("802.CellVAvg", "802.CellVMax"),
        soc_min_pct=first("802.SoCMin"),
        soc_max_pct=first("802.SoCMax"),
        most_kw=_least_kilo(chain, "802.WChaRteMax", "802.WDisChaRteMax"),
        gives_live_limits=bool(bank and bank.has("AChaMax") and bank.has("ADisChaMax")),
        is_lithium=not bank or first("802.Typ") in (None, bank.symbols("Typ")["LITHIUM_ION"]),
    )


def _require(chain: ModelChain, kind: str, *model_ids: int) -> None:
    if not set(model_ids) & set(chain.models):
        found = ", ".join(map(str, chain.ids)) or "none"
        raise DeviceError(f"it is no {kind}: its SunSpec models are {found}")


def _each(point: str) -> list[str]:
    return [f"{model_id}.{point}" for model_id in INVERTERS]


def _first(chain: ModelChain, *points: str) -> float | None:
    return next(iter(_values(chain, points)), None)


def _least_kilo(chain: ModelChain, *points: str) -> float | None:
    return min((value / 1000 for value in _values(chain, points)), default=None)


def _values(chain: ModelChain, points: Iterable[str]) -> list[float]:
    """The sizes of the "model.point"s that are filled in. Many makers leave the rest at 0."""
    values = []
    for model_id, name in (point.split(".") for point in points):
        if (model := chain.models.get(int(model_id))) and model.has(name):
            factor = layout(model.id)[name].get("sf")
            values.append(abs(model.raw(name)) * power_of_ten(model.raw(factor) if factor else 0))
    return [value for value in values if 0 < value < math.inf]
