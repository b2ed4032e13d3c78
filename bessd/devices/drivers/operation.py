"""An operator's start, stop or reset of one unit, carried out beside the running loop.

Nothing else in bessd takes these steps: not a fault, not a reconnection and not a restart.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from bessd.config.register_map import Action
from bessd.control.plant.commands import SEQUENCER
from bessd.devices.containment import ErrorBoundary
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.drivers.holds import Holds
from bessd.devices.drivers.steps import is_wanted, take, within
from bessd.devices.errors import DeviceError

CATCH_UP_S = 5.0  # for the loop to read or write what a step relies on
POWER_UP_S = 120.0  # for a converter that is powered from the DC side to answer
SETTLE_S = 3.0  # for what is better waited for, but need not be


class Operation:
    def __init__(
        self,
        number: int,
        action: Action,
        unit: str,
        converter: ConverterDriver,
        bms: BmsDriver,
        holds: Holds,
    ) -> None:
        self.number, self.action, self.unit = number, action, unit
        self._converter, self._bms, self._holds = converter, bms, holds
        self._devices: dict[str, ModbusDevice[Any]] = {"battery": bms, "converter": converter}
        late_s = 2 * max(converter.pace.interval_s, bms.pace.interval_s)  # a write, and a reading
        self._catch_up_s, self._settle_s = CATCH_UP_S + late_s, SETTLE_S + late_s
        self.steps: list[str] = []  # those begun. The last is under way, or the one that failed
        self.state: Literal["running", "done", "failed"] = "running"
        self.problem: str | None = None
        self.report: Callable[[Operation], None] = lambda _: None  # of each step, and of the end

    @property
    def to_be_reset(self) -> list[str]:
        """Only a device in fault is reset, as the same write may stop one that runs."""
        return [
            role
            for role, device in self._devices.items()
            if device.map and device.map.reset and device.reading and device.reading.fault
            if not (device is self._converter and self._may_lack_power)
        ]

    @property
    def can_be_stopped(self) -> bool:
        return any(device.map and device.map.stop for device in self._devices.values())

    @property
    def shows_stopped(self) -> bool:
        return any(device.reading and device.reading.stopped for device in self._devices.values())

    @property
    def _may_lack_power(self) -> bool:
        return self._converter.powered_from_dc and self._converter.down

    async def run(self) -> None:
        sequence = {"start": self._start, "stop": self._stop, "reset": self._reset}[self.action]
        try:
            with ErrorBoundary(f"{self.action} of {self.unit}", self._failed):
                try:
                    await sequence()
                    self.state = "done"
                except DeviceError as error:
                    self._failed(error)
        finally:
            if self.state != "done":
                self.state, self.problem = "failed", self.problem or "it was cut short"
            self.report(self)

    def _failed(self, error: DeviceError) -> None:
        self.problem = str(error)

    async def _start(self) -> None:
        converter = self._converter
        self._begin("look at the converter and the battery")
        await self._usable("battery")
        if not (off := await self._is_silent() and self._bms.disconnected):
            await self._usable("converter")
            if not await self._needs_starting():
                self._holds.release_stop(self.unit)
                return  # and its service is not interrupted
        with self._held_at_zero():
            await (self._held() if off else self._zero())
            await self._start_one("battery")
            if converter.powered_from_dc:
                await self._power_up()
            with suppress(DeviceError):  # some take their settings only once they run
                await _until(self._settle_s, lambda: converter.reading and converter.reading.armed)
            if converter.map and converter.map.pass_on:
                self._begin("converter: pass on the battery's limits")
                converter.pass_on_anew()
                await _until(self._catch_up_s, lambda: converter.has_limits, self._unwritten)
            await self._start_one("converter")
        self._holds.release_stop(self.unit)

    async def _is_silent(self) -> bool:
        """Whether the converter is powered from the DC side, and does not answer."""
        converter = self._converter
        if converter.powered_from_dc:
            with suppress(DeviceError):
                await _until(self._catch_up_s, lambda: converter.recognised or converter.down)
        return self._may_lack_power

    async def _held(self) -> None:
        """The hold makes zero the first set-point that the converter gets when it answers."""
        await _until(
            self._catch_up_s,
            lambda: SEQUENCER in self._holds.masters_of(self.unit),
            lambda: "the controller has not taken the order to hold the unit at zero",
        )

    async def _power_up(self) -> None:
        self._begin(waiting := "converter: wait until it answers")
        try:
            await self._usable("converter", POWER_UP_S)
        except DeviceError:
            if self._converter.down:  # the battery must not stay connected to it
                await self._disconnect(self._bms)
                self.steps.append(waiting)  # the last step is the one that failed
            raise
        await self._zero()

    async def _needs_starting(self) -> bool:
        for device in self._devices.values():
            assert device.map and device.reading
            if device.reading.stopped or device.reading.fault:
                return True
            for step in device.map.start:
                # A step with no condition says nothing, unless the device has no state to show.
                if (step.when or not device.map.status.stopped) and await is_wanted(device, step):
                    return True
        return False

    async def _start_one(self, role: str) -> None:
        device = self._devices[role]
        # Each in its turn, since a converter may show a fault for as long as it has no DC.
        self._begin(f"{role}: check for faults")
        await self._clear(role, "fault", "it shows a fault: remove the cause, then reset it")
        await self._steps(role, "start")
        self._begin(f"{role}: check that it runs")
        otherwise = ", and its profile cannot start it: do that by other means"
        can_start = device.map and device.map.start
        await self._clear(role, "stopped", f"it shows as stopped{'' if can_start else otherwise}")

    async def _stop(self) -> None:
        """The sequencer has placed a stop, which stays whichever step fails."""
        converter = self._converter
        if not (silent := await self._is_silent()):
            await self._zero()
            with suppress(DeviceError):  # one that ignores zero must be stopped all the more
                await _until(self._settle_s, lambda: converter.at_rest)
            await self._steps("converter", "stop")
        await self._disconnect(self._bms if silent else converter)
        if self.can_be_stopped:
            with suppress(DeviceError):
                await _until(self._settle_s, lambda: self.shows_stopped)

    async def _disconnect(self, measured_by: ConverterDriver | BmsDriver) -> None:
        role = "battery" if measured_by is self._bms else "converter"
        self._begin(f"{role}: check that no power flows")  # or a contactor opens under load
        await _until(
            self._catch_up_s, lambda: measured_by.at_rest, lambda: "it does not show zero power"
        )
        await self._steps("battery", "stop")

    async def _reset(self) -> None:
        off = await self._is_silent() and self._bms.disconnected
        faulty = self.to_be_reset
        with self._held_at_zero():
            await (self._held() if off else self._zero())
            for role in faulty:
                await self._steps(role, "reset")
                self._begin(f"{role}: check for faults")
                await self._clear(role, "fault", "it still shows a fault")

    @contextmanager
    def _held_at_zero(self) -> Iterator[None]:
        self._holds.order(SEQUENCER, self.unit, held=True)
        try:
            yield
        finally:
            self._holds.order(SEQUENCER, self.unit, held=False)

    def _begin(self, step: str) -> None:
        self.steps.append(step)
        self.report(self)

    async def _zero(self) -> None:
        self._begin("converter: set-point to zero")
        await self._usable("converter")
        since_s, converter = now_s(), self._converter
        await _until(
            self._catch_up_s,
            lambda: self._holds.masters_of(self.unit) and converter.holds_zero(since_s),
            self._unwritten,
        )

    def _unwritten(self) -> str:
        return self._converter.write_problem or "the converter has not taken it"

    async def _steps(self, role: str, action: Action) -> None:
        device = self._devices[role]
        if device.map is None:
            self._begin(f"{role}: {action}")
            await self._usable(role)
        for step in getattr(device.map, action):
            self.steps.append(f"{role}: {step.name}")  # so that a failure to decide names it
            await self._usable(role)
            if await is_wanted(device, step):
                self.report(self)
                await take(device, step)
            else:
                self.steps.pop()

    async def _usable(self, role: str, within_s: float = 0.0) -> None:
        device, within_s = self._devices[role], within_s or self._catch_up_s

        def complaint() -> str:
            cause = f"the {role} cannot be used: {device.problem or 'it has yet to answer'}"
            if (
                role == "converter"
                and self._bms.disconnected
                and not self._converter.powered_from_dc
            ):
                cause += "; if it is powered from the DC side, set converter.powered_from_dc: true"
            return cause

        await _until(within_s, lambda: device.recognised, complaint)
        if device.reading and device.reading.local:
            raise DeviceError(f"the {role} is under local control")

    async def _clear(self, role: str, flag: str, complaint: str) -> None:
        device = self._devices[role]
        await self._usable(role)
        await _until(self._catch_up_s, lambda: not getattr(device.reading, flag), lambda: complaint)


async def _until(
    limit_s: float, is_so: Callable[[], object], complaint: Callable[[], str] = str
) -> None:
    async def check() -> None:
        if not is_so():
            raise DeviceError(complaint())

    await within(limit_s, check)
