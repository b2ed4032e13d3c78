"""The arguments of the commands that look back at a state directory."""

from pathlib import Path
from typing import Annotated

import typer

Folders = Annotated[
    list[Path],
    typer.Argument(metavar="FOLDER...", help="The state directory, or those of a pair's nodes."),
]
Start = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="Like 2027-03-01 or 2027-03-01T04:00+01:00."),
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="It is not included.")]
Zone = Annotated[
    str,
    typer.Option(
        "--timezone", metavar="ZONE", help="Like Europe/Berlin, for times typed and shown."
    ),
]
