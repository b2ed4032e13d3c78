"""The successor's side of `bessd run --take-over`."""

import asyncio
import math
import os
import sys
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version

import structlog

from bessd.config.site import Site
from bessd.control.plant.controller import SNAPSHOT_VERSION, PlantController
from bessd.control.solver.optimizer import scipy_optimize
from bessd.daemon.checkpoint import Checkpoint
from bessd.daemon.lock import ConverterLocks
from bessd.daemon.loop import Loop
from bessd.daemon.pair.node import NodeState
from bessd.daemon.pair.part import Pair
from bessd.daemon.pair.partner import StateVersion
from bessd.daemon.succession import (
    Conversation,
    HandedOver,
    Outcome,
    PairState,
    TakeOverAsked,
    address_of_state,
    converters_of,
)
from bessd.devices.drivers.device import now_s
from bessd.errors import BessdError
from bessd.records.recorder import state_directory

log = structlog.get_logger()

CONNECT_S = 12.0  # a device may ask for a pause of 10 s after it has been connected
ANSWER_S = 10.0
EXIT_S = 15.0


class TakeOverFailed(BessdError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"cannot take over: {cause}; the running daemon stays in control")


async def find_predecessor(site: Site) -> Conversation | None:
    """None if no daemon that can hand over has this site's state directory."""
    if sys.platform != "linux":
        raise BessdError("--take-over needs Linux")
    try:
        streams = await asyncio.open_unix_connection(address_of_state(state_directory(site.name)))
    except OSError:
        return None
    if not (predecessor := Conversation(*streams)).trusted:
        predecessor.close()
        raise BessdError("the running daemon is another user's; under systemd, use `bessd upgrade`")
    return predecessor


def load_libraries(site: Site) -> None:
    """Before taking control, so that a broken one fails a take-over, and none stalls a node."""
    scipy_optimize()
    (controller := PlantController(site)).restore(controller.snapshot())  # it builds the validators
    import_module("bessd.scada.http.app")
    if site.scada.modbus:
        import_module("bessd.scada.sunspec.server")
    if site.scada.iec104:
        import_module("bessd.scada.iec104.server")


class TakeOver:
    """The loop runs meanwhile, and begins as one that is not in control."""

    def __init__(self, predecessor: Conversation, loop: Loop, pair: Pair) -> None:
        self._predecessor, self._loop, self._pair = predecessor, loop, pair
        self.pid = predecessor.peer[0]

    async def receive(self, locks: ConverterLocks) -> HandedOver:
        """Read every device, and then have the daemon stop writing and send its state."""
        loop = self._loop
        await loop.until(lambda: loop.equipment.all_tried, CONNECT_S)
        await loop.until(lambda: loop.follower.is_ready(loop.site), CONNECT_S)
        asked = TakeOverAsked(
            release=version("bessd"),
            snapshot_version=SNAPSHOT_VERSION,
            converters=converters_of(loop.site),
            reached=loop.equipment.reached(),
            paired=loop.site.standby is not None,
        )
        self._predecessor.send(asked)
        try:
            async with asyncio.timeout(ANSWER_S):
                state = await self._predecessor.expect(HandedOver)
        except (EOFError, TimeoutError):
            raise TakeOverFailed(f"process {self.pid} does not answer") from None
        except BessdError as error:
            raise TakeOverFailed(str(error)) from None
        loop.limit_permit(state.until_s)
        pairs = zip(loop.site.units, asked.converters, strict=True)
        added = tuple(unit for unit, converter in pairs if converter not in state.converters)
        try:
            if not asked.paired:  # a node's own lock is still the predecessor's
                locks.claim(loop.site.model_copy(update={"units": added}))
        except BessdError as error:
            raise self._failure(str(error)) from None
        if state.in_control and loop.equipment.reached() < state.reached:
            loop.reconnect(sole_client=True)  # it has let go of them
            wait_s = state.until_s - now_s() - 0.2
            await loop.until(lambda: loop.equipment.reached() >= state.reached, wait_s)
            if (reached := loop.equipment.reached()) < state.reached:
                raise self._failure(f"it reaches {reached} units, and the daemon {state.reached}")
        return state

    async def begin(self, state: HandedOver) -> None:
        """Return once the daemon has confirmed. Until then, a failure writes no zero."""
        loop = self._loop
        checkpoint = Checkpoint(state.snapshot, state.taken_s, state.continues)
        try:
            resume(loop, self._pair, checkpoint, _node_state(state), state.in_control)
            if not await loop.after_cycle(state.until_s - now_s()):
                raise BessdError("its first cycle came too late")
            if loop.follower.problem:
                raise BessdError(f"the snapshot cannot be used: {loop.follower.problem}")
        except BessdError as error:
            raise self._failure(str(error)) from None
        self._predecessor.send(Outcome())
        try:
            await self._predecessor.expect(Outcome)
        except EOFError:
            log.warning("the predecessor has ended without a word", pid=self.pid)
        except BessdError as error:
            raise self._failure(str(error)) from None
        loop.limit_permit(math.inf)
        policy, priority = state.scheduler
        try:
            if priority:  # systemd's real-time priority is not inherited
                os.sched_setscheduler(0, policy, os.sched_param(priority))
        except OSError as error:
            log.warning("no real-time priority until the next restart", cause=error.strerror)

    async def predecessor_gone(self) -> None:
        """Its ports, its locks and its files are free then."""
        with suppress(EOFError, BessdError, TimeoutError):
            async with asyncio.timeout(EXIT_S):
                await self._predecessor.receive()
        self._predecessor.close()

    def _failure(self, cause: str) -> BessdError:
        self._pair.end()
        self._loop.stand_by()
        self._predecessor.send(Outcome(failure=cause))
        return TakeOverFailed(cause)


def resume(
    loop: Loop, pair: Pair, checkpoint: Checkpoint, node: NodeState | None, in_control: bool
) -> None:
    """Go on from a hand-over, as its successor, or as the daemon itself if that has failed."""
    if in_control:
        loop.take_control(checkpoint)
        loop.permit_until(math.inf)
    else:
        loop.follow(checkpoint, at_once=True)
    pair.begin(node)


def pair_state(node: NodeState) -> PairState:
    lease_until_s = node.lease_until_s if math.isfinite(node.lease_until_s) else None
    return PairState(*node.version, lease_until_s, node.electorate)


def _node_state(state: HandedOver) -> NodeState | None:
    if not (pair := state.pair):
        return None
    lease_until_s = -math.inf if pair.lease_until_s is None else pair.lease_until_s
    version = StateVersion(pair.term, pair.serial)
    return NodeState(state.in_control, version, lease_until_s, pair.electorate)
