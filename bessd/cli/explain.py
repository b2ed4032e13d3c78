import json
from typing import Annotated

import typer

from bessd.cli.app import AsJson, notify
from bessd.cli.period import Folders, Zone


def explain(
    folders: Folders,
    time: Annotated[
        str,
        typer.Argument(metavar="TIME", help='Like 2027-03-01T03:12+01:00 or "2027-03-01 03:12".'),
    ],
    timezone: Zone = "UTC",
    as_json: AsJson = False,
) -> None:
    """Say what was ordered at one moment, what was delivered, and what made the difference."""
    from bessd.analysis.explain.document import explanation
    from bessd.analysis.explain.moment import time_meant
    from bessd.analysis.explain.text import as_text
    from bessd.analysis.times import TimeZone

    if folders[1:] and not folders[-1].exists() and folders[-1].name[:1].isdigit():
        time = f"{folders.pop()} {time}"  # a date and a time, with no quotes around them
    zone = TimeZone.named(timezone)
    found = explanation(folders, time_meant(time, folders, zone), zone, notify)
    print(json.dumps(found, indent=2) if as_json else as_text(found, zone))
