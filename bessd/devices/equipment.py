"""All of a site's devices, polled together so that none can hold up another."""

import asyncio
from typing import Any

from bessd.config.links import Address, MeterSource, PmuSource
from bessd.config.site import Site
from bessd.control.readings import GRID_NAMES, GridReading, LinkStatus, Readings
from bessd.devices import sunspec
from bessd.devices.converter import Converter
from bessd.devices.device import Bms, Device, Meter, now_s
from bessd.devices.modbus import Link
from bessd.devices.pmu import Pmu

LATEST_START = 0.5  # of the period: how long after its tick a cycle may still begin


class Equipment:
    def __init__(self, site: Site, *, read_only: bool) -> None:
        self._site = site
        self._links = _links(site)
        self.converter = Converter(
            self._links[site.converter.modbus.address], site.converter, read_only=read_only
        )
        self.bms = Bms(self._links[site.battery.modbus.address], site.battery, read_only=read_only)
        self.sources: dict[str, Pmu | Meter | Converter] = {}
        for name, source in zip(GRID_NAMES, site.grid.sources, strict=False):
            if isinstance(source, PmuSource):
                self.sources[name] = Pmu(source, site.grid.nominal_frequency_hz)
            elif isinstance(source, MeterSource):
                self.sources[name] = Meter(self._links[source.modbus.address], source)
            else:
                self.sources[name] = self.converter
        meters = [source for source in self.sources.values() if isinstance(source, Meter)]
        self.modbus_devices: list[Device[Any]] = [self.converter, self.bms, *meters]
        self._tasks: dict[Device[Any] | Pmu, asyncio.Task[None]] = {}
        for model_id in sunspec.KNOWN:
            sunspec.layout(model_id)  # read from disk now, not in the middle of a cycle

    def start(self) -> None:
        for source in self.sources.values():
            if isinstance(source, Pmu):
                self._tasks[source] = asyncio.create_task(source.run())

    async def poll(self, patience_s: float) -> bool:
        """Poll the devices at once, and say whether the converter is ready for a write.

        A device that is slow or down carries on in the background. Only a converter that has been
        answering is waited for to the end, because the write could not pass its read anyway.
        """
        for device, task in list(self._tasks.items()):
            if task.done():
                self._tasks.pop(device).result()  # a bug in a driver must not pass unseen
        awaited = []
        answering = self.converter.reading is not None and not self.converter.failures
        for polled in self.modbus_devices:
            if polled not in self._tasks and now_s() >= polled.retry_at_s:
                self._tasks[polled] = asyncio.create_task(polled.poll())
                if not polled.down:
                    awaited.append(self._tasks[polled])
        if awaited:
            await asyncio.wait(awaited, timeout=patience_s)
        converter_poll = self._tasks.get(self.converter)
        if converter_poll and answering:
            await converter_poll
        return bool(converter_poll and converter_poll.done() and not self.converter.failures)

    def readings(self, wall_s: float) -> Readings:
        site, grid = self._site, []
        for device, source in zip(self.sources.values(), site.grid.sources, strict=True):
            reading = self._terminals() if isinstance(device, Converter) else device.reading
            if (
                reading
                and (level_v := site.source_voltage_v(source)) != site.grid.nominal_voltage_v
            ):
                ratio = site.grid.nominal_voltage_v / level_v
                reading = reading._replace(voltage_v=reading.voltage_v * ratio)
            grid.append(reading)
        return Readings(tuple(grid), self.converter.reading, self.bms.reading, wall_s)

    def status(self) -> tuple[LinkStatus, ...]:
        devices = {**self.sources, "converter": self.converter, "battery": self.bms}
        return tuple(self._status(name, device) for name, device in devices.items())

    async def stop(self) -> None:
        """End the background work. The links stay usable until `close`."""
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        self._tasks.clear()

    def close(self) -> None:
        for link in self._links.values():
            link.close()

    def _terminals(self) -> GridReading | None:
        at = self.converter.reading
        return at and GridReading(at.at_s, at.frequency_hz, at.v_ac_v, heartbeat=at.heartbeat)

    def _status(self, name: str, device: Pmu | Device[Any]) -> LinkStatus:
        if isinstance(device, Pmu):
            return LinkStatus(name, bool(device.reading and not device.problem), device.problem, 0)
        problem = device.problem if device.down else None  # one lost reply is no news
        up = device.reading is not None and not device.down
        if isinstance(device, Converter) and up and not (device.reading and device.reading.armed):
            problem = device.write_problem
        return LinkStatus(name, up, problem, device.errors)


def _links(site: Site) -> dict[Address, Link]:
    """One link for each address, as patient as the most demanding device behind it."""
    links = {}
    for address in {device.modbus.address for device in site.modbus_devices}:
        behind = [device for device in site.modbus_devices if device.modbus.address == address]
        timeout_ms = max(device.modbus.timeout_ms for device in behind)
        pause_ms = max(
            max(d.modbus.pause_ms, d.profile.pause_ms if d.profile else 0) for d in behind
        )
        links[address] = Link(address, timeout_ms / 1000, pause_ms / 1000)
    return links
