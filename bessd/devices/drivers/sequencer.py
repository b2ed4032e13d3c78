"""The operations under way: one at most for each unit, and no unit waits for another."""

import asyncio
from collections.abc import Callable, Container, Sequence

from bessd.config.register_map import Action
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.operation import Operation
from bessd.errors import BessdError


class Sequencer:
    def __init__(
        self, units: Sequence[tuple[str, ConverterDriver, BmsDriver]], *, read_only: bool
    ) -> None:
        self._units, self._read_only = units, read_only
        self._last: dict[str, tuple[Operation, asyncio.Task[None]]] = {}
        self._count = 0
        self._closed = False

    @property
    def held(self) -> list[str]:
        """The units that are kept at zero by an operation, or by a stop that does not show."""
        return [name for name, converter, _ in self._units if converter.held_at_zero]

    def hold(self, names: Container[str]) -> None:
        """After a restart: they stay at zero until they are started."""
        for name, converter, _ in self._units:
            converter.hold_at_zero(name in names)

    def begin(self, action: Action, only: str | None, tell: Callable[[Operation], None]) -> int:
        """On one unit or on all. Returns the operations' number, or 0 if there is nothing to do."""
        if self._read_only or self._closed:
            if action == "reset":
                return 0
            cause = "bessd is shutting down" if self._closed else "a dry run writes no register"
            raise BessdError(f"cannot {action}: {cause}")
        chosen = [
            Operation(self._count + 1, action, *unit)
            for unit in self._units
            if only in (None, unit[0])
        ]
        if action == "reset":
            chosen = [operation for operation in chosen if operation.to_be_reset]
        for before in (self._under_way(operation.unit) for operation in chosen):
            if before and action != "stop":  # a stop is never refused: it cuts the other short
                whose = f" of {before.unit}" if self._units[1:] else ""
                raise BessdError(f"a {before.action}{whose} is under way: wait, or stop it")
        for operation in chosen:
            operation.tell = tell
            _, before_task = self._last.get(operation.unit, (None, None))
            if before_task:
                before_task.cancel()
            self._last[operation.unit] = (
                operation,
                asyncio.create_task(_after(before_task, operation)),
            )
            tell(operation)
        self._count += bool(chosen)
        return self._count if chosen else 0

    async def close(self) -> None:
        self._closed = True
        tasks = [task for _, task in self._last.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _under_way(self, unit: str) -> Operation | None:
        operation, task = self._last.get(unit, (None, None))
        return operation if task and not task.done() else None


async def _after(before: asyncio.Task[None] | None, operation: Operation) -> None:
    if before:
        await asyncio.wait([before])
    await operation.run()
