"""Helpers that tests of every layer share."""

import asyncio
import copy
import os
import shutil
import socket
from pathlib import Path

import async_solipsism
import pytest
import yaml

from bessd.config.site import Site
from bessd.config.unit import merged
from bessd.control.plant.commands import Action, Command, Quantity, order

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "bessd" / "config" / "reference.yaml"
_REFERENCE_DATA = yaml.safe_load(REFERENCE.read_text())
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def _missing(reason):
    if os.environ.get("CI"):
        pytest.fail(f"may not skip in CI: {reason}")
    pytest.skip(reason)


def program(name):
    """The path of an outside program that a test needs."""
    return shutil.which(name) or _missing(f"{name} is not installed")


def real_data(name):
    """The path of a real recording, which the repository does not hold."""
    folder = os.environ.get("BESSD_TEST_DATA")
    if not folder or not (Path(folder) / name).exists():
        _missing(f"set BESSD_TEST_DATA to a folder that holds {name}")
    return Path(folder).resolve() / name


def site_data(changes=None):
    """The reference site as plain data, with changes such as {"control.method": "optimizer"}."""
    data = copy.deepcopy(_REFERENCE_DATA)
    for dotted, value in (changes or {}).items():
        *parents, key = dotted.split(".")
        section = data
        for parent in parents:
            section = section.setdefault(parent, {})
        section[key] = value
    return data


def make_site(changes=None):
    return Site.model_validate(site_data(changes))


def units(count, **own):
    """Like units on ports of their own, from block-1 on. u2={...} changes the second."""
    listed = [
        {
            "name": f"block-{n}",
            "converter": {"modbus": {"port": 6000 + 2 * n}},
            "battery": {"modbus": {"port": 6001 + 2 * n}},
        }
        for n in range(1, count + 1)
    ]
    return [merged(unit, own.get(f"u{n}", {})) for n, unit in enumerate(listed, 1)]


def sole(site):
    """What the solver and its rules take of a site with one unit."""
    (unit,) = site.units
    return unit, site.control


def write_site(folder, changes=None):
    path = folder / "site.yaml"
    path.write_text(yaml.dump(site_data(changes), Dumper=_DUMPER, sort_keys=False))
    return path


def pause(for_s, unit=None):
    return order(Quantity.PAUSE, 1, for_s, unit=unit)


def resume(unit=None):
    return order(Quantity.PAUSE, None, 0, unit=unit)


def reset(unit=None):
    return Command(Action.RESET, unit=unit)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Overlaid:
    """An object with some members replaced. A compiled one cannot be changed itself."""

    def __init__(self, real, **members):
        self._real = real
        vars(self).update(members)

    def __getattr__(self, name):
        return getattr(self._real, name)


def on_fake_clock(coroutine):
    """Run with in-memory sockets, on a clock that jumps whenever every task is waiting."""
    with asyncio.Runner(loop_factory=_fake_loop) as runner:
        return runner.run(coroutine)


def _fake_loop():
    """It goes through all sockets at every turn. Looking each one up again took a tenth longer."""
    loop = async_solipsism.EventLoop()
    loop._selector.get_map().values = loop._selector._fd_to_key.values
    return loop


def require_root():
    if os.geteuid():
        _missing("network namespaces need root")
