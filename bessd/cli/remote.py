"""How the commands that talk to a running daemon find it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from bessd.config.site import Http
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


def find_daemon(site_path: Path | None, url: str | None) -> tuple["Client", "Http"]:
    from bessd.config.site import Http, load_site
    from bessd.scada.http.client import Client, url_of

    settings = load_site(site_path).http if site_path else Http()
    return Client(url_of(settings.listen) if url is None else url), settings
