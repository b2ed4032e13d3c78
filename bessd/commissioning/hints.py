"""Guess at the mistake behind a device that reads wrongly, by reading a little around it."""

import math
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from typing import Any

from bessd.config.register_map import Measurand, RegisterMap
from bessd.config.site import Site
from bessd.config.unit import Unit
from bessd.control.readings import Point
from bessd.devices.drivers.device import ModbusDevice
from bessd.devices.errors import DeviceError, Refused, Unreachable
from bessd.devices.modbus.registers import ReadPlan
from bessd.devices.sunspec.chain import BASES, MARKER

Ranges = dict[str, tuple[float, float]]

USUAL_UNITS = (1, 2, 3, 100, 126, 247, 255)
SIGN_SHOWS_AT = 0.05  # this and the next two are of the rating
AT_REST = 0.001
BEHIND_A_METER = 100
_INVERTS = ("p_measured", "q_measured")
_OTHER = {"big": "little", "little": "big"}


def grid_ranges(site: Site, nominal_v: float) -> Ranges:
    f_hz = site.grid.nominal_frequency_hz
    return {"v_ac_v": (0.8 * nominal_v, 1.2 * nominal_v), "frequency_hz": (0.9 * f_hz, 1.1 * f_hz)}


def unit_ranges(site: Site, unit: Unit) -> Ranges:
    s_kva, i_a = 1.5 * unit.converter.rating_kva, 1.5 * unit.battery.max_current_a
    window = unit.converter.dc_voltage_v
    return {
        "p_kw": (-s_kva, s_kva),
        "q_kvar": (-s_kva, s_kva),
        **grid_ranges(site, unit.converter.nominal_voltage_v),
        "soc_pct": (0, 100),
        "v_dc_v": (0.8 * window.min, 1.2 * window.max),
        "i_dc_a": (-i_a, i_a),
    }


def meter_ranges(site: Site) -> Ranges:
    """Wide, for a plant may be a small part of what is behind its meter. Its level is unknown."""
    s_kva, f_hz = BEHIND_A_METER * site.rating_kva, site.grid.nominal_frequency_hz
    return {"p_kw": (-s_kva, s_kva), "frequency_hz": (0.9 * f_hz, 1.1 * f_hz)}


def meter_hints(site: Site, meter: Point, units: Point) -> Iterator[str]:
    """One reading cannot tell a wrong meter from other load, so each hint allows for both."""
    shows_kva, unless = SIGN_SHOWS_AT * site.rating_kva, "unless something else behind it does that"
    for name, key, read, given in zip(Point._fields, _INVERTS, meter, units, strict=True):
        if not (abs(given) > shows_kva and math.isfinite(read)):
            continue
        found, ratio = f"{name} reads {read:.6g} while the units give {given:.6g}", read / given
        decades = round(math.log10(abs(ratio))) if ratio else -math.inf
        if decades < -3:
            yield f"{found}: is it on the plant's feeder?"
            continue
        if decades:
            yield f"{found}: {unless}, its scale is out by a factor near {10.0**decades:g}"
        if ratio < 0:
            yield f"{found}: {unless}, its sign is wrong; see {key} in connection.meter.invert"
    if abs(units.p_kw) < AT_REST * site.rating_kva and meter.p_kw > max(2 * units.p_kw, 0):
        found = f"it shows an export of {meter.p_kw:.6g} kW while the units are at rest"
        yield f"{found}: {unless}, its sign is wrong; see p_measured in connection.meter.invert"


async def hints_for(device: ModbusDevice[Any], ranges: Ranges) -> AsyncIterator[str]:
    if device.problem:
        with suppress(Unreachable):
            async for hint in _unreadable(device, ranges):
                yield hint
        return
    assert device.map
    quantities = _judged(device.map, ranges)
    wrong = {
        name: value
        for name, quantity in quantities.items()
        if not _within(value := device.last_read(quantity)[1], ranges[name])
    }
    if (
        wrong
        and (map_ := _at_fixed_addresses(device))
        and (shift := await _shifted(device, map_, ranges))
    ):
        yield shift
        return
    for name, value in wrong.items():
        yield await _explain(device, name, quantities[name], value, ranges[name])


def _at_fixed_addresses(device: ModbusDevice[Any]) -> RegisterMap | None:
    """Its map, unless the addresses come from a SunSpec chain."""
    return None if not device.profile or device.profile.models else device.profile


