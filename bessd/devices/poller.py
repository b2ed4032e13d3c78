"""One task at most for each device, so that a slow or dead one holds up nobody but itself."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any

from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.pmu.client import Pmu

CATCH_UP_ROUNDS = 16  # of the event loop; a request takes two


class Poller:
    def __init__(self) -> None:
        self._working: dict[ModbusDevice[Any], asyncio.Task[None]] = {}
        self._background: dict[Pmu, asyncio.Task[None]] = {}
        self._to_poll: set[ModbusDevice[Any]] = set()
        self._awaited: set[ModbusDevice[Any]] = set()
        self._create_task: Callable[..., asyncio.Task[None]] = asyncio.create_task
        self._all_done: asyncio.Future[None] | None = None

    def is_busy(self, device: ModbusDevice[Any]) -> bool:
        return device in self._working

    def run(self, pmu: Pmu) -> None:
        """It is not polled, but sends by itself."""
        if pmu not in self._background:
            self._background[pmu] = asyncio.create_task(pmu.run())

    def keep_only(self, devices: Iterable[ModbusDevice[Any] | Pmu]) -> None:
        """End the work for all others."""
        kept = set(devices)
        for pmu in self._background.keys() - kept:
            self._background.pop(pmu).cancel()
        for device in self._working.keys() - kept:
            self._working.pop(device).cancel()
        self._to_poll &= kept
        self._awaited &= kept

    def poll(self, device: ModbusDevice[Any], *, awaited: bool) -> None:
        """A device that is still at work is polled as soon as it is free."""
        self._to_poll.add(device)
        if device not in self._working:
            self._start(device, awaited)

    def write(self, converter: ConverterDriver, *, awaited: bool) -> None:
        self._start(converter, awaited)

    async def wait(self, at_most_s: float) -> None:
        """For the work that has been started as awaited since the last call."""
        loop = asyncio.get_running_loop()
        self._create_task = loop.create_task  # finding the loop costs a system call
        if self._awaited:
            self._all_done = loop.create_future()
            timer = loop.call_later(at_most_s, self._end_wait)
            try:
                await self._all_done
            finally:
                timer.cancel()
                self._awaited.clear()
        # On an overloaded host the replies are here, but time ran out before they were taken. The
        # cycle must then run late: more cycles would only leave still less time for the devices.
        answering = [
            device for device in self._working if not (device.failures or device.pace.interval_s)
        ]
        for _ in range(CATCH_UP_ROUNDS):
            if self._working.keys().isdisjoint(answering):
                break
            await asyncio.sleep(0)

    async def stop(self) -> None:
        tasks = [*self._working.values(), *self._background.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._working.clear()
        self._background.clear()

    def _start(self, device: ModbusDevice[Any], awaited: bool) -> None:
        self._working[device] = self._create_task(self._work(device))
        if awaited:
            self._awaited.add(device)

    async def _work(self, device: ModbusDevice[Any]) -> None:
        converter = device if isinstance(device, ConverterDriver) else None
        if converter and converter.zero_is_due:
            with device.boundary:
                await converter.zero_after_error()
        with device.boundary:
            while True:
                if device in self._to_poll:
                    self._to_poll.remove(device)
                    if not device.failures or now_s() >= device.retry_at_s:
                        await device.poll()  # which lets a waiting set-point go first
                elif converter and converter.write_queue.waiting:
                    await converter.write()
                else:
                    break
        del self._working[device]
        if device in self._awaited:
            self._awaited.remove(device)
            if not self._awaited:
                self._end_wait()

    def _end_wait(self) -> None:
        if self._all_done and not self._all_done.done():
            self._all_done.set_result(None)
