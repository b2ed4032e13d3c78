"""What replay and study share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Recordings of the grid, or their folder.")
]
ReportPath = Annotated[
    Path | None, typer.Option("--report", metavar="PAGE", help="Also write this HTML page.")
]


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances the bar, which shows only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))


def print_json(figures: dict[str, Any]) -> None:
    rounded = json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 6))
    print(json.dumps(rounded, indent=2, allow_nan=False))


def names(files: list[Path]) -> str:
    """With no folders, as a page is made to be forwarded."""
    return files[0].absolute().name + (f" and {len(files) - 1} more" if files[1:] else "")
