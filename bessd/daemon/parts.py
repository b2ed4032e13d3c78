"""Everything that runs beside the loop."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import structlog

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.daemon.auditing import AuditPart, CredentialsPart
from bessd.daemon.award_check import AwardCheck
from bessd.daemon.command_handler import CommandHandler
from bessd.daemon.input_log import InputLogPart
from bessd.daemon.lock import ConverterLocks
from bessd.daemon.loop import Loop, Observer
from bessd.daemon.notify import Notifier
from bessd.daemon.pair.part import Pair
from bessd.daemon.part import Apply, Background, Part, Reopened
from bessd.daemon.retained_state import RetainedState
from bessd.daemon.start_up import StartUp
from bessd.gil import rest
from bessd.monitoring.events import EventLog
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.party_events import PartyEvents
from bessd.monitoring.security_metrics import SecurityState
from bessd.monitoring.status.store import StatusStore
from bessd.monitoring.user_services import ServiceWarnings
from bessd.records.audit.trail import AuditTrail
from bessd.records.recorder import Recorder, state_directory
from bessd.records.site_archive import SiteArchive
from bessd.scada.context import ScadaContext
from bessd.scada.credentials import CredentialStore
from bessd.scada.point_database import PointDatabase
from bessd.scada.servers import iec104_server, iec104_settings, modbus_server, modbus_settings


class Daemon:
    """Building it opens nothing. `prepare` and `apply` do, at the start as at a reload."""

    def __init__(
        self, site: Site, path: Path, event_loop: asyncio.AbstractEventLoop, *, dry_run: bool
    ) -> None:
        self.path, self.dry_run = path, dry_run
        self.background, self.locks = Background(), ConverterLocks(enabled=not dry_run)
        self.start_up = StartUp(self.background)
        observers: list[Observer] = []
        self.loop = Loop(site, observers, dry_run=dry_run)
        self.store = StatusStore(site, path, dry_run=dry_run)
        self.audit, self.credentials = AuditTrail(dry_run=dry_run), CredentialStore()
        self.handler = CommandHandler(event_loop, self.loop, self.store, self.audit)
        self.notifier = Notifier(lambda: self.start_up.is_complete)
        self.pair = self.handler.pair = Pair(self.loop, self.store, self.audit, path)
        self.handler.confirmations["the standby node"] = self.pair.confirm
        self.retained = RetainedState(
            state_directory(site.name), self.loop, read_only=dry_run, warnings=self.store.warnings
        )
        self.handler.confirmations["the restart file"] = self.retained.confirm
        records = Reopened(self.background, lambda site: site, _recorder)
        self.metrics = Metrics(site, lambda: records.current.dropped_rows if records.current else 0)
        self.metrics.pair = lambda: self.store.pair
        self.metrics.security = lambda: SecurityState(
            self.audit.refusals, bool(self.audit.problem), self.credentials.expiry_times()
        )
        award_check = AwardCheck(self.store)
        self.handler.confirmations["the check of the plant's capacity"] = award_check.confirm
        self.metrics.restart_file_failing = lambda: self.retained.failing
        database, submit = PointDatabase(self.store), self.handler.submit
        scada = ScadaContext(self.store, database, submit, self.audit, self.credentials)
        # They prepare, apply and observe in this order, and close in the reverse order.
        self.parts: list[Part] = [
            self.start_up,
            AuditPart(self.audit),
            CredentialsPart(self.credentials, path, self.audit),
            _Monitoring(self),
            award_check,
            self.pair,
            records,
            InputLogPart(self.background, self.loop, dry_run=dry_run),
            self.retained,
            Reopened(self.background, _http_settings, self._serving_http),
            Reopened(self.background, modbus_settings, partial(modbus_server, scada)),
            Reopened(self.background, iec104_settings, partial(iec104_server, scada)),
        ]
        observers += [PartyEvents(self.store).observe, EventLog().observe]
        observers += [self.metrics.observe, self.notifier.observe]
        observers += [part.observe for part in self.parts]
        observers += [self.handler.observe, self.pair.after_cycle]

    def prepare(self, site: Site) -> list[Apply]:
        return [apply for part in self.parts if (apply := part.prepare(site))]

    def close(self) -> None:
        self.start_up.release()
        self.background.finish()
        for part in reversed(self.parts):
            part.close()

    @contextmanager
    def _serving_http(self, site: Site) -> Iterator[None]:
        # Imported in the background: the first set-point does not wait for aiohttp.
        from bessd.scada.http.app import application
        from bessd.scada.http.server import serving

        app = application(
            self.store, self.metrics.registry, self.credentials, self.handler.submit, self.audit
        )
        with serving(app, site.http.listen, self.credentials, self.audit):
            yield


class _Monitoring(Part):
    def __init__(self, daemon: Daemon) -> None:
        self._store, self._metrics = daemon.store, daemon.metrics
        self._loop, self._services = (
            daemon.loop,
            ServiceWarnings(_log_service, daemon.store.warnings),
        )

    def prepare(self, site: Site) -> Apply:
        return partial(self._apply, site)

    def _apply(self, site: Site) -> None:
        self._store.follow(site)
        self._metrics.follow(site)

    def observe(self, cycle: Cycle) -> None:
        own = self._loop.controller.user_services
        self._services.update(own, cycle.monotonic_s, cycle.period_s)
        self._store.observe(cycle)


def _log_service(text: str) -> None:
    structlog.get_logger().warning("user's service", cause=text)


def _http_settings(site: Site) -> object:
    return site.http.listen, site.http.tls is None


def _recorder(site: Site) -> Recorder | None:
    if not site.records.enabled:
        return None
    return Recorder(SiteArchive(site, state_directory(site.name), site.records.max_mb * 1e6, rest))
