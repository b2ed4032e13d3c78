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
        self._site: Site | None = None
        self._node = ExitStack()  # so that one node of a pair does not run twice

    def claim(self, site: Site) -> None:
        """Add the claims that are missing. It may wait for a name server."""
        if self._site and _node_address(site) == _node_address(self._site):
            self._claim_converters(site)
        else:
            self._claim_afresh(site)

    def _claim_afresh(self, site: Site) -> None:
        """A single node and a node of a pair take different locks."""
        self.close()
        self._site = site
        try:
            if (listen := _node_address(site)) and self.enabled:
                self._node = _locked(hashlib.sha256(f"node {listen}".encode()).hexdigest())
        except OSError:
            raise BessdError(f"another bessd on this host is the node at {listen}") from None
        self._claim_converters(site)

    def _claim_converters(self, site: Site) -> None:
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

    def keep_only(self, site: Site | None) -> None:
        if site and self._site and _node_address(site) != _node_address(self._site):
            with suppress(BessdError):  # the reload that claimed the others was refused
                self._claim_afresh(site)
        units, self._site = site.units if site else (), site
        wanted = {(unit.converter.modbus.address, unit.converter.modbus.unit) for unit in units}
        self._keys = {place: keys for place, keys in self._keys.items() if place in wanted}
        for key in self._claims.keys() - set().union(*self._keys.values()):
            self._claims.pop(key).close()

    def close(self) -> None:
        self.keep_only(None)
        self._node.close()


def _node_address(site: Site) -> Address | None:
    return site.standby.listen if site.standby else None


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
