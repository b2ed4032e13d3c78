"""How the commands that talk to a running daemon find it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.errors import InputError
from bessd.text import listed

if TYPE_CHECKING:
    from bessd.config.site import Site
    from bessd.scada.http.client import Client

OptionalSite = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="SITE", help="The daemon's site file.")
]
Url = Annotated[
    str | None,
    typer.Option(
        "--url", metavar="URL", help="Its address, if not the site file's or 127.0.0.1:9108."
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option("--ca-file", metavar="FILE", help="The authority of its certificate, for HTTPS."),
]


def find_daemon(
    site_path: Path | None, url: str | None, ca_file: Path | None = None
) -> tuple["Client", "Site | None"]:
    from bessd.config.services.python import without_user_code
    from bessd.config.site import Http, load_site
    from bessd.scada.credentials import find_credential
    from bessd.scada.http.client import Client, url_of
    from bessd.scada.tls import client_context, pinned_context

    with without_user_code():
        site = load_site(site_path) if site_path else None
    settings = site.http if site else Http()
    tls = client_context(ca_file) if ca_file else None
    if url is None:
        if site_path and settings.tls and not tls:
            tls = pinned_context(find_credential(settings.tls.cert_file, site_path))
        url = url_of(settings.listen, "https" if tls else "http")
    elif settings.tls and "://" not in url:
        url = f"https://{url}"
    return Client(url, tls), site


def find_token(
    site_path: Path | None, site: "Site | None", token_file: Path | None, party: str | None
) -> str:
    """With no flag: that of `http.token_file`, or else the site's only one."""
    from bessd.config.parties import OPERATOR_PARTY
    from bessd.config.schema import hint
    from bessd.scada.credentials import find_credential, token_files
    from bessd.scada.token import read_token

    if token_file and party is not None:
        raise InputError("give --party or --token-file, not both: the token decides the party")
    if token_file:
        return read_token(token_file)
    if party is not None and not site:
        raise InputError("--party needs the site file, with -c; or else give --token-file")
    if not (site_path and site and (files := token_files(site))):
        raise InputError("no token: give --token-file, or a site file that has http.token_file")
    if party is None:
        if OPERATOR_PARTY not in files and len(files) > 1:
            raise InputError(f"say with --party who you are; {listed([*files], 30)} have tokens")
        party = OPERATOR_PARTY if OPERATOR_PARTY in files else next(iter(files))
    if party not in files:
        raise InputError(f"--party: no party {party!r} has a token_file{hint(party, [*files])}")
    return read_token(find_credential(files[party], site_path))
