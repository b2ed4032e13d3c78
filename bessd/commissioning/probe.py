"""Read each device once, write nothing, and say what looks wrong."""

import asyncio
import math
import statistics
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from bessd.commissioning.findings import Finding, modbus_finding, together, values_of
from bessd.commissioning.hints import (
    SIGN_SHOWS_AT,
    grid_ranges,
    meter_hints,
    meter_ranges,
    unit_ranges,
)
from bessd.config.links import PmuSource, Source
from bessd.config.site import Site
from bessd.config.unit import NO_TIMER, Unit
from bessd.control.faults import Effect, Fault
from bessd.control.plant.grid import GridSupervision
from bessd.control.readings import GridReading, MeterReading, Point, UnitReadings
from bessd.control.unit.validation import UnitValidation
from bessd.devices.device_set import UnitDevices
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.device import ModbusDevice
from bessd.devices.drivers.meter import MeterDriver
from bessd.devices.equipment import LATEST_START, Equipment
from bessd.devices.pmu.client import Pmu

PMU_WAIT_S = 4.0
LOOK_EVERY_S = 0.02
SPARE = 0.05  # of the period
OWN_WORK_S = 0.001  # allowed for decoding and the control step
_FLAGS = ("stopped", "fault", "warning", "local")


class UnitProbe(NamedTuple):
    name: str
    converter: Finding
    battery: Finding
    faults: list[Fault]  # that would keep this unit at zero


class Probe(NamedTuple):
    devices: dict[str, Finding]  # its converter and its battery are the plant's, as a whole
    units: list[UnitProbe]
    shared_faults: list[Fault]  # that would keep every unit at zero
    shortest_period_ms: float  # NaN unless every Modbus device answered

    @property
    def faults(self) -> list[Fault]:
        own = (fault for unit in self.units for fault in unit.faults)
        return _stopping({*self.shared_faults, *own})


async def probe(site: Site) -> Probe:
    equipment = Equipment(site, read_only=True)
    equipment.start()
    try:
        pmus = [source for source in equipment.sources.values() if isinstance(source, Pmu)]
        for _ in range(round(PMU_WAIT_S / LOOK_EVERY_S)):
            if all(pmu.reading or pmu.problem for pmu in pmus):
                break
            await asyncio.sleep(LOOK_EVERY_S)
        await asyncio.gather(*(device.poll() for device in equipment.modbus_devices))
        return await _examine(site, equipment)
    finally:
        await equipment.stop()
        equipment.close()


async def _examine(site: Site, equipment: Equipment) -> Probe:
    readings = equipment.inputs(-math.inf, math.nan, ())
    period_ms = 1000 * _shortest_period_s(equipment.modbus_devices)
    # At a time of -inf no reading is old, so a slow device cannot make the others look stale.
    supervision, valid = GridSupervision(site), [unit.converter for unit in readings.units]
    grid = [supervision.newest(index, readings, valid) for index in range(len(readings.grid))]
    faults: set[Fault] = set()
    supervision.select(readings, valid, faults)
    findings = {
        name: await _grid_finding(site, source, device, reading)
        for (name, device), source, reading in zip(
            equipment.sources.items(), site.grid.sources, grid, strict=True
        )
    }
    units = await asyncio.gather(
        *map(partial(_examine_unit, site), site.units, equipment.units, readings.units)
    )
    converters = together({u.name: u.converter for u in units}, [1.0] * len(units))
    if equipment.meter:
        findings["meter"] = await _meter_finding(site, equipment.meter, readings.meter, converters)
        if findings["meter"].problem and site.connection.limits_kw != (None, None):
            faults.add(Fault.LIMITS_UNGUARDED)
    findings["converter"] = converters
    sizes_kwh = [unit.battery.capacity_kwh for unit in site.units]
    findings["battery"] = together({unit.name: unit.battery for unit in units}, sizes_kwh)
    return Probe(findings, units, _stopping(faults), period_ms)


def _stopping(faults: Iterable[Fault]) -> list[Fault]:
    return sorted((fault for fault in faults if fault.effect is not Effect.WARN), key=str)


