"""A new site file for a running daemon."""

from pathlib import Path

from bessd.checks.settings import warnings_for
from bessd.config.site import Site, load_site
from bessd.control.plant.controller import Controller
from bessd.errors import InputError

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
