"""The parts of the daemon that hold its credentials and write its audit trail."""

import os
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import structlog

from bessd.config.differences import changed_keys
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.daemon.part import Apply, Part
from bessd.records.audit.losses import LossAudit
from bessd.records.audit.trail import AuditTrail
from bessd.records.recorder import state_directory
from bessd.scada.credentials import (
    Credentials,
    CredentialStore,
    credential_warnings,
    read_credentials,
)

log = structlog.get_logger()

MAX_CHANGED_KEYS = 1000


class CredentialsPart(Part):
    """No server is reopened for a new token or certificate, so no connection is lost."""

    def __init__(self, store: CredentialStore, site_path: Path, trail: AuditTrail) -> None:
        self._store, self._site_path, self._trail = store, site_path, trail
        self._started = False

    def prepare(self, site: Site) -> Apply:
        credentials = read_credentials(site, self._site_path)
        warnings = list(credential_warnings(site, self._site_path, time.time()))
        return partial(self._apply, credentials, warnings)

    def _apply(self, credentials: Credentials, warnings: list[str]) -> None:
        if self._started and (changed := credentials.differences(self._store.current)):
            self._trail.event("credentials", changed=changed)
        self._store.current, self._started = credentials, True
        for warning in warnings:
            log.warning("risky setting", cause=warning)


class AuditPart(Part):
    def __init__(self, trail: AuditTrail) -> None:
        self._trail, self._losses = trail, LossAudit(trail)
        self._site: Site | None = None

    def prepare(self, site: Site) -> Apply:
        if self._site is None:
            return partial(self._start, site, version("bessd"))
        return partial(self._reload, site, list(changed_keys(self._site, site)))

    def observe(self, cycle: Cycle) -> None:
        if cycle.standby:  # the node in control tells of the parties
            self._losses = LossAudit(self._trail)
        elif self._site:
            self._losses.observe(self._site, cycle.decision)

    def close(self) -> None:
        if self._site:
            self._trail.close_summaries()
            self._trail.event("stopped", pid=os.getpid())
            self._trail.close()

    def _start(self, site: Site, release: str) -> None:
        self._site, self._trail.folder = site, state_directory(site.name)
        self._trail.event("started", release=release, pid=os.getpid())
        self._trail.start()

    def _reload(self, site: Site, changed: list[str]) -> None:
        self._site, self._trail.folder = site, state_directory(site.name)
        more = len(changed[MAX_CHANGED_KEYS:]) or None
        self._trail.event("reload", changed=changed[:MAX_CHANGED_KEYS], more_changed=more)
