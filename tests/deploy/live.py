"""Real processes, on free loopback ports."""

import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

from tests.support import free_port, write_site

DEADLINE_S = 120
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def site_on_free_ports(folder, changes):
    """The site file, and the address of its HTTP server."""
    ports = set()
    while len(ports) < 4:
        ports.add(free_port())
    listen = f"127.0.0.1:{ports.pop()}"
    keys = "grid.source.port", "converter.modbus.port", "battery.modbus.port"
    addresses = dict(zip(keys, ports, strict=True)) | {"http.listen": listen}
    return write_site(folder, addresses | changes), listen


@contextmanager
def process(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as started:
        try:
            yield started
        finally:
            started.terminate()
            with suppress(subprocess.TimeoutExpired):
                started.wait(30)
            started.kill()


def simulator(site_path, *faults):
    options = [f"--fault={fault}" for fault in faults]
    return process(sys.executable, "-m", "bessd_sim", "serve", "-c", site_path, *options)


def get(url):
    with _DIRECT.open(url, timeout=30) as response:
        return response.read().decode()


def eventually(check):
    """Retry until `check` has no complaint and the server that it asks is there."""
    give_up_s = time.monotonic() + DEADLINE_S
    while True:
        try:
            return check()
        except (AssertionError, OSError):
            if time.monotonic() > give_up_s:
                raise
        time.sleep(0.5)
