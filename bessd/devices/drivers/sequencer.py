"""The operations under way: one at most for each unit, and no unit waits for another."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from bessd.config.register_map import Action
from bessd.control.plant.commands import HTTP, PLANT_STOP, Command, Quantity
from bessd.control.plant.decision import Decision
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.holds import Holds
from bessd.devices.drivers.operation import Operation
from bessd.errors import BessdError


class Sequencer:
    def __init__(
        self,
        units: Sequence[tuple[str, ConverterDriver, BmsDriver]],
        submit: Callable[[Command], None],
        *,
        read_only: bool,
    ) -> None:
        self._units = {name: (converter, bms) for name, converter, bms in units}
        self._holds, self._read_only = Holds(submit), read_only
        self._last: dict[str, tuple[Operation, asyncio.Task[None]]] = {}
        self._seen_stopped: set[str] = set()
        self._count = 0
        self._closed = False

    def reconfigure(
        self, units: Sequence[tuple[str, ConverterDriver, BmsDriver]], renamed: Mapping[str, str]
    ) -> None:
        """An operation goes on under its unit's new name, unless the unit has other drivers."""
        before, last = self._units, self._last
        self._units, self._last = {name: (converter, bms) for name, converter, bms in units}, {}
        for old, (operation, task) in last.items():
            if name := renamed.get(old):
                operation.unit, self._last[name] = name, (operation, task)
            if not name or self._units[name] != before[old]:
                task.cancel()
        self._seen_stopped = {renamed[name] for name in self._seen_stopped if name in renamed}
        self._holds.in_force = tuple(
            hold._replace(unit=renamed.get(hold.unit or ""))
            for hold in self._holds.in_force
            if hold.unit is None or hold.unit in renamed
        )

    @property
    def stopped_by_name(self) -> list[str]:
        """Someone may be working on these, so a start of the whole plant leaves them alone."""
        return [name for name in self._units if HTTP in self._holds.masters_of(name)]

    @property
    def in_maintenance(self) -> list[str]:
        """A start or a reset of the whole plant leaves these alone."""
        return list(filter(self._holds.in_maintenance, self._units))

    def observe(self, decision: Decision) -> None:
        """A unit that has shown as stopped, and is then started at its own panel, serves again."""
        self._holds.in_force = decision.ordered.holds
        stopped = {hold.unit for hold in decision.ordered.holds if hold.quantity is Quantity.STOP}
        self._seen_stopped &= stopped
        for unit in decision.units if stopped else ():
            converter, bms = unit.seen.converter, unit.seen.battery
            if unit.name not in stopped or self._under_way(unit.name):
                continue
            if (converter and converter.stopped) or (bms and bms.stopped):
                if self._operation("stop", unit.name).can_be_stopped:
                    self._seen_stopped.add(unit.name)
            elif converter and bms and unit.name in self._seen_stopped:
                self._holds.release_stop(unit.name)

    def begin(self, action: Action, only: str | None, report: Callable[[Operation], None]) -> int:
        """On one unit or on all. Returns the operations' number, or 0 if there is nothing to do."""
        if self._read_only or self._closed:
            if action == "reset":
                return 0
            cause = "bessd is shutting down" if self._closed else "a dry run writes no register"
            raise BessdError(f"cannot {action}: {cause}")
        left_alone = self.stopped_by_name if action == "start" else []
        left_alone += self.in_maintenance if action != "stop" else []
        names = [only] if only else [name for name in self._units if name not in left_alone]
        chosen = [self._operation(action, name) for name in names]
        if action == "reset":
            chosen = [operation for operation in chosen if operation.to_be_reset]
        for before in (self._under_way(operation.unit) for operation in chosen):
            if before and action != "stop":  # a stop is never refused: it cuts the other short
                whose = f" of {before.unit}" if len(self._units) > 1 else ""
                raise BessdError(f"a {before.action}{whose} is under way: wait, or stop it")
        for operation in chosen:
            operation.report = report
            if action == "stop":
                by_name = only and len(self._units) > 1
                self._holds.order(HTTP if by_name else PLANT_STOP, operation.unit, held=True)
                self._seen_stopped.discard(operation.unit)
            _, before_task = self._last.get(operation.unit, (None, None))
            if before_task:
                before_task.cancel()
            self._last[operation.unit] = (
                operation,
                asyncio.create_task(_after(before_task, operation)),
            )
            report(operation)
        self._count += bool(chosen)
        return self._count if chosen else 0

    def require_idle(self) -> None:
        """Another bessd could not go on with an operation."""
        for operation in filter(None, map(self._under_way, self._units)):
            raise BessdError(f"a {operation.action} of unit {operation.unit} is under way")

    def cancel(self) -> None:
        for _, task in self._last.values():
            task.cancel()

    async def close(self) -> None:
        self._closed = True
        tasks = [task for _, task in self._last.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _operation(self, action: Action, unit: str) -> Operation:
        return Operation(self._count + 1, action, unit, *self._units[unit], self._holds)

    def _under_way(self, unit: str) -> Operation | None:
        operation, task = self._last.get(unit, (None, None))
        return operation if task and not task.done() else None


async def _after(before: asyncio.Task[None] | None, operation: Operation) -> None:
    if before:
        await asyncio.wait([before])
    await operation.run()
