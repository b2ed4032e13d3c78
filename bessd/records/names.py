"""What the records call a unit or a service."""

import re
import zlib

from bessd.config.site import Site


def fit_name(name: str) -> str:
    """Fit for a folder or a column. One that had to change is kept apart by a checksum."""
    fit = re.sub(r"[^\w-]", "_", name)[:50]
    return fit if fit == name else f"{fit}.{zlib.crc32(name.encode()):08x}"


def service_names(site: Site) -> list[str]:
    """Each one's name, or else its kind. A second of a kind is called KIND_2."""
    names: list[str] = []
    given = {entry.name for entry in site.services}
    for entry in site.services:
        name, count = entry.name or entry.kind, 1
        while name in names or (name in given and not entry.name):
            count += 1
            name = f"{entry.kind}_{count}"
        names.append(name)
    return names


def column_prefix(service: str) -> str:
    """A spreadsheet would take a heading that begins with a minus for a formula."""
    return fit_name(re.sub("^-", "\N{MINUS SIGN}", service)) + "."
