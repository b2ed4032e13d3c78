import faulthandler
import gc
import importlib
import signal
import sys
from typing import Annotated

import typer

from bessd.cli.app import SitePath, load_site
from bessd.errors import InputError


def run(
    site_path: SitePath,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read and compute, but write no register at all.")
    ] = False,
    take_over: Annotated[
        bool,
        typer.Option("--take-over", help="Replace the running daemon, with the plant in service."),
    ] = False,
) -> None:
    """Run the daemon. SIGHUP reloads the site file; SIGUSR1 resets a latched fault."""
    if dry_run and take_over:
        raise InputError("give --dry-run or --take-over, not both")
    faulthandler.enable(2)  # a watchdog kills by SIGABRT, and the log should say where it hung
    # Until the loop takes these over nothing has been written, so there is nothing to undo.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    for number in (signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    gc.disable()  # until the first set-point: a start makes many objects, and little garbage
    site = load_site(site_path)
    _import_structlog()
    from bessd.daemon.process import run_daemon

    run_daemon(site, site_path, dry_run=dry_run, take_over=take_over)


def _import_structlog() -> None:
    """It loads rich if it can, for tracebacks on a terminal. That is a twentieth of a start."""
    if not sys.stderr.isatty() and "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("structlog")
        finally:
            del sys.modules["rich"]


def reload(
    pid: Annotated[int, typer.Argument(min=1, max=2**22, help="The daemon's process id.")],
) -> None:
    """Send a daemon SIGHUP, and fail with the cause if it refuses its site file."""
    from bessd.daemon.reload_signal import ask

    ask(pid)
