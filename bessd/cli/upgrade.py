import os
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from bessd.errors import BessdError

UNITS = Path("/etc/systemd/system")


def upgrade(
    service: Annotated[
        str, typer.Option(metavar="NAME", help="The daemon's systemd unit.")
    ] = "bessd",
    pid: Annotated[
        int | None, typer.Option(min=1, max=2**22, help="The daemon's process id, without systemd.")
    ] = None,
) -> None:
    """Replace the running daemon by this installation, in service. An older one rolls back."""
    import asyncio
    from importlib.metadata import version

    from bessd.commissioning.starter import hidden_from_unit, start_override, this_command

    if pid is None and (hidden := hidden_from_unit()):
        raise BessdError(f"the systemd unit hides {hidden} from bessd; install under /opt instead")
    old = pid or _main_pid(service)
    new, site_path = asyncio.run(_ask(old, this_command()))
    print(f"bessd {version('bessd')} has taken over: process {new} replaces {old}", flush=True)
    if pid is None:
        path = UNITS / f"{service.removesuffix('.service')}.service.d" / "upgrade.conf"
        path.parent.mkdir(exist_ok=True)
        path.write_text(start_override(site_path))
        _systemctl("daemon-reload")
        print(f"{path} makes systemd start this installation from now on")


def _systemctl(*words: str) -> str:
    try:
        return subprocess.run(
            ["systemctl", *words], capture_output=True, text=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        raise BessdError(f"`systemctl {words[0]}` failed; without systemd, give --pid") from None


def _main_pid(service: str) -> int:
    shown = _systemctl("show", "--property=MainPID", "--value", "--", service).strip()
    if not (shown.isdigit() and int(shown)):
        raise BessdError(f"the systemd unit {service} is not running")
    if not os.access(UNITS, os.W_OK):
        raise BessdError(f"this user may not write to {UNITS}; use sudo")
    return int(shown)


async def _ask(pid: int, command: list[str]) -> tuple[int, str]:
    import asyncio
    from contextlib import closing

    from bessd.daemon.succession import Conversation, Outcome, UpgradeAsked, address_of_process

    try:
        daemon = Conversation(*await asyncio.open_unix_connection(address_of_process(pid)))
    except OSError:
        cause = f"process {pid} is no bessd that can hand over, or is of a release before that"
        raise BessdError(f"{cause}; nothing was changed, and only a restart replaces it") from None
    with closing(daemon):
        if daemon.peer[0] != pid:
            raise BessdError(f"another process answers in place of {pid}; nothing was changed")
        daemon.send(UpgradeAsked(command=command))
        try:
            outcome = await daemon.expect(Outcome)
        except EOFError:
            raise BessdError(f"process {pid} has ended without an answer; see its log") from None
        except BessdError as error:
            raise BessdError(f"{error}; process {pid} stays in control") from None
    return outcome.pid, outcome.site_path
