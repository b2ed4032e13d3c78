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
from bessd.control.plant.controller import PlantController
from bessd.control.plant.inputs import CycleInputs
from bessd.control.plant.resolution import rounded
from bessd.daemon.checkpoint import Checkpoint
from bessd.daemon.follower import PAUSE_S, Follower
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.equipment import LATEST_START, Equipment

log = structlog.get_logger()

Observer = Callable[[Cycle], None]

READ_TIMEOUT = 0.5  # of the period: how long a cycle waits for its readings
READINGS_DO_FOR_S = 0.3  # a standby's, for its first cycle in control


class Loop:
    """Out of control, as a standby or before a take-over, it reads but writes nothing.

    It then steps a dry-run controller, for the status alone, and keeps a checkpoint to go on from.
    """

    def __init__(self, site: Site, observers: Sequence[Observer], *, dry_run: bool = False) -> None:
        self.site, self._observers, self._dry_run = site, observers, dry_run
        self.controller = PlantController(site, dry_run=dry_run)
        self._commands: list[Command] = []  # for the next step
        self.equipment = Equipment(site, read_only=dry_run, submit=self.submit)
        self.before_step: Callable[[PlantController, CycleInputs], None] = lambda *_: None
        self._stopping = False
        self._wake_up: asyncio.Future[None] | None = None
        self._broken: set[Observer] = set()
        self._armings: dict[ConverterDriver, int] = {}
        self._changes: list[tuple[Callable[[], None], Future[None]]] = []
        self._made: list[Future[None]] = []
        self.in_control = True
        self.after_poll: Callable[[], None] | None = None  # it may take or give up control
        self.refusal = ""  # why it takes no commands for the moment
        self.follower = Follower()
        self.observed = True  # not by a successor that has yet to take over
        self._held: Checkpoint | None = None  # while it is out of control
        self._taking = self._mid_cycle = self._has_read = False
        self._stepped_s = -math.inf
        self._lease_until_s = self._limit_s = math.inf
        self._cycles = 0

    def submit(self, command: Command) -> None:
        self._commands.append(command)

    def reload(self, controller: PlantController, renamed: Mapping[str, str]) -> None:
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
        """Call it in the spare time after a cycle, and return as the next one begins.

        What it raises is raised here.
        """
        done: Future[None] = Future()
        self._changes.append((change, done))
        await asyncio.wrap_future(done)

    @property
    def at_rest(self) -> bool:
        """Between two cycles, with no command waiting."""
        return not (self._mid_cycle or self._commands)

    def checkpoint(self) -> Checkpoint:
        if self._held:
            return self._held
        has_stepped = self._stepped_s > -math.inf
        at_s = self._stepped_s if has_stepped else asyncio.get_running_loop().time()
        return Checkpoint.of(self.controller, at_s, continues=has_stepped)

    def stand_by(self) -> Checkpoint:
        """Write nothing from this moment, not even a zero."""
        self._held, self._taking = self.checkpoint(), False
        if self.in_control:
            self.in_control = False
            self.follower.paused_until_s = self._stepped_s + PAUSE_S
            self.equipment.stand_by()
        return self._held

    def follow(self, checkpoint: Checkpoint, *, at_once: bool) -> None:
        """Out of control: a newer state."""
        self._held = checkpoint
        if at_once:
            self.follower.hurry()

    def take_control(self, checkpoint: Checkpoint, *, quiet: bool = False) -> None:
        """With the next cycle, which begins at once.

        `quiet` says that nobody has written since the last readings, so that these will do.
        """
        self._held, self._taking, self._has_read = checkpoint, True, quiet
        self._wake()

    def permit_until(self, until_s: float) -> None:
        """The lease of a pair's node."""
        self._lease_until_s = until_s
        if self.in_control:
            self.equipment.permit.until_s = min(until_s, self._limit_s)

    def limit_permit(self, until_s: float) -> None:
        """A successor's time to prove itself."""
        self._limit_s = until_s
        self.permit_until(self._lease_until_s)

    def reconnect(self, *, sole_client: bool) -> None:
        self.equipment.reconnect(sole_client=sole_client or self.in_control)
        self.follower.paused_until_s = -math.inf
        self._wake()

    async def until(self, is_so: Callable[[], bool], at_most_s: float = math.inf) -> bool:
        """Say whether it came about in time."""
        clock = asyncio.get_running_loop().time
        give_up_s = clock() + at_most_s
        while not (so := is_so()) and clock() < give_up_s:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        return so

    async def after_cycle(self, at_most_s: float = math.inf) -> bool:
        """Return just after the next cycle, with the new controller if it is taking control."""
        await self.until(lambda: not self._taking, at_most_s)
        cycles = self._cycles
        return await self.until(lambda: self._cycles > cycles, at_most_s)

    def stop(self) -> None:
        self._stopping, self.refusal = True, self.refusal or "bessd is stopping"
        self._wake()

    async def run(self) -> None:
        """Cycle until stopped. However this ends, a plant in its control is left at zero."""
        clock = asyncio.get_running_loop()
        clock.set_exception_handler(_on_stray_exception)
        self.equipment.start()
        try:
            deadline_s = clock.time()
            while not self._stopping or self._commands:  # one that was accepted is kept
                while self._made:
                    self._made.pop().set_result(None)
                if self._held and self._taking:
                    self._take(self._held)
                    deadline_s = clock.time()
                self._mid_cycle = True
                cycle = await self._cycle()
                self._mid_cycle, self._cycles = False, self._cycles + 1
                # The next cycle may start a little late. Older ticks are skipped, not made up for.
                periods = (clock.time() - deadline_s) / cycle.period_s
                missed = max(0, math.floor(periods - LATEST_START))
                deadline_s += (missed + 1) * cycle.period_s
                self._publish(cycle._replace(missed=missed))
                self._make_changes()
                if self._held and clock.time() >= self.follower.paused_until_s:
                    if not (self._stopping or self._taking):
                        self.controller = self.follower.keep_up(self.controller, self._held)
                    deadline_s = self.follower.aligned(deadline_s, cycle.period_s)
                await self._sleep_until(deadline_s)
                if clock.time() < (paused_until_s := self.follower.paused_until_s):
                    await self._sleep_until(deadline_s := paused_until_s)
                if self._held:  # it may have been woken early
                    deadline_s = min(deadline_s, clock.time())
        finally:
            # A task of its own, so that it runs even if this one has been cancelled.
            await asyncio.create_task(self._leave_at_zero())

    def _make_changes(self) -> None:
        while self._changes:
            change, done = self._changes.pop(0)
            if done.set_running_or_notify_cancel():
                try:
                    change()
                    self._made.append(done)
                except Exception as error:
                    done.set_exception(error)

    def _take(self, held: Checkpoint) -> None:
        self.controller = self.follower.take(self.site, held)
        self._has_read &= asyncio.get_running_loop().time() - self._stepped_s < READINGS_DO_FOR_S
        self.in_control, self._taking, self._held = True, False, None
        self._stepped_s = held.taken_s if held.continues else -math.inf
        sent = [unit.sent if held.continues else None for unit in self.controller.units]
        self.equipment.take_control(sent)
        self.permit_until(self._lease_until_s)
        # Only a poll can arm a converter.
        latest = [unit.converter.latest for unit in self.equipment.units]
        self._has_read &= held.continues and all(each.armed for each in latest if each)

    async def _sleep_until(self, at_s: float) -> None:
        if not (self._stopping or self._taking):
            clock = asyncio.get_running_loop()
            self._wake_up = clock.create_future()
            timer = clock.call_at(at_s, self._wake)
            await self._wake_up
            timer.cancel()

    async def _cycle(self) -> Cycle:
        clock, period_s = asyncio.get_running_loop(), self.site.control.period_s
        woke_s = clock.time()
        if self._has_read:
            self._has_read = False
        else:
            await self.equipment.poll(READ_TIMEOUT * period_s)
        if self.after_poll:
            self.after_poll()
        read_s, commands, self._commands = clock.time(), tuple(self._commands), []
        inputs = rounded(self.equipment.inputs(read_s, time.time(), commands))
        now_s, wall_s = inputs.time_s, inputs.wall_s
        self._stepped_s, standby = now_s, not self.in_control
        if not standby:
            self.before_step(self.controller, inputs)
        decision = self.controller.step(inputs)
        solve_s = clock.time() - read_s
        if not (self._stopping or standby):
            writes = [unit.writes for unit in decision.units]
            await self.equipment.write(writes, woke_s + period_s - clock.time())
        cycle_s = clock.time() - woke_s
        links = self.equipment.status()
        return Cycle(
            wall_s,
            now_s,
            decision,
            solve_s,
            cycle_s,
            period_s,
            0,
            links,
            self._dry_run,
            standby=standby,
        )

    def _wake(self) -> None:
        if self._wake_up and not self._wake_up.done():
            self._wake_up.set_result(None)

    def _publish(self, cycle: Cycle) -> None:
        self._log_armings()
        if not cycle.standby:
            self.equipment.sequencer.observe(cycle.decision)
        for observer in self._observers if self.observed else ():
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
            for unit in await self.equipment.zero() if self.in_control else ():
                cause = "could not write zero; only the converter's own timer can stop it now"
                log.error(cause, **self._of(unit.name))
        finally:
            self.equipment.close()


def _on_stray_exception(loop: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
    log.error(str(context["message"]), exc_info=context.get("exception"))