async def _grid_finding(
    site: Site,
    source: Source,
    device: Pmu | MeterDriver | ConverterDriver,
    reading: GridReading | None,
) -> Finding:
    if isinstance(device, Pmu):
        assert isinstance(source, PmuSource)
        problem = device.problem or (None if reading else "no data frame arrived")
        finding = Finding(f"{source.host}:{source.port}", device.description, problem)
        if reading and not 0.8 < reading.voltage_v / site.grid.nominal_voltage_v < 1.2:
            finding.hints.append("its voltage is far from nominal: check nominal_voltage_v")
    elif isinstance(device, ConverterDriver):
        finding = Finding("the converter's own measurement", problem=device.problem)
    else:
        finding = await modbus_finding(device, grid_ranges(site, site.source_voltage_v(source)))
    finding.values = values_of(reading, "frequency_hz", "voltage_v")
    return finding


async def _meter_finding(
    site: Site, device: MeterDriver, reading: MeterReading | None, converters: Finding
) -> Finding:
    finding = await modbus_finding(device, meter_ranges(site))
    finding.values = values_of(reading and reading.power, "p_kw", "q_kvar")
    if reading and not (reading.valid and math.isfinite(reading.power.p_kw)):
        finding.problem = "it flags its data as invalid, has lost a phase, or gives no active power"
    elif reading and not converters.problem:
        units = Point(converters.values["p_kw"], converters.values["q_kvar"])
        finding.hints += meter_hints(site, reading.power, units)
    return finding


async def _examine_unit(
    site: Site, unit: Unit, devices: UnitDevices, readings: UnitReadings
) -> UnitProbe:
    ac = readings.converter and readings.converter._replace(at_s=0.0, armed=True)
    dc = readings.battery and readings.battery._replace(at_s=0.0)
    faults = UnitValidation(unit).validate(0.0, UnitReadings(ac, dc), 0.0).faults
    ranges = unit_ranges(site, unit)
    converter = await modbus_finding(devices.converter, ranges)
    converter.values = values_of(ac, "p_kw", "q_kvar", "v_ac_v", *_FLAGS)
    converter.hints += _converter_hints(unit, devices.converter)
    battery = await modbus_finding(devices.bms, ranges)
    measured = ("soc_pct", "v_dc_v", "i_dc_a", "charge_limit_a", "discharge_limit_a")
    battery.values = values_of(dc, *measured, "charge_limit_kw", "discharge_limit_kw", *_FLAGS)
    flowing_kw = SIGN_SHOWS_AT * unit.converter.rating_kva
    if ac and dc and abs(ac.p_kw) > flowing_kw and ac.p_kw * dc.i_dc_a < 0:
        hint = "its current and the converter's power have opposite signs: one needs `invert`"
        battery.hints.append(hint)
    return UnitProbe(unit.name, converter, battery, _stopping(faults))


def _converter_hints(unit: Unit, converter: ConverterDriver) -> list[str]:
    hints = []
    if converter.rating_differs:
        rated = f"it is rated {converter.rating_kva:g} kVA"
        hints.append(f"{rated}, but the site file's rating_kva is {unit.converter.rating_kva:g}")
    if converter.map and not converter.map.fails_safe:
        hints.append(f"it {NO_TIMER}")
    return hints


def _shortest_period_s(devices: list[ModbusDevice[Any]]) -> float:
    """The longest that any link needs, at its median round trip."""
    if any(device.problem for device in devices):
        return math.nan
    periods_s = []
    for link in {device.link for device in devices}:
        each_s = statistics.mean(d.client.reply_s for d in devices if d.link is link)
        traffic = (device.traffic for device in devices if device.link is link)
        usual, extra, extra_per_s = map(sum, zip(*traffic, strict=True))
        # A long cycle makes the next one late, and the usual ones must win that time back.
        longest_s = (usual + extra) * each_s + OWN_WORK_S
        mean_s = (usual * each_s + OWN_WORK_S) / max(1 - SPARE - extra_per_s * each_s, SPARE)
        periods_s.append(min(longest_s, max(longest_s / (1 + LATEST_START), mean_s)))
    return max(periods_s)
