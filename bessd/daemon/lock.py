"""One daemon for each converter, on this host."""

import fcntl
import hashlib
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bessd.config.links import Modbus
from bessd.errors import BessdError


@contextmanager
def sole_controller(converter: Modbus) -> Iterator[None]:
    """The kernel releases the claim when the process ends, however it ends."""
    hosts = {converter.host.lower()}
    with suppress(OSError):  # a name and its address are the same converter
        hosts |= {str(found[4][0]) for found in socket.getaddrinfo(converter.host, None)}
    with ExitStack() as claims:
        for host in sorted(hosts):
            key = hashlib.sha256(f"{host} {converter.port} {converter.unit}".encode()).hexdigest()
            try:
                if sys.platform == "linux":
                    # An abstract socket is seen by every user, and through a private /tmp.
                    claims.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0bessd-{key}")
                else:
                    file = (Path(tempfile.gettempdir()) / f"bessd-{key}.lock").open("a")
                    fcntl.flock(claims.enter_context(file), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                raise BessdError(
                    f"another bessd on this host already controls the converter at "
                    f"{converter.address}, unit {converter.unit}"
                ) from None
        yield
