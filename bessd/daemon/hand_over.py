"""The running daemon's side of a take-over, and of `bessd upgrade`."""

import asyncio
import os
import sys
from contextlib import closing, suppress
from typing import Any

import structlog

from bessd.control.plant.controller import SNAPSHOT_VERSION
from bessd.daemon.parts import Daemon
from bessd.daemon.succession import (
    PROTOCOL,
    Conversation,
    HandedOver,
    Outcome,
    TakeOverAsked,
    UpgradeAsked,
    address_of_process,
    address_of_state,
    converters_of,
)
from bessd.daemon.successor import Successor
from bessd.daemon.take_over import pair_state, resume
from bessd.devices.drivers.device import now_s
from bessd.errors import BessdError
from bessd.records.recorder import state_directory
from bessd.text import listed, printable

log = structlog.get_logger()

HAND_OVER_S = 1.4  # then the daemon goes on, before the converters' timers of 2 s run out
ASKED_WITHIN_S = 120.0
STARTED_WITHIN_S = 120.0


class HandOver:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._loop = daemon, daemon.loop
        self._servers: dict[str, asyncio.Server] = {}
        self._busy = self._upgrading = False
        self._failure = ""  # of the last attempt
        self._last_words: list[int] = []
        self.successor: int | None = None

    async def listen(self) -> None:
        """At the start, and after a reload, which may have changed the state directory."""
        if sys.platform != "linux" or self._daemon.dry_run:
            return
        folder = state_directory(self._loop.site.name)
        addresses = {address_of_state(folder), address_of_process(os.getpid())}
        for address in self._servers.keys() - addresses:
            self._servers.pop(address).close()
        for address in addresses - self._servers.keys():
            try:
                self._servers[address] = await asyncio.start_unix_server(self._serve, address)
            except OSError:
                cause = "another bessd has the same state directory or process id"
                log.warning("--take-over will not find this process", cause=cause)

    def stop_listening(self) -> None:
        while self._servers:
            self._servers.popitem()[1].close()

    def close(self) -> None:
        """The last thing that the process does: this tells the successor that all is free."""
        while self._last_words:
            os.close(self._last_words.pop())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(other := Conversation(reader, writer)), suppress(asyncio.CancelledError):
            try:
                if not other.trusted:
                    raise BessdError("only root or the daemon's own user may replace it")
                async with asyncio.timeout(ASKED_WITHIN_S):
                    asked = await other.receive()
                if isinstance(asked, UpgradeAsked):
                    await self._upgrade(asked, other)
                elif isinstance(asked, TakeOverAsked):
                    await self._attempt(asked, other)
            except BessdError as error:
                other.send(Outcome(failure=str(error)))
            except (EOFError, TimeoutError):
                pass

    async def _attempt(self, asked: TakeOverAsked, other: Conversation) -> None:
        facts: dict[str, Any] = {"pid": other.peer[0], "release": printable(asked.release[:40])}
        if self._busy:
            raise BessdError("another take-over is under way")
        self._busy = True
        try:
            self._require_fit(asked)
            await self._hand_over(asked, other)
        except BessdError as error:
            self._busy, self._failure = False, printable(str(error)[:500])
            log.error("take-over failed; this process goes on", cause=self._failure, **facts)
            self._daemon.audit.event("hand_over", "refused", cause=self._failure, **facts)
            self._daemon.store.note("warning", f"A take-over failed: {self._failure}.")
            raise
        log.info("handed over", **facts)
        self._daemon.audit.event("hand_over", **facts)
        self._last_words.append(os.dup(other.writer.get_extra_info("socket").fileno()))
        self.stop_listening()
        self._loop.stop()

    def _require_fit(self, asked: TakeOverAsked) -> None:
        loop = self._loop
        if asked.protocol != PROTOCOL or asked.snapshot_version < SNAPSHOT_VERSION:
            raise BessdError("the successor's release cannot read the state of the running one")
        if missing := set(converters_of(loop.site)) - set(asked.converters):
            cause = f"the site file lacks the converter at {listed(sorted(missing))}"
            raise BessdError(f"{cause}; reload the daemon first, which takes it to zero")
        if (node := self._daemon.pair.node) and not (asked.paired or node.role.in_control):
            raise BessdError("the daemon is a standby node, and the site file has no `standby`")
        if loop.refusal or loop.equipment.reloading:
            raise BessdError("the daemon is reloading, stopping or switching over")
        loop.equipment.sequencer.require_idle()

    async def _hand_over(self, asked: TakeOverAsked, other: Conversation) -> None:
        loop, pair = self._loop, self._daemon.pair
        loop.refusal = "bessd is handing over to a new process; send the command again"
        await loop.until(lambda: not (pair.node and pair.node.replica.waiting), HAND_OVER_S)
        await loop.after_cycle()  # the gap begins with a set-point
        if pair.node and pair.node.renews_lease_next:  # the successor has only what is left of it
            await loop.after_cycle()
        await loop.until(lambda: loop.at_rest)
        node, reached = pair.end(), loop.equipment.reached()
        in_control = node.in_control if node else True
        checkpoint, until_s = loop.stand_by(), now_s() + HAND_OVER_S
        if released := in_control and asked.reached < reached:
            loop.equipment.release(until_s)
        other.send(
            HandedOver(
                until_s=until_s,
                in_control=in_control,
                converters=converters_of(loop.site),
                reached=reached,
                snapshot=checkpoint.snapshot,
                taken_s=checkpoint.taken_s,
                continues=checkpoint.continues,
                pair=pair_state(node) if node else None,
                scheduler=(os.sched_getscheduler(0), os.sched_getparam(0).sched_priority),
            )
        )
        try:
            async with asyncio.timeout_at(until_s):
                await other.expect(Outcome)
        except (BessdError, EOFError, TimeoutError) as error:
            if released:
                loop.reconnect(sole_client=True)
                await loop.until(lambda: loop.equipment.reached() >= reached, 0.4)
            resume(loop, pair, checkpoint, node, in_control)
            loop.refusal = ""
            causes = {EOFError: "the successor has ended", TimeoutError: "the successor is late"}
            raise BessdError(causes.get(type(error), str(error))) from None
        self.successor = other.peer[0]
        self._daemon.notifier.pass_to(self.successor)
        other.send(Outcome())

    async def _upgrade(self, asked: UpgradeAsked, other: Conversation) -> None:
        if self._upgrading or self._busy:
            raise BessdError("another upgrade is under way")
        self._upgrading, self._failure = True, ""
        try:
            started = await asyncio.to_thread(Successor, asked.command, self._daemon.path)
            with closing(started):
                log.info("upgrade: successor started", pid=started.pid, command=asked.command)
                give_up_s = now_s() + STARTED_WITHIN_S
                while self.successor is None and not started.has_ended:
                    if now_s() > give_up_s and not self._busy:
                        started.kill()
                    await asyncio.sleep(0.05)
        finally:
            self._upgrading = False
            if self.successor:  # also if the loop has ended first
                other.send(Outcome(pid=self.successor, site_path=str(self._daemon.path.absolute())))
        if self.successor is None:
            raise BessdError(self._failure or "the successor has ended; the daemon's log says why")
