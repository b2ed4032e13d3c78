import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import load_site, notify
from bessd.errors import BessdError, InputError
from bessd.text import printable

if TYPE_CHECKING:
    from bessd.commissioning.draft import Draft
    from bessd.config.links import Modbus

_PLACE = re.compile(
    r"(?:\[(?P<ipv6>[^]]*)]|(?P<host>[^:/]*))(?::(?P<port>\d{1,9}))?(?:/(?P<unit>\d{1,9}))?"
)


def init(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="FOLDER",
            help="Write it here instead, with its schema, example sites and register maps, the "
            "systemd unit, alert rules and a dashboard. Nothing is ever overwritten.",
        ),
    ] = None,
    converter: Annotated[
        str | None,
        typer.Option(
            metavar="HOST[:PORT]",
            help="Fill it in from this SunSpec converter's nameplate, by read requests only. "
            "Add /ID for a Modbus id other than 1.",
        ),
    ] = None,
    battery: Annotated[
        str | None,
        typer.Option(metavar="HOST[:PORT]", help="And this battery's, if it is another device."),
    ] = None,
    keepalived: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Print keepalived's configuration instead, for this shared address of a pair.",
        ),
    ] = None,
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", help="The network interface for that address.")
    ] = None,
    site_path: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="SITE", help="This node's site file.")
    ] = None,
) -> None:
    """Print a site file to start from: a commented example, or that of your own devices."""
    if keepalived is not None or interface is not None or site_path:
        if folder or converter or battery or not (keepalived and interface and site_path):
            raise InputError("give --keepalived, --interface and -c together, and nothing else")
        _print_keepalived(site_path, keepalived, interface)
        return
    from bessd.commissioning import starter

    text, warnings = starter.site_file(), []
    if converter is not None:
        converter_at = _modbus("--converter", converter)
        battery_at = converter_at if battery is None else _modbus("--battery", battery)
        draft = _ask(converter_at, battery_at)
        text, warnings = draft.text, draft.warnings
    elif battery is not None:
        raise InputError("--battery needs --converter")
    if folder is None:
        print(text, end="", flush=True)
    else:
        _write(folder, text)
    for warning in warnings:
        notify(warning)


def _print_keepalived(site_path: Path, address: str, interface: str) -> None:
    from bessd.commissioning.keepalived import keepalived_config

    text, warnings = keepalived_config(load_site(site_path), address, interface)
    print(text, end="", flush=True)
    for warning in warnings:
        notify(f"warning: {warning}")


def _write(folder: Path, site_text: str) -> None:
    from bessd.commissioning import starter

    written = starter.write_starter(folder, site_text)
    for path in written:
        print(printable(str(path)))
    if not written:
        notify(f"{folder} has every file already")
    if hidden := starter.hidden_from_unit():
        notify(f"warning: the systemd unit hides {hidden} from bessd; install under /opt/bessd")


def _modbus(flag: str, text: str) -> "Modbus":
    from pydantic import ValidationError

    from bessd.config.links import Modbus

    cause = f"{flag} takes HOST[:PORT], such as 10.0.0.11:502 or [fd00::11], not {text[:60]!r}"
    if not (found := _PLACE.fullmatch(text.strip())):
        raise InputError(cause)
    given = {key: value for key, value in found.groupdict().items() if value is not None}
    given["host"] = given.pop("ipv6", None) or given.get("host", "")
    try:
        return Modbus.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
        reason = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{flag}: the {''.join(map(str, error['loc']))} {reason}") from None


def _ask(converter_at: "Modbus", battery_at: "Modbus") -> "Draft":
    import asyncio

    from bessd.commissioning.draft import draft_site
    from bessd.commissioning.nameplate import battery_nameplate, converter_nameplate, read_chain
    from bessd.devices.errors import DeviceError, Unreachable
    from bessd.monitoring.logs import silence_pymodbus

    silence_pymodbus()
    asking = f"the converter at {converter_at.address}"
    try:
        chain = asyncio.run(read_chain(converter_at))
        converter = converter_nameplate(chain)
        asking = f"the battery at {battery_at.address}"
        own = chain if battery_at == converter_at else asyncio.run(read_chain(battery_at))
        return draft_site(converter_at, converter, battery_at, battery_nameplate(own, chain))
    except DeviceError as error:
        advice = "check its address, and stop any other client"
        if not isinstance(error, Unreachable):
            advice = "check --converter and --battery; without SunSpec, see `bessd profiles`"
        raise BessdError(f"{asking}: {error}; {advice}") from None
