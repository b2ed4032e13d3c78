"""The pair as a part of the daemon: its settings, its commands, and what it shows."""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import structlog

from bessd.config.site import Site
from bessd.config.standby import Standby
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import CommandResult
from bessd.daemon.loop import Loop
from bessd.daemon.pair import health
from bessd.daemon.pair.link import PairLink
from bessd.daemon.pair.node import NodeState, PairNode
from bessd.daemon.pair.partner import NodeReport, StateVersion
from bessd.daemon.pair.roles import Role, RoleEvent
from bessd.daemon.part import Apply, Part
from bessd.daemon.restart_file import RestartFile
from bessd.devices.drivers.device import now_s
from bessd.errors import BessdError, InputError
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd.scada.credentials import find_credential
from bessd.scada.token import read_token

log = structlog.get_logger()

FIRST_LEASE_S = 1.0  # of a single node that becomes one of a pair, until its writes show
SHOWN_EVERY_S = 0.95


class _Setup(NamedTuple):
    settings: Standby
    key: bytes
    about: NodeReport


def first_state(state_directory: Path) -> NodeState:
    """Of two nodes that start together, both go on from the newer restart file."""
    saved_at_s = 0.0
    with suppress(OSError):
        saved_at_s = RestartFile(state_directory).path.stat().st_mtime
    return NodeState(version=StateVersion(0, min(max(saved_at_s, 0.0), 1e12)))


class Pair(Part):
    """It does nothing until `begin`, nor for a site with no `standby`."""

    def __init__(
        self,
        loop: Loop,
        store: StatusStore,
        audit: AuditTrail,
        site_path: Path,
        make_link: Callable[..., PairLink] = PairLink,
    ) -> None:
        self._loop, self._store, self._audit, self._site_path = loop, store, audit, site_path
        self._make_link = make_link
        self._setup: _Setup | None = None
        self._link: PairLink | None = None
        self._begun = False
        self._shown_s = -math.inf
        self._shown_news: object = None
        self._changes = 0
        self._stopping: asyncio.Task[None] | None = None
        self.node: PairNode | None = None

    def prepare(self, site: Site) -> Apply:
        if not site.standby or self._store.dry_run:
            if self.node and not self.node.role.in_control:
                raise InputError("a standby node cannot leave its pair by a reload; stop it")
            return partial(self._apply, None)
        key = read_token(find_credential(site.standby.key_file, self._site_path), "key")
        about = NodeReport(
            preferred=site.standby.preferred,
            release=version("bessd"),
            http=str(site.http.listen),
            site=health.site_digests(site),
        )
        return partial(self._apply, _Setup(site.standby, key.encode(), about))

    def begin(self, state: NodeState | None) -> None:
        """On the loop. With no state, this process is in control as a single node."""
        self._begun = True
        if not self._setup:
            return
        if state is None:
            state = NodeState(True, StateVersion(1, 0), now_s() + FIRST_LEASE_S)
        elif not state.in_control or state.lease_until_s <= now_s():
            self._loop.stand_by()  # the partner may be in control
            state = state._replace(in_control=False)
        link = self._open_link(self._setup)
        self.node = PairNode(self._loop, link, self._setup.about, state, self._on_role)
        self._loop.after_poll = self.node.after_poll
        self._show()

    def end(self) -> NodeState | None:
        """Stop taking part, and return what a successor needs to go on."""
        node, self.node, self._begun, self._loop.after_poll = self.node, None, False, None
        if not node:
            return None
        state = node.state
        node.close()
        if self._link:
            self._link.close()
        return state

    def after_cycle(self, cycle: Cycle) -> None:
        """After the command handler has seen it."""
        if self.node:
            self.node.after_cycle(cycle)
        last = self.node and self.node.partner.last
        news = last and (last.role, last.state.term, last.reached, last.witnesses)
        if cycle.monotonic_s >= self._shown_s + SHOWN_EVERY_S or news != self._shown_news:
            self._shown_s, self._shown_news = cycle.monotonic_s, news
            self._show()
            self._warn("orders", health.unrenewed(cycle, self._store.site))

    def confirm(self, result: CommandResult) -> Future[str] | None:
        return self.node.replica.confirm(result) if self.node else None

    def refusal(self) -> str:
        """Why this node takes no command, if it does not. From any thread."""
        node, setup = self.node, self._setup
        if not (node and setup) or self._loop.in_control:
            return ""
        return health.standby_refusal(node, setup.settings)

    async def switch_over(self) -> str:
        if not (node := self.node):
            raise BessdError("this bessd is not one of a pair: its site file has no `standby`")
        if not node.role.in_control:
            if node.heard:
                raise BessdError(self.refusal())
            await node.take_over_alone()
            return "This node has taken over from its silent partner."
        self._loop.equipment.sequencer.require_idle()
        await node.hand_over()
        return "The partner is now active, and this node stands by."

    def stop(self) -> None:
        """Stop the loop, after a hand-over if that can be done."""
        if not self.node:
            self._loop.stop()
        elif not self._stopping:
            self._stopping = asyncio.create_task(self._stop(self.node))

    async def _stop(self, node: PairNode) -> None:
        if node.role.in_control:
            with suppress(BessdError):
                await node.hand_over()
        node.leave()
        self._loop.stop()

    def _apply(self, setup: _Setup | None) -> None:
        before, self._setup = self._setup, setup
        if self.node and setup and before:
            self.node.about = setup.about
            if setup[:2] != before[:2]:
                self.node.channel = self._open_link(setup)
        elif self._begun and (setup or before):
            self.end()
            if self._loop.in_control:
                self._loop.permit_until(math.inf)
            self.begin(None)
            self._show()

    def _open_link(self, setup: _Setup) -> PairLink:
        if self._link:
            self._link.close()
        settings = setup.settings
        self._link = self._make_link(settings.listen, settings.peer, setup.key, self._receive)
        self._link.open()
        return self._link

    def _receive(self, message: bytes) -> None:
        if self.node:
            self.node.receive(message)

    def _on_role(self, role: Role, event: RoleEvent) -> None:
        name, self._changes = health.role_name(role), self._changes + 1
        cause = RoleEvent.VACANT if self.node and self.node.heard else RoleEvent.ABANDONED
        cause = cause if role.in_control else event
        planned = cause in (RoleEvent.VACANT, RoleEvent.YIELDED)
        (log.info if planned else log.warning)("role changed", role=name, cause=str(cause))
        self._audit.event("role", role=name, cause=str(cause))
        self._store.note("good" if planned else "warning", f"This node is now {name}: {cause}.")
        self._show()

    def _show(self) -> None:
        node, setup, link, found = self.node, self._setup, self._link, dict[str, str]()
        if node and setup and link:
            self._store.pair = health.pair_status(node, setup.settings, self._changes)
            found = dict(health.warnings(node, setup.settings, link.problem, self._site_path))
        elif not setup:
            self._store.pair = None
        for key in health.WARNINGS:
            self._warn(key, found.get(key, ""))

    def _warn(self, key: str, text: str) -> None:
        key = f"pair_{key}"
        warned = key in self._store.warnings
        if text and not warned:
            log.warning("standby pair", cause=text)
        elif warned and not text:
            log.info("standby pair: a warning has ended", warning=key)
        if text:
            self._store.warnings[key] = text
        else:
            self._store.warnings.pop(key, None)
