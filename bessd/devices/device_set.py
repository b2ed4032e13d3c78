"""The links and drivers that one site file asks for."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from bessd.config.connection import Meter
from bessd.config.identity import driver_key
from bessd.config.links import Address, MeterSource, PmuSource, Source
from bessd.config.site import Site, place_of
from bessd.config.unit import Battery, Converter, Unit
from bessd.control.readings import GRID_NAMES
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.device import ModbusDevice
from bessd.devices.drivers.meter import MeterDriver
from bessd.devices.modbus.link import Link
from bessd.devices.permit import WritePermit
from bessd.devices.pmu.client import Pmu

# Or every unit's slow reads and heartbeats would fall in one cycle. This spreads any number evenly.
PHASE_STEP = (5**0.5 - 1) / 2

D = TypeVar("D")


class UnitDevices(NamedTuple):
    name: str
    converter: ConverterDriver
    bms: BmsDriver


class DeviceSet:
    """It takes over each link and driver of the set `before` it that the new file can use.

    Building it disturbs none of them. They get their new settings from `configure`.
    """

    def __init__(
        self, site: Site, permit: WritePermit, read_only: bool, before: "DeviceSet | None" = None
    ) -> None:
        self.site, self._read_only = site, read_only
        self._spare: dict[object, Any] = dict(before._drivers) if before else {}
        self._drivers: dict[object, Any] = {}
        known = before.links if before else {}
        self.links: dict[Address, Link] = {
            address: known.get(address) or Link(shared, permit)
            for address, shared in site.links.items()
        }
        self.units = [self._unit(unit) for unit in site.units]
        for index, (_, converter, bms) in enumerate(self.units):
            converter.phase = bms.phase = index * PHASE_STEP % 1
        self.sources = dict(zip(GRID_NAMES, map(self._source, site.grid.sources), strict=False))
        self.meter = self._meter(site.connection.meter) if site.connection.meter else None
        drivers = self._drivers.values()
        self.pmus = [driver for driver in drivers if isinstance(driver, Pmu)]
        meters = [driver for driver in drivers if isinstance(driver, MeterDriver)]
        self.modbus_devices: list[ModbusDevice[Any]] = [
            *(device for unit in self.units for device in (unit.converter, unit.bms)),
            *meters,
        ]
        self._spare.clear()
        for device in self.modbus_devices:
            device.attach(self.links)

    def configure(self) -> None:
        for address, shared in self.site.links.items():
            self.links[address].configure(shared)
        for (_, converter, bms), unit in zip(self.units, self.site.units, strict=True):
            bms.reconfigure(unit)
            converter.reconfigure(unit.converter, bms.limits)
        for pmu in self.pmus:
            pmu.set_cycle(self.site.control.period_s)

    def release_beside(self, kept: "DeviceSet") -> None:
        """Close the links that only this set uses, and have the others forget its devices."""
        asked = {(c.link, c.unit) for d in kept.modbus_devices for c in d.clients.values()}
        for client in (c for device in self.modbus_devices for c in device.clients.values()):
            if client.link.address not in kept.links:
                client.link.close()
            elif (client.link, client.unit) not in asked:
                client.link.peers.pop(client.unit, None)

    def _unit(self, unit: Unit) -> UnitDevices:
        read_only = self._read_only
        bms = self._modbus(unit.battery, lambda link: BmsDriver(link, unit, read_only=read_only))
        converter = self._modbus(
            unit.converter,
            lambda link: ConverterDriver(link, unit.converter, bms.limits, read_only=read_only),
        )
        return UnitDevices(unit.name, converter, bms)

    def _source(self, source: Source) -> Pmu | MeterDriver | ConverterDriver:
        if isinstance(source, PmuSource):
            nominal_hz, period_s = self.site.grid.nominal_frequency_hz, self.site.control.period_s
            key = source.model_copy(update={"nominal_voltage_v": None}).model_dump_json()
            return self._driver((key, nominal_hz), partial(Pmu, source, nominal_hz, period_s))
        if isinstance(source, MeterSource):
            return self._modbus(source, lambda link: MeterDriver(link, source))
        return self.units[0].converter

    def _meter(self, settings: Meter) -> MeterDriver:
        """At the connection point."""
        for source, device in zip(self.site.grid.sources, self.sources.values(), strict=True):
            if isinstance(device, MeterDriver) and settings.is_also(source):
                return device
        return self._modbus(settings, lambda link: MeterDriver(link, settings))

    def _modbus(
        self, settings: Converter | Battery | MeterSource | Meter, build: Callable[[Link], D]
    ) -> D:
        key = type(settings), place_of(settings.modbus), driver_key(settings)
        return self._driver(key, partial(build, self.links[settings.modbus.address]))

    def _driver(self, key: object, build: Callable[[], D]) -> D:
        driver: D = self._drivers.get(key) or self._spare.get(key) or build()
        self._drivers[key] = driver
        return driver
