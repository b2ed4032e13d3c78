"""The option that picks one unit out of a site file."""

from typing import TYPE_CHECKING, Annotated

import typer

from bessd.errors import InputError

if TYPE_CHECKING:
    from bessd.config.site import Site

UnitName = Annotated[
    str | None,
    typer.Option("--unit", metavar="NAME", help="Which one, if the site has several converters."),
]


def with_only(site: "Site", name: str | None) -> "Site":
    """The site as if it had no other unit."""
    from bessd.config.grouping import some
    from bessd.config.schema import hint

    names = [unit.name for unit in site.units]
    if name is None and len(names) > 1:
        raise InputError(f"the site has {len(names)} units; give --unit, one of {some(names)}")
    if name is None:
        return site
    if name not in names:
        advice = hint(name, names) if len(names) > 1 else "; it has one converter, so omit --unit"
        raise InputError(f"the site has no unit {name[:100]!r}{advice}")
    return site.model_copy(update={"units": (site.units[names.index(name)],)})