async def _unreadable(device: ModbusDevice[Any], ranges: Ranges) -> AsyncIterator[str]:
    map_ = _at_fixed_addresses(device)
    first = next(iter(_judged(map_, ranges).values())) if map_ else None
    function, address = (first.function, first.address) if first else (3, BASES[0])
    if not await _answers(device, device.unit, function, address):
        for unit in USUAL_UNITS:
            if unit != device.unit and await _answers(device, unit, function, address):
                yield f"unit {device.unit} does not answer, but unit {unit} does: check modbus.unit"
                return
        yield f"the port is open, but unit {device.unit} does not answer: check modbus.unit"
    elif map_:
        yield await _shifted(device, map_, ranges) or (
            f"check {'modbus.endpoints, and ' * bool(map_.endpoints)}the map's addresses, "
            "its function (3 or 4) and its max_gap against the manual"
        )
    else:
        for near in (base + shift for base in BASES for shift in (-1, 1) if base + shift > 0):
            with suppress(DeviceError):
                if await device.link.read(device.unit, 3, near, 2) == MARKER:
                    yield f"the SunSpec marker is at {near}: its addresses are off by one"


async def _answers(device: ModbusDevice[Any], unit: int, function: int, address: int) -> bool:
    try:
        await device.link.read(unit, function, address, 1)
    except Unreachable:
        raise
    except DeviceError as error:
        return isinstance(error, Refused) and error.code < 10  # 10 and 11 come from a gateway
    return True


async def _shifted(device: ModbusDevice[Any], map_: RegisterMap, ranges: Ranges) -> str | None:
    for shift, way in ((-1, "lower"), (1, "higher")):
        for name, quantity in _judged(map_, ranges).items():
            moved = _changed(quantity, shift=shift)
            if not (moved and _within(await _read(device, moved), ranges[name])):
                break
        else:
            fix = f"set first_address: {1 - map_.first_address}"
            if (shift == -1) == bool(map_.first_address):
                fix = "check the addresses"
            return f"every value is credible one address {way}, so the map is off by one: {fix}"
    return None


async def _explain(
    device: ModbusDevice[Any],
    name: str,
    quantity: Measurand,
    value: float,
    span: tuple[float, float],
) -> str:
    if math.isnan(value):
        return f"{name} reads as not implemented"
    found = f"{name} reads {value:.6g}, outside {span[0]:.6g} to {span[1]:.6g}"
    assert device.map
    taken = {(q.function, q.address) for _, q in device.map.measurements if q and q != quantity}
    for change, mistake in (
        (_changed(quantity, word_order=_OTHER[quantity.word_order]), "with its words swapped"),
        (_changed(quantity, byte_order=_OTHER[quantity.byte_order]), "with its bytes swapped"),
        (_changed(quantity, shift=-1), "one address lower"),
        (_changed(quantity, shift=1), "one address higher"),
    ):
        if not change or (change.function, change.address) in taken:
            continue
        # Zero is credible for a power, but it is also what most registers hold.
        if (other := await _read(device, change)) and _within(other, span):
            return f"{found}; {mistake} it reads {other:.6g}"
    for factor in (0.1, 10, 0.01, 100, 0.001, 1000):
        if _within(value * factor, span):
            return f"{found}; is the scale out by a factor of {factor:g}?"
    if name == "v_ac_v" and _within(value * math.sqrt(3), span):
        return f"{found}; if that is phase to neutral, multiply its scale by 1.732"
    return found


def _changed(quantity: Measurand, shift: int = 0, **changes: str) -> Measurand | None:
    update: dict[str, Any] = {**changes, "address": quantity.address + shift}
    for key in ("plus", "minus"):
        update[key] = tuple(address + shift for address in getattr(quantity, key))
    addresses = [quantity.address, *quantity.plus, *quantity.minus]
    if scale := quantity.scale_register:
        update["scale_register"] = scale.model_copy(update={"address": scale.address + shift})
        addresses.append(scale.address)
    exists = min(addresses) + shift >= 0 and max(addresses) + shift + quantity.words <= 65536
    return quantity.model_copy(update=update) if exists else None


async def _read(device: ModbusDevice[Any], quantity: Measurand) -> float:
    plan = ReadPlan([quantity], max_gap=0, max_read=125)
    try:
        await device.fetch(plan)
    except DeviceError:
        return math.nan
    return plan.value(quantity)


def _judged(map_: RegisterMap, ranges: Ranges) -> dict[str, Measurand]:
    return {name: quantity for name, quantity in map_.measurements if quantity and name in ranges}


def _within(value: float, span: tuple[float, float]) -> bool:
    return span[0] <= value <= span[1]
