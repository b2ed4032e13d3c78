"""One step of a start, a stop or a reset: write this, and wait until that."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from bessd.config.register_map import Condition, SequenceStep
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.errors import DeviceError
from bessd.devices.modbus.registers import ReadPlan

LOOK_EVERY_S = 0.25
RETRY_FOR_S = 3.0  # a request that is lost or refused

T = TypeVar("T")


async def within(limit_s: float, check: Callable[[], Awaitable[T]]) -> T:
    """Try again while it raises `DeviceError`. At the time limit, the last error stands."""
    until_s = now_s() + limit_s
    while True:
        try:
            return await check()
        except DeviceError:
            if now_s() >= until_s:
                raise
        await asyncio.sleep(LOOK_EVERY_S)


async def is_wanted(device: ModbusDevice[Any], step: SequenceStep) -> bool:
    if not step.when:
        return True
    return (await within(RETRY_FOR_S, lambda: _read(device, step, step.when))).any_holds(step.when)


async def take(device: ModbusDevice[Any], step: SequenceStep) -> None:
    async def write() -> None:
        if step.write:
            await device.command(step.write, step.unit)

    async def arrived() -> None:
        plan = await _read(device, step, step.until)
        if not plan.any_holds(step.until):
            if step.repeat:
                await write()
            found = {condition.address: plan.raw(condition) for condition in step.until}
            state = " and ".join(f"register {at} reads {raw:g}" for at, raw in found.items())
            raise DeviceError(f"after {step.within_s:g} s, {state}")

    await within(RETRY_FOR_S, write)
    if step.until:
        await within(step.within_s, arrived)


async def _read(
    device: ModbusDevice[Any], step: SequenceStep, conditions: Sequence[Condition]
) -> ReadPlan:
    plan = ReadPlan(conditions, max_gap=0, max_read=device.client_at(step.unit).max_read)
    for block in plan.blocks:
        plan.store(block, await device.client_at(step.unit, block.endpoint).read(*block[:3]))
    return plan
