"""What both commands share: errors as one message, and the options that recur."""

import io
import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.errors import BessdError, InputError
from bessd.text import printable

if TYPE_CHECKING:
    from bessd.config.site import Site

SitePath = Annotated[Path, typer.Option("--config", "-c", metavar="SITE", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def new_app(name: str, summary: str) -> typer.Typer:
    app = typer.Typer(
        name=name,
        help=summary,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    def show_version(asked: bool) -> None:
        if asked:
            print(f"{name} {version('bessd')}")
            raise typer.Exit

    @app.callback()
    def _root(
        _: Annotated[
            bool, typer.Option("--version", callback=show_version, help="Print the version.")
        ] = False,
    ) -> None:
        pass

    return app


def load_site(path: Path) -> "Site":
    """Imports the validation only now, so that --help and --version stay quick."""
    from bessd.config import site

    return site.load_site(path)


def notify(message: str) -> None:
    """A line for the user that is not a result."""
    print(printable(message), file=sys.stderr, flush=True)


def run_app(app: typer.Typer) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    try:
        app()
    except BessdError as error:
        notify(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        notify(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
        sys.exit(1)
