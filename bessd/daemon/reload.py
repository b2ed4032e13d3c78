"""A new site file for a running daemon."""

import asyncio
from pathlib import Path

import structlog

from bessd.checks.settings import warnings_for
from bessd.config.site import Site, load_site
from bessd.control.plant.controller import Controller
from bessd.daemon import reload_signal
from bessd.daemon.parts import Daemon
from bessd.errors import InputError

log = structlog.get_logger()

RELOADABLE = ("services", "control")


def prepare(path: Path, running: Site, dry_run: bool) -> tuple[Controller, list[str]]:
    """The slow part of a reload, to be done off the loop. A file applies whole or not at all."""
    site = load_site(path)
    fixed = [key for key, value in site if key not in RELOADABLE and value != getattr(running, key)]
    if "units" in fixed and len(site.units) == len(running.units) == 1:
        (new,), (old,) = site.units, running.units
        fixed.remove("units")
        fixed += [key for key, value in new if value != getattr(old, key)]
    if fixed:
        raise InputError(f"{path}: a change under {' and '.join(fixed)} needs a restart")
    controller = Controller(site, dry_run=dry_run)
    controller.restore(controller.snapshot())  # the first restore builds its validators
    return controller, warnings_for(site)


async def keep_reloading(daemon: Daemon, asked: asyncio.Event) -> None:
    while await asked.wait():
        asked.clear()
        try:
            controller, warnings = await asyncio.to_thread(
                prepare, daemon.path, daemon.loop.site, daemon.dry_run
            )
            changes = await asyncio.to_thread(daemon.prepare, controller.site)
            daemon.loop.reload(controller)
        except Exception as error:
            daemon.metrics.reloads["refused"] += 1
            cause = str(error) if isinstance(error, InputError) else repr(error)
            log.error("reload refused; the old settings stay in force", cause=cause)
            text = "Reload refused, so the old settings stay. The log says why."
            daemon.store.note("warning", text)
            reload_signal.answer(refusal=cause)
        else:
            for apply in changes:
                apply()
            await asyncio.wrap_future(daemon.background.submit(lambda: None))
            daemon.metrics.reloads["applied"] += 1
            log.info("reloaded", warnings=warnings)
            daemon.store.note("good", "Site file reloaded.")
            reload_signal.answer(refusal=None)
