from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import tell
from bessd.text import printable


def init(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="FOLDER",
            help="Write it here instead, with its schema, example sites and register maps, the "
            "systemd unit, alert rules and a dashboard. Nothing is ever overwritten.",
        ),
    ] = None,
) -> None:
    """Print a commented site file to start from."""
    from bessd.config import starter

    if folder is None:
        print(starter.site_file(), end="")
        return
    written = starter.write_starter(folder)
    for path in written:
        print(printable(str(path)))
    if not written:
        tell(f"{folder} has every file already")
    if hidden := starter.hidden_from_unit():
        tell(f"warning: the unit hides {hidden} from bessd; to run it, install under /opt/bessd")
