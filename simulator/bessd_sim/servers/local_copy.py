"""A copy of a site file whose every device is on this machine."""

import socket
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml

from bessd.config.site import Site, load_site
from bessd.config.unit import merged
from bessd.config.yaml_tree import read_tree
from bessd.errors import InputError

LOOPBACK = "127.0.0.1"
HEADER = "# Written by bessd-sim: a site whose devices are simulated on this machine.\n"
_OF_A_SERIAL_LINE = ("serial", "baud", "parity", "stop_bits", "echo")


def local_copy(
    source: Path, target: Path, changes: dict[str, Any] | None = None, *, keep_secrets: bool = True
) -> Site:
    """Give each address a free loopback port; devices that shared one still do.

    `changes` are merged in. Only an earlier copy is ever overwritten.
    """
    load_site(source)  # so that a mistake is reported at its own line
    data = _plain(read_tree(source).plain(), source.absolute().parent)
    if not keep_secrets:
        _drop_secrets(data)
    data = merged(data, changes or {})
    for kind in Site.shorthand if data.get("units") else ():
        common = (data.get(kind) or {}).pop("modbus", {})
        for unit in data["units"]:
            unit[kind] = merged({"modbus": deepcopy(common)}, unit.get(kind) or {})
    data["http"] = {"listen": "http"} | (data.get("http") or {})
    for key, server in (data.get("scada") or {}).items():
        data["scada"][key] = None if server is None else {"listen": key} | server
    with ExitStack() as held:
        _move(data, ports := _Ports(held))
        if standby := data.get("standby"):
            standby["peer"] = f"{LOOPBACK}:{ports[standby['peer']]}"
    text = HEADER + yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=120)
    try:
        if target.exists() and not (target.is_file() and _is_a_copy(target)):
            raise InputError(f"{target}: already there, and not written by bessd-sim")
        target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{target}: cannot write it: {error.strerror}") from None
    return load_site(target)


def _drop_secrets(data: dict[str, Any]) -> None:
    """A real site's keys and its parties' tokens are on its own computer."""
    for server in (data.get("http"), *(data.get("scada") or {}).values()):
        (server or {}).pop("tls", None)
    data["parties"] = [
        {key: value for key, value in party.items() if key not in ("token_file", "certificate")}
        for party in data.get("parties") or ()
        if party.get("hosts")
    ]


def free_ports(count: int, site_path: Path) -> list[int]:
    """None of which that local copy names."""
    text, found = site_path.read_text("utf-8"), list[int]()
    with ExitStack() as held:
        ports = _Ports(held)
        while len(found) < count:
            port = ports[len(ports)]
            found += [] if str(port) in text else [port]
    return found


def _is_a_copy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(HEADER)) == HEADER.encode()


class _Ports(dict[object, int]):
    """A free port for each address. All are held until the last is chosen, so no two are alike."""

    def __init__(self, held: ExitStack) -> None:
        self._held = held

    def __missing__(self, address: object) -> int:
        listener = self._held.enter_context(socket.create_server((LOOPBACK, 0)))
        return self.setdefault(address, listener.getsockname()[1])


def _move(data: Any, ports: _Ports) -> None:
    if isinstance(data, dict):
        if line := data.get("serial"):  # as if through a transparent gateway
            for key in _OF_A_SERIAL_LINE:
                data.pop(key, None)
            data |= {"host": LOOPBACK, "port": ports[line], "framing": "rtu"}
        elif "host" in data:
            address = data["host"], data.get("port", 4712 if data.get("kind") == "pmu" else 502)
            for each in data.get("endpoints") or ():
                if each.keys() & {"host", "port"}:
                    each.update({"host": address[0], "port": address[1]} | each)
            data |= {"host": LOOPBACK, "port": ports[address]}
        elif "listen" in data:
            data["listen"] = f"{LOOPBACK}:{ports[data['listen']]}"
            data.pop("allow", None)  # the SCADA clients are on this machine too
        data = list(data.values())
    for child in data if isinstance(data, list) else ():
        _move(child, ports)


def _plain(value: Any, folder: Path, key: str = "") -> Any:
    """With no part shared, and with paths that hold from any folder."""
    if isinstance(value, dict):
        return {str(name): _plain(child, folder, str(name)) for name, child in value.items()}
    if isinstance(value, list):
        return [_plain(child, folder, key) for child in value]
    if value is None or isinstance(value, bool):
        return value
    if key.endswith("file") and (key != "profile" or (folder / str(value)).is_file()):
        return str(folder / str(value))
    if isinstance(value, str) or key in ("name", "station", "phasors"):
        return str(value)
    return int(value) if isinstance(value, int) else float(value)
