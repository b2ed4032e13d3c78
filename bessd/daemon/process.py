"""The daemon as a process: its start, its signals and its end."""

import asyncio
import resource
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import structlog

from bessd.checks.settings import warnings_for
from bessd.compiled import is_compiled
from bessd.config.site import Site
from bessd.daemon.parts import Daemon
from bessd.daemon.reload import keep_reloading
from bessd.errors import BessdError
from bessd.monitoring.logs import logging_to_stderr
from bessd.records.recorder import state_directory
from bessd.scada.commands import ResetRequest

log = structlog.get_logger()

THREAD_SWITCH_S = 0.0005  # the longest that another thread keeps the loop from the GIL


def run_daemon(site: Site, path: Path, *, dry_run: bool) -> None:
    # A unit takes two sockets, a lock and a file of records, and the usual soft limit is 1024.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with ExitStack() as stack:
        runner = stack.enter_context(closing(asyncio.Runner()))
        daemon = Daemon(site, path, runner.get_loop(), dry_run=dry_run)
        changes = daemon.prepare(site)
        # So far nothing has been claimed, opened or written.
        stack.enter_context(closing(daemon.locks)).claim(site)
        stack.enter_context(logging_to_stderr())
        log.info(
            "starting",
            site=site.name,
            dry_run=dry_run,
            state_directory=str(state_directory(site.name)),
            compiled=is_compiled(),
        )
        for warning in warnings_for(site):
            log.warning("risky setting", cause=warning)
        stack.enter_context(daemon.retained)
        stack.enter_context(closing(daemon))
        for apply in changes:
            apply()
        daemon.background.start()

        sys.setswitchinterval(THREAD_SWITCH_S)
        try:
            with runner:
                runner.run(_run_with_signals(daemon))
        except Exception as error:
            log.exception("unexpected error; stopping")
            raise BessdError(f"stopped by an unexpected error: {error!r}") from error
        finally:
            # A second signal must not cut short the last rows of the records.
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
                signal.signal(number, signal.SIG_IGN)
            daemon.notifier.send("STOPPING=1\nSTATUS=stopped")
        log.info("stopped")


async def _run_with_signals(daemon: Daemon) -> None:
    reload_asked = asyncio.Event()
    for number, action in (
        (signal.SIGTERM, daemon.loop.stop),
        (signal.SIGINT, daemon.loop.stop),
        (signal.SIGHUP, reload_asked.set),
        (signal.SIGUSR1, lambda: daemon.handler.carry_out(ResetRequest(), "SIGUSR1")),
    ):
        asyncio.get_running_loop().add_signal_handler(number, action)
    reloading = asyncio.create_task(keep_reloading(daemon, reload_asked))
    try:
        await daemon.loop.run()
    finally:
        reloading.cancel()
