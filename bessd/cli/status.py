import json
import time
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from bessd.cli.app import AsJson, notify
from bessd.cli.remote import CaFile, OptionalSite, Url, find_daemon
from bessd.errors import BessdError

if TYPE_CHECKING:
    from bessd.scada.http.client import Client

WATCH_EVERY_S = 1.0


def status(
    site_path: OptionalSite = None,
    url: Url = None,
    ca_file: CaFile = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Repeat each second until Ctrl-C.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Say what a running daemon is doing. Exits with 0 only if the plant is serving."""
    from rich.console import Console

    from bessd.cli.status_view import summary

    client, _ = find_daemon(site_path, url, ca_file)
    if watch:
        try:
            _watch_json(client) if as_json else _watch(client)
        except KeyboardInterrupt:
            return
    now = client.status()
    if as_json:
        print(json.dumps(now.model_dump(), indent=2))
    else:
        Console().print(summary(now), soft_wrap=True)
    raise typer.Exit(0 if now.ready else 1)


def _watch(client: "Client") -> NoReturn:
    from rich.console import Console
    from rich.live import Live

    from bessd.cli.status_view import lost, summary

    console = Console()
    redraws = console.is_terminal and not console.is_dumb_terminal
    with Live(console=console, auto_refresh=False) as live:
        while True:
            try:
                text = summary(client.status())
            except BessdError as error:
                text = lost(str(error))
            if redraws:
                live.update(text, refresh=True)
            else:
                console.print(text, end="\n\n", soft_wrap=True)
            time.sleep(WATCH_EVERY_S)


def _watch_json(client: "Client") -> NoReturn:
    while True:
        try:
            print(json.dumps(client.status().model_dump()), flush=True)
        except BessdError as error:
            notify(f"error: {error}")
        time.sleep(WATCH_EVERY_S)
