"""Options that several commands share, and take as one value."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import typer

Command = Callable[..., None]


def panel_option(panel: str, metavar: str, text: str, *flag: str, **more: Any) -> Any:
    """An option that the help lists under the heading `panel`."""
    return typer.Option(*flag, metavar=metavar, help=text, rich_help_panel=panel, **more)


def option_group(
    name: str, options: Mapping[str, Any], build: Callable[..., object]
) -> Callable[[Command], Command]:
    """A decorator that replaces a command's parameter with these options, and builds it of them."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            value = build(**{option: arguments.pop(option) for option in options})
            command(**arguments, **{name: value})

        signature = inspect.signature(command)
        parameters = [p for p in signature.parameters.values() if p.name != name] + [
            inspect.Parameter(option, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for option, kind in options.items()
        ]
        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
