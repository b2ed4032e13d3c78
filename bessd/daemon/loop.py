"""The loop: devices -> readings -> step -> decision -> devices, on absolute deadlines."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future

import structlog

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Command
from bessd.control.plant.controller import Controller
from bessd.control.plant.inputs import CycleInputs
from bessd.control.plant.resolution import rounded
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.equipment import LATEST_START, Equipment

log = structlog.get_logger()

Observer = Callable[[Cycle], None]

READ_TIMEOUT = 0.5  # of the period: how long a cycle waits for its readings


class Loop:
    def __init__(self, site: Site, observers: Sequence[Observer], *, dry_run: bool = False) -> None:
        self.site, self._observers, self._dry_run = site, observers, dry_run
        self.controller = Controller(site, dry_run=dry_run)
        self._commands: list[Command] = []  # for the next step
        self.equipment = Equipment(site, read_only=dry_run, submit=self.submit)
        self.before_step: Callable[[Controller, CycleInputs], None] = lambda *_: None
        self._stopping = False
        self._wake_up: asyncio.Future[None] | None = None
        self._broken: set[Observer] = set()
        self._armings: dict[ConverterDriver, int] = {}
        self._changes: list[tuple[Callable[[], None], Future[None]]] = []

    def submit(self, command: Command) -> None:
        self._commands.append(command)

    def reload(self, controller: Controller, renamed: Mapping[str, str]) -> None:
        """Between two cycles, go on with a controller that has been built for another site file.

        The equipment has been connected for it. `renamed` has the new name of each old unit.
        """
        controller.reload(self.controller.snapshot())
        self.site, self.controller = controller.site, controller
        self._commands = [
            c._replace(unit=renamed.get(c.unit, c.unit)) if c.unit else c for c in self._commands
        ]
        self.equipment.switch(renamed)
        self._armings = {unit.converter: unit.converter.armings for unit in self.equipment.units}

    async def between_cycles(self, change: Callable[[], None]) -> None:
        """Call it just before the next cycle, and raise here what it raises."""
        done: Future[None] = Future()
        self._changes.append((change, done))
        await asyncio.wrap_future(done)

    def stop(self) -> None:
        self._stopping = True
        self._wake()

    async def run(self) -> None:
        """Cycle until stopped. However this ends, the plant is left at zero."""
        clock = asyncio.get_running_loop()
        clock.set_exception_handler(_on_stray_exception)
        self.equipment.start()
        try:
            deadline_s = clock.time()
            while not self._stopping or self._commands:  # one that was accepted is kept
                self._make_changes()
                cycle = await self._cycle()
                # The next cycle may start a little late. Older ticks are skipped, not made up for.
                periods = (clock.time() - deadline_s) / cycle.period_s
                missed = max(0, math.floor(periods - LATEST_START))
                deadline_s += (missed + 1) * cycle.period_s
                self._publish(cycle._replace(missed=missed))
                if not self._stopping:
                    self._wake_up = clock.create_future()
                    clock.call_at(deadline_s, self._wake)
                    await self._wake_up
        finally:
            # A task of its own, so that it runs even if this one has been cancelled.
            await asyncio.create_task(self._leave_at_zero())

    def _make_changes(self) -> None:
        while self._changes:
            change, done = self._changes.pop(0)
            if done.set_running_or_notify_cancel():
                try:
                    change()
                    done.set_result(None)
                except Exception as error:
                    done.set_exception(error)

    async def _cycle(self) -> Cycle:
        clock, period_s = asyncio.get_running_loop(), self.site.control.period_s
        woke_s = clock.time()
        await self.equipment.poll(READ_TIMEOUT * period_s)
        read_s, commands, self._commands = clock.time(), tuple(self._commands), []
        inputs = rounded(self.equipment.inputs(read_s, time.time(), commands))
        now_s, wall_s = inputs.time_s, inputs.wall_s
        self.before_step(self.controller, inputs)
        decision = self.controller.step(inputs)
        solve_s = clock.time() - read_s
        if not self._stopping:
            writes = (unit.writes for unit in decision.units)
            await self.equipment.write(writes, woke_s + period_s - clock.time())
        cycle_s = clock.time() - woke_s
        links = self.equipment.status()
        return Cycle(wall_s, now_s, decision, solve_s, cycle_s, period_s, 0, links, self._dry_run)

    def _wake(self) -> None:
        if self._wake_up and not self._wake_up.done():
            self._wake_up.set_result(None)

    def _publish(self, cycle: Cycle) -> None:
        self._log_armings()
        self.equipment.sequencer.observe(cycle.decision)
        for observer in self._observers:
            try:
                observer(cycle)
            except Exception:
                if observer not in self._broken:
                    self._broken.add(observer)
                    log.exception("monitoring failed; control goes on")

    def _log_armings(self) -> None:
        for name, converter, _ in self.equipment.units:
            reading = converter.reading
            if converter.armings != self._armings.get(converter, 0) and reading and reading.armed:
                self._armings[converter] = converter.armings
                log.info("converter armed: timers, modes and enables written", **self._of(name))

    def _of(self, unit: str) -> dict[str, str]:
        return {"unit": unit} if len(self.site.units) > 1 else {}

    async def _leave_at_zero(self) -> None:
        await self.equipment.stop()
        try:
            for unit in await self.equipment.zero():
                cause = "could not write zero; only the converter's own timer can stop it now"
                log.error(cause, **self._of(unit.name))
        finally:
            self.equipment.close()


def _on_stray_exception(loop: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
    log.error(str(context["message"]), exc_info=context.get("exception"))
