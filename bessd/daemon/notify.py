"""systemd's notification socket: readiness, status text and the watchdog."""

import math
import os
import socket
from collections.abc import Callable
from contextlib import suppress

from bessd.control.cycle import Cycle
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import out_of_service
from bessd.text import listed, printable

FEEDS_PER_TIMEOUT = 4


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self, has_started: Callable[[], bool] = lambda: True) -> None:
        """Whatever waits for this service may use its servers, so those start first."""
        self._has_started = has_started
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        timeout_s = int(timeout_us) / 1e6 if timeout_us.isdigit() else math.inf
        self._feed_every_s = timeout_s / FEEDS_PER_TIMEOUT
        self._fed_s = -math.inf
        self.is_main = True  # systemd listens to one process of a unit
        self._status: str | None = None

    def observe(self, cycle: Cycle) -> None:
        """Called for completed cycles only, so a loop that hangs starves the watchdog."""
        if not (self._address and self.is_main and self._has_started()):
            return
        status = "standby" if cycle.standby else _status_of(cycle)
        # Ready means that the loop runs. A device that is absent must not fail the unit's start.
        lines = ["READY=1"] if self._status is None else []
        if status != self._status:
            lines.append(f"STATUS={status}")
        feed = (
            self._feed_every_s <= cycle.monotonic_s - self._fed_s and self._feed_every_s < math.inf
        )
        if feed:
            lines.append("WATCHDOG=1")
        if lines and self.send("\n".join(lines)):
            self._status, self._fed_s = status, cycle.monotonic_s if feed else self._fed_s

    def pass_to(self, pid: int) -> None:
        """That process is the unit's from now on, and feeds the watchdog."""
        self.send(f"MAINPID={pid}\nWATCHDOG=1")
        self.is_main = False

    def send(self, message: str) -> bool:
        if self._address and self.is_main:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
                return True
        return False


def _status_of(cycle: Cycle) -> str:
    status = f"{cycle.decision.state}{' (dry run)' if cycle.dry_run else ''}"
    if cycle.decision.state is State.SERVING and (out := out_of_service(cycle.decision)):
        status += f" without {printable(listed(out))}"
    if cycle.decision.faults:
        status += ": " + ", ".join(sorted(map(str, cycle.decision.faults)))
    return status
