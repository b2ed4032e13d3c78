"""One daemon for each converter, on this host."""

import fcntl
import hashlib
import os
import socket
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from bessd.config.links import Address, Modbus
from bessd.config.site import Site
from bessd.errors import BessdError


def _places(converter: Modbus) -> set[str]:
    """Each way to say where it is: a name and its addresses, or the port behind a link."""
    if converter.serial:
        return {converter.serial, os.path.realpath(converter.serial)}
    hosts = {converter.address.host.lower()}
    with suppress(OSError):
        hosts |= {str(found[4][0]) for found in socket.getaddrinfo(converter.host, None)}
    return {f"{host} {converter.port}" for host in hosts}


class ConverterLocks:
    """The kernel releases the claims when the process ends, however it ends."""

    def __init__(self, *, enabled: bool = True) -> None:
        self.enabled = enabled
        self._keys: dict[tuple[Address, int], set[str]] = {}  # of each converter
        self._claims: dict[str, ExitStack] = {}
        self._listen: Address | None = None  # of this node of a pair
        self._node = ExitStack()

    def claim(self, site: Site) -> None:
        """Add the claims that are missing. It may wait for a name server."""
        listen = site.standby.listen if site.standby and self.enabled else None
        if listen != self._listen:
            self.close()
            self._claim_node(listen)
        seen: set[str] = set()  # two units of one file may name one converter in two ways
        for unit in site.units if self.enabled else ():
            modbus = unit.converter.modbus
            texts = (f"{place} {modbus.unit}".encode() for place in _places(modbus))
            keys = {hashlib.sha256(text).hexdigest() for text in texts}
            self._keys.setdefault((modbus.address, modbus.unit), set()).update(keys)
            try:
                for key in sorted(keys - (self._claims.keys() - seen)):
                    self._claims[key] = _claimed(key, site.standby is not None)
            except OSError:
                raise BessdError(
                    f"another bessd on this host already controls the converter at "
                    f"{modbus.address}, unit {modbus.unit}"
                ) from None
            seen |= keys

    def _claim_node(self, listen: Address | None) -> None:
        try:
            if listen:
                self._node = _locked(hashlib.sha256(f"node {listen}".encode()).hexdigest())
        except OSError:
            raise BessdError(
                f"another bessd on this host is already the node at {listen}"
            ) from None
        self._listen = listen

    def keep_only(self, site: Site | None) -> None:
        units = site.units if site else ()
        wanted = {(unit.converter.modbus.address, unit.converter.modbus.unit) for unit in units}
        self._keys = {place: keys for place, keys in self._keys.items() if place in wanted}
        for key in self._claims.keys() - set().union(*self._keys.values()):
            self._claims.pop(key).close()

    def close(self) -> None:
        self.keep_only(None)
        self._node.close()
        self._listen = None


def _claimed(key: str, paired: bool) -> ExitStack:
    """A converter has two locks. A single node takes both, and each node of a pair takes one."""
    if paired:
        with suppress(OSError):
            return _locked(key)
        return _locked(f"{key}-2")
    with _locked(key) as claim:
        claim.enter_context(_locked(f"{key}-2"))
        return claim.pop_all()


def _locked(key: str) -> ExitStack:
    with ExitStack() as claim:
        if sys.platform == "linux":
            # An abstract socket is seen by every user, and through a private /tmp.
            claim.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0bessd-{key}")
        else:
            file = (Path(tempfile.gettempdir()) / f"bessd-{key}.lock").open("a")
            fcntl.flock(claim.enter_context(file), fcntl.LOCK_EX | fcntl.LOCK_NB)
        return claim.pop_all()
