"""The daemon as a process: its start, its signals and its end."""

import asyncio
import os
import resource
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import structlog

from bessd.checks.settings import warnings_for
from bessd.compiled import is_compiled
from bessd.config.site import Site
from bessd.daemon.event_loop import new_event_loop
from bessd.daemon.hand_over import HandOver
from bessd.daemon.pair.part import first_state
from bessd.daemon.part import Apply
from bessd.daemon.parts import Daemon
from bessd.daemon.reload import keep_reloading
from bessd.daemon.succession import Conversation
from bessd.daemon.take_over import TakeOver, TakeOverFailed, find_predecessor, load_libraries
from bessd.errors import BessdError
from bessd.monitoring.logs import logging_to_stderr
from bessd.records.recorder import state_directory
from bessd.scada.commands import ResetRequest

log = structlog.get_logger()

THREAD_SWITCH_S = 0.0005  # the longest that another thread keeps the loop from the GIL


def run_daemon(site: Site, path: Path, *, dry_run: bool, take_over: bool = False) -> None:
    # A unit takes two sockets, a lock and a file of records, and the usual soft limit is 1024.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    if site.standby and site.standby.on_one_host:  # each node needs a folder of its own
        folder = f"{state_directory(site.name)}-{site.standby.listen}"
        os.environ.setdefault("STATE_DIRECTORY", folder.replace(":", "-"))
    with ExitStack() as stack:
        runner = stack.enter_context(closing(asyncio.Runner(loop_factory=new_event_loop)))
        daemon = Daemon(site, path, runner.get_loop(), dry_run=dry_run)
        changes = daemon.prepare(site)
        # So far nothing has been claimed, opened or written.
        hand_over = stack.enter_context(closing(HandOver(daemon)))
        stack.enter_context(closing(daemon.locks))
        predecessor = runner.run(find_predecessor(site)) if take_over else None
        if not predecessor:
            _claim(daemon, site, take_over)
        if predecessor or site.standby:
            load_libraries(site)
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
        retained = stack.enter_context(ExitStack())
        stack.enter_context(closing(daemon))
        if predecessor:
            begin = partial(_take_over, daemon, changes, retained, predecessor)
        else:
            begin = partial(_start, daemon, changes, retained)

        sys.setswitchinterval(THREAD_SWITCH_S)
        try:
            with runner:
                runner.run(_run_with_signals(daemon, begin, hand_over))
        except TakeOverFailed:
            raise
        except Exception as error:
            log.exception("unexpected error; stopping")
            raise BessdError(f"stopped by an unexpected error: {error!r}") from error
        finally:
            # A second signal must not cut short the last rows of the records.
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
                signal.signal(number, signal.SIG_IGN)
            daemon.notifier.send("STOPPING=1\nSTATUS=stopped")
        log.info("stopped")


def _claim(daemon: Daemon, site: Site, take_over: bool) -> None:
    try:
        daemon.locks.claim(site)
    except BessdError as error:
        if not take_over:
            raise
        raise BessdError(
            f"{error}, and it cannot hand over: it is of a release before --take-over, or its "
            f"state directory is not {state_directory(site.name)}. Nothing was changed; "
            "stop it, and then start this one"
        ) from None


async def _start(daemon: Daemon, changes: list[Apply], retained: ExitStack) -> None:
    retained.enter_context(daemon.retained)
    for apply in changes:
        apply()
    daemon.pair.begin(first_state(state_directory(daemon.loop.site.name)))
    daemon.background.start()


async def _take_over(
    daemon: Daemon, changes: list[Apply], retained: ExitStack, predecessor: Conversation
) -> None:
    """Servers and files wait for the predecessor's end. Until then the records are queued."""
    loop, taking = daemon.loop, TakeOver(predecessor, daemon.loop, daemon.pair)
    loop.stand_by()
    loop.observed = daemon.notifier.is_main = False
    state = await taking.receive(daemon.locks)
    for apply in changes:
        apply()
    loop.observed = True
    await taking.begin(state)
    daemon.notifier.is_main = daemon.start_up.is_complete = True  # it feeds the watchdog now
    log.info("took over", pid=taking.pid)
    await taking.predecessor_gone()
    daemon.retained.restores = False
    retained.enter_context(daemon.retained)
    daemon.background.start()
    try:
        await asyncio.to_thread(daemon.locks.claim, loop.site)
    except BessdError as error:
        log.error("cannot lock a converter; control goes on", cause=str(error))


async def _run_with_signals(
    daemon: Daemon, begin: Callable[[], Awaitable[None]], hand_over: HandOver
) -> None:
    reload_asked = asyncio.Event()
    for number, action in (
        (signal.SIGTERM, daemon.pair.stop),
        (signal.SIGINT, daemon.pair.stop),
        (signal.SIGHUP, reload_asked.set),
        (signal.SIGUSR1, partial(_reset, daemon)),
    ):
        asyncio.get_running_loop().add_signal_handler(number, action)

    async def serve() -> None:
        try:
            await begin()
            await hand_over.listen()
            await keep_reloading(daemon, reload_asked, hand_over.listen)
        finally:
            daemon.loop.stop()

    serving = asyncio.create_task(serve())
    await asyncio.sleep(0)  # `begin` settles before the first cycle whether the loop is in control
    try:
        if not serving.done():
            await daemon.loop.run()
    finally:
        daemon.pair.end()
        hand_over.stop_listening()
        serving.cancel()
    with suppress(asyncio.CancelledError):
        await serving


def _reset(daemon: Daemon) -> None:
    try:
        daemon.handler.carry_out(ResetRequest(), "SIGUSR1")
    except BessdError as error:
        log.warning("command refused", sender="SIGUSR1", cause=str(error))
