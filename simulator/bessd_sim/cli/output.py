"""What replay, sweep and study share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
def progress_bar(label: str, done: float = 0.0) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share that is done. The bar shows only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    hidden = not sys.stderr.isatty()
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=hidden, speed_estimate_period=900
    ) as bar:
        task = bar.add_task(label, total=1, completed=done)  # type: ignore[arg-type]
        yield lambda share: bar.update(task, completed=share)


def print_json(figures: dict[str, Any]) -> None:
    rounded = json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 6))
    print(json.dumps(rounded, indent=2, allow_nan=False))


def names(files: list[Path]) -> str:
    """With no folders, as a page is made to be forwarded."""
    return files[0].absolute().name + (f" and {len(files) - 1} more" if files[1:] else "")
