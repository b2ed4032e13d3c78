"""The daemon as a process: its lock, its signals, and the monitoring around the loop."""

import asyncio
import gc
import resource
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import structlog

from bessd.checks.settings import warnings_for
from bessd.compiled import is_compiled
from bessd.config.site import Site
from bessd.daemon import reload, reload_signal
from bessd.daemon.command_handler import CommandHandler
from bessd.daemon.lock import sole_controller
from bessd.daemon.loop import Loop, Observer
from bessd.daemon.notify import Notifier
from bessd.daemon.retained_state import RetainedState
from bessd.errors import BessdError, InputError
from bessd.gil import rest
from bessd.monitoring.events import EventLog
from bessd.monitoring.logs import logging_to_stderr
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from bessd.records.recorder import Recorder, state_directory
from bessd.records.units import archive_for
from bessd.scada.commands import ResetRequest
from bessd.scada.http.app import application
from bessd.scada.http.server import serving
from bessd.scada.http.token import daemon_token
from bessd.scada.servers import require_extras, scada_servers

log = structlog.get_logger()

THREAD_SWITCH_S = 0.0005  # the longest that another thread keeps the loop from the GIL


def run_daemon(site: Site, path: Path, *, dry_run: bool) -> None:
    require_extras(site.scada)
    token_file = site.http.token_file
    token = daemon_token(token_file, path) if token_file else None
    # A unit takes two sockets, a lock and a file of records, and the usual soft limit is 1024.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with ExitStack() as stack:
        if not dry_run:
            for unit in site.units:
                stack.enter_context(sole_controller(unit.converter.modbus))
        stack.enter_context(logging_to_stderr())
        folder = state_directory(site.name)
        log.info(
            "starting",
            site=site.name,
            dry_run=dry_run,
            state_directory=str(folder),
            compiled=is_compiled(),
        )
        for warning in warnings_for(site):
            log.warning("risky setting", cause=warning)

        recorder = Recorder(archive_for(site, folder, site.records.max_mb * 1e6, rest))
        metrics, notifier = Metrics(site, lambda: recorder.dropped_rows), Notifier()
        store = StatusStore(site, path, dry_run=dry_run)
        observers: list[Observer] = [
            each.observe for each in (EventLog(), metrics, notifier, store)
        ]
        if site.records.enabled:
            observers.append(stack.enter_context(recorder).observe)
        loop = Loop(site, observers, dry_run=dry_run)
        retained = RetainedState(folder, loop, read_only=dry_run)
        runner = asyncio.Runner()
        handler = CommandHandler(runner.get_loop(), loop, store)
        observers += [stack.enter_context(retained).observe, handler.observe]
        app = application(store, metrics.registry, token, handler.submit)
        stack.enter_context(serving(app, site.http.listen))
        stack.enter_context(scada_servers(store, handler.submit))

        sys.setswitchinterval(THREAD_SWITCH_S)
        gc.collect()
        gc.freeze()  # or a full collection would walk all of numpy and scipy, for half a period
        try:
            with runner:
                runner.run(_run_with_signals(loop, path, metrics, handler, store))
        except Exception as error:
            log.exception("unexpected error; stopping")
            raise BessdError(f"stopped by an unexpected error: {error!r}") from error
        finally:
            # A second signal must not cut short the last rows of the records.
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
                signal.signal(number, signal.SIG_IGN)
            notifier.send("STOPPING=1\nSTATUS=stopped")
        log.info("stopped")


async def _run_with_signals(
    loop: Loop, path: Path, metrics: Metrics, handler: CommandHandler, store: StatusStore
) -> None:
    reload_asked = asyncio.Event()
    for number, action in (
        (signal.SIGTERM, loop.stop),
        (signal.SIGINT, loop.stop),
        (signal.SIGHUP, reload_asked.set),
        (signal.SIGUSR1, lambda: handler.carry_out(ResetRequest(), "SIGUSR1")),
    ):
        asyncio.get_running_loop().add_signal_handler(number, action)
    reloading = asyncio.create_task(_keep_reloading(loop, path, reload_asked, metrics, store))
    try:
        await loop.run()
    finally:
        reloading.cancel()


async def _keep_reloading(
    loop: Loop, path: Path, asked: asyncio.Event, metrics: Metrics, store: StatusStore
) -> None:
    while await asked.wait():
        asked.clear()
        try:
            controller, warnings = await asyncio.to_thread(
                reload.prepare, path, loop.site, store.dry_run
            )
            loop.reload(controller)
        except Exception as error:
            metrics.reloads["refused"] += 1
            cause = str(error) if isinstance(error, InputError) else repr(error)
            log.error("reload refused; the old settings stay in force", cause=cause)
            store.note("warning", "Reload refused, so the old settings stay. The log says why.")
            reload_signal.answer(refusal=cause)
        else:
            metrics.reloads["applied"] += 1
            log.info("reloaded", warnings=warnings)
            store.site = loop.site
            store.note("good", "Site file reloaded.")
            reload_signal.answer(refusal=None)
