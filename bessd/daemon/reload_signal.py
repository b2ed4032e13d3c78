"""SIGHUP with an answer, so that `systemctl reload` fails when the file is refused.

Whoever sends the signal listens on an abstract socket named after the daemon's process.
"""

import os
import signal
import socket
import time
from contextlib import suppress

from bessd.errors import BessdError, InputError

TIMEOUT_S = 80.0  # systemd gives a reload 90
MAX_BYTES = 8192
_APPLIED, _REFUSED = b"applied", b"refused: "


def _address(pid: int) -> str:
    return f"\0bessd-reload-{pid}"


def answer(refusal: str | None) -> None:
    """Nobody listens after a bare SIGHUP."""
    reply = _APPLIED if refusal is None else _REFUSED + refusal.encode(errors="backslashreplace")
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.sendto(reply[:MAX_BYTES], socket.MSG_DONTWAIT, _address(os.getpid()))


def ask(pid: int) -> None:
    """Return once the daemon has applied its site file."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.settimeout(0.5)
        try:
            channel.bind(_address(pid))
            os.kill(pid, signal.SIGHUP)
            reply = _wait(channel, pid)
        except OSError as error:
            raise BessdError(f"cannot reload process {pid}: {error.strerror}") from None
    if reply != _APPLIED:
        cause = reply.removeprefix(_REFUSED).decode(errors="replace")
        raise InputError(f"{cause}; the old settings stay in force")


def _wait(channel: socket.socket, pid: int) -> bytes:
    give_up_s = time.monotonic() + TIMEOUT_S
    while time.monotonic() < give_up_s:
        with suppress(TimeoutError):
            return channel.recv(MAX_BYTES)
        os.kill(pid, 0)  # raises if it has gone
    raise BessdError(f"process {pid} has not answered in {TIMEOUT_S:g} s; see its log")
