"""A new site file for a running daemon. It applies whole, between two cycles, or not at all."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog

from bessd.checks.settings import warnings_for
from bessd.config.identity import leaving, new_names, unit_identities
from bessd.config.site import Site, load_site
from bessd.control.plant.commands import SEQUENCER, Action, Command
from bessd.control.plant.controller import PlantController
from bessd.control.plant.redistribution import ease_s
from bessd.daemon import reload_signal
from bessd.daemon.loop import Loop
from bessd.daemon.part import Apply
from bessd.daemon.parts import Daemon
from bessd.errors import BessdError
from bessd.gil import rest
from bessd.text import listed

log = structlog.get_logger()

HOLD_S = 3.0  # for a unit to show its zero
CONNECT_S = 12.0  # a device may ask for a pause of 10 s after it has been connected


class Reload(NamedTuple):
    controller: PlantController  # built for the new file, and not yet given the state
    renamed: dict[str, str]  # the new name of each old unit that has a successor
    leaving: list[str]  # by their old names


def prepare(running: Site, site: Site, dry_run: bool) -> Reload:
    """Off the loop, in short spells: it shares the interpreter with the cycles."""
    controller = PlantController(site, dry_run=dry_run, rest=rest)
    trial, first = controller.snapshot(), site.units[0].name
    rest()
    # The first restore builds the validators, for which one unit is enough.
    controller.restore(trial | {"units": {first: trial["units"][first]}})
    rest()
    old, new = unit_identities(running), unit_identities(site)
    rest()
    return Reload(controller, new_names(old, new), leaving(old, new))


async def carry_out(loop: Loop, reload: Reload, changes: Sequence[Apply] = ()) -> None:
    """The cycles go on under the old file until the plant is ready for the new one."""

    def switch() -> None:
        loop.reload(reload.controller, reload.renamed)
        for apply in changes:
            try:
                apply()
            except Exception:
                log.exception("a part of the daemon failed to take the site file; control goes on")

    if loop.in_control and 0 < len(reload.leaving) < len(loop.site.units):
        await _retire(loop, reload.leaving)
    loop.equipment.connect(reload.controller.site)
    try:
        await loop.until(lambda: loop.equipment.connected, CONNECT_S)
        await loop.between_cycles(switch)
    finally:
        for unit in await loop.equipment.disconnect():
            cause = "could not write zero; only the converter's own timer can stop it now"
            log.error(cause, unit=unit.name)


async def _retire(loop: Loop, names: list[str]) -> None:
    """Until they are at zero. One that the others cannot do without stays on to the last."""
    log.info("reload: the other units take over", unit=listed(names))
    for name in names:
        loop.submit(Command(Action.RETIRE, SEQUENCER, "reload", unit=name))
    await asyncio.sleep(2 * loop.site.control.period_s)
    at_most_s = ease_s(loop.site) + max(
        unit.converter.timeout_s(HOLD_S) for unit in loop.site.units
    )
    await loop.until(lambda: not any(map(loop.controller.may_hold_power, names)), at_most_s)


async def keep_reloading(
    daemon: Daemon, asked: asyncio.Event, after: Callable[[], Awaitable[None]]
) -> None:
    while await asked.wait():
        asked.clear()
        old, refusal = daemon.loop.site, None
        try:
            reload, changes, warnings = await asyncio.to_thread(_read, daemon, daemon.path, old)
            await carry_out(daemon.loop, reload, [partial(_wait_for_a_cycle, daemon), *changes])
        except Exception as error:
            refusal = str(error) if isinstance(error, BessdError) else repr(error)
            log.error("reload refused; the old settings stay in force", cause=refusal)
            daemon.audit.event("reload", "refused", cause=refusal)
            text = "Reload refused, so the old settings stay. The log says why."
            daemon.store.note("warning", text)
        else:
            await asyncio.wrap_future(daemon.background.submit(lambda: None))  # the servers are up
            units = _changed_units(old, reload)
            log.info("reloaded", **units, warnings=warnings)
            texts = [f" {what.capitalize()}: {names}." for what, names in units.items()]
            daemon.store.note("good", "Site file reloaded." + "".join(texts))
        daemon.locks.keep_only(daemon.loop.site)
        daemon.metrics.reloads["refused" if refusal else "applied"] += 1
        await after()
        reload_signal.answer(refusal)


def _wait_for_a_cycle(daemon: Daemon) -> None:
    """The first one is the longest, so files and servers are reopened after it."""
    daemon.background.submit(partial(time.sleep, 2 * daemon.loop.site.control.period_s))


def _read(daemon: Daemon, path: Path, running: Site) -> tuple[Reload, list[Apply], list[str]]:
    site = load_site(path)
    rest()
    prepared = prepare(running, site, daemon.dry_run), daemon.prepare(site), warnings_for(site)
    daemon.locks.claim(site)
    return prepared


def _changed_units(old: Site, reload: Reload) -> dict[str, str]:
    renamed, units = reload.renamed, reload.controller.site.units
    changes = {
        "added": [unit.name for unit in units if unit.name not in renamed.values()],
        "removed": [unit.name for unit in old.units if unit.name not in renamed],
        "replaced": [renamed[name] for name in reload.leaving if name in renamed],
        "renamed": [f"{then} to {now}" for then, now in renamed.items() if then != now],
    }
    return {what: listed(names) for what, names in changes.items() if names}
