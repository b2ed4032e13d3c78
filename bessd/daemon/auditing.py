"""The parts of the daemon that hold its credentials and write its audit trail."""

import os
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path

from bessd.config.site import Site
from bessd.daemon.part import Apply, Part
from bessd.records.audit.trail import AuditTrail
from bessd.records.recorder import state_directory
from bessd.scada.credentials import CredentialStore, read_credentials


class CredentialsPart(Part):
    """No server is reopened for a new token or certificate, so no connection is lost."""

    def __init__(self, store: CredentialStore, site_path: Path) -> None:
        self._store, self._site_path = store, site_path

    def prepare(self, site: Site) -> Apply:
        return partial(self._store.apply, read_credentials(site, self._site_path))


class AuditPart(Part):
    def __init__(self, trail: AuditTrail) -> None:
        self._trail, self._open = trail, ExitStack()

    def prepare(self, site: Site) -> Apply:
        return partial(self._apply, state_directory(site.name), version("bessd"))

    def close(self) -> None:
        self._open.close()

    def _apply(self, folder: Path, release: str) -> None:
        trail = self._trail
        starts, trail.folder = trail.folder is None, folder
        if starts:
            self._open.enter_context(trail).event("started", release=release, pid=os.getpid())
            self._open.callback(trail.event, "stopped", pid=os.getpid())
