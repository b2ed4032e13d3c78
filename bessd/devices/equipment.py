"""All of a site's devices, polled together so that none can hold up another."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from bessd.config.links import MeterSource, PmuSource
from bessd.config.site import Site
from bessd.control.plant.commands import Command
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import GRID_NAMES, LinkStatus, UnitReadings
from bessd.control.unit.writes import Write
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.drivers.meter import MeterDriver
from bessd.devices.drivers.sequencer import Sequencer
from bessd.devices.modbus.link import Link
from bessd.devices.permit import WritePermit
from bessd.devices.pmu.client import Pmu
from bessd.devices.poller import Poller
from bessd.devices.sunspec.chain import KNOWN
from bessd.devices.sunspec.model import layout

LATEST_START = 0.5  # of the period: how long after its tick a cycle may still begin
ZERO_TRIES_FOR_S = 0.6
ZERO_AGAIN_S = 0.02
ZERO_AT_MOST_S = 1.5  # for the last try to be answered
UNREACHABLE_DELAY_S = 0.1
BEHIND_OVER_CYCLES = 50
NO_DC = "it has no power until a start connects the battery"


class UnitDevices(NamedTuple):
    name: str
    converter: ConverterDriver
    bms: BmsDriver


class Equipment:
    def __init__(
        self,
        site: Site,
        *,
        read_only: bool,
        submit: Callable[[Command], None] = lambda _: None,
    ) -> None:
        self._site = site
        self.permit = WritePermit()
        self._links = {address: Link(shared, self.permit) for address, shared in site.links.items()}
        self.units: list[UnitDevices] = []
        for unit in site.units:
            bms = BmsDriver(self._links[unit.battery.modbus.address], unit, read_only=read_only)
            link = self._links[unit.converter.modbus.address]
            converter = ConverterDriver(link, unit.converter, bms.limits, read_only=read_only)
            self.units.append(UnitDevices(unit.name, converter, bms))
        self.sequencer = Sequencer(self.units, submit, read_only=read_only)
        self.sources: dict[str, Pmu | MeterDriver | ConverterDriver] = {}
        for name, source in zip(GRID_NAMES, site.grid.sources, strict=False):
            if isinstance(source, PmuSource):
                self.sources[name] = Pmu(
                    source, site.grid.nominal_frequency_hz, site.control.period_s
                )
            elif isinstance(source, MeterSource):
                self.sources[name] = MeterDriver(self._links[source.modbus.address], source)
            else:
                self.sources[name] = self.units[0].converter
        meters = [source for source in self.sources.values() if isinstance(source, MeterDriver)]
        self.meter: MeterDriver | None = None  # at the connection point
        if settings := site.connection.meter:
            for source, device in zip(site.grid.sources, self.sources.values(), strict=True):
                if isinstance(device, MeterDriver) and settings.is_also(source):
                    self.meter = device
            if not self.meter:
                self.meter = MeterDriver(self._links[settings.modbus.address], settings)
                meters.append(self.meter)
        self.modbus_devices: list[ModbusDevice[Any]] = [
            *(d for u in self.units for d in (u.converter, u.bms)),
            *meters,
        ]
        self._poller = Poller()
        self._behind = dict.fromkeys((unit.converter for unit in self.units), 0.0)
        for model_id in KNOWN:
            layout(model_id)  # read from disk now, not in the middle of a cycle

    def start(self) -> None:
        for source in self.sources.values():
            if isinstance(source, Pmu):
                self._poller.run(source.run())

    async def poll(self, timeout_s: float) -> None:
        """Have every device read, and wait a while for those that are likely to answer by then."""
        at_s = now_s()
        for device in self.modbus_devices:
            if at_s >= device.retry_at_s:
                awaited = False
                with device.boundary:
                    awaited = device.answers_within(timeout_s)
                self._poller.poll(device, awaited=awaited)
        await self._poller.wait(timeout_s)

    async def write(self, writes: Iterable[Sequence[Write]], timeout_s: float) -> None:
        """Send each unit its writes. Those that take longer than this go on in the background."""
        for (_, converter, _), own in zip(self.units, writes, strict=True):
            behind = self._poller.is_busy(converter)
            with converter.boundary:
                converter.offer(own, behind=behind)
            if converter.write_queue.waiting:
                self._note_speed(converter, behind)
                if not behind:
                    self._poller.write(converter)
        await self._poller.wait(timeout_s)

    def inputs(self, time_s: float, wall_s: float, commands: tuple[Command, ...]) -> CycleInputs:
        site, grid = self._site, []
        for device, source in zip(self.sources.values(), site.grid.sources, strict=True):
            reading = None if isinstance(device, ConverterDriver) else device.reading
            if (
                reading
                and (ratio := site.grid.nominal_voltage_v / site.source_voltage_v(source)) != 1
            ):
                reading = reading._replace(voltage_v=reading.voltage_v * ratio)
            grid.append(reading)
        meter = None
        if self.meter and site.connection.meter:
            with self.meter.boundary:
                meter = self.meter.power(site.connection.meter)
        units = tuple(map(_unit_readings, self.units))
        return CycleInputs(time_s, tuple(grid), units, wall_s, meter, commands)

    def reconfigure(self, site: Site) -> None:
        """The devices are the same, but the period may not be."""
        self._site = site
        for source in self.sources.values():
            if isinstance(source, Pmu):
                source.set_cycle(site.control.period_s)

    def status(self) -> tuple[LinkStatus, ...]:
        links = [_status(name, device) for name, device in self.sources.items()]
        if self.meter:
            links.append(_status("meter", self.meter))
        for unit in self.units:
            link = _status("converter", unit.converter)._replace(unit=unit.name)
            off = unit.converter.powered_from_dc and unit.converter.down and unit.bms.disconnected
            links.append(link._replace(problem=NO_DC) if off else link)
            links.append(_status("battery", unit.bms)._replace(unit=unit.name))
        return tuple(links)

    async def stop(self) -> None:
        """End the background work. The links stay usable until `close`."""
        await self.sequencer.close()
        await self._poller.stop()

    async def zero(self) -> list[UnitDevices]:
        """Take every unit to zero at once, and return those that did not acknowledge it."""
        done = await asyncio.gather(*(_keep_zeroing(unit.converter) for unit in self.units))
        return [unit for unit, zeroed in zip(self.units, done, strict=True) if not zeroed]

    def close(self) -> None:
        for link in self._links.values():
            link.close()

    def _note_speed(self, converter: ConverterDriver, behind: bool) -> None:
        if behind or self._behind[converter]:
            share = self._behind[converter]
            share = self._behind[converter] = share + (behind - share) / BEHIND_OVER_CYCLES
            if share > 0.5:
                self._behind[converter] = 0.0
                self._warn_of_slow_link(converter)

    def _warn_of_slow_link(self, converter: ConverterDriver) -> None:
        """Unless its replies are quick enough, in which case it is the host that is behind."""
        needs_s = 0.0
        for device in self.modbus_devices:
            with device.boundary:
                if device.link is converter.link and device.discovered:
                    needs_s += device.traffic.in_every_cycle * device.client.reply_s
        if needs_s > self._site.control.period_s:
            converter.client.log_once(
                "its link cannot sustain the period, so it gets fewer readings and set-points",
                warn=True,
                reply_ms=round(1000 * converter.client.reply_s, 1),
                needs_period_ms=round(1000 * needs_s),
            )


def _unit_readings(unit: UnitDevices) -> UnitReadings:
    _, converter, bms = unit
    latest = None
    with converter.boundary:
        latest = converter.latest
    of_converter, of_bms = converter.boundary.take_error(), bms.boundary.take_error()
    return UnitReadings(latest, bms.reading, driver_error=of_converter or of_bms)


def _status(name: str, device: Pmu | ModbusDevice[Any]) -> LinkStatus:
    if isinstance(device, Pmu):
        return LinkStatus(name, bool(device.reading and not device.problem), device.problem, 0)
    with device.boundary:
        problem = device.problem if device.down else device.slowness  # one lost reply is no news
        up = device.reading is not None and not device.down
        if up and isinstance(device, ConverterDriver) and not device.armed:
            problem = device.write_problem or problem
        return LinkStatus(name, up, problem, device.errors)
    return LinkStatus(name, False, device.problem, device.errors)


async def _keep_zeroing(converter: ConverterDriver) -> bool:
    began_s = now_s()
    if converter.down and len(converter.link.peers) > 2:  # it would hold up other units
        await asyncio.sleep(UNREACHABLE_DELAY_S)
    with suppress(TimeoutError):
        async with asyncio.timeout(ZERO_AT_MOST_S):
            while True:
                with converter.boundary:
                    if await converter.zero():
                        return True
                if now_s() - began_s >= ZERO_TRIES_FOR_S:
                    break
                await asyncio.sleep(ZERO_AGAIN_S)
    return False
