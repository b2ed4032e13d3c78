"""All of a site's devices, polled together so that none can hold up another."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from bessd.config.site import Site, place_of
from bessd.control.plant.commands import Command
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import LinkStatus, Point, UnitReadings
from bessd.control.unit.writes import Write
from bessd.devices.device_set import DeviceSet, UnitDevices
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.drivers.sequencer import Sequencer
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
EAGER_S = 1.0
BEHIND_OVER_CYCLES = 50
NO_DC = "it has no power until a start connects the battery"


class Equipment:
    def __init__(
        self,
        site: Site,
        *,
        read_only: bool,
        submit: Callable[[Command], None] = lambda _: None,
    ) -> None:
        self.permit, self._read_only = WritePermit(), read_only
        self._use(DeviceSet(site, self.permit, read_only))
        self._other: DeviceSet | None = None  # during a reload: the next set, and then the last
        self._connecting: list[ModbusDevice[Any]] = []
        self.sequencer = Sequencer(self.units, submit, read_only=read_only)
        self._poller = Poller()
        self._eager_until_s = -math.inf
        self._behind: dict[ConverterDriver, float] = {}
        for model_id in KNOWN:
            layout(model_id)  # read from disk now, not in the middle of a cycle

    def _use(self, devices: DeviceSet) -> None:
        self._devices, self._site = devices, devices.site
        self.units, self.sources, self.meter = devices.units, devices.sources, devices.meter
        self.modbus_devices = devices.modbus_devices

    def start(self) -> None:
        for pmu in self._devices.pmus:
            self._poller.run(pmu)

    def connect(self, site: Site) -> None:
        """A reload's first step: begin to read the devices that are new in this site file."""
        self._other = new = DeviceSet(site, self.permit, self._read_only, self._devices)
        driven = {place_of(unit.converter.modbus) for unit in self._site.units}
        busy = {  # a converter never has two drivers
            devices.converter
            for devices, unit in zip(new.units, site.units, strict=True)
            if place_of(unit.converter.modbus) in driven
        }
        busy_or_known = {*busy, *self.modbus_devices}
        self._connecting = [each for each in new.modbus_devices if each not in busy_or_known]
        for pmu in new.pmus:
            self._poller.run(pmu)

    @property
    def connected(self) -> bool:
        """Each of the new devices has answered, or has failed to."""
        pmus = self._other.pmus if self._other else []
        return all(each.reading or each.down for each in self._connecting) and all(
            pmu.reading or pmu.problem for pmu in pmus
        )

    def switch(self, renamed: Mapping[str, str]) -> None:
        """The second step, between two cycles. `renamed` has the new name of each old unit."""
        assert self._other
        old, new = self._devices, self._other
        self._other, self._connecting, self._behind = old, [], {}
        new.configure()
        self._use(new)
        self.sequencer.reconfigure(new.units, renamed)
        self._poller.keep_only([*new.modbus_devices, *new.pmus])

    async def disconnect(self) -> list[UnitDevices]:
        """The last step, and the end of a reload that was given up: leave the other set's devices.

        Returns the units that did not acknowledge their zero.
        """
        self._connecting = []
        self._poller.keep_only([*self.modbus_devices, *self._devices.pmus])
        unanswered = await _zero(self._other_units)
        if self._other:
            self._other.release_beside(self._devices)
        self._other = None
        return unanswered

    @property
    def _other_units(self) -> list[UnitDevices]:
        kept = {unit.converter for unit in self.units}
        return [u for u in self._other.units if u.converter not in kept] if self._other else []

    async def poll(self, timeout_s: float) -> None:
        """Have every device read, and wait a while for those that are likely to answer by then."""
        at_s, period_s = now_s(), self._site.control.period_s
        for device in self.modbus_devices:
            if at_s < self._eager_until_s:
                device.retry_at_s = -math.inf
            if at_s >= device.retry_at_s and device.pace.takes_turn(at_s, period_s):
                awaited = False
                with device.boundary:
                    awaited = device.pace.interval_s <= period_s and device.answers_within(
                        timeout_s
                    )
                self._poller.poll(device, awaited=awaited)
        for device in self._connecting:
            if at_s >= device.retry_at_s and device.pace.takes_turn(at_s, period_s):
                self._poller.poll(device, awaited=False)
        await self._poller.wait(timeout_s)

    async def write(self, writes: Sequence[Sequence[Write]], timeout_s: float) -> None:
        """Send each unit its writes. Those that take longer than this go on in the background."""
        for unit, own in zip(self.units, writes, strict=True):
            converter = unit.converter
            behind = self._poller.is_busy(converter)
            with converter.boundary:
                converter.offer(own, behind=behind)
            if converter.write_queue.waiting:
                slow = converter.pace.interval_s > self._site.control.period_s
                self._note_speed(converter, behind and not slow)
                if not behind:
                    self._poller.write(converter, awaited=not slow)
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

    def status(self) -> tuple[LinkStatus, ...]:
        links = [_status(name, device) for name, device in self.sources.items()]
        if self.meter:
            links.append(_status("meter", self.meter))
        for unit in self.units:
            link = _status("converter", unit.converter, unit.name)
            off = unit.converter.powered_from_dc and unit.converter.down and unit.bms.disconnected
            links.append(link._replace(problem=NO_DC) if off else link)
            links.append(_status("battery", unit.bms, unit.name))
        return tuple(links)

    async def stop(self) -> None:
        """End the background work. The links stay usable until `close`."""
        await self.sequencer.close()
        await self._poller.stop()

    async def zero(self) -> list[UnitDevices]:
        """Take every unit to zero at once, and return those that did not acknowledge it."""
        return await _zero([*self.units, *self._other_units])

    @property
    def reloading(self) -> bool:
        return self._other is not None

    @property
    def all_tried(self) -> bool:
        """Each device has answered, or has failed to."""
        return all(each.reading or each.errors for each in self.modbus_devices) and all(
            pmu.reading or pmu.problem for pmu in self._devices.pmus
        )

    def reached(self, lost_after_s: float = 0.5) -> int:
        """How many units could be controlled: their devices answer, and so does a grid source."""
        since_s = now_s() - lost_after_s

        def answers(device: Pmu | ModbusDevice[Any]) -> bool:
            sound = not isinstance(device, Pmu) and not device.failures
            return bool(device.reading and (sound or device.reading.at_s >= since_s))

        if not any(isinstance(s, ConverterDriver) or answers(s) for s in self.sources.values()):
            return 0
        return sum(answers(converter) and answers(bms) for _, converter, bms in self.units)

    def stand_by(self) -> None:
        """Another bessd is in control, or is about to be."""
        self.permit.revoke()
        self.permit.sole_client = False
        self.sequencer.cancel()
        for _, converter, _ in self.units:
            converter.adopt(None)
        for link in self._devices.links.values():
            if link.settings.is_exclusive:
                link.close()

    def take_control(self, sent: Sequence[Point | None]) -> None:
        """`sent` has the last set-point of each unit, if the plant has been under control."""
        self.permit.sole_client = True
        for (_, converter, _), own in zip(self.units, sent, strict=True):
            converter.adopt(own)

    def release(self, until_s: float) -> None:
        """Leave every device alone for a while, since some take only one connection."""
        self._poller.keep_only(())
        self.close()
        self._eager_until_s = -math.inf
        for device in self.modbus_devices:
            device.retry_at_s = until_s

    def reconnect(self, *, sole_client: bool) -> None:
        """Another bessd has just released the devices, so try each at once, and in every cycle."""
        self.permit.sole_client, self._eager_until_s = sole_client, now_s() + EAGER_S
        sending = [pmu for pmu in self._devices.pmus if pmu.reading and not pmu.problem]
        sound = [each for each in self.modbus_devices if each.reading and not each.failures]
        self._poller.keep_only([*sound, *sending])
        self.start()
        for device in self.modbus_devices:
            device.retry_at_s = -math.inf
            device.pace.restart()
            device.link.expect_answer(self._eager_until_s)
            if not device.reading:
                device.failures = 0  # so that the next cycle waits for it

    def close(self) -> None:
        for devices in filter(None, (self._devices, self._other)):
            for link in devices.links.values():
                link.close()

    def _note_speed(self, converter: ConverterDriver, behind: bool) -> None:
        if (share := self._behind.get(converter, 0.0)) or behind:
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
    converter, bms = unit.converter, unit.bms
    latest = None
    with converter.boundary:
        latest = converter.latest
    of_converter, of_bms = converter.boundary.take_error(), bms.boundary.take_error()
    return UnitReadings(latest, bms.reading, driver_error=of_converter or of_bms)


def _status(name: str, device: Pmu | ModbusDevice[Any], unit: str | None = None) -> LinkStatus:
    if isinstance(device, Pmu):
        return LinkStatus(name, bool(device.reading and not device.problem), device.problem, 0)
    with device.boundary:
        problem = device.problem if device.down else device.slowness  # one lost reply is no news
        up = device.reading is not None and not device.down
        if up and isinstance(device, ConverterDriver) and not device.armed:
            problem = device.write_problem or problem
        return LinkStatus(name, up, problem, device.errors, unit)
    return LinkStatus(name, False, device.problem, device.errors, unit)


async def _zero(units: list[UnitDevices]) -> list[UnitDevices]:
    done = await asyncio.gather(*(_keep_zeroing(unit.converter) for unit in units))
    return [unit for unit, zeroed in zip(units, done, strict=True) if not zeroed]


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
